"""The published studies among the examples, each against its formula written out here."""

import runpy

import numpy as np
import pytest
from examples import MODELS, ROOT
from pytest import approx
from scipy import optimize


@pytest.fixture(scope="module")
def targeting():
    return runpy.run_path(str(MODELS / "targeting.py"))


@pytest.mark.parametrize("beta", [0.1, -0.1])
@pytest.mark.parametrize("budget", [0.01, 3, 1000])
def test_the_intervention_in_principal_components(targeting, beta, budget):
    """Theorem 1 of Galeotti, Golub and Goyal, where welfare is w x'x with w = 1/2."""
    values, vectors = np.linalg.eigh(targeting["G"])
    weights, status_quo = 0.5 / (1 - beta * values) ** 2, targeting["A"] @ vectors

    def components(price):
        return weights / (price - weights) * status_quo

    price = optimize.brentq(lambda p: (components(p) ** 2).sum() - budget, weights.max() * (1 + 1e-9), 1e6, xtol=1e-14)
    solution = targeting["intervention"](beta, budget)
    assert solution.status == "optimal"
    assert solution.rewards == approx(vectors @ components(price), abs=1e-7 * budget**0.5)
    assert solution.budget_price == approx(price)


@pytest.mark.parametrize(("beta", "component"), [(0.1, -1), (-0.1, 0)])
def test_a_large_budget_goes_to_one_eigenvector(targeting, beta, component):
    shares = targeting["budget_shares"](beta)[:, component]
    assert (np.diff(shares) > 0).all() and shares[-1] > 0.99


def test_prices_ignore_symmetric_ties():
    """Theorem 1 and Corollary 1 of Candogan, Bimpikis and Ozdaglar."""
    study = runpy.run_path(str(MODELS / "pricing.py"))
    a, cost = study["A"], study["COST"]
    for G in study["NETWORKS"].values():
        own = 2 * study["B"] * np.eye(len(a))
        formula = a - (own - G) @ np.linalg.solve(own - G + own - G.T, a - cost)
        assert study["prices"](G) == approx(formula)
        assert np.allclose(formula, (a + cost) / 2) == np.array_equal(G, G.T)


def test_the_trade_off_between_revenue_and_welfare():
    study = runpy.run_path(str(MODELS / "trade_off.py"))
    G, game, leader = study["G"], study["GAME"], study["LEADER"]
    for weight in study["WEIGHTS"]:
        # With everybody active, welfare is b x'x and the payment is x'(2b - G)x - (a - c)'x.
        curvature = np.diag(leader.mu * leader.t + (2 - weight) * game.b) - G
        x = np.linalg.solve(2 * curvature, leader.mu * leader.s + game.a - game.c)
        solution = study["optimum"](weight)
        assert solution.status == "optimal" and solution.participation == approx(x)
        assert solution.welfare == approx(game.b @ x**2)
    less, more = study["optimum"](0.499), study["optimum"](0.501)
    assert (less.revenue - more.revenue) / (more.welfare - less.welfare) == approx(0.5, rel=1e-4)


@pytest.mark.parametrize("name", ["targeting", "pricing", "trade_off"])
def test_the_manual_shows_what_each_study_prints(name, capsys):
    runpy.run_path(str(MODELS / f"{name}.py"))["main"]()
    printed = capsys.readouterr().out
    assert printed and printed in (ROOT / "docs/planner.md").read_text("utf-8")
