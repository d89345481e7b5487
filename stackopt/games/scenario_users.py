"""The users of several scenarios, in the canonical form."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from stackopt.errors import IllPosedError, NotApplicableError
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioUsers(Users):
    """`parts` holds each scenario's users. The inherited fields give only labels, masses and typical sizes."""

    parts: tuple[Users, ...]
    probabilities: Array
    names: tuple[Hashable, ...]

    @staticmethod
    def of(parts: Sequence[Users], probabilities: Array, names: tuple[Hashable, ...]) -> "ScenarioUsers":
        def mean(values: list[Array]) -> Array:
            return np.array(sum(chance * own for chance, own in zip(probabilities, values, strict=True)))

        spreads = [one.spread for one in parts if one.spread is not None]
        return ScenarioUsers(
            parts[0].labels,
            max((one.ties for one in parts), key=lambda ties: ties.matrix.nnz),
            mean([one.diagonal for one in parts]),
            mean([one.alpha for one in parts]),
            all(one.nonnegative for one in parts),
            np.max([one.cap for one in parts], axis=0),
            np.max(spreads, axis=0) if spreads else None,
            parts=tuple(parts),
            probabilities=probabilities,
            names=names,
        )

    @property
    def is_uncertain(self) -> bool:
        return True

    def with_offers(self, rewards: Array) -> Users:
        return self._changed(alpha=self.alpha + rewards, parts=tuple(one.with_offers(rewards) for one in self.parts))

    def require_certain(self, subject: str) -> None:
        raise NotApplicableError(f"{subject} takes no scenarios. Pass one of their games, or their average().")

    def require_well_posed(self) -> None:
        for name, users in zip(self.names, self.parts, strict=True):
            try:
                users.require_well_posed()
            except IllPosedError as error:
                raise IllPosedError(f"In scenario {name!r}: {error}") from None
