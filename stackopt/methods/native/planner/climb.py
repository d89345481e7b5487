"""Good rewards on the true equilibrium, within the scheme, the bounds and a budget on offers. This proves nothing.

1. Follow the gradient, projected onto the allowed rewards, with the step lengths of Barzilai and Borwein.
2. An idle user's gradient is 0, so that wakes nobody. Therefore also let each user's reward jump to its
   best value as if the others stood still, at the price that meets the budget, and climb from there.
"""

import numpy as np

from stackopt.core.adjoint import objective_partials, reward_gradient
from stackopt.core.form import Form
from stackopt.core.verify import Outcome, verify
from stackopt.methods.interface import Settings
from stackopt.methods.native.planner.offers import Offers, Parabolas
from stackopt.methods.shared.rays import has_diverged
from stackopt.numerics import line_search
from stackopt.numerics.arrays import Array, clip, largest

_MOST_STEPS, _MOST_JUMPS, _MOST_CUTS = 300, 8, 12
# A step can be many times too long, so one cut may leave this share of it.
_SHARPEST_CUT = 0.02
# The accuracy of a gradient, and the shares of the objective under which a jump and a step gain nothing.
_ACCURACY, _SAME, _ROUNDING = 1e-11, 1e-9, 1e-14
# The longest step, in units of reward. Longer ones would cancel in the projection.
_FARTHEST = 1e5
# Where the rewards have no bounds, jumps stay within this many units.
_WIDEST_JUMP = 30.0


class Climb:
    """The form must have no budget on the payment and no rows."""

    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._users, self._settings, self.offers = form, form.users, settings, Offers(form)

    def gradient(self, outcome: Outcome) -> Array:
        partials = objective_partials(self._form, outcome.rewards, outcome.state)
        return self._form.scheme.means(reward_gradient(self._users, outcome.state, *partials, _ACCURACY))

    def search(self, starts: list[Array]) -> Outcome:
        best = max((self.ascend(start) for start in starts), key=lambda outcome: outcome.objective)
        for _ in range(_MOST_JUMPS if self._form.groups is None else 0):
            if self._settings.expired:
                break
            landed = max((self.ascend(jump) for jump in self._jumps(best)), key=lambda outcome: outcome.objective)
            if landed.objective <= best.objective + _SAME * self._form.gap_scale(best.objective):
                break
            best = landed
        return best

    def ascend(self, start: Array) -> Outcome:
        form, inner = self._form, self._users.inner
        now = verify(form, self.offers.nearest(start))
        gradient, length, noise = self.gradient(now), np.inf, _ROUNDING * form.gap_scale(now.objective)
        for count in range(_MOST_STEPS):
            if not gradient.any() or self._settings.expired or has_diverged(form, now.rewards):
                break
            longest = (_FARTHEST if count else 1.0) / largest(gradient / form.units.reward)
            step = self.offers.nearest(now.rewards + min(length, longest) * gradient) - now.rewards
            if not inner(gradient, step) > noise or (moved := self._line_search(now, gradient, step)) is None:
                break
            step, following = moved.rewards - now.rewards, self.gradient(moved)
            bending = inner(step, gradient - following)
            now, gradient, length = moved, following, inner(step, step) / bending if bending > 0 else np.inf
        return now

    def _line_search(self, now: Outcome, gradient: Array, step: Array) -> Outcome | None:
        promised, share = self._users.inner(gradient, step), 1.0
        for _ in range(_MOST_CUTS):
            trial = verify(self._form, now.rewards + share * step, now.state.x)
            gained = trial.objective - now.objective
            if gained >= line_search.ARMIJO * share * promised:
                return trial
            share *= line_search.cut(share * promised, gained, _SHARPEST_CUT)
        return None

    def _spillover(self, outcome: Outcome) -> Array:
        """What a unit of each x earns through the others: by their participation, and by their surplus at a cap."""
        form, users, state = self._form, self._users, outcome.state
        in_x, in_r = objective_partials(form, outcome.rewards, state)
        return users.ties.adjoint @ (
            reward_gradient(users, state, in_x, in_r, _ACCURACY) + form.payment_weight * state.x
        )

    def _jumps(self, outcome: Outcome) -> list[Array]:
        """The demands on each side of the price that meets the budget."""
        form, users, offers, weight = self._form, self._users, self.offers, self._form.payment_weight
        # A user takes part (r - waking) / d, up to the cap. That earns a parabola in r.
        waking = -users.alpha - outcome.state.influence
        worth = form.value + self._spillover(outcome) - weight * waking
        active = Parabolas(
            waking, worth / users.diagonal, -(form.saturation / users.diagonal + weight) / users.diagonal
        )
        widest = _WIDEST_JUMP * form.units.reward + abs(outcome.rewards)
        low, high = (
            np.where(np.isfinite(end), end, sign * widest)
            for end, sign in zip((offers.low, offers.high), (-1, 1), strict=True)
        )
        first, last = (clip(waking + users.diagonal * corner, low, high) for corner in (users.lower, users.cap))
        can_wake, can_idle = high >= waking + users.diagonal * users.lower, (low <= waking) & users.nonnegative
        resting = clip(np.zeros(users.size) if offers.is_squared or offers.budget == np.inf else low, low, first)

        def demand(price: float) -> Array:
            rewards, gains = offers.peaks(active, price, first, last)
            return np.where(~can_wake | (can_idle & (gains < -price * offers.cost(resting))), resting, rewards)

        prices = offers.price_bracket(demand, form.units.revenue / form.units.spent)
        return [demand(price) for price in dict.fromkeys(prices) if price < np.inf]
