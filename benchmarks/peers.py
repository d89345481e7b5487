"""What a researcher would write by hand. Each solver takes an instance and a variant, and returns rewards."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from instance import MU, C, Instance, S, T
from scipy import sparse

Solver = Callable[..., np.ndarray]


def stackopt(instance: Instance, variant: str) -> np.ndarray:
    solution = instance.problem(variant).solve()
    if solution.status != "optimal":
        raise RuntimeError(f"stackopt ended with the status {solution.status}")
    return solution.rewards


def dense_formula(instance: Instance, variant: str) -> np.ndarray:
    """The paper's formula knows no corner and no limit, so it shows only what the algebra costs."""
    K, alpha = np.linalg.inv(np.diag(2 * instance.b) - instance.G.toarray()), instance.a - C
    return np.linalg.solve(2 * np.eye(instance.size) + 2 * MU * T * K, MU * (S - 2 * T * K @ alpha) - alpha)


def with_cvxpy(instance: Instance, variant: str, **options: Any) -> np.ndarray:
    import cvxpy as cp

    M, alpha, limits = _matrix(instance), instance.a - C, instance.limits(variant)
    x = cp.Variable(instance.size, nonneg=True)
    curvature = M + MU * T * sparse.eye_array(instance.size)
    revenue = (MU * S + alpha) @ x - cp.quad_form(x, curvature, assume_PSD=True)
    constraints = [M @ x >= alpha] if "r_min" in limits else []
    if "budget" in limits:
        constraints.append(cp.quad_form(x, M, assume_PSD=True) - alpha @ x <= limits["budget"])
    cp.Problem(cp.Maximize(revenue), constraints).solve(**options)
    return _rewards(M, alpha, np.asarray(x.value), limits)


def with_ipopt(instance: Instance, variant: str, tol: float) -> np.ndarray:
    import cyipopt

    M, alpha, limits = _matrix(instance), instance.a - C, instance.limits(variant)
    size, entries, lower = instance.size, M.tocoo(), sparse.tril(M).tocoo()
    floored, budgeted = "r_min" in limits, "budget" in limits

    class Program:
        def objective(self, x: np.ndarray) -> float:
            return x @ (M @ x + MU * T * x - MU * S - alpha)

        def gradient(self, x: np.ndarray) -> np.ndarray:
            return 2 * (M @ x + MU * T * x) - MU * S - alpha

        def constraints(self, x: np.ndarray) -> np.ndarray:
            return alpha - M @ x if floored else np.array([x @ (M @ x - alpha)])[: int(budgeted)]

        def jacobianstructure(self) -> tuple[np.ndarray, ...]:
            return entries.coords if floored else (np.zeros(size * budgeted, int), np.arange(size * budgeted))

        def jacobian(self, x: np.ndarray) -> np.ndarray:
            return -entries.data if floored else (2 * (M @ x) - alpha)[: size * budgeted]

        def hessianstructure(self) -> tuple[np.ndarray, ...]:
            return lower.coords

        def hessian(self, x: np.ndarray, prices: np.ndarray, weight: float) -> np.ndarray:
            return 2 * (
                (weight + (prices[0] if budgeted else 0)) * lower.data + weight * MU * T * (lower.row == lower.col)
            )

    upper = np.zeros(size) if floored else np.full(int(budgeted), limits.get("budget", 0.0))
    problem = cyipopt.Problem(size, upper.size, Program(), np.zeros(size), None, np.full(upper.size, -np.inf), upper)
    for name, value in {"sb": "yes", "print_level": 0, "tol": tol, "mu_strategy": "adaptive"}.items():
        problem.add_option(name, value)
    return _rewards(M, alpha, problem.solve(np.ones(size))[0], limits)


def _matrix(instance: Instance) -> sparse.csc_array:
    return (sparse.diags_array(2 * instance.b) - instance.G).tocsc()


def _rewards(M: sparse.csc_array, alpha: np.ndarray, x: np.ndarray, limits: dict[str, Any]) -> np.ndarray:
    return np.maximum(M @ np.maximum(x, 0) - alpha, limits.get("r_min", -np.inf))


def _scs(eps: float) -> Solver:
    return partial(with_cvxpy, solver="SCS", linear_solver="cpu_indirect", eps_abs=eps, eps_rel=eps)


def _clarabel(tol: float) -> Solver:
    return partial(with_cvxpy, solver="CLARABEL", tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)


def _osqp(eps: float) -> Solver:
    return partial(with_cvxpy, solver="OSQP", eps_abs=eps, eps_rel=eps, polishing=False)


# Settings from the loosest to the tightest. The first whose answer is accurate enough is the one reported.
SOLVERS: dict[str, list[Solver]] = {
    "stackopt": [stackopt],
    "dense formula": [dense_formula],
    "Clarabel": [_clarabel(tol) for tol in (1e-6, 1e-8)],
    "OSQP": [_osqp(eps) for eps in (1e-3, 1e-4, 1e-5, 1e-7)],
    "SCS indirect": [_scs(eps) for eps in (1e-2, 1e-3, 1e-4, 1e-5, 1e-7)],
    "Ipopt": [partial(with_ipopt, tol=tol) for tol in (1e-5, 1e-8)],
}
