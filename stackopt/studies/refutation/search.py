"""Try small games until one refutes a conjecture, and then make that game as simple as possible."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stackopt.core.solution import Solution
from stackopt.errors import InputError, InputWarning
from stackopt.games import values
from stackopt.problem import Problem
from stackopt.progress import shown
from stackopt.studies.refutation import draws
from stackopt.studies.refutation.judge import Conjecture
from stackopt.studies.refutation.report import Search
from stackopt.studies.refutation.smallest import Shrinker
from stackopt.studies.refutation.template import Sketch, Template

# A template of up to this many users is itself the last game tried.
_LARGEST_TRIED = 200


def refute(
    problem: Problem,
    formula: Callable[[Problem], Any] | None = None,
    claim: Callable[[Problem, Solution], bool] | None = None,
    assume: Callable[[Problem], bool] | None = None,
    tries: int = 500,
    seed: int = 0,
    tol: float = 1e-6,
    progress: bool | None = None,
    vary: Mapping[str, tuple[float, float]] | None = None,
) -> Search:
    """Look for a small game, like `problem`, on which a formula or a claim is wrong.

    `formula(problem)` returns rewards that are said to be optimal. It is refuted if they break a limit, or earn
    less than verified rewards by more than the share `tol`. `claim(problem, optimum)` returns whether a statement
    is true, and is refuted only at a proved optimum. `assume(problem)` returns False for games outside the theorem.

    The `tries` games keep the problem's leader, scheme and limits. Their ties are of its kind and no stronger, and
    their users' values lie within its ranges. `vary` gives a range for any parameter, by the names of
    `comparative_statics`, as in {"b": (1, 3), "leader.t": (0, 1)}.

    The result prints what was found. Its `counterexample` is a Problem, or None, which proves nothing.
    An exception in one of your functions raises an InputError that shows the game.

    >>> import stackopt as so
    >>> game = so.NetworkGame([[0, 0.5], [0.5, 0]], a=[1, 3], b=1)
    >>> search = so.refute(so.Problem(game, so.Leader(mu=1, s=5, t=0)), formula=lambda problem: 2)
    >>> search.counterexample.game.a, round(search.shortfall, 4)
    (array([2.]), 0.0204)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"refute needs a Problem as its template, not {type(problem).__name__}.")
    problem._form.users.require_certain("refute")
    if (formula is None) == (claim is None):
        raise InputError("refute needs exactly one of formula and claim.")
    for name, function in {"formula": formula, "claim": claim, "assume": assume}.items():
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a function of a problem, since each game needs its own answer.")
    if not values.positive(tol, "tol") < 1:
        raise InputError(f"tol is a share of the best objective, so it must be under 1, not {tol:g}.")
    tries, random = values.whole(tries, "tries", at_least=1), np.random.default_rng(values.whole(seed, "seed"))
    template, conjecture = Template(problem, vary), Conjecture(formula, claim, assume, tol)
    counts: Counter[str] = Counter()
    found = None
    with shown("games", progress, tries) as meter:
        for sketch, game in _games(template, tries, random):
            verdict = conjecture.verdict(game)
            counts[verdict.word] += 1
            meter.advance()
            if verdict.word == "fails":
                meter.name = "shrinking"
                found = Shrinker(template, conjecture, random, meter.advance).smallest(sketch, game, verdict)
                break
    skipped = counts.pop("assumed away", 0)
    search = Search(counts.total(), skipped, counts["unproved"], counts["no optimum"])
    if found is not None:
        game, verdict = found
        return replace(
            search, counterexample=game, optimum=verdict.optimum, earned=verdict.earned, shortfall=verdict.shortfall
        )
    if search.caution:
        warnings.warn(search.caution, InputWarning, stacklevel=2)
    return search


def _games(template: Template, tries: int, random: np.random.Generator) -> Iterator[tuple[Sketch, Problem]]:
    itself = template.itself() if template.size <= _LARGEST_TRIED else None
    whole = None if itself is None else template.problem(itself)
    yield from draws.games(template, draws.growing_sizes(tries - (whole is not None)), random)
    if itself is not None and whole is not None:
        yield itself, whole
