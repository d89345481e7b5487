"""The harness: run each method from its own start, and judge whether the verified answers agree."""

import itertools
import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.solution import Solution
from stackopt.errors import (
    InfeasibleError,
    InputError,
    NotApplicableError,
    SolverError,
    StackoptError,
    UnboundedError,
)
from stackopt.games.values import PerUser
from stackopt.methods import Settings, auto, check_method, conflict, registry
from stackopt.methods.declarations import METHODS
from stackopt.numerics.arrays import largest, typical
from stackopt.problem import Problem
from stackopt.progress import showing
from stackopt.studies.comparison import Comparison, Result

# Without a time limit, global gets this long.
_BRANCHING_SECONDS = 60.0
_ACTIVE = 1e-4
_FAILURES = {
    NotApplicableError: "not applicable",
    SolverError: "failed",
    InfeasibleError: "infeasible",
    UnboundedError: "unbounded",
}


@showing("comparing")
def compare(
    problem: Problem,
    methods: Iterable[str] | None = None,
    candidates: Mapping[str, PerUser] | None = None,
    *,
    tol: float = 1e-6,
    time_limit: float | None = None,
    verbose: bool = False,
) -> Comparison:
    """Solve by each method, evaluate each candidate's rewards, and give a verdict.

    "agree": two methods reach the best objective with the same rewards for active users.
    "unconfirmed": no two do. "contradiction": a proof is refuted, or a unique optimum has two answers.
    `time_limit` is for each method. If no method has an answer, their error is raised. A candidate is rewards, a
    Solution, or a function that takes the problem and gives either.

    >>> import stackopt as so
    >>> problem = so.Problem(so.NetworkGame([[0, 0.5], [0.5, 0]], a=1, b=1), so.Leader(mu=1, s=5, t=0))
    >>> comparison = compare(problem, ["closed_form", "qp"], candidates={"pay 1": 1.0})
    >>> comparison.verdict, round(comparison["pay 1"].shortfall, 4)
    ('agree', 0.1111)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"compare needs a Problem, not {type(problem).__name__}. Load a model with stackopt.load.")
    form, names = problem._form, chosen_methods(methods)
    settings = Settings.checked(tol, time_limit, verbose, None)
    form.users.require_well_posed()
    offered = _evaluated(problem, {} if candidates is None else candidates, names, tol)
    results, errors = [], []
    for name in names:
        if methods is None and not METHODS[name].is_compared(form):
            size = f"{form.users.size:,} users" + f" in {form.probabilities.size:,} scenarios" * form.has_scenarios
            reason = f"slow at {size}; name it among the methods to run it"
            results.append(Result(name, "skipped", reason=reason))
            continue
        seconds = _BRANCHING_SECONDS if name == "global" and time_limit is None else time_limit
        outcome, elapsed = _run(form, name, Settings.checked(tol, seconds, verbose, None))
        if isinstance(outcome, Solution):
            results.append(_result(name, outcome))
        else:
            errors.append(outcome)
            results.append(Result(name, _FAILURES[type(outcome)], time=elapsed, reason=str(outcome)))
    results += offered
    objection = _objection(form, results, tol)
    if not objection:
        _raise_if_unanswered(form, results, errors, settings)
    return _judged(form, results, objection, tol)


def chosen_methods(methods: Iterable[str] | None) -> list[str]:
    if methods is None:
        return list(METHODS)
    names = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    for name in names:
        check_method(name)
    if not names or "auto" in names:
        raise InputError(f"Name one or more of {', '.join(METHODS)}. auto would only repeat one of them.")
    return names


def _evaluated(problem: Problem, candidates: Mapping[str, PerUser], taken: list[str], tol: float) -> list[Result]:
    if not isinstance(candidates, Mapping):
        raise InputError('candidates must map names to rewards or to functions, as in {"my formula": rewards}.')
    results = []
    for name, given in candidates.items():
        if name in taken:
            raise InputError(f"The candidate {name!r} has the name of a method. Rename it.")
        try:
            given = given(problem) if callable(given) else given
            solution = problem.evaluate(given.rewards if isinstance(given, Solution) else given, tol)
        except InputError as error:
            raise InputError(f"In the candidate {name!r}: {error}") from None
        results.append(replace(_result(str(name), solution), candidate=True, reason="; ".join(solution.violations)))
    return results


def _run(form: Form, method: str, settings: Settings) -> tuple[Solution | StackoptError, float]:
    started = time.perf_counter()
    try:
        return registry.run(form, method, settings), time.perf_counter() - started
    except tuple(_FAILURES) as error:
        return error, time.perf_counter() - started


def _result(name: str, solution: Solution) -> Result:
    return Result(
        name,
        solution.status,
        solution.revenue,
        solution.upper_bound,
        equilibrium_residual=solution.equilibrium_residual,
        time=solution.setup_time + solution.solve_time,
        reason=solution.reason,
        solution=solution,
        objective=solution.objective,
        welfare=solution.welfare,
    )


def _aim(form: Form) -> str:
    return "objective" if form.welfare_weight or form.tail < 1 else "revenue"


def _feasible(results: list[Result]) -> dict[str, Solution]:
    return {r.method: r.solution for r in results if r.solution is not None and r.status != "violated"}


def _objection(form: Form, results: list[Result], tol: float) -> str:
    """The first proof that a verified answer refutes, if any."""
    feasible = _feasible(results)
    for claim, (name, solution) in itertools.product(results, feasible.items()):
        if claim.status == "infeasible" and solution.constraint_residual <= 1e-9:
            return f"{claim.method} calls the problem infeasible, but the rewards of {name} meet every limit"
        if claim.status == "unbounded" and solution.upper_bound is not None:
            return f"{claim.method} calls the problem unbounded, but {name} bounds it by {solution.upper_bound:.10g}"
        margin = 10 * tol * form.gap_scale(solution.objective)
        margin += form.gain_from_rounding(solution.objective, solution.constraint_residual)
        if claim.upper_bound is not None and solution.objective > claim.upper_bound + margin:
            claimed = f"{claim.method} bounds {_aim(form)} by {claim.upper_bound:.10g}"
            return f"{claimed}, but {name} earns {solution.objective:.10g}"
    return _two_answers(form, {name: s for name, s in feasible.items() if s.status == "optimal"})


def _two_answers(form: Form, optimal: dict[str, Solution]) -> str:
    """Where revenue is strictly concave, a small gap leaves participation only a small ellipsoid."""
    relaxation = Relaxation(form)
    curvature = (
        relaxation.minorant(form.payment_weight)
        if len(optimal) > 1 and not form.is_uncertain and relaxation.is_exact
        else None
    )
    for (first, one), (second, other) in itertools.combinations(optimal.items(), 2) if curvature is not None else ():
        apart = one.participation - other.participation
        doubt = sum((s.gap or 0.0) + 1e-6 + math.sqrt(s.constraint_residual) for s in (one, other))
        if form.users.inner(curvature * apart, apart) > 4 * doubt * form.gap_scale(one.objective):
            return f"the optimum is unique, but {first} and {second} give different answers"
    return ""


def _raise_if_unanswered(form: Form, results: list[Result], errors: list[StackoptError], settings: Settings) -> None:
    for error in errors:
        if isinstance(error, UnboundedError):
            raise error
        if isinstance(error, InfeasibleError):
            raise conflict.explain(form, error, Settings(settings.tol), max(result.time or 0.0 for result in results))
    if not any(result.solution for result in results):
        kind = SolverError if any(isinstance(error, SolverError) for error in errors) else NotApplicableError
        raise kind("No method has an answer." + "".join(f"\n  {r.method}: {r.reason}" for r in results))


def _judged(form: Form, results: list[Result], objection: str, tol: float) -> Comparison:
    feasible = _feasible(results)
    solved = {r.method: feasible[r.method] for r in results if r.method in feasible and not r.candidate}
    if not solved:
        verdict = "contradiction" if objection else "unconfirmed"
        return Comparison(verdict, objection or "no method has an answer", tuple(results))
    best = auto.best_of(form, list(solved.values()), tol)
    top = max(solution.objective for solution in feasible.values())
    top = best.objective if best.status == "optimal" and not objection else top
    scale = form.gap_scale(top)
    alike = 2 * math.sqrt(tol) * max(typical(form.units.reward), largest(best.rewards))
    leaders = {name: solution for name, solution in solved.items() if top - solution.objective <= 2 * tol * scale}

    def measured(result: Result) -> Result:
        if result.solution is None:
            return result
        shortfall, difference = (
            (top - result.solution.objective) / scale,
            _reward_difference(form, result.solution, best),
        )
        remark = ""
        if result.status != "violated" and shortfall > 2 * tol:
            remark = f"earns {top - result.solution.objective:.6g} less than the best ({100 * shortfall:.3g}%)"
        elif result.method in leaders and difference > alike:
            remark = f"reaches the best {_aim(form)} with other rewards"
        reason = "; ".join(filter(None, [result.reason, remark]))
        return replace(result, shortfall=max(shortfall, 0.0), reward_difference=difference, reason=reason)

    camps = [[n for n, s in leaders.items() if _reward_difference(form, s, own) <= alike] for own in leaders.values()]
    camp = max(camps, key=len, default=[])
    if objection:
        verdict, reason = "contradiction", objection
    elif len(camp) > 1:
        proof = (
            "the proved optimum" if best.status == "optimal" else f"the best {_aim(form)} found, which is not proved,"
        )
        verdict, reason = "agree", f"{', '.join(camp[:-1])} and {camp[-1]} reach {proof} {top:.10g}"
    elif len(leaders) > 1:
        verdict, reason = "unconfirmed", f"{' and '.join(leaders)} tie at {top:.10g} with different rewards"
    else:
        verdict, reason = "unconfirmed", f"only {camp[0] if camp else 'a candidate'} reaches {top:.10g}"
    return Comparison(verdict, reason, tuple(map(measured, results)))


def _reward_difference(form: Form, one: Solution, other: Solution) -> float:
    """Among users active in either answer. A type counts by the root of its mass, as it does in revenue."""
    active = np.maximum(abs(one.participation), abs(other.participation)) > _ACTIVE * form.units.x
    return largest((one.rewards - other.rewards) * active * np.sqrt(form.users.mass / form.users.mass.max()))
