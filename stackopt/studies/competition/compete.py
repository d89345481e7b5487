"""Leaders who compete for the same users."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from stackopt.core.solution import Solution, describe
from stackopt.core.verify import verify
from stackopt.errors import InputError, NotApplicableError
from stackopt.games import values
from stackopt.games.combined import combine, substitution_matrix
from stackopt.games.scenarios import Scenarios
from stackopt.io.models.market_file import load_market
from stackopt.methods import Settings
from stackopt.methods.finish import with_bound
from stackopt.numerics.arrays import Array
from stackopt.problem import Problem
from stackopt.progress import shown
from stackopt.studies.competition.market import Market
from stackopt.studies.competition.platforms import Platform
from stackopt.studies.competition.search import Alternation, Standing

_REASONS = {
    "equilibrium": "no leader can gain more than the tolerance alone; there may be other equilibria",
    "unproved": "no leader found a better response, but the bounds do not prove that there is none",
    "cycled": "the best responses came back to an earlier point, which does not show that no equilibrium exists",
    "unsettled": "the best responses did not settle, which does not show that no equilibrium exists",
    "timed out": "the time ran out before the best responses settled",
}


def compete(
    problems: Mapping[str, Problem] | str | os.PathLike[str],
    substitution: Any = None,
    time_limit: float | None = None,
    *,
    tol: float = 1e-6,
    max_rounds: int = 100,
    start: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Market:
    """Look for rewards at which no leader can gain alone, and bound what each could.

    `problems` maps the leaders' names to their own problems, whose games are joined by `combine` with this
    `substitution`. It may instead be a model file with a table [market]. `start` maps names to rewards, which are
    otherwise those nearest 0. `progress` shows a bar, by default only in a terminal or a notebook.
    Without an equilibrium, the result is the point with the least regret.

    >>> import stackopt as so
    >>> alone = so.Problem(so.NetworkGame([[0]], a=1, b=0.5), so.Leader(mu=1, s=5, t=0))
    >>> market = compete({"A": alone, "B": alone}, substitution=0.5)
    >>> market.status, market.solutions["A"].rewards.round(4), alone.solve().rewards
    ('equilibrium', array([3.]), array([2.]))
    """
    settings = Settings.checked(tol, time_limit, False, None)
    problems, substitution = _checked(problems, substitution)
    game = combine({name: problem.game for name, problem in problems.items()}, substitution)
    platforms = Platform.all_of(problems, game._users)
    rewards, max_rounds = _first_rewards(platforms, start), values.whole(max_rounds, "max_rounds", at_least=1)
    with shown("competing", progress) as meter:

        def report(rounds: int, regret: float) -> None:
            meter.name = f"round {rounds}, least regret {regret:.1e}"

        search = Alternation(platforms, settings, report)
        status = search.run(rewards, max_rounds)
    assert search.best is not None
    pairs = list(zip(platforms, search.best.standings, strict=True))
    has_trouble = any(standing.response is None for _, standing in pairs)
    return Market(
        status,
        "; ".join([_REASONS[status], *[search.responses.trouble] * has_trouble]),
        {one.name: _solution(one, standing, tol) for one, standing in pairs},
        {one.name: standing.regret for one, standing in pairs},
        search.rounds,
        platforms,
        substitution_matrix(substitution, list(problems)),
        tol,
        time_limit,
    )


def _checked(problems: Any, substitution: Any) -> tuple[Mapping[str, Problem], Any]:
    if isinstance(problems, str | os.PathLike):
        problems, substitution = load_market(
            problems, {} if substitution is None else {"market.substitution": substitution}
        )
    if (
        not isinstance(problems, Mapping)
        or len(problems) < 2
        or not all(isinstance(one, Problem) for one in problems.values())
    ):
        raise InputError('compete needs two or more problems by name, as in {"A": problem, "B": rival}.')
    if substitution is None:
        raise InputError(
            "compete needs a substitution, which says how much one platform's work puts users off another's."
        )
    for name, problem in problems.items():
        if problem.leader.welfare_weight:
            raise NotApplicableError(
                f"The leader {name!r} has a welfare_weight, but in a market a user's utility belongs to no one "
                "platform. Set it to 0."
            )
    drawn = next((one.game for one in problems.values() if isinstance(one.game, Scenarios)), None)
    if drawn is None:
        return problems, substitution
    # A platform without scenarios is the same in each.
    games = {
        name: one.game if isinstance(one.game, Scenarios) else drawn.replace(games=dict.fromkeys(drawn.names, one.game))
        for name, one in problems.items()
    }
    return {name: problems[name].replace(game=game) for name, game in games.items()}, substitution


def _first_rewards(platforms: list[Platform], start: Any) -> Array:
    if not isinstance(start, Mapping | None) or not set(start or ()) <= {one.name for one in platforms}:
        raise InputError(f"start must map some of {', '.join(repr(one.name) for one in platforms)} to rewards.")
    given = (one.problem._start((start or {}).get(one.name, 0.0)) for one in platforms)
    return np.concatenate(
        [one.problem._form.allowed(np.asarray(own)) for one, own in zip(platforms, given, strict=True)]
    )


def _solution(platform: Platform, standing: Standing, tol: float) -> Solution:
    """On the leader's own game, in which what the users do for the rivals is taken off their keenness."""
    problem, outcome, accounts = platform.problem, standing.outcome, platform.accounts
    parts = outcome.parts
    games = problem.game.games if isinstance(problem.game, Scenarios) else (problem.game,)
    shifted = [
        game.replace(a=game.a + part.state.influence[accounts] - game._users.ties @ part.state.x[accounts])
        for game, part in zip(games, parts, strict=True)
    ]
    game = (
        problem.game.replace(games=dict(zip(problem.game.names, shifted, strict=True)))
        if isinstance(problem.game, Scenarios)
        else shifted[0]
    )
    form = problem.replace(game=game)._form
    own = verify(form, outcome.rewards[accounts], outcome.full_x[..., accounts])
    broken = () if standing.is_within else own.broken()
    solution = describe(form, own, status="violated" if broken else "feasible", method="compete", violations=broken)
    if standing.regret == math.inf or (response := standing.response) is None:
        return solution
    solution = with_bound(form, solution, own.objective + standing.regret, tol)
    if solution.status != "optimal":
        return solution
    prices = {
        name: price[accounts] if isinstance(price, np.ndarray) else price
        for name, price in response.multipliers.items()
    }
    return solution._with(budget_price=response.budget_price, multipliers=prices)
