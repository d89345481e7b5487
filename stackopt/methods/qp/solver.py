"""One convex program from cvxpy, scaled and solved by Clarabel, with each of Clarabel's claims checked."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from stackopt.errors import InfeasibleError, InputError, SolverError, UnboundedError, unknown
from stackopt.methods import interrupts
from stackopt.methods.interface import ITERATION_LIMIT, TIME_LIMIT, Settings
from stackopt.methods.qp.conic import Conic, Scaling
from stackopt.methods.qp.duals import undecided
from stackopt.methods.shared.far_limits import FAR
from stackopt.numerics.arrays import Array

_ACCURATE = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-10, "tol_infeas_rel": 1e-10}
_STOPPED = {"Solved": "", "MaxTime": TIME_LIMIT, "MaxIterations": ITERATION_LIMIT}
# A time limit in which Clarabel can still start.
_LEAST_SECONDS = 1e-3


@dataclass(frozen=True)
class Sizes:
    """What is known of the variables. The last two fields are about the one with the id `main`."""

    units: dict[int, Array]
    main: int | None = None
    stretch: Array | None = None  # a factor on its unit that the rows do not follow
    curvature: Array | None = None  # the objective bends at least this much along each of its entries


def maximize(
    objective: Any,
    constraints: list[Any],
    sizes: Sizes,
    settings: Settings,
    read_prices: Callable[[], None] | None = None,
) -> tuple[float, str]:
    """Leave the solution in the variables. Return an upper bound, infinite if none was proved, and any limit met.

    While `read_prices` runs, each dual value that is not unique is NaN.
    """
    known = [name for name in dir(clarabel.DefaultSettings()) if not name.startswith("_")]
    for name in settings.options.keys() - set(known):
        raise unknown("Clarabel option", name, known)
    with interrupts.kept(), np.errstate(all="ignore"):
        try:
            return _Call(cp.Problem(cp.Maximize(objective), constraints), sizes, settings).solve(read_prices)
        except cp.SolverError as error:
            raise SolverError(f"cvxpy failed: {error}") from None
        except TypeError as error:
            if not settings.options:
                raise
            raise InputError(f"Clarabel refused an option: {error}") from None


class _Call:
    def __init__(self, problem: cp.Problem, sizes: Sizes, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._data, self._chain, self._inverse = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True, solver_opts={})
        data, cones, count = self._data, self._data["dims"], self._data["c"].size
        P, A = sparse.csr_array(data.get("P", (count, count))), sparse.csr_array(data["A"])
        self._given = Conic(P, data["c"], A, data["b"], cones.zero, cones.nonneg, list(cones.soc))
        self._units = self._spread(sizes.units, np.nan)
        self._stretch = self._spread({sizes.main: sizes.stretch}, 1.0)
        self._curvature = self._spread({sizes.main: sizes.curvature}, 0.0)

    def solve(self, read_prices: Callable[[], None] | None) -> tuple[float, str]:
        scaling, program, result = self._solve_at_fitting_scale()
        status, v, z = str(result.status).removeprefix("Almost"), np.array(result.x), np.array(result.z)
        if status == "PrimalInfeasible" and program.is_refuted_by(z):
            raise InfeasibleError("No point meets the constraints, even with complementarity dropped.")
        if status == "DualInfeasible" and program.is_ray(v, np.array(result.s)):
            raise UnboundedError("The quadratic program has no maximum.")
        if status not in _STOPPED:
            doubt = ", but its certificate does not hold" if status.endswith("Infeasible") else ""
            raise SolverError(f"Clarabel ended with {result.status}{doubt}.")
        unit, value = scaling.objective_unit, program.objective(v)
        unscaled = SimpleNamespace(
            status="Solved",
            x=v * scaling.columns,
            z=scaling.multipliers(z),
            obj_val=unit * value,
            solve_time=result.solve_time,
            iterations=result.iterations,
        )
        if read_prices is not None:
            marks = undecided(program, self._data["dims"], np.array(result.s), z)
            marked = SimpleNamespace(**{**vars(unscaled), "z": np.where(marks, np.nan, unscaled.z)})
            self._problem.unpack_results(marked, self._chain, self._inverse)
            read_prices()
        self._problem.unpack_results(unscaled, self._chain, self._inverse)
        gap = value - program.lower_bound(v, z, self._curvature * scaling.columns**2 / unit)
        return float(self._problem.solution.opt_val) + unit * gap, _STOPPED[status]

    def _solve_at_fitting_scale(self) -> tuple[Scaling, Conic, Any]:
        """Leave out the far inequalities. If one of them matters, enlarge the units until it is near."""
        units = self._units
        while True:
            scaling = Scaling(self._given, units, self._stretch)
            whole = scaling.program
            far = np.zeros(whole.b.size, bool)
            far[whole.inequalities] = whole.b[whole.inequalities] > FAR
            program = whole.without(far)
            data = {**self._data, "P": program.P.tocsc(), "c": program.q, "A": program.A.tocsc(), "b": program.b}
            options = {
                **_ACCURATE,
                "time_limit": max(self._settings.remaining, _LEAST_SECONDS),
                **self._settings.options,
            }
            result = self._chain.solver.solve_via_data(data, False, self._settings.verbose, options)
            status = str(result.status).removeprefix("Almost")
            broken = status == "Solved" and (far & (whole.A @ np.array(result.x) > whole.b)).any()
            if not (broken or (status == "DualInfeasible" and far.any())):
                return scaling, program, result
            units = scaling.columns / self._stretch * whole.b[far].min()

    def _spread(self, by_id: dict[Any, Any], default: float) -> Array:
        """One entry for each of the solver's variables."""
        entries, columns = np.full(self._given.q.size, default), self._data[cp.settings.PARAM_PROB].var_id_to_col
        for variable, values in by_id.items():
            if values is not None and variable in columns:
                entries[columns[variable] : columns[variable] + values.size] = values
        return entries
