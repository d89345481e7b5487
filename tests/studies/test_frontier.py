import examples
import numpy as np
import pytest
from examples import LEADER, pair
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import stackopt as so

LIMITS = [{}, {"r_min": 0}, {"scheme": "uniform"}, {"r_max": 2}, {"min_total": 1}, {"r_min": 0, "max_rewarded": 2}]


@pytest.mark.parametrize(("users", "limits"), [*((6, limits) for limits in LIMITS), (400, {}), (400, {"r_min": 0})])
def test_rows_equal_separate_solves(users, limits):
    problem = so.Problem(examples.game(users=users), LEADER, **limits)
    budgets = users * np.array([0.5, 0.1, 9, 0.3, 0.11, 0.5])
    for row, budget in zip(so.frontier(problem, budgets).itertuples(), budgets, strict=True):
        alone = problem.replace(budget=budget).solve()
        assert (row.budget, row.status, row.revenue) == (budget, "optimal", approx(alone.revenue))
        assert (row.payment, row.total_participation) == approx((alone.payment, alone.participation.sum()), rel=1e-3)
        assert row.budget_price == approx(alone.budget_price, rel=2e-3, abs=1e-6)


@pytest.mark.parametrize("directed", [False, True])
def test_many_close_budgets_on_a_large_network_equal_separate_solves(directed):
    problem = so.Problem(examples.game(users=12_000, degree=8, directed=directed), LEADER)
    table = so.frontier(problem, problem.solve().payment * np.linspace(0.05, 0.95, 30))
    assert (table.status == "optimal").all() and table.payment.tolist() == approx(table.budget.tolist(), rel=1e-7)
    for row in table.iloc[[0, 11, 25]].itertuples():
        alone = problem.replace(budget=row.budget).solve()
        assert (row.revenue, row.budget_price) == (approx(alone.revenue), approx(alone.budget_price, rel=2e-3))


@pytest.mark.parametrize(("users", "limits"), [*((6, limits) for limits in LIMITS[:4]), (400, {})])
def test_the_price_is_the_slope(users, limits):
    table = so.frontier(so.Problem(examples.game(users=users), LEADER, **limits), users * np.array([0.29, 0.3, 0.31]))
    assert table.budget_price[1] == approx(np.gradient(table.revenue, table.budget)[1], rel=3e-3)


def test_the_default_range_reaches_past_the_last_useful_budget():
    table = so.frontier(pair(budget=1))
    assert table.attrs["saturation_budget"] == approx(8)
    assert table.budget.min() == 0 and table.budget.max() > 8 and table.revenue.is_monotonic_increasing
    assert table.revenue[table.budget > 8.1].tolist() == approx([12] * 4)


def test_a_leader_who_charges_gets_negative_budgets():
    table = so.frontier(so.load(examples.MODELS / "monopoly-pricing.toml"))
    assert table.budget.min() < table.attrs["saturation_budget"] < 0 and set(table.status) == {"optimal"}


def test_infeasible_budgets_are_rows():
    table = so.frontier(pair(min_total=6), [1, 30])
    assert table.status.tolist() == ["infeasible", "optimal"] and np.isnan(table.revenue[0])


def test_a_leader_who_never_has_enough():
    table = so.frontier(pair(budget=21).replace(leader=so.Leader(1, 5, 0, payment_weight=0)), points=4)
    assert table.attrs["saturation_budget"] is None and set(table.status) == {"optimal"}


def test_an_infinite_slope_is_not_reported_as_a_number():
    table = so.frontier(so.Problem(so.NetworkGame([[0]], a=0, b=1), LEADER), [0])
    assert table.status[0] == "optimal" and np.isnan(table.budget_price[0])


@settings(max_examples=15)
@given(examples.seeds, st.sampled_from(LIMITS))
def test_no_baseline_beats_a_proved_optimum(seed, limits):
    problem = examples.problem(seed, **limits)
    best = so.frontier(problem, [0, 0.5, 2, 50]).set_index("budget")
    simple = so.baselines(problem, best.index).query("status == 'feasible'")
    assert len(simple) and (simple.payment <= simple.budget + 1e-7).all()
    assert (best.status[simple.budget] == "optimal").all()
    assert (simple.revenue.to_numpy() <= best.revenue[simple.budget].to_numpy() * (1 + 1e-6) + 1e-6).all()


def test_baselines_equal_a_fine_scan():
    problem = so.Problem(examples.game(directed=True), LEADER, budget=1.5)
    G, twice_b = problem.game.G.toarray(), 2 * problem.game.b
    rules = {
        "uniform": np.ones(6),
        "degree": G.sum(axis=0),
        "katz": np.linalg.inv(np.eye(6) - G / twice_b[:, None]).sum(axis=0),
    }
    found = so.baselines(problem).set_index("baseline").revenue
    assert found["no rewards"] == approx(problem.evaluate(0).revenue)
    for name, scores in rules.items():
        factor = 0
        for reach in (10, 0.2, 0.004, 1e-4):
            scan = {
                f: problem.evaluate(f * scores / scores.max(), 1e-9) for f in factor + np.linspace(-reach, reach, 101)
            }
            factor = max((f for f in scan if scan[f].status == "feasible"), key=lambda f: scan[f].revenue)
        assert found[name] == approx(scan[factor].revenue, rel=1e-5)


def test_a_quota_beyond_the_caps_gives_rows_too():
    problem = so.Problem(pair().game.replace(x_max=1), so.Leader(1, 5, 0, payment_weight=0), min_total=9)
    assert so.frontier(problem, [1, 2], method="native").status.tolist() == ["infeasible"] * 2
