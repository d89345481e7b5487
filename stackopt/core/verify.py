"""The verifier: what given rewards really earn, and which limits they break.

It works from the raw definitions and never uses the substitution that the methods rely on.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core import menus
from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.games import equilibrium
from stackopt.games.labels import name_users
from stackopt.numerics.arrays import Array, typical

# How far, relative to its size, a method's answer may break a limit.
FEASIBILITY = 1e-7
# A level nearer to 0 than this share of its unit is measured against that share instead.
UNIT_SHARE = 1e-2
# Where the terms of a linear constraint cancel, its level is measured against at least this share of their magnitudes.
TERMS_SHARE = 1e-3


@dataclass(frozen=True)
class Breach:
    size: float  # relative to the size of the limit
    text: str


@dataclass(frozen=True)
class Outcome:
    rewards: Array
    state: equilibrium.Equilibrium
    objective: float
    payment: float
    breaches: tuple[Breach, ...]

    @property
    def violation(self) -> float:
        return max((breach.size for breach in self.breaches), default=0.0)

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBILITY

    def broken(self, tol: float = FEASIBILITY) -> tuple[str, ...]:
        return tuple(breach.text for breach in self.breaches if breach.size > tol)


def verify(form: Form, rewards: Array, guess: Array | None = None) -> Outcome:
    """Find the users' response to the rewards, and check every limit. A guess at x only saves time."""
    return outcome_at(form, rewards, equilibrium.solve(form.users, rewards, guess))


def outcome_at(form: Form, rewards: Array, state: equilibrium.Equilibrium) -> Outcome:
    payment = form.users.inner(rewards, state.x)
    objective = form.revenue(state.x, rewards)
    if form.welfare_weight:
        objective += form.welfare_weight * form.users.total(form.users.utilities(state.x, rewards, state.influence))
    return Outcome(rewards, state, objective + 0.0, payment + 0.0, breaches(form, rewards, state.x))


def breaches(form: Form, rewards: Array, x: Array) -> tuple[Breach, ...]:
    """Every limit that an equilibrium breaks, however slightly."""
    found = [*_reward_breaches(form, rewards), *(_limit_breach(form, limit, rewards, x) for limit in form.limits)]
    return tuple(breach for breach in found if breach)


def _reward_breaches(form: Form, rewards: Array) -> list[Breach]:
    labels, found = form.users.labels, []
    excesses = []
    if form.has_floor.any():
        excesses.append((form.r_min - rewards, "the reward is under r_min"))
    if form.has_ceiling.any():
        excesses.append((rewards - form.r_max, "the reward is over r_max"))
    if form.groups is not None:
        excesses.append((rewards - form.scheme.extreme(rewards, np.minimum), "the scheme's common reward is exceeded"))
    if form.menu is not None:
        excesses.append((abs(rewards - menus.rounded(form.menu, rewards, *form.scheme.range)), "the menu is missed"))
    if form.levels is not None:
        text = f"there are more rewards than levels = {form.levels}: a level is exceeded"
        excesses.append((menus.excess_over_levels(rewards, form.levels), text))
    if form.traits is not None:
        excesses.append((abs(rewards - form.traits.nearest(rewards)), "the nearest formula in the traits is missed"))
    for excess, text in excesses:
        if excess.max() > 0:
            relative = excess / np.maximum(abs(rewards), np.minimum(form.units.reward, typical(form.units.reward)))
            who = name_users(labels, relative > min(FEASIBILITY, relative.max() / 2))
            found.append(Breach(float(relative.max()), f"{text} for {who}, by up to {excess.max():.6g}"))
    if form.max_rewarded is not None:
        paid = form.users.total(rewards != 0)
        if paid > form.most_paid:
            found.append(Breach(1.0, f"{paid:g} users are rewarded, over max_rewarded = {form.max_rewarded:g}"))
    return found


def room(form: Form, limit: Limit, rewards: Array, x: Array) -> tuple[Array, Array]:
    """How far each row is above its lower limit and under its upper, relative to its size."""
    levels, lower, upper, unit = _levels(limit, rewards, x), limit.lower, limit.upper, form.units.of(limit)
    magnitudes = limit.magnitudes(x, rewards)
    if limit.is_spread:
        magnitudes = magnitudes + magnitudes[levels.argmin()]
    if limit.kinds == {"r_squared"}:
        # In roots, which are in the units of a reward.
        levels, unit, magnitudes = np.copysign(np.sqrt(abs(levels)), levels), np.sqrt(unit), np.sqrt(magnitudes)
        lower, upper = (np.copysign(np.sqrt(np.abs(end)), end) for end in (lower, upper))
    share = TERMS_SHARE if limit.is_linear and not limit.amount else 1.0
    size = np.maximum(np.maximum(abs(levels), share * magnitudes), UNIT_SHARE * unit)
    return (levels - lower) / size, (upper - levels) / size


def _levels(limit: Limit, rewards: Array, x: Array) -> Array:
    levels = limit.levels(x, rewards)
    return levels - levels.min() if limit.is_spread else levels


def _limit_breach(form: Form, limit: Limit, rewards: Array, x: Array) -> Breach | None:
    levels = _levels(limit, rewards, x)
    if (limit.lower <= levels).all() and (levels <= limit.upper).all():
        return None
    excess = -np.minimum(*room(form, limit, rewards, x))
    worst = int(excess.argmax())
    if limit.amount:
        return Breach(float(excess[0]), f"{limit.amount} {levels[0]:.8g} is over the {limit.name} {limit.upper:.8g}")
    lower, upper = (np.broadcast_to(end, levels.size)[worst] for end in (limit.lower, limit.upper))
    side = f"under {lower:.8g}" if levels[worst] < lower else f"over {upper:.8g}"
    who = f" for user {form.users.labels[limit.users[worst]]!r}" if limit.over == "each" else ""
    return Breach(float(excess[worst]), f"{limit.name} is not met{who}: {levels[worst]:.8g} is {side}")
