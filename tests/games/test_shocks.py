"""The moments under a private shock, against numerical integration and against a simulation of the users."""

import math

import examples
import numpy as np
import pytest
from examples import LEADER, seeds
from hypothesis import given
from pytest import approx
from scipy import integrate

import stackopt as so
from stackopt.games import shocks
from stackopt.methods.native.uncertain import curves


def integrated(function, wanted, spread, corners):
    def weighted(z):
        return function(wanted + spread * z) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    edges = sorted({-14, 14, *(np.clip((corner - wanted) / spread, -14, 14) for corner in corners)})
    return sum(integrate.quad(weighted, *piece, epsabs=1e-14)[0] for piece in zip(edges, edges[1:], strict=False))


@pytest.mark.parametrize("lower", [0.0, -np.inf])
@pytest.mark.parametrize("cap", [np.inf, 1.5, 0.01, 0.0])
@pytest.mark.parametrize("wanted, spread", [(-3, 1), (-0.2, 0.1), (0, 2), (0.7, 0.3), (1.5, 0.5), (4, 0.4), (6.5, 1)])
def test_moments_match_numerical_integration(lower, cap, wanted, spread):
    found = shocks.moments(*(np.array([one], float) for one in (wanted, spread, lower, cap)))
    held = cap if cap < np.inf else 0
    definitions = {
        "mean": lambda u: np.clip(u, lower, cap),
        "square": lambda u: np.clip(u, lower, cap) ** 2,
        "slope": lambda u: lower < u < cap,
        "excess": lambda u: held * max(u - cap, 0),
        "held": lambda u: held * (u > cap),
    }
    for name, function in definitions.items():
        assert getattr(found, name) == approx(integrated(function, wanted, spread, (lower, cap)), abs=1e-11), name


@pytest.mark.parametrize("distance", [3, 4.99, 5.01, 8, 20, 36])
def test_far_tails_keep_their_digits(distance):
    """With t beyond the corner, the density is phi(distance) exp(-distance t - t^2 / 2)."""
    found = shocks.moments(np.array([-distance], float), np.ones(1), 0.0, np.array([np.inf]))
    density = math.exp(-(distance**2) / 2) / math.sqrt(2 * math.pi)
    for power, value in enumerate((found.slope, found.mean, found.square)):
        own = integrate.quad(
            lambda t, n=power: t**n * math.exp(-distance * t - t * t / 2), 0, 12, epsabs=0, epsrel=1e-13
        )
        assert value[0] / density == approx(own[0], rel=2e-12, abs=0)


def test_extreme_shocks_and_users_do_not_overflow():
    game = so.NetworkGame(np.zeros((4, 4)), a=[-1e150, 1e100, 1, -1], b=0.5, a_sd=[1e-200, 1e-200, 1e-300, 1e100])
    assert game.equilibrium(0) == approx([0, 1e100, 1, 1e100 / math.sqrt(2 * math.pi)])


@pytest.mark.parametrize("options", [{}, {"x_max": 1.2}, {"nonnegative": False}, {"congestion": 0.05}])
def test_simulated_users_earn_the_expected_figures(options):
    sd = np.array([2, 0, 1, 3, 0.5, 2])
    game = examples.game(3, a_sd=sd, **options)
    found = so.Problem(game, LEADER, r_min=0).solve("kkt")
    ties = game.G.toarray() - game.congestion * (1 - np.eye(6))
    pull = game.a + sd * np.random.default_rng(0).normal(size=(400_000, 6)) - game.c + found.rewards
    x = np.clip((pull + ties @ found.participation) / (2 * game.b), 0 if game.nonnegative else -np.inf, game.x_max)
    # The realised utility has the others' real participation in it, and not its mean.
    utilities = (pull + x @ ties.T - game.b * x) * x
    revenue = (4 * x - 0.2 * x * x - found.rewards * x).sum(axis=1)
    pairs = [(revenue, found.revenue), (x, found.participation), (utilities, found.utilities)]
    for draws, expected in [*pairs, ((x != 0).sum(axis=1), found.active_users)]:
        assert (abs(draws.mean(axis=0) - expected) <= 4 * draws.std(axis=0) / 400_000**0.5 + 1e-9).all()


@given(seeds)
def test_the_equilibrium_is_where_best_responses_end(seed):
    random = np.random.default_rng(seed)
    sd = random.choice([0, 1e-9, 0.1, 3], 6) + np.eye(6)[0]
    game = examples.game(seed, directed=True, signed=True, radius=0.9, a_sd=sd, x_max=random.choice([1, np.inf], 6))
    rewards = random.normal(1, 2, 6)
    assert game.equilibrium(rewards) == approx(game.best_response(rewards, tol=1e-13).participation, abs=1e-10)


def test_the_payment_has_the_curvature_that_the_proof_uses():
    wanted = np.linspace(-12, 12, 200_001)
    found = shocks.moments(wanted, np.ones(wanted.size), 0.0, np.full(wanted.size, np.inf))
    density = np.exp(-(wanted**2) / 2) / math.sqrt(2 * math.pi)
    least = ((2 - found.mean * density / found.slope**2) / found.slope).min()
    assert curves.PAYMENT_CURVATURE < least < curves.PAYMENT_CURVATURE + 0.01


@given(seeds)
def test_no_point_of_a_curve_is_over_its_enclosed_peak(seed):
    random, count = np.random.default_rng(seed), 40

    def some(*choices):
        return random.choice(np.array(choices, float), count)

    own = curves.Curves(
        random.normal(2, 3, count),
        some(2, 2, 0, -1),
        some(0, 0.5, 1.5, 3),
        some(-0.2, -0.2, 0, 1),
        some(0, 0, 2),
        some(0, 0, 1, -1),
        some(0, 0, 0, -np.inf),
        some(np.inf, np.inf, 1.5, 0.1, 0),
        some(0, 1e-3, 0.3, 2),
    )
    low = random.normal(-1, 3, count)
    high, slack = low + some(0, 0.1, 3, 12), np.full(count, 1e-7)
    bounds, places = curves.peaks(own, low, high, random.normal(size=count), slack)
    seen = np.max([own.at(wanted) for wanted in (*np.linspace(low, high, 300), places)], axis=0)
    assert ((low <= places) & (places <= high)).all()
    assert (seen <= bounds + 1e-11).all() and (bounds <= seen + 1e-6).all()
