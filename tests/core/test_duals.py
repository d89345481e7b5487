"""The adjoint that a solution keeps is the slope of the optimum in each user's keenness."""

import examples
import numpy as np
import pytest
from examples import LEADER
from pytest import approx

import stackopt as so


@pytest.mark.parametrize(
    ("users", "method", "limits"),
    [
        (5, "native", {}),
        (5, "native", {"budget": 2}),
        (5, "qp", {"budget": 2}),
        (5, "kkt", {"r_min": 0, "min_total": 6}),
        (5, "global", {"r_max": 1}),
        (5, "native", {"scheme": "uniform"}),
        (5, "native", {"scheme": "groups", "groups": [0, 1, 0, 1, 0], "budget": 2}),
        (5, "auto", {"budget": 1, "budget_on": "squared_rewards"}),
        (200, "native", {"r_min": 0, "budget": 20}),
        (200, "qp", {"r_min": 0, "budget": 20}),
        (200, "native", {"r_min": 0, "r_max": 1.5, "budget": 20}),
    ],
)
def test_the_adjoint_is_the_slope_in_a(users, method, limits):
    problem = so.Problem(examples.game(4, users, directed=True, radius=0.3), LEADER, **limits)
    step = 1e-3 * np.random.default_rng(0).uniform(0, 1, users)
    up, down = (problem.replace(game=problem.game.replace(a=problem.game.a + s)).solve(method) for s in (step, -step))
    assert problem.solve(method)._duals.adjoint @ step == approx((up.objective - down.objective) / 2, rel=2e-3)
