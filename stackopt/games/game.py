"""What every game offers, whatever describes its ties."""

from typing import Any

import numpy as np

from stackopt.errors import InputError
from stackopt.games import equilibrium, values
from stackopt.games.equilibrium import Trace
from stackopt.games.frozen import Frozen
from stackopt.games.labels import Labels, name_users
from stackopt.games.users import Users
from stackopt.games.values import PerUser
from stackopt.numerics.arrays import Array, lock
from stackopt.numerics.ties import Ties

PER_USER = ("a", "b", "c", "q", "x_max", "a_sd")


class Game(Frozen):
    labels: Labels
    a: Array
    b: Array
    c: Array
    q: Array
    x_max: Array
    nonnegative: bool
    a_sd: Array
    _users: Users

    def _describe_users(
        self, labels: Labels, ties: Ties, x_max: PerUser, nonnegative: bool, **utility: PerUser
    ) -> None:
        cleaned = {name: values.per_user(value, labels, name) for name, value in utility.items()}
        cap = values.limit_per_user(x_max, labels, "x_max", np.inf)
        nonnegative = values.flag(nonnegative, "nonnegative")
        diagonal = 2 * (cleaned["b"] + cleaned["q"])
        if (diagonal <= 0).any():
            raise InputError(
                f"b + q is not above 0 for {name_users(labels, diagonal <= 0)}, whose utility then has no maximum. "
                "Raise b or q."
            )
        if (cap < 0).any():
            raise InputError(f"x_max is negative for {name_users(labels, cap < 0)}. A cap must be at least 0.")
        if (deviation := cleaned["a_sd"]).min() < 0:
            raise InputError(
                f"a_sd is negative for {name_users(labels, deviation < 0)}. A deviation must be at least 0."
            )
        spread = deviation / diagonal if deviation.any() else None
        copies = {**cleaned, "x_max": cap}  # already private, so a large array is not copied twice
        given = {
            name: copies[name] if isinstance(value, np.ndarray) and value.ndim else values.snapshot(value, name)
            for name, value in {**utility, "x_max": x_max}.items()
        }
        self._set(
            **cleaned,
            labels=labels,
            x_max=cap,
            nonnegative=nonnegative,
            _users=Users(labels, ties, diagonal, cleaned["a"] - cleaned["c"], nonnegative, cap, spread),
            _arguments={**self._arguments, **given, "nonnegative": nonnegative},
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        lock(self.masses)

    @property
    def masses(self) -> Array:
        """Each user's weight in revenue, payment and totals: 1 on a network, a probability for a type."""
        return self._users.mass

    @property
    def spectral_radius(self) -> float:
        """The spectral radius of |G| / (2b + 2q). Under 1, the equilibrium is unique."""
        return self._users.spectral_radius

    def equilibrium(self, rewards: PerUser) -> Array:
        """Each user's participation when everyone plays a best response to these rewards. Under `a_sd` it is the mean.

        Raises IllPosedError unless the spectral radius is under 1 or sym(M) is positive definite.
        """
        cleaned = values.per_user(rewards, self.labels, "rewards")
        self._users.require_well_posed()
        return equilibrium.solve(self._users, cleaned).x

    def best_response(
        self, rewards: PerUser, *, start: PerUser = 1.0, tol: float = 1e-10, max_rounds: int = 10_000
    ) -> Trace:
        """The paper's Algorithm 1, with every round kept.

        All users respond at once until the sum of their changes is at most `tol`. That is sure to
        happen if the spectral radius is under 1. Otherwise check `converged`, or use `equilibrium`.
        """
        return equilibrium.best_response(
            self._users,
            values.per_user(rewards, self.labels, "rewards"),
            values.per_user(start, self.labels, "start"),
            values.positive(tol, "tol"),
            values.whole(max_rounds, "max_rounds", at_least=1),
        )
