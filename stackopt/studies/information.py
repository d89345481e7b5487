"""What it is worth to know the network."""

import numpy as np
import pandas as pd

from stackopt.core.leader import Leader
from stackopt.errors import InputError
from stackopt.games.bayesian import BayesianGame, degrees
from stackopt.games.labels import find
from stackopt.games.network_game import NetworkGame
from stackopt.problem import Problem
from stackopt.progress import showing
from stackopt.studies import foresight


@showing("value of information")
def value_of_information(
    problem: Problem, *, draws: int = 100, seed: int = 0, time_limit: float | None = None
) -> pd.DataFrame:
    """How much does the leader lose by not knowing the network? The table has a row for each of three leaders.

    They know the whole "network", each user's "degrees", or only the "distribution" of degrees, and the rewards
    of each are evaluated on the true network. Those of the last two come from the Bayesian game with the network's
    joint degrees, its mean tie and the mean of each per-user value. `expected_revenue` is what that leader expects,
    and `loss` the objective missed.
    A leader who guesses may overspend: such a row has the status "violated".

    Under `Scenarios` or `a_sd` the three know the "scenario" or the users' "values", know only their "distribution",
    or plan for the "average" game. `added_loss` is then what each loses beyond the one before. On a network, what
    knowing the values earns is a mean over so many `draws` with that `seed`. `time_limit` is for each solve.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"value_of_information needs a Problem, not {type(problem).__name__}.")
    if problem._form.is_uncertain:
        return foresight.table(problem, draws, seed, time_limit)
    game = problem.game
    if not isinstance(game, NetworkGame):
        raise InputError("The value of information needs the true network. Pass a problem on a NetworkGame.")
    if problem.scheme != "discriminatory" or problem.constraints or problem.max_rewarded is not None:
        raise InputError(
            "A leader who knows only degrees cannot tell users apart by name. Use the discriminatory scheme, "
            "with no constraints and no max_rewarded."
        )
    if problem.levels is not None or problem.menu is not None:
        raise InputError(
            "The value of information compares leaders who may set any reward. Drop the menu and the levels."
        )
    if problem.leader.benefits or game.congestion:
        raise InputError(
            "The Bayesian game has no congestion, and its benefits are of means rather than totals. "
            "Use a problem without congestion and without benefits."
        )
    size, believed, best = len(game.labels), _believed(problem, game), problem.solve(time_limit=time_limit)
    types = find(believed.game.labels, list(zip(*(counts.tolist() for counts in degrees(game.G)), strict=True)))
    outcomes = {"network": (best, best.revenue)}
    for knowledge, scheme in (("degrees", "discriminatory"), ("distribution", "uniform")):
        plan = believed.replace(scheme=scheme).solve(time_limit=time_limit)
        outcomes[knowledge] = (problem.evaluate(plan.rewards[types]), size * plan.revenue)
    rows = (
        (knowledge, real.revenue, expected, best.objective - real.objective, real.payment, real.status, real.objective)
        for knowledge, (real, expected) in outcomes.items()
    )
    return pd.DataFrame(
        rows, columns=["knowledge", "revenue", "expected_revenue", "loss", "payment", "status", "objective"]
    )


def _believed(problem: Problem, game: NetworkGame) -> Problem:
    form, size = problem._form, len(game.labels)
    means = {name: float(getattr(game, name).mean()) for name in ("a", "b", "c", "q", "x_max")}
    s, t, weight = (float(np.mean(aim)) for aim in (form.value, form.leader_saturation, form.payment_weight))
    return Problem(
        BayesianGame.from_network(game.network, nonnegative=game.nonnegative, **means),
        Leader(1, s, t, weight, form.welfare_weight, fixed_cost=float(np.mean(form.fixed_cost))),
        budget=None if problem.budget is None else problem.budget / size,
        budget_on=problem.budget_on,
        r_min=float(form.r_min.max()),
        r_max=float(form.r_max.min()),
        min_total=None if problem.min_total is None else problem.min_total / size,
    )
