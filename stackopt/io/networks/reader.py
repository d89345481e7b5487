"""Read a network from any supported file."""

import os

from stackopt.games.network import Network
from stackopt.io.networks.assembly import assemble
from stackopt.io.networks.formats import FORMATS
from stackopt.io.networks.options import Options
from stackopt.io.source import Source, open_source


def read_network(
    path: str | os.PathLike[str],
    directed: bool | None = None,
    reverse: bool = False,
    duplicates: str = "error",
    *,
    layout: str | None = None,
    header: bool | None = None,
    weight: str | int | bool | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Read an edge list, a matrix or a graph file. The result has `matrix`, `labels`, `directed` and `notices`.

    A tie u -> v means that u listens to v, and `reverse` flips that. `duplicates` is "error", "sum" or
    "max". The other options settle what a file leaves open, and an InputError names the one it needs.
    docs/networks.md lists the formats and the rules.
    """
    source = open_source(path, encoding=encoding)
    return from_source(source, Options(directed, reverse, duplicates, layout, header, weight, sheet, variable))


def from_source(source: Source, options: Options) -> Network:
    for kind in FORMATS:
        if kind.recognizes(source):
            return assemble(source, kind.read(source, options), options.directed, options.reverse, options.duplicates)
    raise source.error("this is no network format that stackopt reads. Save the ties as CSV or GraphML.")
