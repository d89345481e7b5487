"""The leader's problem in x alone, without complementarity: when it is concave, and when it loses nothing.

The methods share these symbols. Sums are weighted by mass, and d is `users.diagonal`.

    M           diag(d) - G
    threshold   M x - alpha: the reward at which each user wants exactly their x
    lam         how much less than the threshold an idle user is offered; 0 for the others
    nu          how much more than the threshold a capped user is paid; 0 for the others
    weight      the cost of a unit of payment: payment_weight plus the budget's price
    minorant    a positive h with 2 diag(saturation) + 2 weight sym(M) >= diag(h)

At an equilibrium r = threshold - lam + nu, and so the payment is <x, threshold> + <nu, cap>, which has
no product of a reward and a participation. Forgetting that lam and nu must vanish away from the
corners only adds points, so the optimum of what remains is an upper bound. It is the true optimum
when no user has any use for lam or nu. Welfare is part of `saturation`, and adds welfare_weight <nu, cap>.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from stackopt.core.form import Form
from stackopt.core.priced import minorant
from stackopt.core.terms import is_zero
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array, clip

# A type with this share of the largest mass moves no sum by as much as a solver can see.
LIGHT = 1e-4
# Such types hardly move each other, so their own optima are exact after a few rounds.
SETTLING_ROUNDS = 3
_MOST_DOUBLINGS = 30
# At this many times welfare_weight, welfare bends the objective too little to be what keeps it from being concave.
_HOPELESS = 8


def gain_bound(users: Users, x: Array, ascent: Array, minorant: Array) -> float:
    """The most that a function with this gradient at x, and at least this curvature, can gain in the box."""
    step = ascent / minorant
    if users.has_corners:
        step = users.clip(x + step) - x
    return users.inner(ascent - 0.5 * minorant * step, step)


class Relaxation:
    def __init__(self, form: Form) -> None:
        self.form = form
        self.users = form.users

    @cached_property
    def floor(self) -> Array:
        """The users for whom r >= r_min is exactly threshold >= r_min, as floor and cap never bind together."""
        users, floored = self.users, self.form.has_floor & self.users.movable
        if not (floored & users.has_cap).any():
            return floored
        harmless = np.zeros(users.size, bool)
        if users.nonnegative:
            cap, absolute = np.where(users.has_cap, users.cap, 0.0), users.ties.absolute
            least_at_cap = users.diagonal * cap - absolute @ cap - users.alpha
            harmless = (absolute @ (1.0 - users.has_cap) == 0) & (least_at_cap >= self.form.r_min)
        return floored & (~users.has_cap | harmless)

    @cached_property
    def ceiling(self) -> Array:
        """The users for whom r <= r_max is exactly threshold <= r_max, as the latter holds when they are idle."""
        users, limited = self.users, self.form.has_ceiling & self.users.movable
        if not users.nonnegative or not limited.any():
            return limited
        return limited & self._only_helped & (users.alpha + self.form.r_max >= 0)

    @cached_property
    def needs_lam(self) -> Array:
        """The users who may have to be offered less than threshold while idle."""
        form, users = self.form, self.users
        if not users.nonnegative:
            return self._none
        tempted = self._helps_a_limit(-1) | (form.has_ceiling & ~self.ceiling)
        if not tempted.any():
            return tempted
        never_idle = self._only_helped & (users.alpha + form.scheme.range[0] >= 0)
        return tempted & ~never_idle

    @cached_property
    def needs_nu(self) -> Array:
        """The users who may have to be paid more than threshold at their cap."""
        form = self.form
        if form.welfare_weight > form.payment_weight:
            return self.users.has_cap
        return self.users.has_cap & (self._helps_a_limit(+1) | (form.has_floor & ~self.floor))

    @cached_property
    def disjunction(self) -> str:
        """Why complementarity cannot be dropped, or nothing if it can."""
        form, movable = self.form, self.users.movable
        if form.max_rewarded is not None:
            return "max_rewarded is a choice among subsets"
        if not ((self.needs_lam | self.needs_nu) & movable).any():
            return ""
        if form.groups is not None:
            return "shared rewards with corners can have several peaks"
        if form.offer_budget is not None:
            return "a budget on what is offered is not convex at corners"
        if form.values_caps and form.welfare_weight > form.payment_weight:
            return "paying a capped user adds to the objective"
        if form.in_reward_rows.any():
            return "a constraint on rewards is not convex at corners"
        return "r_max is not convex here" if (self.needs_lam & movable).any() else "a cap with r_min is not convex"

    @cached_property
    def obstacle(self) -> str:
        """Why the problem is not convex, or nothing if it is."""
        if not self.is_concave(self.form.payment_weight):
            return f"{'the objective' if self.form.welfare_weight else 'revenue'} is not concave"
        if self.form.budget is not None and self.users.minorant is None:
            return "the payment is not convex"
        if other := next((limit for limit in self.form.constraints if not limit.is_linear), None):
            return f"the constraint {other.name!r} is not convex"
        return self.disjunction

    @cached_property
    def needs_intervals(self) -> bool:
        """Whether there is a reward a user, with bounds or a spread under which the problem is not convex."""
        form = self.form
        if form.groups is not None or not form.is_diminishing:
            return False
        if any(limit.is_reward_spread for limit in form.limits):
            return True
        is_bounded = form.has_ceiling.any() or self.users.has_cap.any()
        if not is_bounded:
            return False
        return bool(Relaxation(replace(form, limits=(), max_rewarded=None).with_budget(form.budget)).obstacle)

    @property
    def is_exact(self) -> bool:
        return not self.obstacle

    def is_concave(self, weight: float) -> bool:
        return (weight == 0 and self.form.is_diminishing) or self.minorant(weight) is not None

    def minorant(self, weight: float) -> Array | None:
        """That of the objective, if a unit of payment costs `weight`."""
        return minorant(self.form, self.form.saturation, weight)

    @cached_property
    def strictly_concave_weight(self) -> float | None:
        """The first weight of the payment, doubling from payment_weight, at which there is a minorant.

        Only a limit on the payment allows a higher weight. Where the payment is not convex, only welfare needs one.
        """
        form, weight = self.form, self.form.payment_weight
        is_priced = any("payment" in limit.kinds for limit in form.limits)
        for _ in range(_MOST_DOUBLINGS):
            if self.minorant(weight) is not None:
                return weight
            if not is_priced or (self.users.minorant is None and weight > _HOPELESS * form.welfare_weight):
                break
            weight = max(2 * weight, form.welfare_weight) or form.units.revenue / form.units.payment
        return None

    def rewards(self, x: Array, threshold: Array) -> Array:
        """The allowed rewards nearest to those that bring about x, with nothing offered to the idle in vain."""
        if self.users.nonnegative:
            threshold = np.where((x <= 0) & ~self.form.in_reward_rows, np.minimum(threshold, 0.0), threshold)
        return clip(threshold, self.form.r_min, self.form.r_max)

    def settle_light_users(self, x: Array, rewards: Array, weight: float) -> Array:
        """Rewards that are optimal also for types too rare for a general solver to see.

        Such a type moves no mean, so without limits that couple the types its optimum is one formula.
        """
        form, users = self.form, self.users
        coupled = form.constraints or form.has_floor.any() or form.has_ceiling.any() or self.disjunction
        is_shared = form.groups is not None or form.offer_budget is not None
        if not users.ties.weighted or is_shared or coupled or self.minorant(weight) is None:
            return rewards
        light = users.mass < LIGHT * users.mass.max()
        for _ in range(SETTLING_ROUNDS):
            pull = form.value + weight * (users.alpha + 2 * (users.ties.symmetric_part @ x))
            x = np.where(light, users.clip(pull / (2 * (form.saturation + weight * users.diagonal))), x)
        return self.rewards(x, users.threshold(x))

    @cached_property
    def _none(self) -> Array:
        return np.zeros(self.users.size, bool)

    @cached_property
    def idle_only_if_charged(self) -> Array:
        """The users whose threshold is at most 0 while idle, so that no reward under it is nearer to 0."""
        return self._only_helped & (self.users.alpha >= 0)

    @cached_property
    def _only_helped(self) -> Array:
        """The users with no negative tie."""
        ties = self.users.ties
        # With a low-rank part the two sums could agree by rounding alone.
        return (
            ~self._none if ties.nonnegative else (ties.absolute.row_sums <= ties.row_sums) & (not ties.has_both_parts)
        )

    def _helps_a_limit(self, direction: int) -> Array:
        """The users whose reward, moved this way, could help to meet the scheme, max_rewarded or a limit."""
        form = self.form
        if form.groups is not None or form.max_rewarded is not None:
            return ~self._none
        helps = np.zeros(self.users.size, bool)
        for limit in form.limits:
            has_lower, has_upper = limit.lower > -np.inf, limit.upper < np.inf
            # Only a capped user is paid more than the threshold, and there the payment rises with the reward.
            for coefficient in (limit.terms.r, limit.terms.payment if direction > 0 else 0.0):
                if not is_zero(coefficient):
                    rises = direction * coefficient
                    helps[limit.users] |= ((rises > 0) & has_lower) | ((rises < 0) & has_upper)
            if "r_squared" in limit.kinds:
                is_a_cost = not has_lower and np.min(limit.terms.r_squared) >= 0
                helps[limit.users] |= direction > 0 or not is_a_cost or ~limit.own(self.idle_only_if_charged)
        return helps
