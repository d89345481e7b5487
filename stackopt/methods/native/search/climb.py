"""Local optima in a few shared rewards, or in the coefficients of traits. They prove nothing.

Sequential quadratic programming (SciPy's SLSQP) climbs on the gradients of `core.adjoint`. Each side of a limit with
many rows counts as one inequality, that of its worst row. Where several rows bind together that has a kink, so the
rows that are worst around the end of a climb become inequalities of their own in the next.
"""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stackopt.core.adjoint import objective_partials, reward_gradient
from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.verify import UNIT_SHARE, Outcome, verify
from stackopt.methods.interface import Settings
from stackopt.methods.native.search.incumbent import FEASIBILITY, Incumbent
from stackopt.methods.shared.rays import has_diverged
from stackopt.numerics.arrays import Array, clip, typical

# A climb that ends on a kink between rows is taken up again, this many times at most.
_MOST_STEPS, _MOST_CLIMBS = 150, 8
# Each such row may cost a linear solve at every step.
_MOST_WATCHED = 20
# The accuracy of a gradient where solves are direct, and where single precision is faster.
_DIRECT, _ITERATIVE = 1e-10, 1e-5
# A group this light is scaled as if it had this share of the mass, so that its unit stays finite.
_LIGHTEST = 1e-8
# A climb that ends within the first share of the limits is brought back onto those within the second, in so many steps.
_NEAR, _BINDING, _RESTORING_STEPS = 1e-2, 1e-6, 5


class _Stop(Exception):
    """Leaves SciPy's loop, when the time is up or the rewards run away."""


class _Row(NamedTuple):
    limit: Limit
    sign: int  # +1 for the upper end
    number: int
    least: int  # the row from which a spread counts


@dataclass(frozen=True)
class _Inequality:
    """One side of a limit at one point: slack >= 0, relative to its size, and the weights of the rows in that slack."""

    slack: float
    limit: Limit
    weights: Array


def _worst_rows(limits: Iterable[Limit], outcome: Outcome) -> list[_Row]:
    found = []
    for limit in limits:
        levels = limit.levels(outcome.state.x, outcome.rewards)
        for sign, ends in limit.sides[: 1 if limit.is_spread else None]:
            found.append(
                _Row(limit, sign, int((sign * (levels - ends)).argmax()), int(levels.argmin()) * limit.is_spread)
            )
    return found


def _inequality(form: Form, outcome: Outcome, row: _Row) -> _Inequality:
    limit, weights = row.limit, np.zeros(row.limit.count)
    end = float(np.broadcast_to(limit.upper if row.sign > 0 else limit.lower, limit.count)[row.number])
    weights[row.number] = -row.sign
    weights[row.least] += limit.is_spread
    size = max(abs(end), UNIT_SHARE * float(form.units.of(limit)[row.number]))
    slack = row.sign * end + float(weights @ limit.levels(outcome.state.x, outcome.rewards))
    return _Inequality(slack / size, limit, weights / size)


