"""Problems that several test files share."""

from pathlib import Path

import numpy as np
from hypothesis import strategies
from scipy import sparse

import stackopt as so

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "stackopt/examples"
SHARED = ROOT.parent / "shared"
METHODS = ("closed_form", "native", "qp", "kkt", "global")
LEADER = so.Leader(mu=0.5, s=8, t=0.4)
seeds = strategies.integers(0, 10**6)


def game(seed=0, users=6, degree=4, directed=False, signed=False, radius=0.6, spread=3.0, **options):
    """Some users are idle at the optimum unless `spread` is small."""
    random = np.random.default_rng(seed)
    ends = random.integers(0, users, (2, users * degree // 2))
    ends = np.hstack([ends[:, ends[0] != ends[1]], [[0, 1], [1, 0]]])
    G = sparse.csr_array((random.uniform(-1 if signed else 0.1, 1, ends.shape[1]), ends), shape=(users, users))
    G = G if directed else G + G.T
    loose = so.NetworkGame(G, random.normal(5, spread, users), random.uniform(0.9, 1.1, users), c=6, **options)
    return loose.replace(G=G * (radius / loose.spectral_radius))


def problem(seed=0, **limits):
    return so.Problem(game(seed), LEADER, **limits)


def pair(**limits):
    """By hand: x = (1 + r) / 1.5 each, and revenue is 12 x - 3 x^2, so x = 2, r = 2, revenue 12, payment 8."""
    return so.Problem(so.NetworkGame([[0, 0.5], [0.5, 0]], a=1, b=1), so.Leader(mu=1, s=5, t=0), **limits)


def two_peaks():
    """By hand: with both users, r = -0.75 earns 45.125. Pricing the second out, r = -3 earns 49."""
    return so.Problem(so.NetworkGame(np.zeros((2, 2)), a=[11, 2], b=0.5, c=1), so.Leader(1, 4, 0), "uniform")


def star(x_max=None, **limits):
    G = 0.2 * np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    return so.Problem(so.NetworkGame(G, a=1, b=1, c=1, x_max=x_max), so.Leader(mu=1, s=8, t=0.5), **limits)


def ring(x_max=None, **limits):
    G = [[0, 0.4, 0, 0.2], [0.4, 0, 0.3, 0], [0, 0.3, 0, 0.5], [0.2, 0, 0.5, 0]]
    return so.Problem(so.NetworkGame(G, a=[5, 7, 1, 6.5], b=1, c=6, x_max=x_max), LEADER, **limits)
