"""The variants of `variants.py`, in stackopt and as a researcher would write them by hand in x alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from instance import MU, C, Instance, S, T
from scipy import sparse

import stackopt as so

# The value, the slope and the curvature of each shape.
_SHAPES: dict[str, tuple[Callable[[np.ndarray], np.ndarray], ...]] = {
    "log": (np.log1p, lambda y: 1 / (1 + y), lambda y: -((1 + y) ** -2.0)),
    "sqrt": (np.sqrt, lambda y: y**-0.5 / 2, lambda y: -(y**-1.5) / 4),
}


@dataclass(frozen=True)
class Variant:
    utility: float = 0.0  # the floor for each user
    shape: str = ""  # of the benefit of each task, which takes the place of s
    tasks: int = 1
    congestion: float = 0.0  # times the number of users
    budgets: int = 0  # equal regions, which share a quarter for each user
    cap: float = 0.0  # on each payment

    @property
    def is_convex(self) -> bool:
        return self.budgets <= 1 and not self.cap

    @property
    def s(self) -> float:
        return 0.0 if self.shape else S

    def weight(self, size: int) -> float:
        return 2.0 * size if self.shape == "log" else 6 * (size / self.tasks) ** 0.5

    def problem(self, given: Instance) -> so.Problem:
        size = given.size
        game = so.NetworkGame(given.G, a=given.a, b=given.b, c=C, congestion=self.congestion / size)
        tasks = _parts(size, self.tasks) if self.shape else []
        leader = so.Leader(
            MU, self.s, T, benefits=[so.Benefit(self.shape, self.weight(size), users=one) for one in tasks]
        )
        regions = _parts(size, self.budgets) if self.budgets > 1 else []
        rules = [so.Constraint(payment=1, users=one, at_most=size / 4 / self.budgets) for one in regions]
        rules += [so.Constraint(utility=1, over="each", at_least=self.utility)] if self.utility else []
        rules += [so.Constraint(payment=1, over="each", at_most=self.cap)] if self.cap else []
        return so.Problem(game, leader, r_min=0, budget=size / 4 if self.budgets == 1 else None, constraints=rules)


def with_cvxpy(given: Instance, variant: Variant, **options: Any) -> np.ndarray:
    import cvxpy as cp

    size, alpha, gamma, M = given.size, given.a - C, variant.congestion / given.size, _matrix(given, variant)
    x, total = cp.Variable(size), cp.Variable()
    constraints = [x >= np.sqrt(variant.utility / given.b), M @ x + gamma * total >= alpha, total == cp.sum(x)]
    crowding = gamma * cp.square(total) - alpha @ x if gamma else -alpha @ x
    revenue = MU * variant.s * total - cp.quad_form(x, M + MU * T * sparse.eye_array(size), assume_PSD=True) - crowding
    if variant.shape:
        # Means in place of totals keep the cones well scaled.
        count = size / variant.tasks
        means = _sums(size, variant.tasks) @ x / count
        worth = cp.log(1 / count + means) if variant.shape == "log" else count**0.5 * cp.sqrt(means)
        revenue += variant.weight(size) * cp.sum(worth)
    if variant.budgets:
        constraints.append(cp.quad_form(x, M, assume_PSD=True) + crowding <= size / 4)
    cp.Problem(cp.Maximize(revenue), constraints).solve(**options)
    return _rewards(given, variant, np.asarray(x.value))


class _Program:
    """The variables are x and the total of each task. The rows are the floors, those totals, and the payments."""

    def __init__(self, given: Instance, variant: Variant) -> None:
        size, tasks = self._size, self._tasks = given.size, variant.tasks
        self._alpha, self._variant, self._weight = given.a - C, variant, variant.weight(size) * bool(variant.shape)
        crowding = sparse.csr_array(np.full((size, 1), variant.congestion / size), shape=(size, tasks))
        self._push = sparse.hstack([_matrix(given, variant), crowding], format="coo")
        self._linear = sparse.vstack(
            [self._push, sparse.hstack([_sums(size, tasks), -sparse.eye_array(tasks)])]
        ).tocoo()
        self._count = size if variant.cap else variant.budgets
        self._regions, self._shape = np.arange(size) * self._count // size, _SHAPES[variant.shape or "log"]
        caps = np.full(self._count, variant.cap or size / 4 / max(self._count, 1))
        self.lower = np.concatenate([self._alpha, np.zeros(tasks), np.full(self._count, -np.inf)])
        self.upper = np.concatenate([np.full(size, np.inf), np.zeros(tasks), caps])

    def objective(self, v: np.ndarray) -> float:
        x, y = np.split(v, [self._size])
        cost = x @ (self._push @ v - self._alpha + MU * (T * x - self._variant.s))
        return cost - self._weight * self._shape[0](y).sum()

    def gradient(self, v: np.ndarray) -> np.ndarray:
        x, y = np.split(v, [self._size])
        own = self._push @ v - self._alpha + MU * (2 * T * x - self._variant.s)
        return x @ self._push + np.append(own, -self._weight * self._shape[1](y))

    def constraints(self, v: np.ndarray) -> np.ndarray:
        paid = np.bincount(self._regions, v[: self._size] * (self._push @ v - self._alpha))
        return np.append(self._linear @ v, paid[: self._count])

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        """Ipopt adds up entries that are given twice."""
        rows, kept = self._linear.shape[0] + self._regions, 3 if self._count else 1
        return (
            np.concatenate([self._linear.row, rows[self._push.row], rows][:kept]),
            np.concatenate([self._linear.col, self._push.col, np.arange(self._size)][:kept]),
        )

    def jacobian(self, v: np.ndarray) -> np.ndarray:
        parts = [self._linear.data, v[self._push.row] * self._push.data, self._push @ v - self._alpha]
        return np.concatenate(parts[: 3 if self._count else 1])

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        (rows, columns), every = self._push.coords, np.arange(self._size + self._tasks)
        return np.append(np.maximum(rows, columns), every), np.append(np.minimum(rows, columns), every)

    def hessian(self, v: np.ndarray, prices: np.ndarray, factor: float) -> np.ndarray:
        weights = factor + (prices[self._linear.shape[0] + self._regions] if self._count else np.zeros(self._size))
        paid = weights[self._push.row] * self._push.data * (1 + (self._push.row == self._push.col))
        own = np.append(np.full(self._size, 2 * MU * T), -self._weight * self._shape[2](v[self._size :]))
        return np.append(paid, factor * own)


def with_ipopt(given: Instance, variant: Variant, tol: float) -> np.ndarray:
    import cyipopt

    program, size, tasks = _Program(given, variant), given.size, variant.tasks
    least = np.append(np.sqrt(variant.utility / given.b), np.zeros(tasks))
    problem = cyipopt.Problem(size + tasks, program.lower.size, program, least, None, program.lower, program.upper)
    for name, value in {"sb": "yes", "print_level": 0, "tol": tol, "mu_strategy": "adaptive"}.items():
        problem.add_option(name, value)
    return _rewards(given, variant, problem.solve(np.append(np.ones(size), np.full(tasks, size / tasks)))[0][:size])


def _parts(size: int, count: int) -> list[range | None]:
    return [range(size * k // count, size * (k + 1) // count) for k in range(count)] if count > 1 else [None]


def _sums(size: int, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(size), (np.arange(size) * count // size, np.arange(size))))


def _matrix(given: Instance, variant: Variant) -> sparse.csc_array:
    return (sparse.diags_array(2 * given.b - variant.congestion / given.size) - given.G).tocsc()


def _rewards(given: Instance, variant: Variant, x: np.ndarray) -> np.ndarray:
    x = np.maximum(x, np.sqrt(variant.utility / given.b))
    return np.maximum(_matrix(given, variant) @ x + variant.congestion * x.mean() - given.a + C, 0)


# Settings from the loosest to the tightest, as in `peers.py`.
SOLVERS: dict[str, list[Callable[..., np.ndarray]]] = {
    "SCS indirect": [
        partial(with_cvxpy, solver="SCS", linear_solver="cpu_indirect", eps_abs=eps, eps_rel=eps)
        for eps in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
    ],
    "Clarabel": [
        partial(with_cvxpy, solver="CLARABEL", tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol) for tol in (1e-6, 1e-8)
    ],
    "Ipopt": [partial(with_ipopt, tol=tol) for tol in (1e-5, 1e-8)],
}
