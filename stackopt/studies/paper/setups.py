"""The paper's default problems."""

import numpy as np

from stackopt.core.leader import Leader
from stackopt.games.bayesian import BayesianGame
from stackopt.games.network_game import NetworkGame
from stackopt.problem import Problem

# The Bayesian figures show totals for this many users.
POPULATION = 100
_NETWORK_LEADER = Leader(mu=0.1, s=20, t=0.05)


def random_network(seed: int | list[int], users: int = 50, mean_tie: float = 0.05) -> Problem:
    """a, b ~ N(15, variance 2) and symmetric ties ~ N(mean_tie, 1). One seed gives the same noise at every mean."""
    random = np.random.default_rng(seed)
    ties = np.triu(random.normal(mean_tie, 1, (users, users)), 1)
    a, b = random.normal(15, np.sqrt(2), (2, users))
    return Problem(NetworkGame(ties + ties.T, a=a, b=b, c=15), _NETWORK_LEADER)


def chain(users: int = 51) -> Problem:
    """The paper says 50 users, but its "27th" and "51st" need 51."""
    ties = np.diag(0.2 * (0.5 - (0.5 - np.arange(users - 1) / users) ** 2), 1)
    return Problem(NetworkGame(ties + ties.T, a=15, b=15, c=15), _NETWORK_LEADER)


def bayesian(mean: int = 20, variance: float = 10, mu: float = 10, c: float = 15) -> Problem:
    """Degrees lie on 0..2 mean, which keeps the mean exact."""
    degree = {"mean": mean, "variance": variance, "max": 2 * mean}
    return Problem(BayesianGame(0.01, degree, degree, c=c), Leader(mu=mu, s=20, t=0.05))
