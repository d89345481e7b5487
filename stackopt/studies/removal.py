"""What removing a set of users costs: exactly, and by bounds that take no solve for each.

A removed user's x falls to 0 from x_i. Clipping never increases a difference, so at fixed rewards every x moves by at
most the column i of (diag(d) - |G|)^-1, times d_i |x_i|. Without negative ties it can only fall, so the idle stay out
of that inverse. The bounds of several users add up.
"""

import math
from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.core.solution import Solution
from stackopt.core.terms import least
from stackopt.core.verify import verify
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError, UnboundedError
from stackopt.games import equilibrium
from stackopt.games.users import Users
from stackopt.methods import Settings, run
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array, typical

# Of a linear solve, and the share by which a bound is raised to cover that.
_ACCURACY, _PADDING = 1e-9, 1e-6
# Two equilibria that are equal differ by less than this share of their total.
_ROUNDING = 1e-10
# This many times all that pulls on a user outweighs any change in that.
_KEEN = 100.0
# Each solve may use this share of the time that is left.
_SHARE = 0.3


@dataclass(frozen=True)
class Loss:
    """`value` is NaN if it is only bounded."""

    value: float
    most: float
    is_exact: bool = False


class OfParticipation:
    def __init__(self, users: Users, rewards: Array) -> None:
        users.require_well_posed()
        self._users, self._rewards, self._x = users, rewards, equilibrium.solve(users, rewards).x
        self.excess, self.slack = 0.0, _ROUNDING * users.total(abs(self._x))
        self.guesses = users.mass * abs(self._x) * (1 + users.ties.absolute.adjoint.row_sums / users.diagonal)
        self.bounds = _spread(users, self._x, np.ones(users.size))

    def bounded(self, removed: list[int]) -> Loss:
        return self.solved(removed)

    def solved(self, removed: list[int]) -> Loss:
        users, x = _without(self._users, removed, self._rewards, self._x), self._x
        loss = users.total(x - equilibrium.solve(users, self._rewards, x).x) if x[removed].any() else 0.0
        return Loss(loss, loss, is_exact=True)


class OfObjective:
    """The old rewards, if they still meet the limits, are one answer without the users, and so bound the loss."""

    def __init__(self, form: Form, settings: Settings) -> None:
        form.users.require_well_posed()
        self._form, self._settings = form, settings
        self._best: Solution = run(form, "auto", settings.share(_SHARE))
        self._most = math.inf if self._best.upper_bound is None else self._best.upper_bound
        self.slack, x, rewards = (
            2 * settings.tol * form.gap_scale(self._best.objective),
            self._best.participation,
            self._best.rewards,
        )
        self.guesses = form.users.mass * form.users.diagonal * x**2
        self.bounds = np.where(x == 0, 0.0, np.inf)
        if _only_eases(form, rewards):
            # A fall from x to any x' >= 0 loses (value - weight r - saturation (x + x')) for each unit.
            slopes = form.value - form.payment_weight * rewards - x * np.minimum(form.saturation, 2 * form.saturation)
            self.bounds = _spread(form.users, x, np.maximum(slopes, 0.0))
        # By this much the true optimum may be over the known one.
        self.excess = self._most - self._best.objective

    def bounded(self, removed: list[int]) -> Loss:
        outcome = verify(self._without(removed), self._best.rewards, self._best.participation)
        return Loss(math.nan, self._most - outcome.objective if outcome.feasible else math.inf)

    def solved(self, removed: list[int]) -> Loss:
        try:
            found = run(self._without(removed), "auto", self._settings.share(_SHARE))
        except InfeasibleError:
            return Loss(math.inf, math.inf, is_exact=True)
        except UnboundedError:
            return Loss(-math.inf, -math.inf, is_exact=True)
        except (NotApplicableError, SolverError):
            return self.bounded(removed)
        is_exact, loss = found.status == self._best.status == "optimal", self._best.objective - found.objective
        return Loss(loss * (abs(loss) > self.slack * _PADDING**0.5) + 0.0, self._most - found.objective, is_exact)

    def _without(self, removed: list[int]) -> Form:
        best = self._best
        return self._form.in_same_units(users=_without(self._form.users, removed, best.rewards, best.participation))


def _without(users: Users, removed: list[int], rewards: Array, x: Array) -> Users:
    """With a cap of 0. Where x may be negative, the users are also made so keen that they stay at that cap."""
    cap = users.cap.copy()
    cap[removed] = 0.0
    capped = users.with_caps(cap)
    if not users.nonnegative:
        pull = abs(users.alpha) + abs(rewards) + users.ties.absolute @ abs(x)
        vars(capped)["alpha"] = users.alpha + np.isin(np.arange(users.size), removed) * _KEEN * np.maximum(
            pull, typical(pull)
        )
    return capped


def _only_eases(form: Form, rewards: Array) -> bool:
    """Whether every x falls, no limit can then break, and the objective is the users' terms alone."""
    users = form.users
    if not (users.nonnegative and users.ties.nonnegative) or form.benefits or form.values_caps:
        return False
    for limit in (limit for limit in form.limits if not limit.is_on_offers_alone):
        terms = limit.terms
        if (
            limit.has_side(-1)
            or min(map(least, (terms.x, terms.x_squared, terms.surplus, terms.payment * limit.own(rewards)))) < 0
        ):
            return False
    return True


def _spread(users: Users, x: Array, slopes: Array) -> Array:
    """For each user, the most by which <slopes, x> can move when they are removed. The slopes are at least 0."""
    unknown = np.where(x == 0, 0.0, np.inf)
    if users.contraction is None:
        return unknown
    moving = x > 0 if users.nonnegative and users.ties.nonnegative else None
    absolute = users.ties.absolute.adjoint
    worth = linear.solve(users.diagonal, absolute, slopes + _PADDING * slopes.max(), moving, _ACCURACY)
    is_covered = (users.diagonal * worth - absolute @ worth >= slopes) | (False if moving is None else ~moving)
    return users.mass * users.diagonal * abs(x) * worth if is_covered.all() and worth.min() >= 0 else unknown
