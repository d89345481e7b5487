"""Which small games are like a given problem, and how one of them becomes a Problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from stackopt.core import benefits
from stackopt.core.benefits import Benefit
from stackopt.core.constraints import ENDS, Constraint
from stackopt.core.kinds import KINDS
from stackopt.errors import IllPosedError, InputError
from stackopt.games import values
from stackopt.games.game import Game
from stackopt.games.labels import Labels
from stackopt.games.network_game import NetworkGame
from stackopt.io.quiet import quietly
from stackopt.numerics.arrays import Array
from stackopt.problem import OF_LEADER, Problem
from stackopt.studies.parameters import Parameter, parameter
from stackopt.studies.refutation import shapes

_OF_USERS = ("a", "b", "c", "q", "x_max")
# No range of b or q raises the spectral radius of the games beyond this.
_STRONGEST = 0.95


@dataclass(frozen=True, eq=False)
class Sketch:
    """A small game. Each user has the group, the reward bounds and the quotas of a `role`, a user of the template."""

    ties: Array
    roles: Array
    values: dict[str, Array]  # those that differ among the template's users

    @property
    def size(self) -> int:
        return self.roles.size

    @property
    def key(self) -> bytes:
        return b"".join(part.tobytes() for part in (self.ties + 0.0, self.roles, *self.values.values()))

    def only(self, users: Array) -> "Sketch":
        kept = {name: numbers[users] for name, numbers in self.values.items()}
        return Sketch(self.ties[np.ix_(users, users)], self.roles[users], kept)

    def with_values(self, name: str, numbers: Array) -> "Sketch":
        return replace(self, values={**self.values, name: numbers})


@dataclass(frozen=True)
class Range:
    low: float
    high: float  # the largest finite value
    may_be_infinite: bool

    def holds(self, number: float) -> bool:
        return self.low <= number <= self.high or (self.may_be_infinite and number == np.inf)


class Template:
    def __init__(self, problem: Problem, vary: Mapping[str, Any] | None = None) -> None:
        game, form = problem.game, problem._form
        game._users.require_well_posed()
        self._problem, self._game, self.size = problem, game, len(game.labels)
        self.values = {name: getattr(game, name) for name in _OF_USERS}
        self.values |= {name: values.per_user(getattr(problem.leader, name), game.labels, name) for name in OF_LEADER}
        self.ranges = {name: _range(numbers) for name, numbers in self.values.items() if (numbers != numbers[0]).any()}
        self._varied = _varied(problem, vary)
        # Those that the game and the leader are not built from are set afterwards.
        self._set_later = [one for one, _ in self._varied.values() if one.name not in self.values]
        for name, (one, span) in self._varied.items():
            self.ranges[name], self.values[name] = span, np.clip(one.value * np.ones(self.size), span.low, span.high)
        self.shape = shapes.of(game)
        self.is_symmetric, self.signs, self.strongest = self.shape.is_symmetric, self.shape.signs, self.shape.strongest
        # Where b or q may fall, the ties keep the strength that they would have beside the least of them.
        least = {name: span.low for name, (_, span) in self._varied.items() if name in ("b", "q")}
        self.radius = max(
            self.shape.radius(game), min(self.shape.radius(game.replace(**least)), _STRONGEST) if least else 0.0
        )
        # The users with a term in each constraint. A game needs one of each, or it would drop that constraint.
        limits = form.constraints[problem.min_total is not None :]
        self.members = [limit.users_with(*limit.kinds) for limit in limits]
        self._chosen = [
            members if limit.is_sum else limit.users for limit, members in zip(limits, self.members, strict=True)
        ]
        self._valued = [benefits.counted(given, "a benefit", game._users) for given in problem.leader.benefits]
        self.members += [chosen[coefficients[chosen] > 0] for chosen, coefficients in self._valued]
        is_alike = not (self.members or problem.scheme in ("groups", "traits"))
        self.has_roles = not is_alike or any((bounds != bounds[0]).any() for bounds in (form.r_min, form.r_max))

    def itself(self) -> Sketch | None:
        if not isinstance(self._game, NetworkGame):
            return None
        return Sketch(self._game.G.toarray(), np.arange(self.size), {name: self.values[name] for name in self.ranges})

    def radius_of(self, sketch: Sketch) -> float:
        """The spectral radius of |G| / (2b + 2q)."""
        diagonal = 2 * (self._values(sketch, "b") + self._values(sketch, "q"))
        return (
            float(abs(np.linalg.eigvals(abs(sketch.ties) / diagonal[:, None])).max()) if diagonal.min() > 0 else np.inf
        )

    def problem(self, sketch: Sketch) -> Problem | None:
        """None if the sketch is not like the template, or has no unique equilibrium."""
        if abs(sketch.ties).max() > self.strongest or (built := self.shape.built(sketch.ties)) is None:
            return None
        build, owners = built
        if isinstance(self._game, NetworkGame) and self.radius_of(sketch) > self.radius * (1 + 1e-9):
            return None
        sketch = replace(
            sketch, roles=sketch.roles[owners], values={name: own[owners] for name, own in sketch.values.items()}
        )
        if not all(np.isin(sketch.roles, members).any() for members in self.members):
            return None
        try:
            # Among so few users, traits often depend on each other and bounds often rule out a part of the menu.
            with quietly():
                problem = self._on(build, sketch)
                for one in self._set_later:
                    numbers = sketch.values[one.name]
                    problem = one.set_to(problem, numbers if isinstance(one.value, np.ndarray) else float(numbers[0]))
            problem.game._users.require_well_posed()
        except (IllPosedError, InputError):
            return None
        return problem

    def _on(self, build: Callable[..., Game], sketch: Sketch) -> Problem:
        given, form, roles = self._problem, self._problem._form, sketch.roles

        def like(name: str, original: Any) -> Any:
            """A user's function may rely on a single number staying one."""
            return original if values.is_single(original) and name not in self._varied else self._values(sketch, name)

        users = {name: like(name, self._game._arguments[name]) for name in _OF_USERS}
        aims = {name: like(name, getattr(given.leader, name)) for name in OF_LEADER}
        groups = None if given.groups is None or form.groups is None else form.groups[roles].tolist()
        bounds = {
            name: getattr(given, name) if values.is_single(getattr(given, name)) else getattr(form, name)[roles]
            for name in ("r_min", "r_max")
        }
        game, constraints = (
            build(nonnegative=self._game.nonnegative, **users),
            zip(given.constraints, self._chosen, strict=True),
        )
        return given.replace(
            game=game,
            leader=given.leader.replace(**aims, benefits=self._benefits(roles, game.labels)),
            groups=groups and [form.group_names[group] for group in groups],
            traits=form.traits and dict(zip(form.traits.names, form.traits.table[roles].T, strict=True)),
            constraints=[self._constraint(*pair, roles, game.labels) for pair in constraints],
            **bounds,
        )

    def _values(self, sketch: Sketch, name: str) -> Array:
        return sketch.values[name] if name in sketch.values else self.values[name][sketch.roles]

    def _constraint(self, given: Constraint, chosen: Array, roles: Array, labels: Labels) -> Constraint:
        changes: dict[str, Any] = (
            {} if given.users is None else {"users": list(compress(labels, np.isin(roles, chosen)))}
        )
        for name in KINDS:
            if not values.is_single(terms := getattr(given, name)):
                changes[name] = values.per_user(terms, self._game.labels, name, absent=0)[roles]
        for name, unlimited in ENDS.items():
            if not values.is_single(end := getattr(given, name)):
                changes[name] = values.limit_per_user(end, self._game.labels, name, unlimited)[roles]
        return given.replace(**changes)

    def _benefits(self, roles: Array, labels: Labels) -> list[Benefit]:
        return [
            given.replace(
                participation=given.participation if values.is_single(given.participation) else coefficients[roles],
                users=None if given.users is None else list(compress(labels, np.isin(roles, chosen))),
            )
            for given, (chosen, coefficients) in zip(self._problem.leader.benefits, self._valued, strict=True)
        ]