class SharedClimb:
    """Offers every point of its climbs to the incumbent."""

    def __init__(self, form: Form, settings: Settings, incumbent: Incumbent) -> None:
        self._form, self.settings, self._incumbent, scheme = form, settings, incumbent, form.scheme
        self._limits, self._watched = (*form.limits, *scheme.bounds), list[_Row]()
        self._low, self._high = scheme.box
        if form.traits is None:
            # In these units revenue bends about equally along each group's reward.
            shares = np.maximum(scheme.masses / scheme.masses.sum(), _LIGHTEST)
            self._units = form.units.shared_reward[scheme.first_members] / np.sqrt(shares)
        else:
            self._units = np.full(self._low.size, typical(form.units.reward))
        self._rtol = _DIRECT if form.users.ties.solves_directly else _ITERATIVE
        self._latest: Outcome | None = None

    def offer(self, shared: Array) -> Outcome:
        scheme, latest = self._form.scheme, self._latest
        rewards = scheme.rewards_at(clip(shared, self._low, self._high))
        # What is left outside the bounds by rounding alone goes, since a reward of 0 must be exact.
        inside = clip(rewards, *scheme.range)
        rewards = np.where(abs(inside - rewards) <= FEASIBILITY * UNIT_SHARE * self._units[0], inside, rewards)
        if latest is not None and np.array_equal(rewards, latest.rewards):
            return latest
        self._latest = outcome = verify(self._form, rewards, None if latest is None else latest.state.x)
        self._incumbent.offer(outcome)
        return outcome

    def climb(self, shared: Array, accuracy: float) -> None:
        """`accuracy` is the gain, in units of revenue, under which a step ends the climb."""
        for _ in range(_MOST_CLIMBS):
            watched = len(self._watched)
            with suppress(_Stop):
                shared = self._climb_once(shared, accuracy)
            if len(self._watched) == watched:
                return

    def restore(self, shared: Array) -> Outcome:
        """Newton steps back onto the limits, since a search may end just outside them."""
        outcome = self.offer(shared)
        for _ in range(_RESTORING_STEPS if self._limits else 0):
            if not FEASIBILITY < outcome.violation < _NEAR:
                break
            shared, near = self._form.scheme.coordinates(outcome.rewards), self._inequalities(outcome)
            near = [one for one in near if one.slack < _BINDING]
            normals = self._normals(outcome, near) * ((shared > self._low) & (shared < self._high))
            step = np.linalg.lstsq(normals, np.maximum([-one.slack for one in near], 0))[0]
            outcome = self.offer(shared + step * self._units)
        return outcome

    def _climb_once(self, shared: Array, accuracy: float) -> Array:
        from scipy.optimize import Bounds, minimize

        form, units, scale = self._form, self._units, self._form.units.revenue
        latest: deque[list[_Row]] = deque(maxlen=units.size + 1)

        def at(z: Array) -> Outcome:
            if self.settings.expired or has_diverged(form, form.scheme.rewards_at(z * units)):
                raise _Stop
            return self.offer(z * units)

        def descent(z: Array) -> Array:
            outcome = at(z)
            return -self._gradient(outcome, *objective_partials(form, outcome.rewards, outcome.state)) / scale

        def slacks(z: Array) -> Array:
            if (worst := _worst_rows(self._limits, outcome := at(z))) not in latest:
                latest.append(worst)
            return np.array([one.slack for one in self._inequalities(outcome)])

        limits = {"type": "ineq", "fun": slacks, "jac": lambda z: self._normals(at(z), self._inequalities(at(z)))}
        result = minimize(
            lambda z: -at(z).objective / scale,
            form.scheme.coordinates(self.offer(shared).rewards) / units,
            jac=descent,
            method="SLSQP",
            bounds=Bounds(self._low / units, self._high / units),
            constraints=[limits] if any(limit.sides for limit in self._limits) else (),
            options={"ftol": accuracy, "maxiter": _MOST_STEPS},
        )
        end = self.restore(form.scheme.coordinates(at(result.x).rewards))
        if result.success and end.feasible:
            self._incumbent.offer_peak(end)
        else:
            met = dict.fromkeys(row for rows in latest for row in rows if row.limit.count > 1)
            self._watched += [row for row in met if row not in self._watched][: _MOST_WATCHED - len(self._watched)]
        return form.scheme.coordinates(end.rewards)

    def _inequalities(self, outcome: Outcome) -> list[_Inequality]:
        return [_inequality(self._form, outcome, row) for row in _worst_rows(self._limits, outcome) + self._watched]

    def _normals(self, outcome: Outcome, inequalities: list[_Inequality]) -> Array:
        terms = (one.limit.priced(one.weights) for one in inequalities)
        gradients = [self._gradient(outcome, *own.partials(outcome.state.x, outcome.rewards)) for own in terms]
        return np.reshape(gradients, (-1, self._units.size))

    def _gradient(self, outcome: Outcome, in_x: Array, in_r: Array) -> Array:
        form = self._form
        return form.scheme.gradient(reward_gradient(form.users, outcome.state, in_x, in_r, self._rtol)) * self._units
