"""From a model file to a Problem."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from stackopt.core.benefits import Benefit
from stackopt.core.constraints import ENDS, Constraint
from stackopt.core.kinds import KINDS
from stackopt.core.leader import Leader
from stackopt.errors import InputError, unknown
from stackopt.games import values
from stackopt.games.bayesian import BayesianGame
from stackopt.games.combined import combine
from stackopt.games.game import Game
from stackopt.games.labels import Labels, as_labels, find, name_users
from stackopt.games.network import Network, as_ties
from stackopt.games.network_game import NetworkGame
from stackopt.games.scenarios import Scenarios
from stackopt.io import limits
from stackopt.io.models import draws, variations
from stackopt.io.models.model_text import ModelText
from stackopt.io.models.variations import with_tuples
from stackopt.io.networks import reader
from stackopt.io.networks.assembly import assemble
from stackopt.io.networks.listing import from_matrix
from stackopt.io.networks.options import READER_KEYS, Options
from stackopt.io.source import Source
from stackopt.io.tables import cells
from stackopt.io.tables.user_table import UserTable
from stackopt.problem import Problem

_PER_USER = {
    "users": ("a", "b", "c", "q", "x_max"),
    "leader": ("s", "t"),
    "constraints": ("r_min", "r_max"),
    "rewards": ("groups",),
}
OF_A_GAME = ("network", "bayesian", "users")
_MAY_BE_INFINITE = ("x_max", "r_min", "r_max", *ENDS)


def load(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """The Problem in a TOML model file. `overrides` sets dotted keys, as in {"constraints.budget": 200}.

    What the readers drop or assume raises an InputWarning, and stays in `problem.game.network.notices`.
    See docs/models.md.
    """
    problem = build(ModelText.read(path).overridden(overrides or {}))
    reader.warn(notices(problem.game))
    return problem


def notices(game: Game) -> tuple[str, ...]:
    """What the readers dropped or assumed."""
    games = game.games if isinstance(game, Scenarios) else (game,)
    return tuple(dict.fromkeys(text for one in games if isinstance(one, NetworkGame) for text in one.network.notices))


def build(model: ModelText) -> Problem:
    model = model.with_arrays()
    tables = model.tables
    if "market" in tables:
        raise InputError(
            "The model has leaders who compete. Run `stackopt compete`, or pass the file to stackopt.compete."
        )
    given = _Values(model)
    # A column of groups is read before the network is built, so that the network carries its notices.
    named_groups = given.column_of_groups() if _is_in_use(model, "groups") else None
    game = _game(model, given)
    leader = _leader(given, game.labels)
    bounds = given.of("constraints", game.labels)
    per_user, others = (*KINDS, *ENDS), ("name", "users", "over")
    listed = _entries(bounds.pop("linear", []), "constraints.linear", per_user, others, given, game.labels)
    constraints = [Constraint(**entry) for entry in listed]
    rewards = {key: value for key, value in tables.get("rewards", {}).items() if _is_in_use(model, key)}
    if "traits" in rewards:
        rewards["traits"] = given.traits(rewards["traits"], game.labels)
    if named_groups is not None:
        rewards["groups"] = named_groups
    elif "groups" in rewards:
        groups = given.per_user(rewards["groups"], "rewards.groups", game.labels)
        rewards["groups"] = list(map(with_tuples, groups)) if isinstance(groups, list) else groups
    return Problem(game, leader, **rewards, **bounds, constraints=constraints)


def _leader(given: "_Values", labels: Labels) -> Leader:
    """Each key has a default, but a key that the defaults of the others would cancel is a slip."""
    entries = given.of("leader", labels)
    if not entries:
        raise InputError("The model has no leader. Set mu, s and t in [leader], or welfare_weight or benefits.")
    if "mu" not in entries and entries.keys() & {"s", "t"}:
        raise InputError("The model has no mu, so s and t would count for nothing. Set it in [leader].")
    if "mu" in entries and entries["mu"] and not entries.keys() & {"s", "t"}:
        raise InputError("The model has no s, so mu would count for nothing. Set it in [leader].")
    for key in entries.keys() & {"payment_weight", "fixed_cost"}:
        entries[key] = given.per_user(entries[key], f"leader.{key}", labels)
    others = ("shape", "weight", "users", "over")
    listed = _entries(entries.pop("benefits", []), "leader.benefits", ("participation",), others, given, labels)
    return Leader(**entries, benefits=[Benefit(**entry) for entry in listed])


def _is_in_use(model: ModelText, key: str) -> bool:
    """Groups and traits stay in a model whose scheme is switched, so that one file serves every scheme."""
    rewards = model.tables.get("rewards", {})
    return (
        key not in ("groups", "traits") or rewards.get("scheme") == key or ("scheme" not in rewards and key in rewards)
    )


class _Values:
    """A table's keys, with per-user values filled in from the user table and from random draws."""

    def __init__(self, model: ModelText) -> None:
        self._tables, users = model.tables, model.tables.get("users", {})
        self.seed = values.whole(model.tables.get("seed", 0), "seed")
        self.table = UserTable(model.open("users"), users.get("sheet")) if "file" in users else None
        if self.table is not None:
            self._check_columns(self.table)

    def of(self, name: str, labels: Labels, required: tuple[str, ...] = ()) -> dict[str, Any]:
        entries = {k: v for k, v in self._tables.get(name, {}).items() if k not in ("file", "sheet", "encoding")}
        for key in _PER_USER[name]:
            if (value := self._value_or_column(name, key)) is not None:
                entries[key] = self.per_user(value, f"{name}.{key}", labels)
        if "a_sd" in entries:
            entries["a_sd"] = self.per_user(entries["a_sd"], "users.a_sd", labels)
        if missing := [key for key in required if key not in entries]:
            raise InputError(f"The model has no {missing[0]}. Set it in [{name}].")
        return entries

    def column_of_groups(self) -> Any:
        """The names in the user table's column of groups, or None if the groups come from elsewhere."""
        value = self._value_or_column("rewards", "groups")
        return self.table.names(value) if self.table is not None and isinstance(value, str) else None

    def traits(self, given: Any, labels: Labels) -> dict[Any, Any]:
        """From a table of per-user values by name, or from a list of columns and of tables with a name and values."""
        if not isinstance(given, dict | list):
            raise InputError('rewards.traits must list columns of the user table, as in ["age"], or be a table.')
        found = {}
        for name, value in given.items() if isinstance(given, dict) else map(_named_trait, given):
            if name in found:
                raise InputError(f"rewards.traits names {name!r} twice. Keep one.")
            if isinstance(value, str) and self.table is None:
                raise InputError(f"rewards.traits names the column {value!r}, but [users] has no file. Add one.")
            found[name] = self.per_user(value, f"rewards.traits.{name}.values", labels)
        return found

    def _value_or_column(self, name: str, key: str) -> Any:
        """The key's value, or the name of the column that stands in for it, or None."""
        value, columns = self._tables.get(name, {}).get(key), self.table.columns if self.table else []
        column = "group" if key == "groups" and "group" in columns else key
        if self.table is None or column not in columns or isinstance(value, str):
            return value
        if value is not None:
            raise InputError(f"{key} is both in [{name}] and a column of {self.table.source.name}. Keep one.")
        return column

    def per_user(self, value: Any, dotted: str, labels: Labels) -> Any:
        key = dotted.rpartition(".")[2]
        if draws.is_draw(value):
            return draws.draw(value, len(labels), self.seed, dotted)
        if isinstance(value, str) and self.table is not None:
            return self.table.numbers(value, key in _MAY_BE_INFINITE)
        return _by_label(value, dotted, labels) if isinstance(value, dict) else value

    def _check_columns(self, table: UserTable) -> None:
        known = [key for keys in _PER_USER.values() for key in keys] + ["group"]
        holders = [self._tables.get(name, {}) for name in _PER_USER]
        for name, key in (("constraints", "linear"), ("leader", "benefits")):
            holders += listed if isinstance(listed := self._tables.get(name, {}).get(key), list) else []
        traits = self._tables.get("rewards", {}).get("traits")
        holders += [traits, dict(enumerate(traits)), *traits] if isinstance(traits, list) else [traits]
        named = {
            cells.key(v)
            for holder in holders
            if isinstance(holder, dict)
            for v in holder.values()
            if isinstance(v, str)
        }
        unused = [column for column in table.columns if column not in known and column not in named]
        for column in unused:
            if near := get_close_matches(column, known, n=1, cutoff=0.8):
                raise table.source.error(f"the column {column!r} is unknown. Did you mean {near[0]!r}? Rename it.")
        if unused:
            table.source.note(f"ignored the column{'s' * (len(unused) > 1)} {', '.join(unused)}.")


