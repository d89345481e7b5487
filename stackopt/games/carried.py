"""What `replace` carries over when the ties or the users change. No value may pass from one user to another."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stackopt.errors import InputError
from stackopt.games import values
from stackopt.games.labels import Labels, find, name_users
from stackopt.games.network import Network, as_ties, matrix_and_labels
from stackopt.games.values import PerUser


def network_for(old: Network, G: Any, given: Mapping[str, PerUser]) -> Network:
    """G, with the old labels in their old order if it has the same users. `given` are the values that come with it."""
    matrix, labels = matrix_and_labels(G)
    size = len(old.labels)
    if matrix.shape != (size, size) and labels is None:
        return as_ties(G)[0]
    # The game checks and copies the matrix, and finds out whether it is directed.
    new = G if isinstance(G, Network) else Network(matrix, labels or old.labels, directed=False)
    if labels is None:
        return replace(new, labels=old.labels, from_bare_matrix=old.from_bare_matrix)
    if labels == old.labels or len(labels) != size:
        return new
    order = find(labels, old.labels)
    if not np.array_equal(np.sort(order), np.arange(size)):
        return new
    if (order == np.arange(size)).all():
        return replace(new, labels=old.labels)
    if listed := _listed(given):
        raise InputError(
            f"G lists the users in another order than the game, so the order of {listed[0]} is in doubt. "
            f"Give {listed[0]} as a mapping or Series by label, or build a new game."
        )
    checked = as_ties(new)[0]
    return replace(checked, matrix=checked.matrix[order][:, order], labels=old.labels)


def values_for(old: Network, new: Network, kept: Mapping[str, PerUser]) -> dict[str, PerUser]:
    """The kept values that differ by user, for the users of the new network, if those are not the old ones."""
    varied = {name: value for name, value in kept.items() if not values.is_single(value)}
    if not varied or new.labels == old.labels:
        return {}
    name = next(iter(varied))
    if not new.is_labelled:
        raise InputError(
            f"G has {len(new.labels):,} users and no labels, but {name} is for the game's {len(old.labels):,} users. "
            f"Give {name} too, or a labelled G."
        )
    found = find(old.labels, new.labels)
    if not old.is_labelled and found.size == len(old.labels) and (found < 0).all():
        return {}  # the rows of a matrix are given names
    if (found < 0).any():
        raise InputError(
            f"G has {name_users(new.labels, found < 0)}, for whom the game has no {name}. Give {name} too."
        )
    # The game has checked them already, so only a cap can be infinite or leave users out.
    return {name: values.limit_per_user(value, old.labels, name, np.inf)[found] for name, value in varied.items()}


def refuse_shifted(kept: Mapping[str, PerUser], old: Labels, new: Labels) -> None:
    """Raise if a value is listed in the old users' order, and some of them are now in other places or gone."""
    if old is new or not (listed := _listed(kept)) or old == new:
        return
    found = find(old, new)
    if (found >= 0).any() and not np.array_equal(found, np.arange(len(old))):
        raise InputError(
            f"{listed[0]} is listed in the order of the old users, but the users or their order have changed. "
            f"Give {listed[0]} anew, or as a mapping or Series by label."
        )


def _listed(given: Mapping[str, PerUser]) -> list[str]:
    """The names of the values that only their order ties to the users."""
    return [name for name, value in given.items() if not (values.is_single(value) or values.is_labelled(value))]
