"""How the optimum moves with one parameter."""

import math
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stackopt.core import members
from stackopt.core.form import Form
from stackopt.core.solution import Solution, user_index
from stackopt.core.verify import Outcome
from stackopt.errors import InputError, NotApplicableError
from stackopt.io.quiet import quietly
from stackopt.numerics.arrays import Array, read_only
from stackopt.numerics.ties import SMALL
from stackopt.problem import Problem
from stackopt.progress import showing
from stackopt.studies import parameters
from stackopt.studies.derivatives import optimum
from stackopt.studies.derivatives.differences import ALWAYS_QUICK, Differences, are_same
from stackopt.studies.derivatives.held import Held
from stackopt.studies.derivatives.system import System
from stackopt.text import aligned

# In units of the parameter. The conditions are all but linear in it, so this step loses no digit that counts.
_STEP = 1e-6
# A slope under this share of its unit is rounding, and must not get a sign.
_ROUNDING, _ROUNDING_AT_A_KINK = 1e-7, 1e-4
_JUMPS = "a figure that jumps, or meets another kink close by, has NaN for its slope"
_TOTALS = ("objective", "revenue", "payment", "welfare", "total_participation")


@dataclass(frozen=True, eq=False, repr=False)
class Change:
    """The slopes of an optimum's figures in one parameter. `reason` says if they are those of a rise, or only local."""

    parameter: str
    solution: Solution
    rewards: Array
    participation: Array
    utilities: Array
    objective: float
    revenue: float
    payment: float
    welfare: float
    total_participation: float
    at_kink: bool
    reason: str

    def to_frame(self) -> pd.DataFrame:
        """One row a user, indexed by label: the slopes of reward, participation and utility."""
        columns = {"reward": self.rewards, "participation": self.participation, "utility": self.utilities}
        return pd.DataFrame(columns, index=user_index(self.solution.labels))

    def to_dict(self) -> dict[str, Any]:
        """Every field but the solution, as plain values that JSON can hold."""
        single = {name: getattr(self, name) for name in ("parameter", *_TOTALS, "at_kink", "reason")}
        lists = {
            name: [None if math.isnan(slope) else slope for slope in getattr(self, name).tolist()]
            for name in ("rewards", "participation", "utilities")
        }
        return {**single, "labels": self.solution.to_dict()["labels"], **lists}

    def __str__(self) -> str:
        rows = [(name.replace("_", " "), f"{getattr(self, name):.6g}") for name in _TOTALS]
        return aligned([("slope in", self.parameter), *rows, *[("note", self.reason)] * bool(self.reason)])

    __repr__ = __str__


@showing("comparative statics")
def comparative_statics(
    problem: Problem, parameter: str, users: Iterable[Hashable] | None = None, solution: Solution | None = None
) -> Change:
    """How the optimal rewards, participation and totals move as one parameter rises. The leader adapts to the change.

    `parameter` is an argument of the game, the leader or the problem, such as "a", "mu" or "budget". It may also be the
    name of a constraint, whose ends then rise, "benefit 1" for that benefit's weight, or "ties" for a factor on all of
    them. `users` chooses whose value rises, by labels or a mask, and by default everyone's does. `solution` saves a
    solve. Raises NotApplicableError where there is no slope.

    >>> import stackopt as so
    >>> problem = so.Problem(so.NetworkGame([[0, 0.5], [0.5, 0]], a=1, b=1), so.Leader(mu=1, s=5, t=0))
    >>> change = comparative_statics(problem, "a", users=[0])
    >>> round(change.objective, 4), change.rewards.round(4)
    (2.0, array([-0.5,  0. ]))
    """
    if not isinstance(problem, Problem):
        raise InputError(f"comparative_statics needs a Problem, not {type(problem).__name__}.")
    problem._form.users.require_certain("comparative_statics")
    chosen = parameters.parameter(problem, parameter)
    move = mover(problem, chosen, users)
    solution, outcome = optimum.checked(problem, solution)
    form, system = problem._form, System(Held(problem._form, outcome))
    units = _units(form)
    slopes = _with_all_held(form, system, move, outcome) if system.is_stationary else None
    at_kink, rounding = False, _ROUNDING
    if slopes is None or _has_a_rival(problem, solution, move, slopes[0], units[0]):
        if not system.is_stationary and solution.status == "feasible":
            raise optimum.not_stationary()
        differences = Differences(problem, solution, lambda one: _figures(one) / units)
        # The reward that wakes an idle user may be far from the one they had, though nothing else jumps.
        may_jump = np.zeros(units.size, bool)
        may_jump[len(_TOTALS) :][: form.users.size] = system.held.is_idle
        # Among many users, some reach a corner of their own within any step.
        may_jump[len(_TOTALS) :] |= form.users.size > SMALL
        slopes, at_kink, rounding = differences.slopes(move, +1, chosen.name, may_jump), True, _ROUNDING_AT_A_KINK
        with suppress(NotApplicableError):
            at_kink = not are_same(slopes, differences.slopes(move, -1, chosen.name))
    slopes = np.where(abs(slopes) <= rounding, 0.0, slopes * units / chosen.unit)
    notes = [optimum.reason(solution, at_kink), _JUMPS * bool(np.isnan(slopes).any())]
    rewards, x, utilities = map(read_only, slopes[len(_TOTALS) :].reshape(3, -1))
    totals = dict(zip(_TOTALS, slopes.tolist(), strict=False))
    return Change(
        chosen.name,
        solution,
        rewards,
        x,
        utilities,
        **totals,
        at_kink=at_kink,
        reason="; ".join(filter(None, notes)),
    )


