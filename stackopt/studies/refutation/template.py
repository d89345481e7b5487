"""Which small games are like a given problem, and how one of them becomes a Problem."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stackopt.core import benefits
from stackopt.core.benefits import Benefit
from stackopt.core.constraints import ENDS, Constraint
from stackopt.core.kinds import KINDS
from stackopt.errors import IllPosedError, InputError
from stackopt.games import values
from stackopt.games.network_game import NetworkGame
from stackopt.io.quiet import quietly
from stackopt.numerics.arrays import Array
from stackopt.problem import OF_LEADER, Problem

_OF_USERS = ("a", "b", "c", "q", "x_max")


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
    def __init__(self, problem: Problem) -> None:
        game, form = problem.game, problem._form
        if not isinstance(game, NetworkGame):
            raise InputError("refute searches small networks, so its template needs a NetworkGame, not a BayesianGame.")
        game._users.require_well_posed()
        self._problem, self._game, self.size = problem, game, len(game.labels)
        self.values = {name: getattr(game, name) for name in _OF_USERS}
        self.values |= {name: values.per_user(getattr(problem.leader, name), game.labels, name) for name in OF_LEADER}
        self.ranges = {name: _range(numbers) for name, numbers in self.values.items() if (numbers != numbers[0]).any()}
        self.is_symmetric = not game.network.directed
        self.radius = (game.replace(congestion=0) if game.congestion else game).spectral_radius
        self.signs, self.strongest = np.unique(np.sign(game.G.data)), float(abs(game.G.data).max(initial=0))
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

    def itself(self) -> Sketch:
        return Sketch(self._game.G.toarray(), np.arange(self.size), {name: self.values[name] for name in self.ranges})

    def radius_of(self, sketch: Sketch) -> float:
        """The spectral radius of |G| / (2b + 2q)."""
        diagonal = 2 * (self._values(sketch, "b") + self._values(sketch, "q"))
        return (
            float(abs(np.linalg.eigvals(abs(sketch.ties) / diagonal[:, None])).max()) if diagonal.min() > 0 else np.inf
        )

    def problem(self, sketch: Sketch) -> Problem | None:
        """None if the sketch is not like the template, or has no unique equilibrium."""
        if abs(sketch.ties).max() > self.strongest or self.radius_of(sketch) > self.radius * (1 + 1e-9):
            return None
        if not all(np.isin(sketch.roles, members).any() for members in self.members):
            return None
        given, form, roles = self._problem, self._problem._form, sketch.roles

        def like(original: Any, numbers: Array) -> Any:
            """A user's function may rely on a single number staying one."""
            return original if values.is_single(original) else numbers

        users = {name: like(self._game._arguments[name], self._values(sketch, name)) for name in _OF_USERS}
        game = NetworkGame(sketch.ties, nonnegative=self._game.nonnegative, congestion=self._game.congestion, **users)
        try:
            game._users.require_well_posed()
        except IllPosedError:
            return None
        aims = {name: like(getattr(given.leader, name), self._values(sketch, name)) for name in OF_LEADER}
        groups = None if given.groups is None or form.groups is None else form.groups[roles].tolist()
        traits = form.traits and dict(zip(form.traits.names, form.traits.table[roles].T, strict=True))
        if form.traits is not None and not form.traits.table[roles].any():
            return None
        # Among so few users, traits often depend on each other and bounds often rule out a part of the menu.
        with quietly():
            return given.replace(
                traits=traits,
                game=game,
                leader=given.leader.replace(**aims, benefits=self._benefits(roles)),
                groups=groups and [form.group_names[group] for group in groups],
                r_min=like(given.r_min, form.r_min[roles]),
                r_max=like(given.r_max, form.r_max[roles]),
                constraints=[
                    self._constraint(*pair, roles) for pair in zip(given.constraints, self._chosen, strict=True)
                ],
            )

    def _values(self, sketch: Sketch, name: str) -> Array:
        return sketch.values[name] if name in sketch.values else self.values[name][sketch.roles]

    def _constraint(self, given: Constraint, chosen: Array, roles: Array) -> Constraint:
        changes: dict[str, Any] = (
            {} if given.users is None else {"users": np.flatnonzero(np.isin(roles, chosen)).tolist()}
        )
        for name in KINDS:
            if not values.is_single(terms := getattr(given, name)):
                changes[name] = values.per_user(terms, self._game.labels, name, absent=0)[roles]
        for name, unlimited in ENDS.items():
            if not values.is_single(end := getattr(given, name)):
                changes[name] = values.limit_per_user(end, self._game.labels, name, unlimited)[roles]
        return given.replace(**changes)

    def _benefits(self, roles: Array) -> list[Benefit]:
        return [
            given.replace(
                participation=given.participation if values.is_single(given.participation) else coefficients[roles],
                users=None if given.users is None else np.flatnonzero(np.isin(roles, chosen)).tolist(),
            )
            for given, (chosen, coefficients) in zip(self._problem.leader.benefits, self._valued, strict=True)
        ]


def _range(numbers: Array) -> Range:
    finite = numbers[np.isfinite(numbers)]
    return Range(float(finite.min()), float(finite.max()), finite.size < numbers.size)
