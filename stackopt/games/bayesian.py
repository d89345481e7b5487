"""The game in which only the degree distributions are known."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy import sparse

from stackopt.errors import InputError
from stackopt.games import carried, values
from stackopt.games.game import PER_USER, Game
from stackopt.games.network import as_ties
from stackopt.games.values import PerUser
from stackopt.numerics.arrays import Array, read_only
from stackopt.numerics.ties import Ties

_SUM_TOLERANCE = 1e-6
# A normal density cut off at 0 and at a maximum misses its mean slightly.
_MEAN_TOLERANCE = 1e-3
_MOST_TYPES = 25_000_000
# Rarer types than this would underflow in products of masses.
_LEAST_MASS = 1e-200


class BayesianGame(Game):
    """Users of type (k, l): each listens to k others and is heard by l, with strength `gamma` a tie.

    A type's best response is (a - c + r + gamma k psi) / (2b + 2q), where psi = E[l x] / E[l] is a
    neighbour's expected participation. The equilibrium is unique if gamma E[k l] / E[l] < 2b + 2q.

    `out_degree` (of k) and `in_degree` (of l) are independent. Each lists the probabilities of
    0, 1, 2, ..., or is {"mean": ..., "variance": ..., "max": ...} for a normal density on 0..max.
    `joint` (rows k, columns l) replaces both. The labels are the types of positive mass, and
    revenue, payment and totals are expectations for one user. `a_sd` is the deviation of a normal shock to a user's own
    a, which only that user sees.

    >>> game = BayesianGame(0.25, out_degree=[0, 0.5, 0, 0.5], in_degree=[0, 0, 1])
    >>> game.labels, game.equilibrium(rewards=0).round(6)
    (((1, 2), (3, 2)), array([1.5, 2.5]))
    """

    gamma: float
    k: Array
    l: Array

    def __init__(
        self,
        gamma: float,
        out_degree: Any = None,
        in_degree: Any = None,
        a: PerUser = 1,
        b: PerUser = 0.5,
        c: PerUser = 0,
        q: PerUser = 0,
        x_max: PerUser = None,
        nonnegative: bool = True,
        *,
        joint: Any = None,
        a_sd: PerUser = 0,
    ) -> None:
        gamma = values.number(gamma, "gamma")
        k, l, mass = _types(out_degree, in_degree, joint)
        mean_k, mean_l = float(mass @ k), float(mass @ l)
        if abs(mean_k - mean_l) > _MEAN_TOLERANCE * max(mean_k, mean_l):
            raise InputError(
                f"The mean out-degree is {mean_k:.6g} and the mean in-degree {mean_l:.6g}, but every tie has two ends, "
                "so they must be equal. Mend a distribution; one given by its mean may be shifted by its cut-offs."
            )
        given = {"out_degree": out_degree, "in_degree": in_degree, "joint": joint}
        arguments = {"gamma": gamma, **{name: values.snapshot(value, name) for name, value in given.items()}}
        self._set(gamma=gamma, k=read_only(k), l=read_only(l), _arguments=arguments)
        heard = l / mean_l if mean_l else np.zeros(l.size)
        ties = Ties(sparse.csr_array((k.size, k.size)), gamma * k[:, None], heard[:, None], read_only(mass))
        labels = tuple(zip(k.tolist(), l.tolist(), strict=True))
        self._describe_users(labels, ties, x_max, nonnegative, a=a, b=b, c=c, q=q, a_sd=a_sd)

    @classmethod
    def from_network(cls, G: Any, gamma: float | None = None, **users: Any) -> "BayesianGame":
        """The game with a network's joint degree distribution. `gamma` defaults to its mean tie."""
        matrix = as_ties(G)[0].matrix
        k, l = degrees(matrix)
        joint = sparse.coo_array((np.full(k.size, 1 / k.size), (k, l)))
        if gamma is None:
            gamma = float(matrix.data.mean()) if matrix.nnz else 0.0
        return cls(gamma, joint=joint, **users)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. Values that are listed in the order of the types need the same types."""
        game = super().replace(**changes)
        carried.refuse_shifted(self._kept(PER_USER, changes), self.labels, game.labels)
        return game

    def __repr__(self) -> str:
        return f"<BayesianGame: {len(self.labels):,} types, mean degree {self.masses @ self.k:.6g}>"


def degrees(matrix: sparse.csr_array) -> tuple[Array, Array]:
    """How many users each one listens to, and is heard by."""
    return np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=matrix.shape[0])


def _types(out_degree: Any, in_degree: Any, joint: Any) -> tuple[Array, Array, Array]:
    if (joint is None) == (out_degree is None) or (out_degree is None) != (in_degree is None):
        raise InputError("Give both out_degree and in_degree, or joint alone.")
    if joint is None:
        outgoing, incoming = _distribution(out_degree, "out_degree"), _distribution(in_degree, "in_degree")
        if (count := np.count_nonzero(outgoing) * np.count_nonzero(incoming)) > _MOST_TYPES:
            raise InputError(f"The distributions make {count:,} types, over {_MOST_TYPES:,}. Give a sparse joint.")
        table = sparse.csr_array(outgoing[:, None]) @ sparse.csr_array(incoming[None, :])
    else:
        table = values.sparse_floats(joint, "joint") if sparse.issparse(joint) else values.floats(joint, "joint")
        if table.ndim != 2:
            raise InputError("joint must be a table, with a row for each out-degree and a column for each in-degree.")
        table = sparse.csr_array(table, dtype=float, copy=True)
        _check_probabilities(table.data, "joint")
    table.sum_duplicates()
    cells = table.tocoo()
    kept = cells.data > _LEAST_MASS
    return cells.row[kept].astype(int), cells.col[kept].astype(int), cells.data[kept] / cells.data[kept].sum()


def _distribution(given: Any, name: str) -> Array:
    if isinstance(given, Mapping):
        return _normal(given, name)
    probabilities = values.floats(given, name)
    if probabilities.ndim != 1:
        raise InputError(f"{name} must list the probabilities of 0, 1, 2, ..., or give a mean, variance and max.")
    _check_probabilities(probabilities, name)
    return probabilities


def _normal(given: Mapping[str, Any], name: str) -> Array:
    keys = ("mean", "variance", "max")
    values.require_keys(given, name, keys)
    mean, variance = (values.number(given[key], f"The {key} of {name}", at_least=0) for key in keys[:2])
    most = values.whole(given["max"], f"The max of {name}")
    if not mean <= most <= _MOST_TYPES:
        raise InputError(f"The max of {name} must be between its mean and {_MOST_TYPES:,}, not {most}.")
    distance = (np.arange(most + 1) - mean) ** 2
    if variance == 0 and distance.min() > 0:
        raise InputError(f"{name} has variance 0, so its mean must be a whole number, not {mean:g}.")
    weights = np.exp((distance.min() - distance) / (2 * variance)) if variance else 1.0 * (distance == 0)
    return weights / weights.sum()


def _check_probabilities(probabilities: Array, name: str) -> None:
    if not (np.isfinite(probabilities) & (probabilities >= 0)).all():
        raise InputError(f"{name} has a probability that is negative or not finite. Each must be between 0 and 1.")
    if abs(probabilities.sum() - 1) > _SUM_TOLERANCE:
        raise InputError(f"The probabilities in {name} sum to {probabilities.sum():.8g}, not 1. Divide them by that.")