def _varied(problem: Problem, vary: Mapping[str, Any] | None) -> dict[str, tuple[Parameter, Range]]:
    if not isinstance(vary, Mapping | None):
        raise InputError('vary must map names to ranges, as in {"b": (1, 3), "leader.t": (0, 1)}.')
    found: dict[str, tuple[Parameter, Range]] = {}
    for name, ends in (vary or {}).items():
        one, title = parameter(problem, name), f"The range of {name} in vary"
        if one.name in ("mean_degree", "degree_variance"):
            raise InputError(f"refute draws the degrees of its games itself, so leave {name} out of vary.")
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InputError(f"{title} must be two numbers, as in (1, 3).")
        low, high = (values.number(end, title) for end in ends)
        if low > high or one.name in found:
            raise InputError(
                f"{title} runs backwards. Swap its ends." if low > high else f"vary names {one.name} twice. Keep one."
            )
        for end in (low, high):
            try:
                with quietly():
                    one.set_to(problem, end)
            except InputError as error:
                raise InputError(f"{title} holds {end:g}, which is not allowed: {error}") from None
        found[one.name] = one, Range(low, high, False)
    return found


def _range(numbers: Array) -> Range:
    finite = numbers[np.isfinite(numbers)]
    return Range(float(finite.min()), float(finite.max()), finite.size < numbers.size)
