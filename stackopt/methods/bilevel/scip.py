"""One scaled program, solved by SCIP."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyscipopt

from stackopt.core.form import Form
from stackopt.errors import InputError, unknown
from stackopt.methods.bilevel import scip_output
from stackopt.methods.bilevel.program import VERY_FAR, Program
from stackopt.methods.bilevel.terms import to_scip
from stackopt.methods.interface import TIME_LIMIT, Settings
from stackopt.numerics.arrays import Array

_OPTIONS = {
    # SCIP's bound belongs to points that break each constraint by this much, and must be within our tolerance.
    "numerics/feastol": 1e-8,
    # At that tolerance this check aborts sound runs. Bounds rest on dual feasibility, and we verify each point.
    "lp/checkprimfeas": False,
}
# With a limit this many units away in the model, SCIP's arithmetic proves nothing.
UNTRUSTED = 1e10
# SCIP discards cuts whose coefficients lie too far apart. A term this small, on a variable within this range,
# moves its row by no more than the tolerance, and is left out.
_NEGLIGIBLE, _SMALL_RANGE = 5e-9, 2.0
# In a row with a negligible square, the terms under this size are summed in a row of their own.
_FAINT = 1e-6
_ENDINGS = {"optimal": "solved", "gaplimit": "solved", "inforunbd": "infeasible"}
# While SCIP runs, it has the process's handler of Ctrl-C, and the process's output is filtered.
_ONE_AT_A_TIME = threading.Lock()
# SCIP's own infinity, and a time limit in which it can still start.
_INFINITY, _LEAST_SECONDS = 1e20, 0.01

# Without presolving, SCIP 10 can crash in its search for symmetries.
_GENTLE = {"presolving/maxrounds": 0, "numerics/feastol": 1e-7, "misc/usesymmetry": 0}
_STRICT = {"numerics/feastol": 1e-9}


@dataclass(frozen=True)
class Result:
    ending: str  # "solved", "infeasible", "unbounded", "error", or SCIP's name for the limit that it met
    bound: float = math.inf  # on the model's objective; infinite if none was proved
    point: Array | None = None  # in the program's scaled variables

    @property
    def stopped(self) -> str:
        if self.ending == "timelimit":
            return TIME_LIMIT
        kind = self.ending.removesuffix("limit").removeprefix("total")
        return f"stopped at SCIP's {kind} limit" if self.ending.endswith("limit") else ""


class DualBound(NamedTuple):
    bound: float | None
    stopped: str


IN_TROUBLE = DualBound(None, "was cut short by numerical trouble in SCIP")


def run(
    program: Program, settings: Settings, gaps: tuple[float, float], options: Mapping[str, Any] | None = None
) -> Result:
    """To a relative or an absolute gap. The researcher's options come before these.

    SCIP gives no certificate of infeasibility, so a second run, on another path, must say the same.
    """
    first = _run_near(program, replace(settings, options={**(options or {}), **settings.options}), *gaps)
    if first.ending not in ("infeasible", "error"):
        return first
    second = _run_near(program, replace(settings, options={**_GENTLE, **(options or {}), **settings.options}), *gaps)
    return first if second.ending == "infeasible" else second


def proof(form: Form, run: Callable[[Mapping[str, Any]], Result], earned: Callable[[], float], tol: float) -> DualBound:
    """`run` takes options for SCIP, and `earned` gives the best verified objective so far."""
    result = run({})
    if result.ending == "solved" and not form.is_proved(earned(), result.bound, tol):
        # What is left is SCIP's tolerance on the rows and on the pairs.
        again = run(_STRICT)
        result = again if again.ending == "solved" and again.bound < result.bound else result
    # SCIP denying a point that the verifier accepted is numerical trouble, and proves nothing.
    return DualBound(result.bound, result.stopped) if result.ending == "solved" or result.stopped else IN_TROUBLE


def _run_near(program: Program, settings: Settings, relative_gap: float, absolute_gap: float) -> Result:
    """Leave out the very far limits, and bring them back only if they matter. That keeps every bound valid.

    Raises KeyboardInterrupt on Ctrl-C, which SCIP catches itself.
    """
    _check(settings)
    gaps = {"limits/gap": relative_gap, "limits/absgap": absolute_gap / float(program.row_units[0])}
    lower, upper = program.bounds()
    distances = np.concatenate([-lower, -program.lower, upper, program.upper])
    horizon = VERY_FAR
    while True:
        result = _solve(program, settings, gaps, horizon)
        left_out = np.isfinite(distances) & (distances > horizon)
        if result.point is not None and result.ending != "unbounded":
            levels = np.concatenate([result.point, program.values(result.point)[1:]])
            left_out &= np.concatenate([-levels, levels]) > distances
        elif result.ending != "unbounded":
            left_out[:] = False
        if not left_out.any():
            break
        horizon = float(distances[left_out].min())
    if horizon < UNTRUSTED:
        return result
    return Result(result.ending if result.stopped else "error", point=result.point)


def _solve(program: Program, settings: Settings, gaps: dict[str, float], horizon: float) -> Result:
    model = pyscipopt.Model()
    options = {**_OPTIONS, **gaps, "display/verblevel": 4 if settings.verbose else 0}
    try:
        with _ONE_AT_A_TIME, scip_output.managed(model, settings.verbose):
            variables = _build(model, program, horizon)
            model.setParams(
                {**options, "limits/time": min(max(settings.remaining, _LEAST_SECONDS), _INFINITY), **settings.options}
            )
            # The output is read in a Python thread. If SCIP kept the GIL, a long log would fill the pipe and hang.
            model.optimizeNogil()
    except Exception as error:  # PySCIPOpt raises the base class
        if not str(error).startswith("SCIP:"):
            raise
        return Result("error")
    status = model.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    point = None
    if model.getNSols():
        best: Any = model.getBestSol()
        point = np.array([best[variable] for variable in variables])
        point = np.where(program.whole, point.round(), point)
    least = model.getDualbound()
    return Result(
        _ENDINGS.get(status, status),
        program.maximum(least - program.offset) if abs(least) < _INFINITY / 10 else math.inf,
        point,
    )


def _build(model: pyscipopt.Model, program: Program, horizon: float) -> list[Any]:
    """Write the program into SCIP, without the limits beyond `horizon`."""

    def near(lower: Array, upper: Array) -> list[tuple[float | None, float | None]]:
        pairs = zip(lower.tolist(), upper.tolist(), strict=True)
        return [(low if low >= -horizon else None, high if high <= horizon else None) for low, high in pairs]

    kinds = zip(near(*program.bounds()), program.whole, strict=True)
    z = [model.addVar(lb=low, ub=high, vtype="I" if whole else "C") for (low, high), whole in kinds]
    is_small = np.max(np.abs(program.bounds()), axis=0) <= _SMALL_RANGE
    entries: list[list[tuple[float, Any]]] = [[] for _ in program.row_units]
    for row, i, coefficient in zip(*(part.tolist() for part in program.linear), strict=True):
        if abs(coefficient) > _NEGLIGIBLE or not is_small[i]:
            entries[row].append((coefficient, z[i]))
    faint_rows = set()
    for row, i, j, coefficient in zip(*(part.tolist() for part in program.quadratic), strict=True):
        entries[row].append((coefficient, z[i] * z[j]))
        if 0 < abs(coefficient) < _NEGLIGIBLE:
            faint_rows.add(row)
    for row in sorted(faint_rows):
        entries[row] = _gathered(model, entries[row])
    bodies = [pyscipopt.quicksum(coefficient * term for coefficient, term in parts) for parts in entries]

    def variable(given: Any) -> Any:
        column = program.column[id(given)]
        return float(program.units[column]) * z[column]

    for row, term in program.terms:
        bodies[row] = bodies[row] + to_scip(pyscipopt, term, variable)
    objective, *rows = bodies
    for body, (low, high) in zip(rows, near(program.lower, program.upper), strict=True):
        if low is not None or high is not None:
            model.addCons(pyscipopt.ExprCons(body, lhs=low, rhs=high))
    for level, columns in program.sets:
        add = model.addConsSOS1 if level == 1 else model.addConsSOS2
        add([z[column] for column in columns], list(range(len(columns))))
    # Every objective that reaches SCIP is linear.
    model.setObjective(objective + program.offset)
    return z


def _gathered(model: pyscipopt.Model, terms: list[tuple[float, Any]]) -> list[tuple[float, Any]]:
    """The same sum, with one new variable for its faint terms.

    SCIP rounds a tiny square to 0. The linear term that the square held in check then looks like
    a gain over the variable's whole range, and the search never ends.
    """
    faint = [(coefficient, term) for coefficient, term in terms if abs(coefficient) < _FAINT]
    total = model.addVar(lb=None)
    model.addCons(total == pyscipopt.quicksum(coefficient / _FAINT * term for coefficient, term in faint))
    return [*((coefficient, term) for coefficient, term in terms if abs(coefficient) >= _FAINT), (_FAINT, total)]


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
