"""Local optima in the groups' rewards, and the prices of the limits there. They prove nothing.

Any quantity Q(x, r) is a function of the rewards alone, through the equilibrium. Its gradient takes one
solve with the adjoint of M on the users who are at no corner: M' y = dQ/dx, and then dQ/dr gains y.
Sequential quadratic programming (SciPy's SLSQP) climbs on those gradients. Each side of a constraint with
many rows counts as one limit, that of its worst row.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stackopt.core.constraints import Rows
from stackopt.core.form import Form
from stackopt.core.verify import UNIT_SHARE, Outcome, verify
from stackopt.methods.interface import Settings
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array

# A limit counts as met to this share of its size, and as binding to the second.
_FEASIBILITY, _BINDING = 2e-9, 1e-6
_MOST_STEPS = 150
_DIVERGED = 1e9


class _Stop(Exception):
    """Leaves SciPy's loop, when the time is up or the rewards run away."""


@dataclass(frozen=True)
class Limit:
    """One side of the budget or of a constraint, at one point: slack >= 0, with its partial derivatives."""

    slack: float
    size: float
    on_x: Array  # per unit of mass
    on_r: Array
    rows: Rows | None = None  # None for the budget
    row: int = 0
    sign: int = 1  # +1 for an upper limit


@dataclass(frozen=True)
class Prices:
    budget: float | None
    rows: tuple[Array, ...]


def limits_at(form: Form, outcome: Outcome) -> list[Limit]:
    users, x, rewards, found = form.users, outcome.state.x, outcome.rewards, []
    if form.budget is not None:
        size = max(abs(form.budget), UNIT_SHARE * form.units.payment)
        found.append(Limit(form.budget - outcome.payment, size, -rewards, -x))
    for rows in form.rows:
        levels, units = rows.levels(x, rewards), form.units.of_rows(rows)
        for sign, limit in ((1, rows.upper), (-1, -np.inf if rows.floating else rows.lower)):
            if np.isfinite(limit):
                row, weights = int((sign * levels).argmax()), np.zeros(rows.count)
                weights[row] = -sign
                weights[levels.argmin()] += rows.floating
                on_x, on_r = (weights @ matrix / users.mass for matrix in (rows.on_x, rows.on_r))
                size = max(abs(limit), UNIT_SHARE * float(units[row]))
                found.append(Limit(sign * limit + float(weights @ levels), size, on_x, on_r, rows, row, sign))
    return found


def gradient(form: Form, outcome: Outcome, on_x: Array, on_r: Array, rtol: float = 1e-10) -> Array:
    """In each group's reward, of a quantity with these partial derivatives."""
    users, wanted = form.users, outcome.state.wanted
    y = linear.solve(users.diagonal, users.ties.adjoint, on_x, (wanted > users.lower) & (wanted < users.cap), rtol)
    assert form.groups is not None
    return np.bincount(form.groups, users.mass * (on_r + y))


def revenue_gradient(form: Form, outcome: Outcome, rtol: float = 1e-10) -> Array:
    x, weight = outcome.state.x, form.payment_weight
    return gradient(form, outcome, form.value - 2 * form.saturation * x - weight * outcome.rewards, -weight * x, rtol)


def prices_at(form: Form, outcome: Outcome) -> Prices:
    """The prices that best cancel the gradient of revenue. A bound starts from them."""
    binding = [limit for limit in limits_at(form, outcome) if limit.slack <= _BINDING * limit.size]
    budget, rows = 0.0, {given: np.zeros(given.count) for given in form.rows}
    if not binding:
        return Prices(budget, tuple(rows.values()))
    from scipy.optimize import nnls

    leaders, units = form.group_leaders, reward_units(form)
    (low, high), shared = (limits[leaders] for limits in form.reward_range), outcome.rewards[leaders]
    walls = np.eye(leaders.size)
    normals = [gradient(form, outcome, limit.on_x, limit.on_r) * units / limit.size for limit in binding]
    matrix = np.vstack([normals, walls[shared <= low + 1e-9 * units], -walls[shared >= high - 1e-9 * units]]).T
    ascent = revenue_gradient(form, outcome) * units / form.units.revenue
    scaled = nnls(matrix, -ascent)[0]
    for limit, share in zip(binding, scaled, strict=False):
        price = share * form.units.revenue / limit.size
        if limit.rows is None:
            budget = price
        else:
            rows[limit.rows][limit.row] += limit.sign * price
    return Prices(budget, tuple(rows.values()))


