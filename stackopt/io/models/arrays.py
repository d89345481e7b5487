"""The NumPy archive beside a saved model, which holds its large values. The model names each as {array = "name"}.

A list of numbers is one array, and a sparse matrix is the four arrays name.data, name.indices, name.indptr and
name.shape. Any other list, such as one of labels, is name.json: its JSON text as bytes.
"""

import hashlib
import io
import json
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.io import limits
from stackopt.io.networks.matrices import damage_reported
from stackopt.io.source import Source
from stackopt.numerics.arrays import Array

_SPARSE_PARTS = ("data", "indices", "indptr", "shape")


class Archive:
    """Collects the arrays of a model that is being saved."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}

    def add(self, name: str, value: Array | sparse.csr_array | list[Any]) -> dict[str, str]:
        """Keep the value, and return what stands for it in the model."""
        if isinstance(value, list):
            self.arrays[f"{name}.json"] = np.frombuffer(json.dumps(value).encode(), np.uint8)
        elif sparse.issparse(value):
            self.arrays |= {f"{name}.{part}": np.asarray(getattr(value, part)) for part in _SPARSE_PARTS}
        else:
            self.arrays[name] = value
        return {"array": name}

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for name, array in self.arrays.items():
            digest.update(f"{name} {array.dtype} {array.shape}".encode())
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:12]


def filled(tables: dict[str, Any], source: Source) -> dict[str, Any]:
    """The model's tables, with each value that the archive holds put in its place."""
    if source.suffix != ".npz":
        raise source.error("this is no NumPy archive. Set `arrays` to the file that was saved beside the model.")
    with damage_reported(source), np.load(io.BytesIO(source.data), allow_pickle=False) as archive:

        def fill(value: Any) -> Any:
            if isinstance(value, dict) and value.keys() == {"array"} and isinstance(value["array"], str):
                return _stored(archive, value["array"], source)
            if isinstance(value, dict):
                return {key: fill(entry) for key, entry in value.items()}
            return [fill(entry) for entry in value] if isinstance(value, list) else value

        return fill(tables)


def _stored(archive: Any, name: str, source: Source) -> Any:
    if name in archive.files:
        return archive[name]
    if f"{name}.json" in archive.files:
        return json.loads(archive[f"{name}.json"].tobytes())
    if f"{name}.data" not in archive.files:
        raise source.error(f"there is no array {name!r}. Set `arrays` to the file that was saved with this model.")
    data, indices, pointers, shape = (archive[f"{name}.{part}"] for part in _SPARSE_PARTS)
    limits.check("USERS", shape.max(), source.name)
    matrix = sparse.csr_array((data, indices, pointers), shape=tuple(shape.tolist()))
    matrix.check_format(full_check=True)
    return matrix
