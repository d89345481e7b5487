"""One model over a grid of keys and seeded draws."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from stackopt.core.solution import Solution
from stackopt.errors import InputError
from stackopt.games import values
from stackopt.io import limits
from stackopt.io.models.draws import is_random
from stackopt.io.models.model_file import build
from stackopt.io.models.model_text import ModelText
from stackopt.io.models.saving import as_model
from stackopt.methods import Settings, auto, check_method, solve
from stackopt.problem import Problem
from stackopt.progress import shown
from stackopt.studies import workers as pools
from stackopt.studies.checkpoint import Checkpoint, point_key
from stackopt.studies.compare import chosen_methods
from stackopt.studies.compare import compare as compare_methods
from stackopt.studies.fingerprint import body_digest
from stackopt.studies.frontier import FIGURES, PLANNER_FIGURES

NUMBERS = (*FIGURES, "gap")
_OWN_FIGURES = ("status", "revenue", "objective")
# Longer chains of warm starts would leave workers idle, and lose more to an interruption.
_CHAIN = 4
# A point, its row and its line in the table, as Python objects.
_BYTES_A_POINT = 1500


def sweep(
    model: Problem | str | os.PathLike[str],
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    draws: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    method: str = "auto",
    compare: bool | Iterable[str] = False,
    candidates: Mapping[str, Callable[[Problem], Any]] | None = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Solve a Problem or a model file at every combination of `grid`, which maps dotted keys to values: a row each.

    `draws` repeats the grid for that many seeds. `compare` (True, or a list of methods) adds a verdict, and
    each of the `candidates`, a function from a Problem to rewards, adds what it earns. A failed point is a
    row with its `error`. Finished points go to the file `checkpoint`, from which a sweep resumes.
    Points run on `workers` local processes (default: all cores), or on a Dask `client`. See docs/studies.md.
    """
    if not isinstance(model, Problem | str | os.PathLike):
        raise InputError(f"A sweep needs a Problem or the name of a model file, not {type(model).__name__}.")
    text = (as_model(model) if isinstance(model, Problem) else ModelText.read(model)).overridden(overrides or {})
    points = _points(text, {} if grid is None else grid, draws)
    if draws is not None and not any(is_random(text.overridden(point).tables) for point in points):
        raise InputError("Nothing in the model is random, so every draw would be the same. See docs/models.md.")
    job = _Job.checked(text, method, compare, candidates, tol, time_limit)
    workers = None if workers is None else values.whole(workers, "workers", at_least=1)
    if client is not None and (workers is not None or not hasattr(client, "scheduler_info")):
        raise InputError("client must be a distributed.Client, and then the cluster sets the number of workers.")
    names = [text.overridden(point).file_names for point in points]
    files = {name: text.file_bytes(name) for name in dict.fromkeys(itertools.chain(*names))}
    sent = job if client is None else replace(job, text=replace(text, bundle=files))
    run = partial(pools.locally, workers=workers) if client is None else partial(pools.on_dask, client=client)
    saved = None if checkpoint is None else Checkpoint(Path(checkpoint), job.study(), files, job.candidates)
    rows = {} if saved is None else saved.rows(points, lambda doubted: run(sent.scores, doubted))
    chains = [chain for chain in _chains(job, points) if not rows.keys() >= set(chain)]
    finished = run(sent, {number: [points[index] for index in chain] for number, chain in enumerate(chains)})
    results = (
        (index, None if solved is None else solved[place])
        for number, solved in finished
        for place, index in enumerate(chains[number])
        if index not in rows
    )
    with shown("points", progress, len(points), len(rows)) as meter:
        for index, row in results:
            rows[index] = row or {"status": "error", "error": "The worker died, perhaps out of memory."}
            if saved is not None and row is not None:
                saved.add(points[index], names[index], row)
            meter.advance()
    numbers, columns = job.columns()
    blank = {name: None if name in numbers else "" for name in columns}
    table = pd.DataFrame([{**point, **blank, **rows[index]} for index, point in enumerate(points)])
    return table.astype(dict.fromkeys(numbers, float))


