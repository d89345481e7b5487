"""Local optima in the groups' rewards. They prove nothing.

Sequential quadratic programming (SciPy's SLSQP) climbs on the gradients of `core.adjoint`. Each side of a limit with
many rows counts as one inequality, that of its worst row.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stackopt.core.adjoint import objective_partials, reward_gradient
from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.verify import UNIT_SHARE, Outcome, verify
from stackopt.methods.interface import Settings
from stackopt.methods.native.search.incumbent import FEASIBILITY, Incumbent
from stackopt.numerics.arrays import Array

_MOST_STEPS = 150
# In units. Rewards beyond this have run away.
_DIVERGED = 1e9
# The accuracy of a gradient where solves are direct, and where single precision is faster.
_DIRECT, _ITERATIVE = 1e-10, 1e-5
# A group this light is scaled as if it had this share of the mass, so that its unit stays finite.
_LIGHTEST = 1e-8
# A climb that ends within the first share of the limits is brought back onto those within the second, in so many steps.
_NEAR, _BINDING, _RESTORING_STEPS = 1e-2, 1e-6, 5
# Two climbs to one peak differ by less than this share of revenue.
_SAME_PEAK = 1e-7


class _Stop(Exception):
    """Leaves SciPy's loop, when the time is up or the rewards run away."""


@dataclass(frozen=True)
class _Inequality:
    """One side of a limit at one point: slack >= 0, relative to its size, and the weights of the rows in that slack."""

    slack: float
    limit: Limit
    weights: Array


def _inequalities(form: Form, outcome: Outcome) -> list[_Inequality]:
    found = []
    for limit in form.limits:
        levels = limit.levels(outcome.state.x, outcome.rewards)
        for sign, ends in limit.sides[: 1 if limit.is_spread else None]:
            row, weights = int((sign * (levels - ends)).argmax()), np.zeros(limit.count)
            end, weights[row] = float(np.broadcast_to(ends, limit.count)[row]), -sign
            weights[levels.argmin()] += limit.is_spread
            size = max(abs(end), UNIT_SHARE * float(form.units.of(limit)[row]))
            found.append(_Inequality((sign * end + float(weights @ levels)) / size, limit, weights / size))
    return found


class GroupClimb:
    """Offers every point of its climbs to the incumbent."""

    def __init__(self, form: Form, settings: Settings, incumbent: Incumbent) -> None:
        self._form, self.settings, self._incumbent, scheme = form, settings, incumbent, form.scheme
        # In these units revenue bends about equally along each group's reward.
        shares = np.maximum(scheme.masses / scheme.masses.sum(), _LIGHTEST)
        self._units = form.units.shared_reward[scheme.first_members] / np.sqrt(shares)
        self._low, self._high = (limits[scheme.first_members] for limits in scheme.range)
        self._rtol = _DIRECT if form.users.ties.solves_directly else _ITERATIVE
        self._latest: Outcome | None = None
        self.is_peak = False  # a climb converged at the best outcome

    def offer(self, shared: Array) -> Outcome:
        rewards, latest = self._form.scheme.expand(np.clip(shared, self._low, self._high)), self._latest
        if latest is not None and np.array_equal(rewards, latest.rewards):
            return latest
        self._latest = outcome = verify(self._form, rewards, None if latest is None else latest.state.x)
        before = self._incumbent.objective
        if self._incumbent.offer(outcome) and self._beats(outcome.objective, before):
            self.is_peak = False
        return outcome

    def climb(self, shared: Array, accuracy: float) -> None:
        """`accuracy` is the gain, in units of revenue, under which a step ends the climb."""
        from scipy.optimize import Bounds, minimize

        form, units, scale = self._form, self._units, self._form.units.revenue

        def at(z: Array) -> Outcome:
            if self.settings.expired or not (abs(z) < _DIVERGED).all():
                raise _Stop
            return self.offer(z * units)

        def descent(z: Array) -> Array:
            outcome = at(z)
            return -self._gradient(outcome, *objective_partials(form, outcome.rewards, outcome.state)) / scale

        def slacks(z: Array) -> Array:
            return np.array([one.slack for one in _inequalities(form, at(z))])

        def normals(z: Array) -> Array:
            outcome = at(z)
            terms = (one.limit.priced(one.weights) for one in _inequalities(form, outcome))
            return np.array([self._gradient(outcome, *own.partials(outcome.state.x, outcome.rewards)) for own in terms])

        start = self.offer(shared)
        with suppress(_Stop):
            result = minimize(
                lambda z: -at(z).objective / scale,
                start.rewards[form.scheme.first_members] / units,
                jac=descent,
                method="SLSQP",
                bounds=Bounds(self._low / units, self._high / units),
                constraints=[{"type": "ineq", "fun": slacks, "jac": normals}] if form.limits else (),
                options={"ftol": accuracy, "maxiter": _MOST_STEPS},
            )
            end, best = self._restored(at(result.x), slacks, normals), self._incumbent.best
            if result.success and end.feasible and best is not None and not self._beats(best.objective, end.objective):
                self.is_peak = True

    def _gradient(self, outcome: Outcome, in_x: Array, in_r: Array) -> Array:
        gradient = reward_gradient(self._form.users, outcome.state, in_x, in_r, self._rtol)
        return self._form.scheme.totals(gradient) * self._units

    def _restored(
        self, outcome: Outcome, slacks: Callable[[Array], Array], normals: Callable[[Array], Array]
    ) -> Outcome:
        """Newton steps back onto the limits, since a climb may end just outside them."""
        for _ in range(_RESTORING_STEPS if self._form.limits else 0):
            if not FEASIBILITY < outcome.violation < _NEAR:
                break
            shared = outcome.rewards[self._form.scheme.first_members]
            z, free = shared / self._units, (shared > self._low) & (shared < self._high)
            near = slacks(z) < _BINDING
            step = np.linalg.lstsq(normals(z)[near] * free, np.maximum(-slacks(z)[near], 0))[0]
            outcome = self.offer((z + step) * self._units)
        return outcome

    def _beats(self, one: float, other: float) -> bool:
        return one > other + _SAME_PEAK * self._form.gap_scale(one)
