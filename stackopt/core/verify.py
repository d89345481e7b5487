"""The verifier: what given rewards really earn, and which limits they break.

It works from the raw definitions and never uses the substitution that the methods rely on.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core import menus, risk
from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.games import equilibrium
from stackopt.games.labels import name_users
from stackopt.games.scenario_users import ScenarioUsers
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
    scenarios: tuple["Outcome", ...] = ()  # `state` and `payment` are then means over these, which list no breaches

    @property
    def parts(self) -> tuple["Outcome", ...]:
        """One for each of the form's `scenarios`."""
        return self.scenarios or (self,)

    @property
    def full_x(self) -> Array:
        """The participation, with a row for each scenario if there are any, as `verify` takes it for a guess."""
        return np.array([part.state.x for part in self.scenarios]) if self.scenarios else self.state.x

    @property
    def violation(self) -> float:
        return max((breach.size for breach in self.breaches), default=0.0)

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBILITY

    def broken(self, tol: float = FEASIBILITY) -> tuple[str, ...]:
        return tuple(breach.text for breach in self.breaches if breach.size > tol)


def verify(form: Form, rewards: Array, guess: Array | None = None) -> Outcome:
    """Find the users' response to the rewards, and check every limit.

    A guess at x only saves time. Under scenarios it may have a row for each.
    """
    if isinstance(form.users, ScenarioUsers):
        return _over_scenarios(form, form.users, rewards, guess)
    return outcome_at(form, rewards, equilibrium.solve(form.users, rewards, guess))


def outcome_at(form: Form, rewards: Array, state: equilibrium.Equilibrium) -> Outcome:
    return Outcome(rewards, state, *_earned(form, rewards, state), breaches(form, rewards, state.x))


def _earned(form: Form, rewards: Array, state: equilibrium.Equilibrium) -> tuple[float, float]:
    """The objective and the payment."""
    objective = form.revenue(state.x, rewards)
    if form.welfare_weight:
        objective += form.welfare_weight * form.users.total(form.users.utilities(state.x, rewards, state.influence))
    return objective + 0.0, form.users.inner(rewards, state.x) + 0.0


def _over_scenarios(form: Form, users: ScenarioUsers, rewards: Array, guess: Array | None) -> Outcome:
    parts, chances = [], users.probabilities
    for number, one in enumerate(form.scenarios):
        state = equilibrium.solve(one.users, rewards, guess[number] if guess is not None and guess.ndim == 2 else guess)
        parts.append(Outcome(rewards, state, *_earned(one, rewards, state), ()))
    x, influence, wanted = (
        chances @ np.array([getattr(part.state, name) for part in parts]) for name in ("x", "influence", "wanted")
    )
    found = _reward_breaches(form, rewards)
    for index, limit in enumerate(form.limits):
        pairs = [(one.limits[index], part.state.x) for one, part in zip(form.scenarios, parts, strict=True)]
        levels = np.array([own.levels(own_x, rewards) for own, own_x in pairs])
        magnitudes = np.array([own.magnitudes(own_x, rewards) for own, own_x in pairs])
        if form.hold == "always":
            cases = list(zip([f" in scenario {name!r}" for name in users.names], levels, magnitudes, strict=True))
        else:
            cases = [(" on average", chances @ levels, chances @ magnitudes)]
        broken = [_breach(form, limit, own, sizes, where) for where, own, sizes in cases if not _is_met(limit, own)]
        found += sorted(broken, key=lambda breach: breach.size)[-1:]
    return Outcome(
        rewards,
        equilibrium.Equilibrium(x, influence, wanted, max(part.state.residual for part in parts)),
        risk.tail_mean(np.array([part.objective for part in parts]), chances, form.tail),
        float(chances @ [part.payment for part in parts]),
        tuple(found),
        tuple(parts),
    )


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
    return room_at(form, limit, limit.levels(x, rewards), limit.magnitudes(x, rewards))


def room_at(form: Form, limit: Limit, levels: Array, magnitudes: Array) -> tuple[Array, Array]:
    levels, lower, upper, unit = _counted(limit, levels), limit.lower, limit.upper, form.units.of(limit)
    if limit.is_spread:
        magnitudes = magnitudes + magnitudes[levels.argmin()]
    if limit.kinds == {"r_squared"}:
        # In roots, which are in the units of a reward.
        levels, unit, magnitudes = np.copysign(np.sqrt(abs(levels)), levels), np.sqrt(unit), np.sqrt(magnitudes)
        lower, upper = (np.copysign(np.sqrt(np.abs(end)), end) for end in (lower, upper))
    share = TERMS_SHARE if limit.is_linear and not limit.amount else 1.0
    size = np.maximum(np.maximum(abs(levels), share * magnitudes), UNIT_SHARE * unit)
    return (levels - lower) / size, (upper - levels) / size


def _counted(limit: Limit, levels: Array) -> Array:
    return levels - levels.min() if limit.is_spread else levels


def _is_met(limit: Limit, levels: Array) -> bool:
    levels = _counted(limit, levels)
    return bool((limit.lower <= levels).all() and (levels <= limit.upper).all())


def _limit_breach(form: Form, limit: Limit, rewards: Array, x: Array) -> Breach | None:
    levels = limit.levels(x, rewards)
    return None if _is_met(limit, levels) else _breach(form, limit, levels, limit.magnitudes(x, rewards))


def _breach(form: Form, limit: Limit, levels: Array, magnitudes: Array, where: str = "") -> Breach:
    excess, levels = -np.minimum(*room_at(form, limit, levels, magnitudes)), _counted(limit, levels)
    worst = int(excess.argmax())
    if limit.amount:
        text = f"{limit.amount} {levels[0]:.8g} is over the {limit.name} {limit.upper:.8g}{where}"
        return Breach(float(excess[0]), text)
    lower, upper = (np.broadcast_to(end, levels.size)[worst] for end in (limit.lower, limit.upper))
    side = f"under {lower:.8g}" if levels[worst] < lower else f"over {upper:.8g}"
    who = f" for user {form.users.labels[limit.users[worst]]!r}" if limit.over == "each" else ""
    return Breach(float(excess[worst]), f"{limit.name} is not met{who}{where}: {levels[worst]:.8g} is {side}")