@dataclass(frozen=True)
class _Job:
    text: ModelText
    method: str
    compare: bool
    methods: list[str] | None
    candidates: dict[str, Callable[[Problem], Any]]
    tol: float
    time_limit: float | None

    @staticmethod
    def checked(text: ModelText, method: str, compare: Any, candidates: Any, tol: float, time_limit: Any) -> "_Job":
        check_method(method)
        Settings.checked(tol, time_limit, False, None)
        candidates = {} if candidates is None else candidates
        if not isinstance(candidates, Mapping) or not all(map(callable, candidates.values())):
            raise InputError("A sweep's candidates must map names to functions that take a Problem and give rewards.")
        methods = None if isinstance(compare, bool) else chosen_methods(compare)
        if compare and method != "auto":
            raise InputError("Give method or compare, not both. To compare chosen methods, list them in compare.")
        if candidates and not compare and method != "auto":
            methods = [method]
        return _Job(text, method, bool(compare or candidates), methods, dict(candidates), tol, time_limit)

    def study(self) -> dict[str, Any]:
        codes = {name: body_digest(getattr(formula, "__code__", None)) for name, formula in self.candidates.items()}
        settings = [self.method, self.compare, self.methods, self.tol, self.time_limit]
        return {"model": self.text.tables, "settings": settings, "candidates": codes}

    def columns(self) -> tuple[list[str], list[str]]:
        """The numeric columns, and all of them."""
        scores = [f"{name}.{figure}" for name in self.candidates for figure in ("revenue", "shortfall")]
        judged = ["verdict", *(f"{name}.status" for name in self.candidates)] if self.compare else []
        last = [*PLANNER_FIGURES, *(f"{name}.objective" for name in self.candidates)]
        return [*NUMBERS, *scores, *last], ["status", "method", *NUMBERS, *judged, *scores, "error", *last]

    def __call__(self, chain: list[dict[str, Any]]) -> list[dict[str, Any]]:
        memory: dict[str, Any] = {}
        return [self._attempt(point, memory if len(chain) > 1 else None) for point in chain]

    def scores(self, point: dict[str, Any]) -> dict[str, Any]:
        """The part of a point's row that the candidates decide, or none if they fail. No method is run."""
        try:
            with threadpool_limits(1):
                problem = build(self.text.overridden(point))
                offered = {name: formula(problem) for name, formula in self.candidates.items()}
                earned = {
                    name: problem.evaluate(given.rewards if isinstance(given, Solution) else given, self.tol)
                    for name, given in offered.items()
                }
        except Exception:  # as in a row
            return {}
        return {f"{name}.{figure}": getattr(earned[name], figure) for name in earned for figure in _OWN_FIGURES}

    def _attempt(self, point: dict[str, Any], memory: dict[str, Any] | None) -> dict[str, Any]:
        try:
            # Threaded BLAS rounds differently, and rows must not depend on where they ran.
            with threadpool_limits(1), shown("point", progress=False):
                return self._row(build(self.text.overridden(point)), memory)
        except Exception as error:  # a researcher's formula may raise anything, and must not end the sweep
            return {"status": "error", "error": f"{type(error).__name__}: {error}"}

    def _row(self, problem: Problem, memory: dict[str, Any] | None) -> dict[str, Any]:
        if memory is not None:
            settings = replace(Settings.checked(self.tol, self.time_limit, False, None), memory=memory)
            return _figures(solve(problem._form, self.method, settings))
        if not self.compare:
            return _figures(problem.solve(self.method, self.tol, self.time_limit))
        offered = {name: formula(problem) for name, formula in self.candidates.items()}
        comparison = compare_methods(problem, self.methods, offered, tol=self.tol, time_limit=self.time_limit)
        row: dict[str, Any] = {"status": "error", "error": comparison.reason}
        if solved := [result.solution for result in comparison.results if result.solution and not result.candidate]:
            row = _figures(auto.best_of(problem._form, solved, self.tol))
        for name, figure in itertools.product(self.candidates, (*_OWN_FIGURES, "shortfall")):
            row[f"{name}.{figure}"] = getattr(comparison[str(name)], figure)
        refuted = {"status": "feasible", "error": comparison.reason} if comparison.verdict == "contradiction" else {}
        return {**row, **refuted, "verdict": comparison.verdict}


def _figures(solution: Solution) -> dict[str, Any]:
    return {name: getattr(solution, name) for name in ("status", "method", *NUMBERS, *PLANNER_FIGURES)}


def _points(text: ModelText, grid: Mapping[str, Iterable[Any]], draws: int | None) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping):
        raise InputError('grid must map keys to lists of values, as in {"constraints.budget": [10, 20]}.')
    axes = {}
    for key, given in grid.items():
        is_listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        _check_size(len(given) if isinstance(given, Sized) else 0)
        listed = list(itertools.islice(given, limits.most("POINTS") + 1)) if is_listed else []
        if not listed:
            raise InputError(f"The grid needs a list of one or more values for {key}, not {given!r}.")
        values.refuse_masked(listed, f"The grid for {key}")
        axes[key] = [value.tolist() if hasattr(value, "tolist") else value for value in listed]
    if draws is not None:
        if "seed" in axes:
            raise InputError("Both draws and the grid set the seed. Keep one.")
        first = values.whole(text.tables.get("seed", 0), "seed")
        _check_size(values.whole(draws, "draws", at_least=1))
        axes["seed"] = list(range(first, first + int(draws)))
    if not axes:
        raise InputError("There is nothing to sweep. Give a grid (--grid KEY=V1,V2), or a number of draws (--draws).")
    _check_size(math.prod(map(len, axes.values())))
    return [dict(zip(axes, combination, strict=True)) for combination in itertools.product(*axes.values())]


def _check_size(points: int) -> None:
    limits.check("POINTS", points, "The grid")
    limits.check_memory(points * _BYTES_A_POINT, f"The grid, with {points:,} points,")


def _chains(job: _Job, points: list[dict[str, Any]]) -> list[list[int]]:
    """Runs of points that are solved in turn, each from the answer before: those that differ only in their limits.

    They depend on the grid alone, so no row depends on the workers or on where a sweep was resumed.
    """
    families: dict[str, list[int]] = {}
    for index, point in enumerate(points):
        tables = job.text.overridden(point).tables
        given = tables.get("constraints", {})
        is_bounded = "r_max" in given or "linear" in given or ("r_min" in given and "x_max" in tables.get("users", {}))
        starts_warm = is_bounded and not job.compare and job.method in ("auto", "native")
        others = {key: value for key, value in point.items() if not key.startswith("constraints.")}
        families.setdefault(point_key(others) if starts_warm else str(index), []).append(index)
    return [family[start : start + _CHAIN] for family in families.values() for start in range(0, len(family), _CHAIN)]