def mover(problem: Problem, chosen: parameters.Parameter, users: Any) -> Callable[[float], Problem]:
    """A function that gives the problem with the parameter raised by so many of its units."""
    labels, value = problem.game.labels, chosen.value
    direction: Array | float = 1.0
    if users is not None:
        if not isinstance(value, np.ndarray):
            raise InputError(f"{chosen.name} is one number for the whole problem, so leave `users` out.")
        if not (listed := members.checked(users, "users")):
            raise InputError("users is empty. List at least one, or leave it out to choose everyone.")
        direction = np.bincount(members.positions(listed, labels, "users"), minlength=len(labels))
    if not (np.isfinite(value) * direction).any():
        raise InputError(f"{'No user' if users is None else 'None of these users'} has {chosen.name}. Give it first.")
    return lambda step: chosen.set_to(problem, value + step * chosen.unit * direction)


def _with_all_held(form: Form, system: System, move: Callable[[float], Problem], outcome: Outcome) -> Array | None:
    """The slopes in their units, or None at a kink."""
    try:
        with quietly():
            moved = move(_STEP)._form
    except InputError:
        return None
    held, x, rewards = system.held, outcome.state.x, outcome.rewards
    if not system.is_regular or moved.users.labels != form.users.labels:
        return None
    # A user whom a cap of 0 holds may come in.
    if (moved.users.movable != form.users.movable).any() or _changes_the_choices(form, moved):
        return None
    if (change := system.change(held.near(moved))) is None:
        return None
    # An idle user keeps the reward nearest 0, and not the one at which they would wake.
    resting = np.clip(np.zeros(x.size), *moved.scheme.range) - np.clip(np.zeros(x.size), *form.scheme.range)
    along = np.array([change[0], np.where(held.is_woken, resting, change[1])])
    # The figures are quadratic in x and r, so a central difference leaves no error that could pass for a sign.
    ahead, behind = (_figures_at(form, x + side * along[0], rewards + side * along[1], rewards) for side in (1, -1))
    direct = _figures_at(moved, x, rewards, rewards) - _figures_at(form, x, rewards, rewards)
    return (direct + (ahead - behind) / 2) / (_STEP * _units(form))


def _has_a_rival(
    problem: Problem, solution: Solution, move: Callable[[float], Problem], slope: float, unit: float
) -> bool:
    """Whether another choice earns the same, and more after a step. Among users who are alike, one often does."""
    if not problem._form.choice or solution.status != "optimal" or len(solution.labels) > ALWAYS_QUICK:
        return False
    differences = Differences(problem, solution, lambda one: np.array([one.objective / unit]))
    return not differences.agree_with(np.array([slope]), move)


def _changes_the_choices(form: Form, moved: Form) -> bool:
    """Whether a bound passes an entry of the menu, or the 0 of those who are not paid."""
    entries = [*([] if form.menu is None else form.menu), *[0.0] * form.chooses_paid]
    (low, high), (new_low, new_high) = (form.r_min, form.r_max), (moved.r_min, moved.r_max)
    return any((((low <= one) & (one <= high)) != ((new_low <= one) & (one <= new_high))).any() for one in entries)


def _figures_at(form: Form, x: Array, rewards: Array, before: Array) -> Array:
    """Those who are paid stay the same, since a reward that rounding moves off 0 causes no fixed cost."""
    users = form.users
    utilities = users.utilities(x, rewards, users.ties @ x)
    revenue, welfare = (
        form.revenue(x, rewards) + form.fixed_costs(rewards) - form.fixed_costs(before),
        users.total(utilities),
    )
    totals = [revenue + form.welfare_weight * welfare, revenue, users.inner(rewards, x), welfare, users.total(x)]
    return np.concatenate([totals, rewards, x, utilities])


def _figures(solution: Solution) -> Array:
    totals = [getattr(solution, name) for name in _TOTALS]
    return np.concatenate([totals, solution.rewards, solution.participation, solution.utilities])


def _units(form: Form) -> Array:
    """Totals count in one user's share, since a parameter may be one user's."""
    units, users = form.units, form.users
    totals = np.array([units.revenue, units.revenue, units.payment, units.payment, users.total(units.x)]) / users.size
    return np.concatenate([totals, units.reward, units.x, units.reward * units.x])