def reward_units(form: Form) -> Array:
    return form.group_extreme(form.units.reward, np.minimum)[form.group_leaders]


class LocalSearch:
    """Keeps the best verified outcome of all its climbs."""

    def __init__(self, form: Form, settings: Settings, report: Callable[[], None]) -> None:
        assert form.groups is not None
        self._form, self._groups, self.settings, self._report = form, form.groups, settings, report
        masses = np.bincount(form.groups, form.users.mass)
        # In these units revenue bends about equally along each group's reward.
        self._units = reward_units(form) / np.sqrt(np.maximum(masses / masses.sum(), 1e-8))
        self._low, self._high = (limits[form.group_leaders] for limits in form.reward_range)
        self._rtol = 1e-10 if form.users.ties.solves_directly else 1e-5
        self._latest: Outcome | None = None
        self.best: Outcome | None = None
        self.is_peak = False  # a climb converged at the best outcome

    def offer(self, shared: Array) -> Outcome:
        rewards, latest = np.clip(shared, self._low, self._high)[self._groups], self._latest
        if latest is not None and np.array_equal(rewards, latest.rewards):
            return latest
        self._latest = outcome = verify(self._form, rewards, None if latest is None else latest.state.x)
        best = self.best
        if outcome.violation <= _FEASIBILITY and (best is None or outcome.objective > best.objective):
            self.best, self.is_peak = outcome, self.is_peak and not self._beats(outcome, best)
            self._report()
        return outcome

    def climb(self, shared: Array, accuracy: float = 1e-11) -> None:
        """`accuracy` is the gain, in units of revenue, under which a step ends the climb."""
        from scipy.optimize import Bounds, minimize

        form, units, scale = self._form, self._units, self._form.units.revenue

        def at(z: Array) -> Outcome:
            if self.settings.expired or not (abs(z) < _DIVERGED).all():
                raise _Stop
            return self.offer(z * units)

        def slacks(z: Array) -> Array:
            return np.array([limit.slack / limit.size for limit in limits_at(form, at(z))])

        def normals(z: Array) -> Array:
            outcome = at(z)
            limits = limits_at(form, outcome)
            return np.array([gradient(form, outcome, l.on_x, l.on_r, self._rtol) * units / l.size for l in limits])

        start = self.offer(shared)
        with suppress(_Stop):
            result = minimize(
                lambda z: -at(z).objective / scale,
                start.rewards[form.group_leaders] / units,
                jac=lambda z: -revenue_gradient(form, at(z), self._rtol) * units / scale,
                method="SLSQP",
                bounds=Bounds(self._low / units, self._high / units),
                constraints=[{"type": "ineq", "fun": slacks, "jac": normals}] if limits_at(form, start) else (),
                options={"ftol": accuracy, "maxiter": _MOST_STEPS},
            )
            end = self._restored(at(result.x), slacks, normals)
            if result.success and end.feasible and self.best is not None and not self._beats(self.best, end):
                self.is_peak = True

    def _restored(
        self, outcome: Outcome, slacks: Callable[[Array], Array], normals: Callable[[Array], Array]
    ) -> Outcome:
        """Newton steps back onto the limits, since a climb may end just outside them."""
        for _ in range(5):
            if not _FEASIBILITY < outcome.violation < 1e-2 or not limits_at(self._form, outcome):
                break
            shared = outcome.rewards[self._form.group_leaders]
            z, free = shared / self._units, (shared > self._low) & (shared < self._high)
            near = slacks(z) < _BINDING
            step = np.linalg.lstsq(normals(z)[near] * free, np.maximum(-slacks(z)[near], 0))[0]
            outcome = self.offer((z + step) * self._units)
        return outcome

    def _beats(self, one: Outcome, other: Outcome | None) -> bool:
        return other is None or one.objective > other.objective + 1e-7 * self._form.gap_scale(other.objective)
