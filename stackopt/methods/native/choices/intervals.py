"""An upper bound on the priced problem of `bounded/boxes.py`, when few users may be paid or each has a fixed cost.

It is weaker than the squares, but needs no concave objective.

1. Whoever is paid, each reward lies in the hull of its own bounds and 0. So `bounded/enclosure.py` gives an
   interval for each base that holds the optimum of every choice.
2. Treat each base as a free variable within its interval, and put a price y on the equation
   d base = alpha + G x. With spillover = G' y, the problem falls apart into one for each user:

       maximize  (value + spillover) x - saturation x^2 - weight r x - y (d base - alpha),  x = clip(base + r / d)

3. Solve each exactly, once with r = 0 and once with r within its bounds. The bound is the sum of the
   unpaid values, plus the largest gains from being paid, less the fixed costs, that max_rewarded allows.

That is valid for every y. The first y is the slope of each user's secant, and subgradient steps improve it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stackopt.core.form import Form
from stackopt.core.priced import Priced
from stackopt.core.verify import Outcome, verify
from stackopt.errors import NotApplicableError
from stackopt.methods.interface import Settings
from stackopt.methods.native.bounded.boxes import Bounds, Box
from stackopt.methods.native.bounded.enclosure import Enclosure, Interval
from stackopt.methods.native.bounded.start import first_intervals
from stackopt.methods.native.choices.offers import best_parts, must_be_paid
from stackopt.methods.native.choices.search import Choice
from stackopt.methods.native.search.incumbent import Incumbent
from stackopt.methods.native.search.prices import PriceSearch, Trial
from stackopt.methods.native.search.shared_limits import SharedLimits
from stackopt.methods.shared.implied_bounds import with_implied_ceilings
from stackopt.numerics.arrays import Array, clip

_STEPS = 120
# The bound's own prices are tried this share away from the answer's, and then nearer to their best, so many times.
_FIRST_PRICE_STEP, _MOST_PRICES = 0.3, 5
# Narrowing ends after this many rounds, or when one takes less than this share off the intervals.
_MOST_ROUNDS, _LEAST_NARROWING = 400, 0.002
# The secants' slopes contract as the game does, and need only be a start. In units, no interval counts as narrower.
_SECANT_ROUNDS, _NARROWEST = 25, 1e-7
# The first step as a share of Newton's, the steps that may fail before it is halved, and the share of the last
# direction that the next keeps.
_FIRST_STEP, _PATIENCE, _MOMENTUM = 0.1, 5, 0.6
# The weight of each new step in the mean of the choices.
_FORGETTING = 0.05


class _Best(NamedTuple):
    """Each user's best value, and where it is reached."""

    value: Array
    x: Array
    base: Array


def tighten(form: Form, found: Choice, incumbent: Incumbent, settings: Settings) -> None:
    """The bound is convex in the prices, and is searched along the answer's ray. Raises NotApplicableError."""
    tangent, constant = form.tangent(found.outcome.state.x)
    # The scheme is left out, but not who is paid.
    counted = replace(tangent.loosened, max_rewarded=form.max_rewarded, fixed_cost=form.fixed_cost)
    limits, bounded = SharedLimits(counted, form.limits), with_implied_ceilings(counted)
    known = verify(counted, found.outcome.rewards, found.outcome.state.x)

    def attempt(prices: Array, *_: object) -> Trial:
        priced = limits.priced(prices, bounded)
        if not (form.is_diminishing and priced.curvature.min() > 0):
            raise NotApplicableError("The objective does not bend down along each user's participation.")
        value, x, rewards = bound(priced, known, settings)
        incumbent.tighten(value + constant)
        return Trial(prices, priced, x, rewards, limits.excess(x, rewards))

    if not settings.expired:
        first = attempt(limits.scaled(found.charges.multipliers))
        step = math.copysign(_FIRST_PRICE_STEP, first.excess @ first.prices) * first.prices
        search = PriceSearch(limits, attempt, lambda _: incumbent.is_proved, settings, flat_enough=0.0)
        search.along(first, step, probes=_MOST_PRICES)


def bound(priced: Priced, known: Outcome, settings: Settings) -> tuple[float, Array, Array]:
    """The bound, and the x and rewards that reach it. Raises NotApplicableError.

    `known` is any equilibrium within the bounds on rewards and max_rewarded.
    """
    enclosure = _enclosure(priced, known, settings)
    dual = _IntervalDual(priced, enclosure.base, enclosure.error)
    if enclosure.is_empty:
        return math.inf, known.state.x, known.rewards
    return dual.minimize(dual.secant_prices(settings), _STEPS, settings)


def _enclosure(priced: Priced, known: Outcome, settings: Settings) -> Enclosure:
    form, users = priced.form, priced.form.users
    own = Box(form.r_min / users.diagonal, form.r_max / users.diagonal)
    forced = must_be_paid(form)
    boxes = Box(own.low, np.where(forced, own.high, 0.0)), Box(np.where(forced, own.low, 0.0), own.high)
    start = first_intervals(priced, Bounds(replace(form, limits=())), known)
    enclosure, previous = Enclosure(priced, boxes, (), start.base, start.spillover), math.inf
    for _ in range(_MOST_ROUNDS):
        size = users.total(enclosure.base.width + enclosure.spillover.width / priced.curvature)
        if not size < (1 - _LEAST_NARROWING) * previous or settings.expired:
            break
        enclosure.narrow()
        previous = size
    return enclosure


