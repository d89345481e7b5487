"""MATLAB files, up to version 7."""

import io
import re

import scipy.io

from stackopt.io import limits
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.matrices import checked_listing, choose_variable, damage_reported, square_size
from stackopt.io.networks.options import Options
from stackopt.io.source import Source

OPTIONS = ("variable",)


def recognizes(source: Source) -> bool:
    return source.data.startswith(b"MATLAB") or (source.suffix == ".mat" and b"\0" in source.data[:20])


def read(source: Source, options: Options) -> Listing:
    if source.data.startswith(b"MATLAB 7.3"):
        raise source.error("version 7.3 files are not read. In MATLAB, save it again with the option '-v7'.")
    with damage_reported(source):
        listed = scipy.io.whosmat(io.BytesIO(source.data))
        numeric = {
            name: (shape, kind) for name, shape, kind in listed if re.match("sparse|double|single|logical|u?int", kind)
        }
        name = choose_variable(source, {name: shape for name, (shape, _) in numeric.items()}, options.variable)
        shape, kind = numeric[name]
        size = square_size(source, shape)
        if kind not in ("sparse", "logical"):
            limits.check("TIES", size * size, source.name)
        return checked_listing(source, scipy.io.loadmat(io.BytesIO(source.data), variable_names=[name])[name])
