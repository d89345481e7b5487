"""stackopt inspect"""

from argparse import Namespace

from stackopt.io.models.model_text import parse_value
from stackopt.io.networks.options import READER_KEYS
from stackopt.io.networks.reader import read_network
from stackopt.io.results import json_text
from stackopt.studies.summary import summarize
from stackopt.text import aligned, figure


def run(arguments: Namespace) -> int:
    options = {name: getattr(arguments, name) for name in (*READER_KEYS, "encoding")}
    if arguments.weight is not None and isinstance(parse_value(arguments.weight), bool):
        options["weight"] = parse_value(arguments.weight)
    network = read_network(arguments.network, **options)
    facts = summarize(network, arguments.b)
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