class _IntervalDual:
    def __init__(self, priced: Priced, base: Interval, error: float) -> None:
        self._priced, self._form, self._users, self._base, self._error = (
            priced,
            priced.form,
            priced.form.users,
            base,
            error,
        )
        self._low, self._high = (limits / self._users.diagonal for limits in (self._form.r_min, self._form.r_max))
        self._forced = must_be_paid(self._form)

    def secant_prices(self, settings: Settings) -> Array:
        """The y at which each user does equally well at the two ends of their interval."""
        users, base, y = self._users, self._base, np.zeros(self._users.size)
        for _ in range(_SECANT_ROUNDS):
            worth = self._priced.value + users.ties.adjoint @ y
            unpaid, paid = self._choices(worth, y)
            margin = self._shares(paid.value - unpaid.value)[1]
            low, high = (
                np.maximum(
                    np.where(self._forced, -np.inf, self._value(worth, 0.0, users.clip(end), end, 0.0)),
                    self._paid_at(worth, 0.0, end).value - self._form.fixed_cost - margin,
                )
                for end in base
            )
            y = (high - low) / (users.diagonal * np.maximum(base.width, _NARROWEST * self._form.units.x))
            if settings.expired:
                break
        return y

    def minimize(self, y: Array, steps: int, settings: Settings) -> tuple[float, Array, Array]:
        """Subgradient steps with momentum, which are halved whenever they stop paying.

        The users' choices jump from step to step, so it is their mean that tells how the limits fare.
        """
        users, least, best_y = self._users, math.inf, y
        length, stalls, direction = _FIRST_STEP * self._priced.curvature / users.diagonal, 0, np.zeros(users.size)
        means = np.zeros((2, users.size))
        for count in range(steps + 1):
            value, excess, choices = self.value(y)
            means += (choices - means) * max(1 / (count + 1), _FORGETTING)
            if value < least:
                least, best_y, stalls = value, y, 0
            elif (stalls := stalls + 1) == _PATIENCE:
                length, y, stalls = length / 2, best_y, 0
            if settings.expired:
                break
            direction = _MOMENTUM * direction + (1 - _MOMENTUM) * excess
            y = y - length * direction
        return least, means[0], np.divide(means[1], means[0], out=np.zeros(users.size), where=means[0] != 0)

    def value(self, y: Array) -> tuple[float, Array, Array]:
        """The bound at these prices, its subgradient divided by d, and each user's x and payment."""
        users = self._users
        unpaid, paid = self._choices(self._priced.value + users.ties.adjoint @ y, y)
        shares = self._shares(paid.value - unpaid.value)[0]
        value, x, base = (shares * one + (1 - shares) * other for one, other in zip(paid, unpaid, strict=True))
        sizes = abs(value) + abs(y) * (users.diagonal * abs(base) + abs(users.alpha) + users.ties.absolute @ abs(x))
        total = users.total(value + self._error * sizes) + self._priced.constant
        payments = shares * users.diagonal * np.maximum(paid.x - paid.base, self._low) * paid.x
        return total, (users.alpha + users.ties @ x) / users.diagonal - base, np.array([x, payments])

    def _shares(self, gains: Array) -> tuple[Array, float]:
        """How much of each user the best fractional choice pays, and the gain at its margin."""
        return best_parts(self._form, np.where(self._forced, np.inf, gains))

    def _choices(self, worth: Array, y: Array) -> tuple[_Best, _Best]:
        """Unpaid, and paid. At a fixed x the value is linear in base, so a best point has base or r on a bound."""
        unpaid = self._at_reward(worth, y, np.zeros(self._users.size))
        options = [self._paid_at(worth, y, end) for end in self._base]
        for limit in (self._low, self._high):
            if (np.isfinite(limit) & (limit != 0)).any():
                options.append(
                    self._at_reward(worth, y, clip(np.nan_to_num(limit, posinf=0, neginf=0), self._low, self._high))
                )
        options.append(unpaid._replace(value=np.where(self._forced, -np.inf, unpaid.value)))
        paid = _best_of(options)
        return unpaid, paid._replace(value=paid.value - self._form.fixed_cost)

    def _at_reward(self, worth: Array, y: Array, reward: Array) -> _Best:
        """With r = d * reward. The value is concave in base between the kinks, and linear beyond them."""
        users, priced, saturation = self._users, self._priced, self._priced.saturation
        slope = worth - users.diagonal * (priced.weight * reward + y)
        peak = np.divide(slope, 2 * saturation, out=np.copysign(np.inf, slope), where=saturation > 0)
        places = (*self._base, clip(users.clip(peak) - reward, *self._base))
        xs = (users.clip(place + reward) for place in places)
        return _best_of(
            [_Best(self._value(worth, y, x, place, reward), x, place) for x, place in zip(xs, places, strict=True)]
        )

    def _paid_at(self, worth: Array, y: Array | float, base: Array) -> _Best:
        """With the best reward for this base."""
        users, priced = self._users, self._priced
        wanted = (worth + priced.weight * users.diagonal * base) / priced.curvature
        x = clip(wanted, users.clip(base + self._low), users.clip(base + self._high))
        return _Best(self._value(worth, y, x, base, np.maximum(x - base, self._low)), x, base)

    def _value(self, worth: Array, y: Array | float, x: Array, base: Array, reward: Array | float) -> Array:
        users = self._users
        earned = (worth - self._priced.saturation * x - self._priced.weight * users.diagonal * reward) * x
        return earned - y * (users.diagonal * base - users.alpha)


def _best_of(options: list[_Best]) -> _Best:
    best = options[0]
    for option in options[1:]:
        better = option.value > best.value
        best = _Best(*(np.where(better, new, old) for new, old in zip(option, best, strict=True)))
    return best