def _named_trait(entry: Any) -> tuple[Any, Any]:
    if isinstance(entry, str):
        return entry, entry
    if not isinstance(entry, dict):
        raise InputError("Each entry of rewards.traits must be a column's name, or a table with a name and values.")
    entry = {cells.key(name): value for name, value in entry.items()}
    values.require_keys(entry, "A table in rewards.traits", ("name", "values"))
    return with_tuples(entry["name"]), entry["values"]


def _by_label(entries: dict[Any, Any], dotted: str, labels: Labels) -> dict[str, Any]:
    """A name is cleaned like a cell, unless it is a label just as it is written."""
    names = [str(name) for name in entries]
    known = {*labels} if any(cells.clean(name) != name for name in names) else set()
    names = [name if name in known else cells.clean(name) for name in names]
    if len({*names}) < len(names):
        raise InputError(f"{dotted} names user {Counter(names).most_common(1)[0][0]!r} twice. Keep one entry.")
    return dict(zip(names, entries.values(), strict=True))


def _game(model: ModelText, given: _Values) -> Game:
    if "activities" in model.tables:
        return _activities(model)
    if "scenarios" in model.tables:
        return _scenarios(model, given)
    if ("network" in model.tables) == ("bayesian" in model.tables):
        raise InputError("A model needs a [network] table or a [bayesian] table, and not both.")
    return _network_game(model, given) if "network" in model.tables else _bayesian_game(model, given)


