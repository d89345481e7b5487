"""One call of Ipopt through cyipopt."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from stackopt.errors import InputError
from stackopt.methods.bilevel.nlp import Nlp
from stackopt.methods.interface import ITERATION_LIMIT, TIME_LIMIT, Settings
from stackopt.numerics.arrays import Array

_COLD = {
    "sb": "yes",
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
    "max_iter": 500,
    "bound_relax_factor": 1e-11,
    "diverging_iterates_tol": 1e14,
    # MUMPS can crash on a NaN, and abs() in a researcher's model has no derivative at 0.
    "check_derivatives_for_naninf": "yes",
}
_WARM = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-8,
    "warm_start_slack_bound_push": 1e-8,
    "warm_start_mult_bound_push": 1e-8,
}


@dataclass(frozen=True)
class Run:
    point: Array
    objective: float  # maximized
    code: int  # Ipopt's return code
    message: str
    multipliers: Array  # of the constraints, then of the pairs
    bound_multipliers: tuple[Array, Array]

    @property
    def converged(self) -> bool:
        return self.code in (0, 1)

    @property
    def stopped(self) -> str:
        return {-1: ITERATION_LIMIT, -4: TIME_LIMIT, -5: TIME_LIMIT, 5: TIME_LIMIT}.get(self.code, "")


def run(
    nlp: Nlp,
    start: Array | Run,
    bounds: tuple[Array, Array],
    slack: float,
    settings: Settings,
    **overrides: Any,
) -> Run:
    """Solve with each pair's product within `slack` of 0. A Run as the start warms the multipliers too."""
    import cyipopt

    signed = (bounds[0][nlp.pairs] < 0).any(axis=1)
    lower = np.concatenate([nlp.program.lower, np.where(signed, -slack, -np.inf)])
    upper = np.concatenate([nlp.program.upper, np.full(signed.size, slack)])
    problem = cyipopt.Problem(len(nlp.program.variables), lower.size, _Callbacks(nlp, settings), *bounds, lower, upper)
    options = {"print_level": 5 if settings.verbose else 0, **_COLD, **(_WARM if isinstance(start, Run) else {})}
    # Ipopt would read a file ipopt.opt in the working folder. Before version 3.12 the empty name stood for that file.
    options["option_file_name"] = "" if cyipopt.IPOPT_VERSION >= (3, 12) else os.devnull
    for name, value in {**options, **overrides, **settings.options}.items():
        try:
            problem.add_option(name, value)
        except TypeError:
            raise InputError(f"Ipopt refused the option {name} = {value!r}. Check its name and type.") from None
    with np.errstate(all="ignore"):
        if isinstance(start, Run):
            point, info = problem.solve(start.point, start.multipliers, *start.bound_multipliers)
        else:
            point, info = problem.solve(start)
    objective, message = nlp.program.maximum(info["obj_val"]), " ".join(info["status_msg"].decode().split())
    return Run(point, objective, info["status"], message, info["mult_g"], (info["mult_x_L"], info["mult_x_U"]))


class _Callbacks:
    def __init__(self, nlp: Nlp, settings: Settings) -> None:
        self._nlp, self._settings = nlp, settings
        self._in_objective = int(np.searchsorted(nlp.first[0], 1))

    def objective(self, z: Array) -> float:
        return self._nlp.values(z)[0]

    def constraints(self, z: Array) -> Array:
        return self._nlp.values(z)[1:]

    def gradient(self, z: Array) -> Array:
        head = slice(self._in_objective)
        return np.bincount(self._nlp.first[1][head], self._nlp.first_derivatives(z)[head], z.size)

    def jacobian(self, z: Array) -> Array:
        return self._nlp.first_derivatives(z)[self._in_objective :]

    def jacobianstructure(self) -> tuple[Array, Array]:
        rows, columns = self._nlp.first
        return rows[self._in_objective :] - 1, columns[self._in_objective :]

    def hessian(self, z: Array, multipliers: Array, objective_weight: float) -> Array:
        return self._nlp.second_derivatives(z, np.concatenate([[objective_weight], multipliers]))

    def hessianstructure(self) -> tuple[Array, Array]:
        return self._nlp.second

    def intermediate(self, *progress: Any) -> bool:
        return not self._settings.expired
