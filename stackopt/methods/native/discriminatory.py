"""A reward a user: the concave problem in x alone, by an augmented Lagrangian around projected Newton steps."""

from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.errors import NotApplicableError
from stackopt.methods.interface import ITERATION_LIMIT, TIME_LIMIT, Answer, Settings
from stackopt.methods.native import jacobi
from stackopt.methods.native.limits import Limits
from stackopt.methods.native.newton import Lagrangian, Point
from stackopt.methods.shared.budget import PriceSearch, Trial
from stackopt.methods.shared.relaxation import Relaxation
from stackopt.numerics.arrays import Array, largest
from stackopt.numerics.ties import SMALL

_MOST_STEPS = 400
# With fewer users, Newton steps alone are as quick.
_JACOBI_FROM = 20
# Limits are met to this share of their size, which leaves the verifier a wide margin.
_FEASIBILITY = 1e-9


class Discriminatory:
    """Solves one problem for any number of budgets, each from the trials of those before."""

    def __init__(self, form: Form) -> None:
        self._form, self._relaxation = form, Relaxation(form)
        weight = form.payment_weight
        if self._relaxation.minorant(weight) is None and (weight > 0 or form.budget is None):
            raise NotApplicableError("native needs strictly concave revenue.")
        self._trials = _Trials(self._relaxation)
        self._trials.limits.require_reachable()
        self._search = PriceSearch(self._relaxation, self._trials)

    def solve(self, budget: float | None, goal: float, settings: Settings) -> Answer:
        self._trials.settings, self._trials.stopped, self._trials.final_goal = settings, "", goal
        found = self._search.solve(budget, goal, settings)
        point, limits = found.point, self._trials.limits
        rewards = self._relaxation.rewards(point.x, point.theta)
        return Answer(
            limits.snap(rewards, point.extras) if budget is None and not self._form.rows else rewards,
            point.x,
            found.bound,
            exact_corners=not self._form.users.ties.solves_directly,
            budget_price=found.price,
            row_prices=limits.row_prices(point.extras),
            stopped=self._trials.stopped,
            ignored=limits.ignored,
        )


class _Trials:
    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        self.limits = Limits(relaxation)
        self.exact = False
        self.settings, self.stopped = Settings(), ""
        self.final_goal = np.inf  # a trial with a wider goal only guides the search, so it may break limits a little

    def cheapest(self, start: Trial | None, goal: float) -> Trial:
        form = self._relaxation.form
        thrifty = _Trials(Relaxation(form.aiming_at(np.zeros(form.users.size), payment_weight=1.0)))
        thrifty.settings = self.settings
        return thrifty.trial(1.0, start and replace(start, extras=self.limits.no_prices()), goal)

    def trial(self, weight: float, start: Trial | None, goal: float) -> Trial:
        relaxation, limits = self._relaxation, self.limits
        form, users = relaxation.form, relaxation.users
        minorant = relaxation.minorant(weight)
        if minorant is None:
            raise NotApplicableError("native needs strictly concave revenue.")
        is_direct = users.size <= SMALL
        goal = min(goal, 1e-13) if is_direct else goal
        # Without a budget or rows, rewards snap to their bounds and the equilibrium absorbs the rest.
        snaps = form.budget is None and not form.rows and not is_direct
        feasibility = max(goal**0.5, _FEASIBILITY) if snaps or goal > self.final_goal else _FEASIBILITY
        x, prices = self._start(weight, start, feasibility)
        lagrangian = Lagrangian(form, limits, weight, prices)
        point = lagrangian.at(x)
        violation = before = np.inf
        for step in range(_MOST_STEPS + 1):
            benefit, payment = form.benefit(point.x), users.inner(point.x, point.theta)
            scale = form.gap_scale(benefit - form.payment_weight * payment)
            headroom = relaxation.headroom(point.x, point.ascent, minorant)
            slackness = limits.slackness(point.levels, point.prices)
            violation = limits.violation(point.levels, point.prices)
            settled = headroom <= goal * scale and self._is_settled(lagrangian, point, goal)
            if settled and violation <= feasibility and abs(slackness) <= max(goal, 1e-2 * self.settings.tol) * scale:
                break
            if step == _MOST_STEPS or self.settings.expired:
                self.stopped = TIME_LIMIT if step < _MOST_STEPS else ITERATION_LIMIT
                break
            drift = lagrangian.drift(point)
            if limits and (settled or lagrangian.progress_left(point) <= 0.03 * drift):
                lagrangian.update(point, stiffen=violation > max(0.2 * before, feasibility))
                point, before = lagrangian.at(point.x, point.theta), violation
            wanted = max(goal * scale, 0.003 * drift) / max(headroom, 1e-300)
            moved = lagrangian.step(point, 0.3 * min(wanted, 1.0) ** 0.5)
            if moved is None and not limits:
                break
            point = moved or point
        bound = benefit - weight * payment + slackness + headroom
        feasible = violation <= 10 * _FEASIBILITY
        return Trial(weight, point.x, point.theta, benefit, payment, bound, point.prices, feasible)

    def _start(self, weight: float, near: Trial | None, feasibility: float) -> tuple[Array, tuple[Array, ...]]:
        form, users, limits = self._relaxation.form, self._relaxation.users, self.limits
        if near is None:
            alone = (form.value + weight * users.alpha) / (2 * (form.saturation + weight * users.diagonal))
            x, prices = users.clip(alone), limits.no_prices()
        else:
            x, prices = users.clip(near.x), near.extras
        if not limits.bounds_theta or len(limits.blocks) > 1 or users.ties.weighted or users.size < _JACOBI_FROM:
            return x, prices
        x, price = jacobi.guess(form, limits.blocks[0], weight, x, prices[0], 0.1 * feasibility, self.settings)
        return x, (price,)

    def _is_settled(self, lagrangian: Lagrangian, point: Point, goal: float) -> bool:
        """The gap cannot see types of tiny mass, so their steps are checked one by one."""
        form = self._relaxation.form
        if not form.users.ties.weighted:
            return True
        steps: Array = form.users.clip(point.x + point.ascent / lagrangian.curvature) - point.x
        return largest(steps / np.maximum(form.units.x, abs(point.x))) <= goal**0.5
