"""Pickles are known by their names and their bytes, and are never loaded: loading one runs what it says."""

import pickletools
import re
from contextlib import suppress
from importlib import import_module
from pathlib import PurePath

from stackopt.errors import InputError

_SUFFIXES = (".pkl", ".pickle", ".gpickle", ".pck", ".joblib", ".dill")
_PACKED_SUFFIXES = (".bz2", ".xz", ".lzma", ".zst", ".lz4", ".z", ".gz", ".tar")
# By their first bytes. Python can be built without the first two modules.
_PACKERS = {
    b"BZh": ("bz2", "BZ2Decompressor"),
    b"\xfd7zXZ\0": ("lzma", "LZMADecompressor"),
    b"\x78": ("zlib", "decompressobj"),
}
_PROTOCOL = re.compile(rb"\x80[\x02-\x05]")
_PEEKED_BYTES = 1 << 20
_ENOUGH_OPCODES = 1000


def refuse(name: str, inner_name: str, data: bytes) -> None:
    """`inner_name` is the name in lower case, once gzip or zip is removed."""
    path = PurePath(inner_name)
    while path.suffix in _PACKED_SUFFIXES:
        path = PurePath(path.stem)
    if path.suffix in _SUFFIXES or _is_pickle(_unpacked_start(data) or data):
        raise InputError(
            f"{name} is a Python pickle, which is never loaded because it can run any code. If you trust it, load it "
            "in Python, and save a graph with networkx.write_graphml or a table with DataFrame.to_csv."
        )


def _unpacked_start(data: bytes) -> bytes:
    for start, (module, unpacker) in _PACKERS.items():
        if data.startswith(start):
            with suppress(Exception):  # each module has its own error for bytes that only start alike
                return getattr(import_module(module), unpacker)().decompress(data[:_PEEKED_BYTES], _PEEKED_BYTES)
    return b""


def _is_pickle(data: bytes) -> bool:
    """The two oldest protocols have no mark, so their opcodes are listed, which runs none of them."""
    if _PROTOCOL.match(data):
        return True
    if data.startswith((b"(", b"c", b"]", b"}")) and data.endswith(b"."):
        with suppress(ValueError):
            for count, (opcode, _, position) in enumerate(pickletools.genops(data)):
                if opcode.name == "STOP" or count == _ENOUGH_OPCODES:
                    return count == _ENOUGH_OPCODES or position == len(data) - 1
    return False
