"""stackopt inspect"""

from argparse import Namespace
from typing import Any

import numpy as np

from stackopt.cli.inputs import assignment
from stackopt.games.network import Network
from stackopt.io.models.model_text import parse_value
from stackopt.io.networks.assembly import assemble
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import READER_KEYS, Options
from stackopt.io.networks.reader import list_ties
from stackopt.io.results import json_text
from stackopt.io.source import open_source
from stackopt.studies.summary import summarize
from stackopt.text import aligned, figure

_TIES_SHOWN = 5


def run(arguments: Namespace) -> int:
    options, source = _options(arguments), open_source(arguments.network, encoding=arguments.encoding)
    listing = list_ties(source, options)
    network = assemble(source, listing, options.directed, options.reverse, options.duplicates)
    first_ties = _first_ties(listing.flipped() if options.reverse else listing, network)
    facts = {**summarize(network, arguments.b), "columns": listing.columns, "first_ties": first_ties}
    if arguments.json:
        print(json_text(facts))
        return 0
    spreads = {
        name: ", ".join(f"{key} {value:.4g}" for key, value in facts[name].items())
        for name in ("out_degree", "in_degree")
    }
    degrees = [("listens to", spreads["out_degree"]), ("is heard by", spreads["in_degree"])]
    scale = facts["largest_scale"]
    limit = "unknown" if scale is None else "any scale" if scale == float("inf") else f"scale under {scale:.6g}"
    rows = [
        ("users", f"{facts['users']:,}: {', '.join(map(repr, network.labels[:5]))}{', ...' * (facts['users'] > 5)}"),
        ("ties", f"{facts['ties']:,} {'directed' if network.directed else 'undirected'}"),
        *((f"{role} column", column) for role, column in listing.columns.items()),
        *(
            (
                "" if index else "first ties",
                f"{first!r} {'->' if network.directed else '--'} {second!r}, weight {weight:.10g}",
            )
            for index, (first, second, weight) in enumerate(first_ties)
        ),
        ("total weight", f"{facts['total_weight']:.10g} ({facts['negative_ties']:,} negative ties)"),
        *(degrees if network.directed else [("degree", spreads["out_degree"])]),
        ("components", f"{facts['components']:,}; the largest has {facts['largest_component']:,} users"),
        ("isolated users", f"{facts['isolated']:,}"),
        ("spectral radius of |G|", figure(facts["spectral_radius"], ".6g")),
        (f"well posed at b = {arguments.b:g}", limit),
        *(("note", notice) for notice in facts["notices"]),
    ]
    print(aligned(rows))
    return 0


def _options(arguments: Namespace) -> Options:
    given = {name: getattr(arguments, name) for name in READER_KEYS}
    if arguments.weight is not None and isinstance(parse_value(arguments.weight), bool):
        given["weight"] = parse_value(arguments.weight)
    if arguments.layer is not None and arguments.layer.isdecimal():
        given["layer"] = int(arguments.layer)
    if arguments.where is not None:
        given["where"] = {}
        for column, value in (assignment(text, "--where", "village=31") for text in arguments.where):
            given["where"].setdefault(column, []).append(value)
    return Options(**given)


def _first_ties(listing: Listing, network: Network) -> list[tuple[Any, Any, float]]:
    """In the file's order, with the weights that the network ended up with."""
    shown = np.flatnonzero(listing.listeners != listing.speakers)
    shown = (
        shown[:_TIES_SHOWN]
        if listing.lines is None
        else shown[np.argsort(listing.lines[shown], kind="stable")[:_TIES_SHOWN]]
    )
    pairs = dict.fromkeys(zip(listing.listeners[shown].tolist(), listing.speakers[shown].tolist(), strict=True))
    return [(network.labels[i], network.labels[j], float(network.matrix[i, j])) for i, j in pairs]
