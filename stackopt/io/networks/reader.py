"""Read a network from any supported file."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from stackopt.errors import InputError, InputWarning
from stackopt.games.network import Network
from stackopt.io.networks.assembly import assemble
from stackopt.io.networks.formats import FORMATS
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.source import Source, open_source
from stackopt.io.tables.frames import FrameSource
from stackopt.text import printable


def read_network(
    path: str | os.PathLike[str] | pd.DataFrame,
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
    source: str | int | None = None,
    target: str | int | None = None,
    where: Mapping[Any, Any] | None = None,
    missing: str = "error",
    layer: str | int | None = None,
) -> Network:
    """Read an edge list, a matrix, a graph file or a DataFrame.

    The result has `matrix`, `labels`, `directed` and `notices`.
    A tie u -> v means that u listens to v, and `reverse` flips that. `duplicates` is "error", "sum" or
    "max". The other options settle what a file leaves open, and an InputError names the one it needs:

    - `source`, `target` and `weight` are columns, by name or by number from 1.
    - `where` keeps the rows in which each column has a value, as in {"village": 31}.
    - `missing` is "error", "drop" or "label", for an end that is empty, or NA among numbers.
    - `layout` is "edges", "matrix", "neighbours" or "two_mode".
    - `layer`, `sheet` and `variable` choose one network of a file that holds several.

    Whatever is dropped or assumed raises an InputWarning. docs/networks.md lists the formats and the rules.
    """
    options = Options(
        directed, reverse, duplicates, layout, header, weight, sheet, variable, source, target, where, missing, layer
    )
    opened = FrameSource.of(path) if isinstance(path, pd.DataFrame) else open_source(path, encoding=encoding)
    if isinstance(opened, FrameSource) and encoding is not None:
        opened.note("the option `encoding` applies only to a file.")
    network = from_source(opened, options)
    warn(network.notices)
    return network


def warn(notices: Iterable[str]) -> None:
    """Warn at the line that called the public function."""
    for notice in notices:
        warnings.warn(notice, InputWarning, stacklevel=3)


def from_source(source: Source, options: Options) -> Network:
    return assemble(source, list_ties(source, options), options.directed, options.reverse, options.duplicates)


def list_ties(source: Source, options: Options) -> Listing:
    kind = next((kind for kind in FORMATS if kind.recognizes(source)), None)
    if kind is None:
        raise source.error("this is no network format that stackopt reads. Save the ties as CSV or GraphML.")
    options.refuse_all_but(kind.OPTIONS, source, "this format")
    try:
        listing = kind.read(source, options)
    except InputError as error:
        # The checks of labels know no file.
        raise (error if printable(source.name) in str(error) else source.error(str(error))) from None
    return replace(listing, weights=None) if options.weight is False else listing
