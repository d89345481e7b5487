"""One call of SCIP through Pyomo."""

import math
import threading
from dataclasses import dataclass
from typing import Any

import pyscipopt
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

from stackopt.errors import InputError, unknown
from stackopt.methods.interface import Settings

_OPTIONS = {
    # SCIP's bound belongs to points that break each constraint by this much, and must be within our tolerance.
    "numerics/feastol": 1e-8,
    # At that tolerance this check aborts sound runs. Bounds rest on dual feasibility, and we verify each point.
    "lp/checkprimfeas": False,
}
# Pyomo redirects the whole process's output while SCIP runs.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Result:
    ending: str  # Pyomo's name for the termination condition
    bound: float  # on the objective; infinite if none was proved
    has_point: bool  # the model's variables hold SCIP's best point


def run(model: Any, settings: Settings, relative_gap: float, absolute_gap: float = 0.0) -> Result:
    """Maximize. Raises KeyboardInterrupt on Ctrl-C, which SCIP catches itself."""
    _check(settings)
    options = {**_OPTIONS, "display/verblevel": 4 if settings.verbose else 0, **settings.options}
    try:
        with _ONE_AT_A_TIME:
            results = _Direct().solve(
                model,
                time_limit=None if settings.deadline == math.inf else max(settings.remaining, 0.01),
                rel_gap=relative_gap,
                abs_gap=absolute_gap,
                solver_options=options,
                tee=settings.verbose,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
            )
    except Exception as error:  # PySCIPOpt raises the base class
        if not str(error).startswith("SCIP:"):
            raise
        return Result("error", math.inf, has_point=False)
    ending = results.termination_condition.name
    if ending == "interrupted":
        raise KeyboardInterrupt
    has_point = results.incumbent_objective is not None and ending != "unbounded"
    if has_point:
        results.solution_loader.load_vars()
    bound = results.objective_bound
    return Result(ending, bound if bound is not None and abs(bound) < 1e19 else math.inf, has_point)


class _Direct(ScipDirect):
    """Pyomo reads SCIP's output in a Python thread. If SCIP kept the GIL, a long log would fill the pipe and hang."""

    def _create_solver_model(self, *arguments: Any) -> tuple[Any, ...]:
        model, *others = super()._create_solver_model(*arguments)
        return _WithoutGil(model), *others


class _WithoutGil:
    def __init__(self, model: pyscipopt.Model) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, "optimizeNogil" if name == "optimize" else name)


def _check(settings: Settings) -> None:
    if not settings.options:
        return
    probe = pyscipopt.Model()
    for name, value in settings.options.items():
        if name not in probe.getParams():
            raise InputError(str(unknown("SCIP option", name, probe.getParams())).partition(" Known:")[0])
        try:
            probe.setParam(name, value)
        except (TypeError, ValueError):
            raise InputError(f"SCIP refused the option {name} = {value!r}. Check its type and range.") from None
