"""From a Problem to a model file that loads as exactly that problem."""

import io
import os
import re
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.core import members
from stackopt.core.benefits import Benefit
from stackopt.core.constraints import ENDS, Constraint
from stackopt.core.kinds import KINDS
from stackopt.core.terms import is_zero
from stackopt.errors import InputError
from stackopt.games import values
from stackopt.games.bayesian import BayesianGame
from stackopt.games.game import PER_USER, Game
from stackopt.games.labels import locate, with_accounts
from stackopt.games.network_game import NetworkGame
from stackopt.games.scenarios import Scenarios
from stackopt.io.destination import check_destination, write_whole
from stackopt.io.models import toml_text
from stackopt.io.models.arrays import Archive
from stackopt.io.models.model_text import MODEL_FORMAT, ModelText
from stackopt.io.tables import cells
from stackopt.numerics.arrays import Array
from stackopt.problem import Problem

# Longer lists, and matrices with more rows or columns, go into the archive.
_LONGEST_LIST = 200
_WIDEST_MATRIX = 40
_UNLIMITED = {"x_max": np.inf, "r_min": -np.inf, "r_max": np.inf, **ENDS}
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")


def save(problem: Problem, path: str | os.PathLike[str]) -> None:
    """The archive is named by its content and written first, so an older model keeps its own until it is replaced."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file name must be text or a path, not {type(path).__name__}.")
    check_destination(target := Path(path).expanduser(), (".toml",))
    writer = _Writer(problem)
    tables, arrays = writer.tables(), writer.archive.arrays
    beside = target.with_name(f"{_portable(target.stem)}.{writer.archive.fingerprint()}.npz")
    text = toml_text.document({"format": MODEL_FORMAT, **({"arrays": beside.name} if arrays else {}), **tables})
    is_new = bool(arrays) and not beside.exists()
    try:
        if arrays:
            write_whole(beside, lambda draft: np.savez(draft, **arrays))  # type: ignore[arg-type]
        write_whole(target, lambda draft: draft.write_bytes(text.encode()))
    except BaseException:
        if is_new:
            beside.unlink(missing_ok=True)
        raise


def as_model(problem: Problem) -> ModelText:
    """The model that saving would give, with its archive held in memory."""
    writer = _Writer(problem)
    tables, bundle = {name: table for name, table in writer.tables().items() if table}, {}
    if arrays := writer.archive.arrays:
        np.savez(packed := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        tables["arrays"] = name = f"problem.{writer.archive.fingerprint()}.npz"
        bundle[name] = packed.getvalue()
    return ModelText(Path(), tables, bundle)


def _portable(stem: str) -> str:
    """A model reads a backslash as a slash, and a leading tilde as a home folder."""
    return re.sub(r"[^\w.-]", "_", stem)


class _Writer:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._labels, self.archive = problem, problem.game.labels, Archive()

    def tables(self) -> dict[str, Any]:
        problem, game, leader = self._problem, self._problem.game, self._problem.leader
        limits = {key: self._per_user(f"constraints.{key}", getattr(problem, key)) for key in ("r_min", "r_max")}
        limits |= {key: getattr(problem, key) for key in ("budget", "min_total", "max_rewarded")}
        keys = ("mu", "s", "t", "payment_weight", "welfare_weight")
        aims = {key: self._per_user(f"leader.{key}", getattr(leader, key)) for key in keys}
        if not is_zero(leader.fixed_cost):
            aims["fixed_cost"] = self._per_user("leader.fixed_cost", leader.fixed_cost)
        scheme = {"menu": problem.menu and list(problem.menu), "levels": problem.levels, "traits": self._traits()}
        tables = {
            **(self._scenarios(game) if isinstance(game, Scenarios) else self._game(game)),
            "leader": {
                **aims,
                "tail": None if leader.tail == 1 else leader.tail,
                "benefits": [self._benefit(*pair) for pair in enumerate(leader.benefits)] or None,
            },
            "rewards": {"scheme": str(problem.scheme), "groups": self._groups(), **scheme},
            "constraints": {
                **limits,
                "budget_on": None if problem.budget_on == "payment" else problem.budget_on,
                "hold": None if problem.hold == "on_average" else problem.hold,
                "linear": [self._constraint(*pair) for pair in enumerate(problem.constraints)] or None,
            },
        }
        return {name: _present(table) for name, table in tables.items()}

    def _scenarios(self, scenarios: Scenarios) -> dict[str, dict[str, Any]]:
        """What all scenarios share stands once, in the model's own tables."""
        games = [self._game(game, f"scenarios.{number}.") for number, game in enumerate(scenarios.games)]
        shared = {
            name: {key: value for key, value in table.items() if all(one[name].get(key) == value for one in games)}
            for name, table in games[0].items()
        }
        entries, is_even = [], scenarios._arguments["probabilities"] is None
        for name, chance, game in zip(scenarios.names, scenarios.probabilities.tolist(), games, strict=True):
            own = {
                table: {k: v for k, v in keys.items() if k not in shared[table]} or None for table, keys in game.items()
            }
            entries.append(
                _present({"name": _name(name, "scenario"), "probability": None if is_even else chance, **own})
            )
        return {**shared, "scenarios": {"games": entries}}

    def _game(self, game: Game, prefix: str = "") -> dict[str, dict[str, Any]]:
        """`prefix` keeps its arrays apart from those of other games."""
        tables = self._ties(game, prefix)
        keys = [key for key in PER_USER if key != "a_sd" or game.a_sd.any()]
        users = {key: self._per_user(f"{prefix}users.{key}", game._arguments[key]) for key in keys}
        tables["users"] = {**users, "nonnegative": game.nonnegative}
        return {name: _present(table) for name, table in tables.items()}

    def _ties(self, game: Game, prefix: str) -> dict[str, dict[str, Any]]:
        if isinstance(game, NetworkGame):
            is_numbered = game.labels == range(len(game.labels))
            return {
                "network": {
                    "labels": None if is_numbered else self._names("network.labels", game.labels, "label"),
                    "matrix": self._matrix(f"{prefix}network.matrix", game.G),
                    # Otherwise the matrix itself tells.
                    "directed": (game.network.directed and game._users.ties.symmetric) or None,
                    "congestion": game.congestion or None,
                }
            }
        if not isinstance(game, BayesianGame):
            raise InputError(f"A model file holds a NetworkGame or a BayesianGame, not a {type(game).__name__}.")
        table: dict[str, Any] = {"gamma": game.gamma}
        for key in ("out_degree", "in_degree"):
            if isinstance(given := game._arguments[key], Mapping):
                table[key] = {name: _number(value) for name, value in given.items()}
            elif given is not None:
                table[key] = self._numbers(f"{prefix}bayesian.{key}", values.floats(given, key))
        if (joint := game._arguments["joint"]) is not None:
            matrix = sparse.csr_array(joint if sparse.issparse(joint) else values.floats(joint, "joint"), dtype=float)
            table["joint"] = self._matrix(f"{prefix}bayesian.joint", matrix)
        return {"bayesian": table}

    def _groups(self) -> Any:
        form = self._problem._form
        if self._problem.scheme != "groups" or form.groups is None:
            return None
        return self._names("rewards.groups", [form.group_names[group] for group in form.groups.tolist()], "group name")

    def _traits(self) -> Any:
        if (traits := self._problem._form.traits) is None:
            return None
        return [
            {"name": _name(name, "trait"), "values": self._numbers(f"rewards.traits.{index}", column.copy())}
            for index, (name, column) in enumerate(zip(traits.names, traits.table.T, strict=True))
        ]

    def _constraint(self, index: int, given: Constraint) -> dict[str, Any]:
        place, entry = f"constraints.linear.{index}", dict(given._arguments)
        for key in KINDS:
            entry[key] = self._per_user(f"{place}.{key}", entry[key], absent=0)
        entry |= {key: self._per_user(f"{place}.{key}", entry[key]) for key in ENDS}
        entry["users"] = self._users(place, given.users)
        return _present({"name": given.name and _name(given.name, "constraint name")} | entry)

    def _benefit(self, index: int, given: Benefit) -> dict[str, Any]:
        place = f"leader.benefits.{index}"
        participation = self._per_user(f"{place}.participation", given.participation, absent=0)
        return _present(given._arguments | {"participation": participation, "users": self._users(place, given.users)})

    def _users(self, place: str, given: tuple[Hashable, ...] | None) -> Any:
        if given is None:
            return None
        is_mask = members.is_mask(given, self._labels)
        named = with_accounts(self._labels, given)[0]
        positions = members.positions(given, self._labels, place) if is_mask else locate(self._labels, named, place)
        return self._names(f"{place}.users", [self._labels[user] for user in positions.tolist()], "label")

    def _per_user(self, dotted: str, given: Any, absent: float | None = None) -> Any:
        """A number stays a number, and a short mapping by plain names stays a mapping."""
        if given is None or np.isscalar(given) or getattr(given, "ndim", None) == 0:
            return given if given is None else _number(given)
        if isinstance(given, Mapping) and len(self._labels) <= _LONGEST_LIST and all(map(self._is_plain, given)):
            return {label: _number(value) for label, value in given.items()}
        key = dotted.rpartition(".")[2]
        return self._numbers(
            dotted,
            values.per_user(given, self._labels, key, may_be=_UNLIMITED.get(key), absent=_UNLIMITED.get(key, absent)),
        )

    def _is_plain(self, label: Hashable) -> bool:
        return type(label) is str and label in self._labels and label.isprintable() and cells.clean(label) == label

    def _numbers(self, dotted: str, numbers: Array) -> Any:
        return self.archive.add(dotted, numbers) if numbers.size > _LONGEST_LIST else _short(numbers)

    def _matrix(self, dotted: str, matrix: sparse.csr_array) -> Any:
        if max(matrix.shape) > _WIDEST_MATRIX:
            return self.archive.add(dotted, matrix)
        return [_short(row) for row in matrix.toarray()]

    def _names(self, dotted: str, names: Iterable[Hashable], kind: str) -> Any:
        plain = [_name(name, kind) for name in names]
        return self.archive.add(dotted, plain) if len(plain) > _LONGEST_LIST else plain


def _present(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def _number(value: Any) -> int | float:
    return value if type(value) is int else float(value)


def _short(numbers: Array) -> list[int | float]:
    return [int(number) if number.is_integer() and abs(number) < 1e15 else number for number in numbers.tolist()]


def _name(name: Any, kind: str) -> Any:
    """A label as TOML holds it, with a tuple as a list."""
    name = name.item() if isinstance(name, np.number | np.str_ | np.bool_) else name
    if type(name) is tuple:
        return [_name(part, kind) for part in name]
    if (type(name) in (int, float, bool) and name == name) or (type(name) is str and not _HALF_CHARACTER.search(name)):
        return name
    raise InputError(
        f"The {kind} {name!r} cannot be saved, since a model file holds only text, numbers and tuples of those. "
        "Convert such names first, for example with str()."
    )
