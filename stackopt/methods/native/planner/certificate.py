"""The maximum of the quadratic of `interior.py` over the allowed rewards: a point, and an upper bound."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.errors import SolverError
from stackopt.methods.interface import Settings
from stackopt.methods.native.planner import trust_region
from stackopt.methods.native.planner.climb import Climb
from stackopt.methods.native.planner.interior import Interior
from stackopt.methods.native.planner.offers import Offers, Parabolas
from stackopt.numerics.arrays import Array

# Without a time limit, the corners of a simplex that are tried are at most this number, divided by the ties.
_UNTIMED_WORK = 2 * 10**9
# A corner takes a solve of about this many products, and calls that cost as much as this many entries.
_PRODUCTS, _OVERHEAD = 30, 1e5
# The share of the tolerance to aim for, which leaves room for the verifier's own figure.
_TOL_SHARE = 0.3
# A bound on the gain that is under this share of the tolerance needs no better price.
_ENOUGH_SHARE = 0.1
# Rewards and objectives that differ by these shares are the same.
_ROUNDING, _SAME = 1e-12, 1e-10


@dataclass(frozen=True)
class Certified:
    rewards: Array
    x: Array
    objective: float
    price: float | None
    bound: float = math.inf


def maximize(form: Form, settings: Settings, wants_bound: bool = True) -> Certified:
    """The form must have no budget on the payment and no rows. Its corners are left out."""
    return _QuadraticSearch(form, settings).run(wants_bound)


class _QuadraticSearch:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._interior, self._offers = form, settings, Interior(form), Offers(form)
        self._is_ball = (
            self._offers.is_squared and self._offers.budget > 0 and (form.groups is None or self._interior.is_small)
        )

    def run(self, wants_bound: bool) -> Certified:
        interior = self._interior
        best = self._point(None)
        if not wants_bound and best.rewards.any():
            return best
        gradient = self._gradient(best)
        top = interior.quick_top(best.rewards)
        best = self._bounded(best, gradient, top)
        if self._is_proved(best) or self._settings.expired:
            return best
        with suppress(SolverError):
            if top > 0 and not interior.is_small:
                top, vector = interior.top_eigenpair
                best = self._bounded(best, gradient, top)
                if self._is_ball and not self._is_proved(best):
                    other = self._point(vector)
                    best = _better(best, self._bounded(other, self._gradient(other), top))
        return best if self._is_proved(best) else self._by_vertices(best, top)

    def _is_proved(self, point: Certified) -> bool:
        return self._form.is_proved(point.objective, point.bound, _TOL_SHARE * self._settings.tol)

    def _gradient(self, point: Certified) -> Array:
        return self._form.scheme.means(self._interior.gradient(point.rewards, point.x))

    def _point(self, extra: Array | None) -> Certified:
        """The optimum in the ball if that is within the bounds, and otherwise the end of a climb from it."""
        form, users, interior, offers = self._form, self._form.users, self._interior, self._offers
        start, bound = np.zeros(users.size), math.inf
        if self._is_ball:
            peak = trust_region.solve(interior, offers.budget, self._settings, extra)
            found = self._without_needless_prices(
                Certified(peak.rewards, peak.x, interior.objective(peak.rewards, peak.x), peak.price)
            )
            (low, high), rounding = form.scheme.range, _ROUNDING * form.units.reward
            if ((found.rewards >= low - rounding) & (found.rewards <= high + rounding)).all():
                return found
            # The ball alone allows more, so its bound holds too.
            ball = _QuadraticSearch(
                replace(form, r_min=np.full(users.size, -np.inf), r_max=np.full(users.size, np.inf)), self._settings
            )
            top = interior.quick_top(found.rewards) if extra is None else interior.top_eigenpair[0]
            start, bound = found.rewards, ball._bounded(found, self._gradient(found), top).bound
        free = replace(users, nonnegative=False, cap=np.full(users.size, np.inf))
        climb = Climb(replace(form, users=free, least_units=form.units.x), self._settings)
        outcome = climb.search([start])
        return Certified(outcome.rewards, outcome.state.x, outcome.objective, None, bound)

    def _without_needless_prices(self, point: Certified) -> Certified:
        """In the hard case both signs of the top eigenvector earn the same, and only rewards keep users active."""
        if point.rewards.min() >= 0 or not self._form.users.ties.nonnegative:
            return point
        rewards = abs(point.rewards)
        x = self._interior.unpaid + self._interior.response(rewards)
        objective = self._interior.objective(rewards, x)
        is_as_good = objective >= point.objective - _SAME * self._form.gap_scale(point.objective)
        return Certified(rewards, x, objective, point.price) if is_as_good else point

    def _bounded(self, point: Certified, gradient: Array, top: float) -> Certified:
        if top == math.inf:
            return point
        enough = _ENOUGH_SHARE * self._settings.tol * self._form.gap_scale(point.objective)
        gain = self._offers.most_gain(Parabolas(point.rewards, gradient, top), point.price, enough)
        return replace(point, bound=min(point.bound, point.objective + max(gain, 0.0)))

    def _by_vertices(self, best: Certified, top: float) -> Certified:
        """A convex objective over a simplex peaks where one user has the whole budget. Try them, likeliest first."""
        form, users, interior, offers = self._form, self._form.users, self._interior, self._offers
        is_convex = form.least_weight == 0 and form.saturation.max() <= 0 and top < math.inf
        if offers.is_squared or form.groups is not None or not is_convex or not np.isfinite(offers.low).all():
            return best
        steps = (offers.budget - offers.spent(offers.low)) / users.mass
        if (offers.low + steps > form.r_max).any() or offers.budget == math.inf:
            return best
        x = interior.unpaid + interior.response(offers.low)
        base = interior.objective(offers.low, x)
        hopes = base + users.mass * steps * (interior.gradient(offers.low, x) + interior.diagonal_bound(top) * steps)
        best = _better(best, Certified(offers.low, x, base, 0.0))
        most = (
            math.inf
            if self._settings.deadline < math.inf
            else _UNTIMED_WORK / (_PRODUCTS * users.ties.matrix.nnz + _OVERHEAD)
        )
        for count, user in enumerate(np.argsort(-hopes).tolist()):
            if hopes[user] <= best.objective or count > most or self._settings.expired:
                return replace(best, bound=min(best.bound, max(float(hopes[user]), best.objective)))
            step = steps * (np.arange(users.size) == user)
            rewards, moved = offers.low + step, x + interior.response(step)
            if (objective := interior.objective(rewards, moved)) > best.objective:
                best = Certified(rewards, moved, objective, None, best.bound)
        return replace(best, bound=best.objective)


def _better(first: Certified, second: Certified) -> Certified:
    return replace(max(first, second, key=lambda point: point.objective), bound=min(first.bound, second.bound))
