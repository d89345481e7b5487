"""The leader's problem in x alone, without complementarity: when it is concave, and when it loses nothing.

The methods share these symbols. Sums are weighted by mass, and d is `users.diagonal`.

    M           diag(d) - G
    threshold   M x - alpha: the reward at which each user wants exactly their x
    lam         how much less than the threshold an idle user is offered; 0 for the others
    nu          how much more than the threshold a capped user is paid; 0 for the others
    weight      the cost of a unit of payment: payment_weight plus the prices of the limits on it
    minorant    a positive h with 2 diag(saturation) + 2 sym(diag(weight) M) >= diag(h)

At an equilibrium r = threshold - lam + nu, and so the payment is <x, threshold> + <nu, cap>, which has
no product of a reward and a participation. Forgetting that lam and nu must vanish away from the
corners only adds points, so the optimum of what remains is an upper bound. It is the true optimum
when no user has any use for lam or nu. Welfare is part of `saturation`, and adds welfare_weight <nu, cap>.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.priced import minorant
from stackopt.core.terms import Coefficient, is_zero, least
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
        if not self.users.has_cap.any():
            return self._none
        pays = form.welfare_weight > form.payment_weight
        return self.users.has_cap & (pays | self._helps_a_limit(+1) | (form.has_floor & ~self.floor))

    @cached_property
    def disjunction(self) -> str:
        """Why complementarity cannot be dropped, or nothing if it can."""
        form, movable = self.form, self.users.movable
        if form.choice:
            return f"{form.choice} is a choice among {'rewards' if form.scheme.is_listed else 'subsets'}"
        if not ((self.needs_lam | self.needs_nu) & movable).any():
            return ""
        if form.scheme.is_shared:
            return "shared rewards with corners can have several peaks"
        if form.offer_budget is not None:
            return "a budget on what is offered is not convex at corners"
        if form.gains_from_surplus:
            return "paying a capped user adds to the objective"
        if form.in_reward_rows.any():
            return "a constraint on rewards is not convex at corners"
        if (
            any(limit.kinds & {"payment", "surplus"} for limit in form.constraints)
            and not form.has_floor.any()
            and not form.has_ceiling.any()
        ):
            return "paying a capped user more may help to meet a constraint"
        return "r_max is not convex here" if (self.needs_lam & movable).any() else "a cap with r_min is not convex"

    @cached_property
    def obstacle(self) -> str:
        """Why the problem is not convex, or nothing if it is."""
        if not self.is_concave(self.form.payment_weight):
            return f"{'the objective' if self.form.welfare_weight else 'revenue'} is not concave"
        if self.form.budget is not None and self.users.minorant is None:
            return "the payment is not convex"
        if other := next((limit for limit in self.form.constraints if not self.is_convex(limit)), None):
            return f"the constraint {other.name!r} is not convex"
        return self.disjunction

    @cached_property
    def needs_intervals(self) -> bool:
        """Whether there is a reward a user, with bounds or a spread under which the problem is not convex."""
        form = self.form
        if form.scheme.is_shared or not form.is_diminishing:
            return False
        if any(limit.is_reward_spread for limit in form.limits):
            return True
        is_bounded = form.has_ceiling.any() or self.users.has_cap.any()
        if not is_bounded:
            return False
        return bool(Relaxation(replace(form.loosened, limits=(), benefits=()).with_budget(form.budget)).obstacle)

    @property
    def is_exact(self) -> bool:
        return not self.obstacle

    def is_concave(self, weight: Coefficient) -> bool:
        return (not np.any(weight) and self.form.is_diminishing) or self.minorant(weight) is not None

    def is_convex(self, limit: Limit) -> bool:
        """A part of the payment is not, since ties lead out of that part."""
        terms = limit.terms
        if (limit.straight or limit).is_linear:
            return True
        if limit.has_side(-1) or min(map(least, (terms.x_squared, terms.payment, terms.r_squared))) < 0:
            return False
        if is_zero(terms.payment):
            return True
        if not limit.is_sum:
            return False
        whole = limit.priced(np.ones(1))
        return minorant(self._without_welfare, whole.x_squared + np.zeros(limit.size), whole.payment) is not None

    def minorant(self, weight: Coefficient) -> Array | None:
        """That of the objective, if a unit of payment costs `weight`. Benefits only add to its curvature."""
        return minorant(self.form, self.form.saturation, weight)

    @cached_property
    def strictly_concave_price(self) -> float | None:
        """The first price of the budget, from 0 and then doubling the weight, at which there is a minorant.

        Where the payment is not convex, only welfare needs a price.
        """
        form, weight = self.form, self.form.least_weight
        for _ in range(_MOST_DOUBLINGS):
            if self.minorant(form.payment_weight + (price := weight - form.least_weight)) is not None:
                return price
            if form.budget is None or (self.users.minorant is None and weight > _HOPELESS * form.welfare_weight):
                break
            weight = max(2 * weight, form.welfare_weight) or form.units.revenue / form.units.payment
        return None

    def rewards(self, x: Array, threshold: Array) -> Array:
        """The allowed rewards nearest to those that bring about x, with nothing offered to the idle in vain."""
        if self.users.nonnegative:
            threshold = np.where((x <= 0) & ~self.form.in_reward_rows, np.minimum(threshold, 0.0), threshold)
        return clip(threshold, self.form.r_min, self.form.r_max)

    def settle_light_users(self, x: Array, rewards: Array, weight: Coefficient) -> Array:
        """Rewards that are optimal also for types too rare for a general solver to see.

        Such a type moves no mean, so without limits that couple the types its optimum is one formula.
        """
        form, users = self.form, self.users
        coupled = (
            form.constraints or form.benefits or form.has_floor.any() or form.has_ceiling.any() or self.disjunction
        )
        is_shared = form.scheme.is_shared or form.offer_budget is not None
        if not users.ties.weighted or is_shared or coupled or self.minorant(weight) is None:
            return rewards
        light = users.mass < LIGHT * users.mass.max()
        for _ in range(SETTLING_ROUNDS):
            pull = form.value + weight * (users.alpha + users.ties @ x) + users.ties.adjoint @ (weight * x)
            x = np.where(light, users.clip(pull / (2 * (form.saturation + weight * users.diagonal))), x)
        return self.rewards(x, users.threshold(x))

    @cached_property
    def _without_welfare(self) -> Form:
        return replace(self.form, welfare_weight=0.0)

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
        """The users whose reward, moved this way, could help to meet the scheme or a limit, or save a cost."""
        form = self.form
        if form.scheme.is_shared or form.choice:
            return ~self._none
        helps = np.zeros(self.users.size, bool)
        for limit in form.limits:
            has_lower, has_upper = limit.has_side(-1), limit.has_side(1)
            # Only a capped user is paid more than the threshold, and there the payment and the surplus rise with it.
            for coefficient in (limit.terms.r, *(limit.terms.payment, limit.terms.surplus) * (direction > 0)):
                if not is_zero(coefficient):
                    rises = direction * coefficient
                    helps[limit.places] |= ((rises > 0) & has_lower) | ((rises < 0) & has_upper)
            if "r_squared" in limit.kinds:
                is_a_cost = not has_lower and np.min(limit.terms.r_squared) >= 0
                helps[limit.places] |= direction > 0 or not is_a_cost or ~limit.own(self.idle_only_if_charged)
        return helps
