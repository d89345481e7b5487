"""One call of Clarabel through cvxpy, with the dual bound that cvxpy does not report."""

import math
import warnings
from typing import Any

import clarabel
import cvxpy as cp

from stackopt.errors import InfeasibleError, InputError, SolverError, UnboundedError, unknown
from stackopt.methods.interface import Settings

_ACCURATE = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-10}
# The dual objective bounds the optimum only if the dual point is feasible.
_DUAL_FEASIBILITY = 1e-8


def maximize(objective: Any, constraints: list[Any], settings: Settings) -> float:
    """Leave the solution in the variables, and return an upper bound, which is infinite if none was proved."""
    known = [name for name in dir(clarabel.DefaultSettings()) if not name.startswith("_")]
    for name in settings.options.keys() - set(known):
        raise unknown("Clarabel option", name, known)
    options = {**_ACCURATE, "time_limit": max(settings.remaining, 1e-3), **settings.options}
    problem = cp.Problem(cp.Maximize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
            result = chain.solve_via_data(problem, data, verbose=settings.verbose, solver_opts=options)
            status = str(result.status)
            if status == "PrimalInfeasible":
                raise InfeasibleError("No point meets the constraints, even with complementarity dropped.")
            if status == "DualInfeasible":
                raise UnboundedError("The quadratic program has no maximum.")
            if status not in ("Solved", "AlmostSolved", "MaxTime", "MaxIterations"):
                raise SolverError(f"Clarabel ended with {status}. Try the method native or kkt.")
            problem.unpack_results(result, chain, inverse)
        except cp.SolverError as error:
            raise SolverError(f"cvxpy failed: {error}") from None
        except TypeError as error:
            if not settings.options:
                raise
            raise InputError(f"Clarabel refused an option: {error}") from None
    if not result.r_dual <= _DUAL_FEASIBILITY:
        return math.inf
    return float(problem.value) + abs(result.obj_val - result.obj_val_dual)
