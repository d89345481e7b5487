"""The file that docs/contributing.md shows, and one line, give every method a limit that none of them knows."""

import re
from dataclasses import replace

import brute_force
import examples
import numpy as np
import pytest
from examples import LEADER, ROOT
from hypothesis import given, settings
from pytest import approx
from scipy import optimize

import stackopt as so
from stackopt.core.kinds import KINDS


@pytest.fixture(autouse=True)
def payment(monkeypatch):
    module = {}
    exec(re.search(r"```py\n(.*?)```", (ROOT / "docs/contributing.md").read_text("utf-8"), re.DOTALL)[1], module)
    monkeypatch.setitem(KINDS, "payment", module["terms"])


def regions(north=1.0, south=0.5):
    return [
        so.Constraint(payment=1, users=[0, 1], at_most=north, name="north"),
        so.Constraint(payment=1, users=[2, 3], at_most=south, name="south"),
    ]


@pytest.mark.parametrize(
    "limits",
    [
        {"r_min": 0},
        {"r_min": 0, "budget": 1.2},
        {"r_min": 0, "r_max": 1.0},
        {"scheme": "uniform"},
        {"scheme": "groups", "groups": [0, 1, 0, 1]},
        {"r_min": 0, "max_rewarded": 2},
    ],
    ids=lambda limits: "-".join(limits),
)
def test_regional_budgets_with_the_other_limits(limits):
    problem = examples.ring(constraints=regions(), **limits)
    native, exact = problem.solve("native"), problem.solve("global")
    assert exact.status == "optimal" and native.objective == approx(exact.objective, rel=1e-5)
    assert native.upper_bound >= exact.objective - 1e-7 and problem.solve("kkt").objective <= exact.upper_bound + 1e-7
    paid = native.rewards * native.participation
    assert paid[:2].sum() <= 1 + 1e-7 and paid[2:].sum() <= 0.5 + 1e-7
    raised = problem.replace(constraints=regions(north=1.001)).solve("native").objective
    assert native.multipliers["north"] == approx((raised - native.objective) / 1e-3, rel=5e-3, abs=1e-3)


@settings(max_examples=15)
@given(examples.seeds)
def test_a_limit_on_everyones_payment_is_the_enumerated_budget(seed):
    draw = brute_force.random_game(seed, 3)
    draw = replace(draw, leader={**draw.leader, "payment_weight": 1.0, "t": 0.4}, limits={**draw.limits, "budget": 1.0})
    known, problem = brute_force.best_revenue(draw), draw.problem()
    problem = problem.replace(budget=None, constraints=[*problem.constraints, so.Constraint(payment=1, at_most=1)])
    if known == -np.inf:
        with pytest.raises(so.InfeasibleError):
            problem.solve()
    else:
        solution = problem.solve()
        assert solution.objective == approx(known, rel=1e-5, abs=1e-5)
        assert solution.upper_bound is None or solution.upper_bound >= known - 1e-6


def test_a_cap_on_each_payment_beats_a_search_over_rewards():
    problem = examples.ring(r_min=0, constraints=so.Constraint(payment=1, over="each", at_most=0.4, name="cap"))
    solution, game = problem.solve("native"), problem.game
    caps = optimize.NonlinearConstraint(lambda r: r * game.equilibrium(r), -np.inf, 0.4)
    free = problem.replace(constraints=())
    # From rewards at which everyone takes part, since an idle user has no gradient.
    found = optimize.minimize(lambda r: -free.evaluate(r).revenue, [2, 1, 5, 1], bounds=[(0, 9)] * 4, constraints=caps)
    assert solution.status == "optimal" and solution.revenue == approx(-found.fun, rel=1e-5)
    assert solution.multipliers["cap"].max() > 0.1


def test_twenty_regions_of_a_large_network_are_proved():
    limits = [so.Constraint(payment=1, users=range(first, 600, 20), at_most=5 + first) for first in range(20)]
    solution = so.Problem(examples.game(0, 600, radius=0.5), LEADER, r_min=0, constraints=limits).solve("native")
    paid = (solution.rewards * solution.participation).reshape(-1, 20).sum(axis=0)
    assert solution.status == "optimal" and paid == approx(5 + np.arange(20), rel=1e-6)


def test_it_is_saved_named_in_errors_and_declined_by_qp(tmp_path):
    problem = examples.ring(r_min=0, constraints=regions())
    problem.save(tmp_path / "model.toml")
    assert so.load(tmp_path / "model.toml").solve().revenue == approx(problem.solve().revenue)
    assert "north is not met" in problem.evaluate(3).violations[0]
    with pytest.raises(so.NotApplicableError, match="'north', which is not convex"):
        problem.solve("qp")
    with pytest.raises(so.InfeasibleError, match="north"):
        problem.replace(r_min=2, constraints=regions(south=100)).solve()


def test_a_keyword_that_is_no_kind_is_refused():
    with pytest.raises(TypeError, match="utility"):
        so.Constraint(utility=1, at_most=1)
