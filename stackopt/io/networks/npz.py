"""NumPy and SciPy archives."""

import io

import numpy as np
from scipy import sparse

from stackopt.io.networks.listing import Listing
from stackopt.io.networks.matrices import checked_listing, choose_variable, damage_reported, square_size
from stackopt.io.networks.options import Options
from stackopt.io.source import Source

OPTIONS = ("variable",)


def recognizes(source: Source) -> bool:
    return source.suffix == ".npz"


def read(source: Source, options: Options) -> Listing:
    with damage_reported(source), np.load(io.BytesIO(source.data), allow_pickle=False) as archive:
        if {"format", "shape", "data"} <= set(archive.files):
            square_size(source, tuple(archive["shape"].tolist()))
            return checked_listing(source, sparse.load_npz(io.BytesIO(source.data)))
        matrix = archive[
            choose_variable(source, {name: archive[name].shape for name in archive.files}, options.variable)
        ]
        square_size(source, matrix.shape)
        return checked_listing(source, matrix)
