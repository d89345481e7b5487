"""Ties as a file lists them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.games.labels import Labels
from stackopt.numerics.arrays import Array


@dataclass(frozen=True)
class Listing:
    labels: Labels
    listeners: Array
    speakers: Array
    weights: Array | None = None
    lines: Array | None = None
    directed: bool | None = None  # what the file declares
    by_symmetry: bool = False  # if nothing is declared, directed unless symmetric
    columns: dict[str, str] = field(default_factory=dict)  # what was taken for the source, the target and the weight

    def only(self, chosen: Array) -> "Listing":
        weights, lines = (None if part is None else part[chosen] for part in (self.weights, self.lines))
        ends = self.listeners[chosen], self.speakers[chosen]
        return replace(self, listeners=ends[0], speakers=ends[1], weights=weights, lines=lines)

    def flipped(self) -> "Listing":
        return replace(self, listeners=self.speakers, speakers=self.listeners)

    def ascending(self) -> "Listing":
        """With each tie's lower end first."""
        ends = self.listeners, self.speakers
        return replace(self, listeners=np.minimum(*ends), speakers=np.maximum(*ends))

    def mirrored(self, chosen: Array, sign: int = 1) -> "Listing":
        """With the chosen ties listed the other way too."""
        count, extra = self.listeners.size, np.flatnonzero(chosen & (self.listeners != self.speakers))
        both = self.only(np.concatenate([np.arange(count), extra]))
        both.listeners[count:], both.speakers[count:] = self.speakers[extra], self.listeners[extra]
        if both.weights is not None:
            both.weights[count:] *= sign
        return both

    def declaring(self, arrows: Array, default: bool | None) -> "Listing":
        """Where each tie says whether it is directed. In a mixture the undirected ones go both ways."""
        if arrows.all() or not arrows.any():
            return replace(self, directed=bool(arrows[0]) if arrows.size else default)
        return replace(self.mirrored(~arrows), directed=True)


def from_matrix(matrix: Any, labels: Labels | None = None) -> Listing:
    entries = sparse.coo_array(matrix)
    return Listing(
        labels or range(matrix.shape[0]), entries.row, entries.col, entries.data.astype(float), by_symmetry=True
    )
