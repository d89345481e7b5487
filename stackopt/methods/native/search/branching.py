"""Best-first branch and bound. The nodes cover every case, so the largest of their bounds is a bound."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import Generic, TypeVar

from stackopt.methods.interface import TIME_LIMIT, Settings

Node = TypeVar("Node")


class BranchAndBound(Generic[Node]):
    def __init__(self, settings: Settings) -> None:
        self._settings, self._closed_bound, self._order = settings, -math.inf, itertools.count()
        self._open: list[tuple[float, int, Node]] = []

    @property
    def bound(self) -> float:
        return max(self._closed_bound, -self._open[0][0] if self._open else -math.inf)

    @property
    def open_count(self) -> int:
        return len(self._open)

    def add(self, bound: float, node: Node | None = None) -> None:
        """A case with its bound. Without a node it is closed, and will not be split."""
        if node is None:
            self._closed_bound = max(self._closed_bound, bound)
        else:
            heapq.heappush(self._open, (-bound, next(self._order), node))

    def search(self, split: Callable[[Node], None], enough: Callable[[], float], objection: Callable[[], str]) -> str:
        """Split the node of the highest bound, until none is over `enough`. Returns why it stopped sooner, if it did.

        `split` adds the node's parts. `objection` is asked before each split, and may give a reason to stop.
        """
        while self._open and -self._open[0][0] > enough():
            if reason := TIME_LIMIT if self._settings.expired else objection():
                return reason
            split(heapq.heappop(self._open)[2])
        return ""
