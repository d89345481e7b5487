"""The one list of methods and their solvers, which `solve`, `auto` and `compare` all walk."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.solution import Solution
from stackopt.core.verify import verify
from stackopt.methods import promises
from stackopt.methods.interface import Settings
from stackopt.methods.promises import Level, Promise

# Branching is exponential at worst. Unless the caller sets a time limit, auto keeps it to this size and time.
BRANCHING_SIZE, BRANCHING_SECONDS = 200, 300.0
TIMED_BRANCHING_SIZE = 2000
# Factorizations fill in on social graphs. Past the first size one takes minutes, and past the second it can take hours.
_FACTORIZING_SIZE, _LAST_RESORT_SIZE = 6000, 12_000
# The number of boxes of the groups' rewards grows exponentially with the groups.
_MOST_BRANCHED_GROUPS = 8
# On so few users, branching is quicker than the regimes of qp.
_TINY = 8
# Past these sizes SCIP and Ipopt would take most of a comparison's time.
_COMPARED_BY_BRANCHING, _COMPARED_BY_IPOPT = 60, 5000


@dataclass(frozen=True)
class Solver:
    module: str  # with `solve(form, settings) -> Answer`; it is imported on first use
    promise: Callable[[Relaxation], Promise]
    proof: Callable[[Relaxation], str]  # what auto says if it proves the optimum
    is_for: Callable[[Form], bool] = lambda form: True
    needs_a_maximum: bool = True  # the obvious rays are tried first
    needs_a_feasible_point: bool = False  # the proofs of a conflict are tried first, unless the problem is convex


# Whether auto runs a method, given the answers so far.
Plan = Callable[[Form, Sequence[Solution], Settings], bool]


def _never(form: Form, found: Sequence[Solution], settings: Settings) -> bool:
    return False


@dataclass(frozen=True)
class Method:
    name: str
    solvers: tuple[Solver, ...]  # the first that is for the problem takes it
    is_worth_trying: Plan = _never
    is_a_last_resort: Plan = _never  # after every method that is worth trying
    is_compared: Callable[[Form], bool] = lambda form: True  # even if it is not named
    is_general: bool = False  # it hands the problem to another package, which takes options and may not stop in time

    def solver_for(self, form: Form) -> Solver:
        return next(solver for solver in self.solvers if solver.is_for(form.straight))

    def promise(self, form: Form) -> Promise:
        return self.solver_for(form).promise(Relaxation(form.straight))


def factorizes_quickly(form: Form) -> bool:
    return form.responses <= _FACTORIZING_SIZE or form.users.ties.matrix.nnz == 0


def _can_pay_nobody(form: Form) -> bool:
    if form.budget is None or form.budget > 0 or not form.users.nonnegative or form.scheme.range[0].min() < 0:
        return False
    # Other rewards for the idle may meet a constraint or a scheme that the lowest ones break.
    is_own = not form.in_reward_rows.any() and form.levels is None and form.traits is None
    return form.budget < 0 or is_own or verify(form, form.scheme.range[0]).feasible


def _has_choices(form: Form) -> bool:
    if form.choice or form.traits is not None:
        return True
    if form.groups is None or form.scheme.count <= _MOST_BRANCHED_GROUPS:
        return False
    # Where no user can be at a corner, groups leave the problem convex, and its own prices prove it.
    return not Relaxation(form).is_exact


def _is_for_a_planner(form: Form) -> bool:
    return form.offer_budget is not None or form.values_caps or (form.groups is None and not form.is_diminishing)


def _is_a_variant(form: Form) -> bool:
    """Whether it has a term that the specialised solver would leave out, refuse or fail to prove."""
    if form.benefits or (form.groups is not None and form.scheme.count > _MOST_BRANCHED_GROUPS):
        return True
    has_bent_budget = form.budget is not None and form.users.minorant is None
    if not (form.constraints or has_bent_budget or not form.has_one_weight):
        return False
    solver, problem = SPECIALISED.solver_for(form), Relaxation(form)
    if (level := solver.promise(problem).level) == Level.BOUND:
        # The search for a budget's price keeps to those at which the problem is concave, which may be too low.
        return has_bent_budget and solver.promise is promises.per_user
    is_new = has_bent_budget or not form.has_one_weight or any(not limit.is_linear for limit in form.constraints)
    return level == Level.CHECKED or (level == Level.NO and (is_new or form.scheme.is_uniform))


def _formula_may_hold(form: Form, found: Sequence[Solution], settings: Settings) -> bool:
    users = form.users
    return (
        not (form.scheme.is_shared or form.scheme.is_listed or form.is_uncertain)
        and form.any_budget is None
        and not form.benefits
        and (users.ties.solves_directly or not users.has_corners)
    )


def _has_groups_beyond_qp(form: Form, found: Sequence[Solution], settings: Settings) -> bool:
    return form.groups is not None and not form.scheme.is_uniform and not factorizes_quickly(form)


def _relaxation_may_help(form: Form, found: Sequence[Solution], settings: Settings) -> bool:
    """The bound of qp is that of the relaxation, on which the nonconvex solvers of native have already improved."""
    if form.is_uncertain:
        return False
    problem = Relaxation(form.straight)
    has_own_bound = form.scheme.is_shared or (form.offer_budget is not None and not form.constraints)
    is_improved = (has_own_bound and not problem.is_exact) or (form.offer_budget is None and problem.needs_intervals)
    may_find_more = _TINY < form.users.size <= BRANCHING_SIZE
    adds_nothing = found and is_improved and not form.in_reward_rows.any() and not may_find_more
    return factorizes_quickly(form) and not adds_nothing


def _may_branch(form: Form, found: Sequence[Solution], settings: Settings) -> bool:
    most = BRANCHING_SIZE if settings.deadline == math.inf else TIMED_BRANCHING_SIZE
    return form.responses <= most and form.users.spread is None


def _by_formula(problem: Relaxation) -> str:
    if not problem.form.scheme.is_shared:
        return "the formula's point is an equilibrium within every limit"
    return "nobody can be at a corner, and the formula's point is within every limit"


def _by_duality(problem: Relaxation) -> str:
    return "a dual bound meets the answer"


def _by_searching(problem: Relaxation) -> str:
    return "every value of the one reward was searched or bounded"


def _by_having_no_choice(problem: Relaxation) -> str:
    return "the budget pays nobody who takes part"


def _by_relaxation(problem: Relaxation) -> str:
    return "the problem is convex" if problem.is_exact else "the answer meets its convex relaxation's bound"


def _by_branching(problem: Relaxation) -> str:
    return f"{problem.obstacle or 'cheaper proofs fell short'}, so branching proved it"


def _searching(module: str, promise: Callable[[Relaxation], Promise], is_for: Callable[[Form], bool]) -> Solver:
    return Solver(module, promise, _by_duality, is_for, needs_a_feasible_point=True)


_UNPAID = Solver("native.unpaid", promises.unpaid, _by_having_no_choice, _can_pay_nobody, needs_a_maximum=False)
_VARIANTS = Solver("native.variants.solver", promises.variants, _by_duality, _is_a_variant)
_CHOICES = Solver("native.choices.solver", promises.choices, _by_duality, _has_choices)


def _under_uncertainty(module: str, promise: Callable[[Relaxation], Promise], proof: str = "") -> Solver:
    return Solver(module, promise, lambda problem: proof, lambda form: form.is_uncertain, needs_a_maximum=False)


_UNCERTAIN = _under_uncertainty("native.uncertain.solver", promises.uncertain, "a dual bound meets the answer")
_SPECIALISED = (
    Solver(
        "native.uniform",
        promises.uniform,
        _by_searching,
        lambda form: form.scheme.is_uniform and not form.values_caps,
        needs_a_maximum=False,
    ),
    _searching("native.planner.solver", promises.planner, _is_for_a_planner),
    _searching("native.groups.solver", promises.groups, lambda form: form.groups is not None),
    _searching("native.per_user", promises.per_user, lambda form: True),
)

# What the solver for variants hands its priced problems to.
SPECIALISED = Method("native", (_UNPAID, *_SPECIALISED))

METHODS = {
    method.name: method
    for method in (
        Method(
            "closed_form",
            (
                _under_uncertainty("closed_form", promises.certain_only),
                Solver("closed_form", promises.closed_form, _by_formula, needs_a_maximum=False),
            ),
            is_worth_trying=_formula_may_hold,
            is_a_last_resort=_has_groups_beyond_qp,
        ),
        Method(
            "native",
            (_UNPAID, _UNCERTAIN, _CHOICES, _VARIANTS, *_SPECIALISED),
            is_worth_trying=lambda form, found, settings: True,
        ),
        Method(
            "qp",
            (
                _under_uncertainty("qp.regimes", promises.certain_only),
                Solver("qp.regimes", promises.qp, _by_relaxation),
            ),
            is_worth_trying=_relaxation_may_help,
            is_a_last_resort=lambda form, found, settings: not found and form.users.size <= _LAST_RESORT_SIZE,
            is_compared=factorizes_quickly,
            is_general=True,
        ),
        Method(
            "kkt",
            (
                _under_uncertainty("bilevel.uncertain.local", promises.smoothed_kkt),
                Solver("bilevel.kkt", promises.kkt, lambda problem: ""),
            ),
            is_a_last_resort=lambda form, found, settings: not found and factorizes_quickly(form),
            is_compared=lambda form: form.responses <= _COMPARED_BY_IPOPT,
            is_general=True,
        ),
        Method(
            "global",
            (
                _under_uncertainty(
                    "bilevel.uncertain.branching",
                    promises.scenario_branching,
                    "branching on the corners of every scenario proved it",
                ),
                Solver("bilevel.branching", promises.branching, _by_branching),
            ),
            is_worth_trying=_may_branch,
            is_compared=lambda form: form.responses <= _COMPARED_BY_BRANCHING,
            is_general=True,
        ),
    )
}
