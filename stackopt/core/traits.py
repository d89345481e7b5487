"""A table of what the leader can observe of each user, in which the rewards are to be linear."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stackopt.errors import InputError, InputWarning
from stackopt.games import values
from stackopt.games.labels import Labels, name_users
from stackopt.games.values import PerUser
from stackopt.numerics.arrays import Array, read_only

# A column of which the earlier ones leave less than this share depends on them. It covers numbers saved with 10 digits.
_DEPENDENT = 1e-9


@dataclass(frozen=True, eq=False)
class Traits:
    """The rewards are `basis @ z`. Its columns are orthogonal, with a mean square of 1, and span those of the table."""

    names: tuple[Hashable, ...]
    table: Array
    basis: Array
    to_coefficients: Array  # turns z into one coefficient for each column of the table

    @staticmethod
    def of(given: Mapping[Hashable, PerUser], labels: Labels) -> "Traits":
        table = np.column_stack([_column(name, column, labels) for name, column in given.items()])
        kept, basis = _independent(table)
        if not kept:
            raise InputError(
                "Every trait is 0 for every user, so nobody could be paid. Add a column, such as one of 1s."
            )
        to_coefficients = np.zeros((len(given), len(kept)))
        to_coefficients[kept] = np.linalg.inv(basis.T @ table[:, kept] / len(labels))
        traits = Traits(tuple(given), read_only(table), read_only(basis), to_coefficients)
        for index in (index for index in range(len(given)) if index not in kept):
            warnings.warn(traits._dependence(index), InputWarning, stacklevel=4)
        return traits

    def coordinates(self, rewards: Array) -> Array:
        """The z whose rewards are nearest to these."""
        return rewards @ self.basis / rewards.size

    def nearest(self, rewards: Array) -> Array:
        return self.basis @ self.coordinates(rewards)

    def coefficients(self, rewards: Array) -> Array:
        return self.to_coefficients @ self.coordinates(rewards) + 0.0

    def _dependence(self, index: int) -> str:
        sizes = abs(self.coefficients(self.table[:, index])) * np.linalg.norm(self.table, axis=0)
        others = [repr(self.names[other]) for other in np.flatnonzero(sizes > _DEPENDENT**0.5 * sizes.max())]
        cause = f"is a combination of {', '.join(others)}" if others else "is 0 for every user"
        return (
            f"The trait {self.names[index]!r} {cause}, so it allows no other rewards, and its coefficient is 0. "
            "Drop it to silence this warning."
        )


def columns(table: Any) -> dict[Hashable, PerUser]:
    """A private copy of each column of a DataFrame, a mapping, a Series or an array, by its name."""
    if hasattr(table, "columns") and hasattr(table, "index"):
        if repeated := [name for name in table.columns if list(table.columns).count(name) > 1]:
            raise InputError(f"traits has two columns named {repeated[0]!r}. Rename or drop one.")
        found = {name: table[name].copy() for name in table.columns}
    elif isinstance(table, Mapping):
        found = {name: values.snapshot(column, f"The trait {name!r}") for name, column in table.items()}
    elif values.is_labelled(table):
        found = {0 if table.name is None else table.name: table.copy()}
    else:
        numbers = None if isinstance(table, str) or table is None else read_only(values.floats(table, "traits"))
        if numbers is None or numbers.ndim not in (1, 2):
            raise InputError('The scheme "traits" needs traits: a table with a row for each user.')
        found = dict(enumerate(np.atleast_2d(numbers.T)))
    if not found:
        raise InputError("traits has no column. Give at least one, such as one of 1s.")
    return found


def _column(name: Hashable, column: PerUser, labels: Labels) -> Array:
    title = f"The trait {name!r}"
    if values.is_labelled(column):
        column = values.in_user_order(column, labels, title)
    if np.ndim(column) == 1 and len(column) == len(labels):
        import pandas as pd

        values.refuse_masked(column, title)
        if (missing := pd.isna(np.asarray(column))).any():
            raise InputError(f"{title} has no value for {name_users(labels, missing)}. Fill it in, or drop the column.")
        if np.asarray(column).dtype.kind in "OUS" and any(isinstance(entry, str) for entry in column):
            raise InputError(f"{title} holds text. Give each of its values a column, as pandas.get_dummies does.")
    return values.per_user(column, labels, title)


def _independent(table: Array) -> tuple[list[int], Array]:
    """The columns that do not depend on earlier ones, and a basis for them, by Gram and Schmidt's method."""
    kept, basis = [], np.empty((len(table), 0))
    for index, column in enumerate(table.T):
        rest = column = column / (abs(column).max() or 1.0)
        # A second pass removes what rounding left of the first.
        for _ in range(2):
            rest = rest - basis @ (rest @ basis)
        if (length := np.linalg.norm(rest)) > _DEPENDENT * np.linalg.norm(column):
            kept.append(index)
            basis = np.column_stack([basis, rest / length])
    return kept, basis * np.sqrt(len(table))
