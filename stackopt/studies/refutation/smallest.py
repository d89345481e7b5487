"""From the first failing game to the one that is reported: the smallest, and if possible one that fails clearly."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from stackopt.errors import InputError
from stackopt.problem import Problem
from stackopt.studies.refutation import draws
from stackopt.studies.refutation.judge import Conjecture, Verdict
from stackopt.studies.refutation.shrink import neighbours, shrink
from stackopt.studies.refutation.template import Sketch, Template

# Removing a user may spoil a counterexample although a smaller one exists, so other games are drawn too.
_DRAWS = 200
# A loss of this share shows in the first digits.
_CLEAR = 0.01


class Shrinker:
    def __init__(
        self, template: Template, conjecture: Conjecture, random: np.random.Generator, tick: Callable[[], Any]
    ) -> None:
        self._template, self._conjecture, self._random, self._tick = template, conjecture, random, tick
        self._failures: dict[bytes, tuple[Problem, Verdict] | None] = {}

    def smallest(self, sketch: Sketch, game: Problem, verdict: Verdict) -> tuple[Problem, Verdict]:
        self._failures[sketch.key] = game, verdict
        failing: Sketch | None = sketch
        while failing is not None:
            sketch = shrink(self._template, failing, self._fails)
            failing = next(filter(self._fails, self._others(min(sketch.size - 1, draws.MOST_USERS))), None)
        failure = self._failure(self._clearer(sketch))
        assert failure is not None
        return failure

    def _clearer(self, sketch: Sketch) -> Sketch:
        """The roundest game may fail only in its last digits, where one that is about as round fails by more."""
        while self._clarity(sketch) < _CLEAR and sketch.size <= draws.MOST_USERS:
            clearest = max(neighbours(self._template, sketch), key=self._clarity, default=sketch)
            if self._clarity(clearest) <= 2 * self._clarity(sketch):
                break
            sketch = clearest
        return sketch

    def _others(self, size: int) -> Iterator[Sketch]:
        sizes = [size] * _DRAWS if size else []
        return (sketch for sketch, _ in draws.games(self._template, sizes, self._random, may_grow=False))

    def _fails(self, sketch: Sketch) -> bool:
        return self._failure(sketch) is not None

    def _clarity(self, sketch: Sketch) -> float:
        return 0.0 if (failure := self._failure(sketch)) is None else failure[1].clarity

    def _failure(self, sketch: Sketch) -> tuple[Problem, Verdict] | None:
        if sketch.key not in self._failures:
            self._tick()
            self._failures[sketch.key] = self._judged(sketch)
        return self._failures[sketch.key]

    def _judged(self, sketch: Sketch) -> tuple[Problem, Verdict] | None:
        if (game := self._template.problem(sketch)) is None:
            return None
        try:
            verdict = self._conjecture.verdict(game)
        except InputError:
            # A function that breaks on a simpler game must not cost the counterexample at hand.
            return None
        return (game, verdict) if verdict.word == "fails" else None