def _activities(model: ModelText) -> Game:
    place, games = "activities.games", {}
    if "substitution" not in model.tables["activities"]:
        raise InputError("The model has no substitution. Set it in [activities].")
    for entry in variations.named(model, place, OF_A_GAME):
        with variations.about(place, entry.name):
            games[str(entry.name)] = _game(entry.model, _Values(entry.model))
    return combine(games, model.tables["activities"]["substitution"])


def _scenarios(model: ModelText, given: _Values) -> Scenarios:
    spec, place = dict(model.tables["scenarios"]), "scenarios.games"
    if ("count" in spec) == ("games" in spec) or ("games" in spec and len(spec) > 1):
        raise InputError(
            f"[scenarios] needs either a count to draw, with keep, sd or shared_sd, or a list [[{place}]]."
        )
    if "count" in spec:
        game = _game(replace(model, tables={k: v for k, v in model.tables.items() if k != "scenarios"}), given)
        limits.check("USERS", values.whole(spec["count"], "scenarios.count") * len(game.labels), "[scenarios]")
        for key in (key for key in ("sd", "shared_sd") if isinstance(spec.get(key), dict)):
            own = spec[key].items()
            spec[key] = {name: given.per_user(value, f"scenarios.{key}.{name}_sd", game.labels) for name, value in own}
        return Scenarios.draw(game, **spec, seed=given.seed)
    entries, games = variations.listed(model, place, OF_A_GAME, ("probability",)), {}
    for entry in entries:
        with variations.about(place, entry.name):
            games[entry.name] = _game(entry.model, _Values(entry.model))
    chances = {entry.name: entry.own["probability"] for entry in entries if entry.own}
    return Scenarios(games, chances or None)


def _network_game(model: ModelText, given: _Values) -> Game:
    spec = model.tables["network"]
    network = _network(model, given.seed)
    if given.table is not None:
        network = _with_users_of(given.table, network)
    if "scale" in spec and "spectral_radius" in spec:
        raise InputError("[network] has both scale and spectral_radius. Keep one.")
    network = network.scaled(spec["scale"]) if "scale" in spec else network
    of_ties = {key: spec[key] for key in ("congestion", "spectral_radius") if key in spec}
    return NetworkGame(network, **given.of("users", network.labels, required=("a", "b")), **of_ties)


