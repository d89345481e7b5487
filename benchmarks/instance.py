"""The benchmark instance: a heavy-tailed social graph with 10 undirected ties a user."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import stackopt as so

C, MU, S, T = 6.0, 0.5, 8.0, 0.4
RADIUS = 0.8


@dataclass(frozen=True)
class Instance:
    G: sparse.csr_array
    a: np.ndarray
    b: np.ndarray

    @property
    def size(self) -> int:
        return self.a.size

    @property
    def matrix_bytes(self) -> int:
        return self.G.data.nbytes + self.G.indices.nbytes + self.G.indptr.nbytes

    def limits(self, variant: str) -> dict[str, Any]:
        """A variant is "plain", or any of "budget", "floor", "ceiling", "box" and "uniform" joined by dashes."""
        parts: dict[str, dict[str, Any]] = {
            "plain": {},
            "budget": {"budget": self.size / 4},
            "floor": {"r_min": 0.0},
            "ceiling": {"r_max": 1.0},
            "box": {"r_min": 0.0, "r_max": 1.5},
            "uniform": {"scheme": "uniform"},
        }
        return {key: value for name in variant.split("-") for key, value in parts[name].items()}

    def problem(self, variant: str) -> so.Problem:
        game = so.NetworkGame(self.G, a=self.a, b=self.b, c=C)
        return so.Problem(game, so.Leader(MU, S, T), **self.limits(variant))

    def save(self, path: Path) -> None:
        np.savez(path, data=self.G.data, indices=self.G.indices, indptr=self.G.indptr, a=self.a, b=self.b)

    @staticmethod
    def load(path: Path) -> "Instance":
        with np.load(path) as saved:
            a, b = saved["a"], saved["b"]
            return Instance(sparse.csr_array((saved["data"], saved["indices"], saved["indptr"]), (a.size,) * 2), a, b)


def tie_ends(users: int, ties: int, random: np.random.Generator) -> np.ndarray:
    """Ends drawn with probability proportional to (i + 10)^-0.5, then relabelled at random."""
    weights = (np.arange(users) + 10.0) ** -0.5
    counts = random.multinomial(2 * ties, weights / weights.sum())
    ends = np.repeat(random.permutation(users).astype(np.int32), counts)
    random.shuffle(ends)
    return ends.reshape(2, ties)


def synthetic(users: int, seed: int = 0) -> Instance:
    random = np.random.default_rng(seed)
    ends = tie_ends(users, 10 * users, random)
    ends = ends[:, ends[0] != ends[1]]
    one_way = sparse.csr_array((np.ones(ends.shape[1], bool), ends), shape=(users, users))
    return on_network((one_way + one_way.T).astype(float), random)


def on_network(matrix: sparse.csr_array, random: np.random.Generator) -> Instance:
    users = matrix.shape[0]
    a, b = random.normal(5, 3, users), random.uniform(0.9, 1.1, users)
    matrix.data *= RADIUS / so.NetworkGame(matrix, a=a, b=b).spectral_radius
    return Instance(matrix, a, b)
