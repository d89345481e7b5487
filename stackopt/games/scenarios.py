"""Several games, of which one is drawn after the rewards are fixed."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np

from stackopt.errors import InputError, NotApplicableError
from stackopt.games import scenario_draws, values
from stackopt.games.bayesian import BayesianGame
from stackopt.games.game import Game
from stackopt.games.network_game import NetworkGame, in_order_of
from stackopt.games.scenario_users import ScenarioUsers
from stackopt.games.values import PerUser
from stackopt.numerics.arrays import Array, read_only

_SUM_TOLERANCE = 1e-6


class Scenarios(Game):
    """The leader fixes the rewards. Then one of the `games` is drawn, and the users see which before they respond.

    `games` is a list, or a mapping from names to games. All have the same users, who are matched by label.
    `probabilities` is a list, or a mapping by those names. By default the games are equally likely.

    >>> keen = NetworkGame([[0, 1], [1, 0]], a=[3, 0], b=1)
    >>> scenarios = Scenarios({"keen": keen, "cool": keen.replace(a=0)}, probabilities=[0.75, 0.25])
    >>> scenarios.equilibrium(rewards=0).round(6)
    array([[2., 1.],
           [0., 0.]])
    """

    games: tuple[Game, ...]
    names: tuple[Hashable, ...]
    probabilities: Array
    _users: ScenarioUsers

    def __init__(self, games: Iterable[Game] | Mapping[Hashable, Game], probabilities: Any = None) -> None:
        if not isinstance(games, Iterable) or isinstance(games, str):
            raise InputError("Scenarios takes a list of games, or a mapping from names to games.")
        named = dict(games) if isinstance(games, Mapping) else dict(enumerate(games))
        if not named:
            raise InputError("Scenarios has no games. Give at least one.")
        names, first = tuple(named), next(iter(named.values()))
        listed = tuple(_with_users_of(first, game, name, names[0]) for name, game in named.items())
        chances = _probabilities(probabilities, names)
        self._set(
            games=listed,
            names=names,
            probabilities=chances,
            labels=first.labels,
            _users=ScenarioUsers.of([game._users for game in listed], chances, names),
            _arguments={
                "games": dict(zip(names, listed, strict=True)),
                "probabilities": values.snapshot(probabilities, "probabilities"),
            },
        )

    @classmethod
    def draw(
        cls,
        game: Game,
        count: int,
        keep: float = 1.0,
        sd: Mapping[str, PerUser] | None = None,
        shared_sd: Mapping[str, PerUser] | None = None,
        seed: int = 0,
    ) -> "Scenarios":
        """`count` equally likely variations on a game. The first ones are the same whatever the count is.

        Each tie is kept with the probability `keep`. `sd` maps any of "a", "b", "c", "q" and "x_max" to the deviation
        of a normal shock that is drawn for each user, and `shared_sd` to that of one shock which hits all users.

        >>> Scenarios.draw(NetworkGame([[0, 1], [1, 0]], a=3, b=1), 20, keep=0.8, sd={"a": 0.5}, seed=1)
        <Scenarios: 20 games of 2 users>
        """
        _require_single(game, "The game from which scenarios are drawn")
        return cls(scenario_draws.games(game, count, keep, sd, shared_sd, seed))

    def average(self) -> Game:
        """The game in which every tie and every value is its mean over the scenarios."""
        first = self.games[0]
        if any(game.nonnegative != first.nonnegative for game in self.games):
            raise InputError("The scenarios differ in `nonnegative`, which has no mean. Give all of them the same.")
        ties = ("G", "congestion") if isinstance(first, NetworkGame) else ("gamma",)
        pairs = list(zip(self.probabilities.tolist(), self.games, strict=True))
        names = (*ties, "a", "b", "c", "q", "x_max", "a_sd")
        return first.replace(**{name: sum(chance * getattr(game, name) for chance, game in pairs) for name in names})

    @property
    def spectral_radius(self) -> float:
        """The largest among the scenarios."""
        return max(game.spectral_radius for game in self.games)

    def equilibrium(self, rewards: PerUser) -> Array:
        """A row for each scenario, with each user's participation in it."""
        self._users.require_well_posed()
        return np.array([game.equilibrium(rewards) for game in self.games])

    def best_response(self, *arguments: Any, **options: Any) -> NoReturn:
        """Users respond within one scenario, so this raises NotApplicableError. Call it on one of `games`."""
        raise NotApplicableError("Users respond within one scenario. Call best_response on one of `games`.")

    def __repr__(self) -> str:
        return f"<Scenarios: {len(self.games):,} games of {len(self.labels):,} users>"


def as_one_game(game: Game) -> Game:
    """For a picture or a centrality, scenarios are shown by their average."""
    return game.average() if isinstance(game, Scenarios) else game


def _require_single(game: Any, title: str) -> None:
    if not isinstance(game, NetworkGame | BayesianGame):
        raise InputError(f"{title} must be a NetworkGame or a BayesianGame, not {type(game).__name__}.")


def _with_users_of(first: Game, game: Game, name: Hashable, first_name: Hashable) -> Game:
    title = f"scenario {name!r}"
    _require_single(game, f"The {title}")
    if isinstance(first, NetworkGame) and isinstance(game, NetworkGame):
        return in_order_of(first.labels, game, title, f"scenario {first_name!r}")
    if isinstance(first, NetworkGame) or isinstance(game, NetworkGame):
        raise InputError(f"The {title} is a {type(game).__name__}, unlike scenario {first_name!r}. Use one kind.")
    if game.labels != first.labels or not np.array_equal(game.masses, first.masses):
        raise InputError(
            f"The {title} has other types, or other masses of them, than scenario {first_name!r}. "
            "Give every scenario the same degree distributions."
        )
    return game


def _probabilities(given: Any, names: tuple[Hashable, ...]) -> Array:
    if given is None:
        return read_only(np.full(len(names), 1 / len(names)))
    if values.is_labelled(given):
        given = dict(given.items())
        if strays := [name for name in given if name not in names]:
            raise InputError(f"probabilities names {strays[0]!r}, which is no scenario. Check the name.")
        if absent := [name for name in names if name not in given]:
            raise InputError(f"probabilities has no value for scenario {absent[0]!r}. Give one for each.")
        given = [given[name] for name in names]
    chances = values.floats(given, "probabilities")
    if chances.shape != (len(names),):
        raise InputError(f"There are {len(names):,} scenarios, but {chances.size:,} probabilities. List one for each.")
    for name, chance in zip(names, chances.tolist(), strict=True):
        if not 0 < chance < np.inf:
            raise InputError(
                f"The probability of scenario {name!r} is {chance:g}, but it must be above 0. "
                "Mend it, or leave that scenario out."
            )
    if abs(chances.sum() - 1) > _SUM_TOLERANCE:
        raise InputError(f"The probabilities of the scenarios sum to {chances.sum():.8g}, not 1. Divide them by that.")
    return read_only(chances / chances.sum())