def _network(model: ModelText, seed: int) -> Network:
    spec = model.tables["network"]
    options = {key: spec[key] for key in READER_KEYS if key in spec}
    if sum(key in spec for key in ("matrix", "file", "random")) != 1:
        raise InputError("[network] needs exactly one of matrix, file and random.")
    if "labels" in spec and "matrix" not in spec:
        raise InputError("network.labels applies only to a matrix. Remove it.")
    if "file" in spec:
        return reader.from_source(model.open("network"), Options(**options))
    if stray := sorted(options.keys() - ({"directed", "reverse", "duplicates"} if "matrix" in spec else set())):
        raise InputError(f"network.{stray[0]} applies only to a file. Remove it.")
    if "random" in spec:
        return draws.random_network(spec["random"], seed)
    network = as_ties(spec["matrix"])[0]
    if options:
        network = assemble(Source("network.matrix", b"", ""), from_matrix(network.matrix), **options)
    return replace(network, labels=_labels(spec["labels"], len(network.labels))) if "labels" in spec else network


def _labels(listed: Any, count: int) -> Labels:
    if not isinstance(listed, list) or len(listed) != count:
        raise InputError(f"network.labels must be a list with one label for each of the matrix's {count:,} rows.")
    return as_labels(map(with_tuples, listed))


def _with_users_of(table: UserTable, network: Network) -> Network:
    """Users who are only in the table join the network with no ties."""
    found = find(network.labels, table.users.to_numpy())
    absent = np.bincount(found[found >= 0], minlength=len(network.labels)) == 0
    if absent.any():
        strangers = f" The table alone has {name_users(table.users, found < 0)}." if (found < 0).any() else ""
        raise table.source.error(
            f"there is no row for {name_users(network.labels, absent)}.{strangers} Add or mend rows."
        )
    added = table.users[found < 0].tolist()
    if added:
        table.source.note(f"added {name_users(table.users, found < 0)} with no ties.")
        labels = [*network.labels, *added]
        matrix = network.matrix.copy()
        matrix.resize((len(labels), len(labels)))
        network = replace(network, matrix=matrix, labels=as_labels(cells.typed([*map(str, labels)])))
    return replace(network, notices=(*network.notices, *table.source.notices))


def _bayesian_game(model: ModelText, given: _Values) -> Game:
    if "gamma" not in model.tables["bayesian"]:
        raise InputError("The model has no gamma. Set it in [bayesian].")
    types = BayesianGame(**model.tables["bayesian"])
    return types.replace(**given.of("users", types.labels))


def _entries(
    listed: Any, place: str, per_user: tuple[str, ...], others: tuple[str, ...], given: _Values, labels: Labels
) -> list[dict[str, Any]]:
    """The arguments in each table of a list, such as [[constraints.linear]]."""
    if not isinstance(listed, list) or not all(isinstance(entry, dict) for entry in listed):
        raise InputError(f"{place} must be a list of tables. Start each with a line [[{place}]].")
    entries, known = [], {label: type(label) for label in labels} if listed else {}
    for index, raw in enumerate(listed):
        entry = {cells.key(name): value for name, value in raw.items()}
        if len(entry) < len(raw):
            raise InputError(f"Two keys in [[{place}]] differ only in letter case or spacing. Keep one.")
        for key in entry.keys() - {*per_user, *others}:
            raise unknown(f"key in [[{place}]]", key, (*others, *per_user))
        for key in entry.keys() & set(per_user):
            entry[key] = given.per_user(entry[key], f"{place}.{index}.{key}", labels)
        if isinstance(users := entry.get("users"), list) and not all(type(user) is bool for user in users):
            names = map(with_tuples, users)
            entry["users"] = [user if known.get(user) is type(user) else cells.clean(str(user)) for user in names]
        entries.append(entry)
    return entries
