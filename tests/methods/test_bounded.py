"""The proofs by intervals, against enumeration and against SCIP, and what auto promises at any size."""

import math
from dataclasses import replace

import brute_force
import disguises
import examples
import numpy as np
import pytest
from audit import audit
from examples import LEADER, MODELS
from hypothesis import assume, given, settings
from pytest import approx

import stackopt as so
from stackopt.core.priced import Priced
from stackopt.core.verify import verify
from stackopt.methods import Settings, own_process
from stackopt.methods.native.bounded import stationary
from stackopt.methods.native.bounded.boxes import Bounds
from stackopt.methods.native.bounded.enclosure import Enclosure
from stackopt.methods.native.bounded.secants import Secants
from stackopt.methods.native.bounded.start import first_intervals

SPREAD = so.Constraint(rewards=1, over="spread", at_most=2, name="fair")
BOX = {"r_min": 0, "r_max": 1.5}


@settings(max_examples=150)
@given(examples.seeds)
def test_the_intervals_hold_the_enumerated_optimum_at_every_round(seed):
    draw = disguises.bounded(brute_force.random_game(seed), np.random.default_rng(seed)).draws[0]
    limits = {**draw.limits, "budget": None, "min_total": None}
    draw = replace(draw, limits=limits, leader={**draw.leader, "payment_weight": 1}, quota=None)
    form = draw.problem()._form
    priced, bounds = Priced.of(form), Bounds(form)
    level = float(np.clip(0, *bounds.levels))
    try:
        start = first_intervals(priced, bounds, verify(form, bounds.rewards(level, *np.ones((2, len(draw.G))))))
    except so.NotApplicableError:
        assume(False)
    revenue, x = brute_force.optimum(draw)
    enclosure = Enclosure(priced, tuple(map(bounds.at, start.levels)), (), start.base, start.spillover)
    for _ in range(60):
        assert (enclosure.x.low <= x + 1e-4).all() and (x - 1e-4 <= enclosure.x.high).all()
        enclosure.narrow()
    # The bound is valid from any point, so a rough one is used.
    secants, box = Secants(priced, enclosure), bounds.at(np.mean(start.levels))
    point = stationary.solve(priced, box, None, 0.3, Settings(), lines=secants.lines)
    assert secants.bound(point, box, np.ptp(start.levels) / 2, None).value >= revenue - 1e-7 * max(1, abs(revenue))


@pytest.mark.parametrize("seed", [183, 201, 280, 753])
def test_optima_on_kinks_and_far_from_the_start(seed):
    assert audit(seed, disguises.bounded)[1] == []


@pytest.mark.parametrize(
    ("users", "options", "limits"),
    [
        (50, {}, {"r_max": 1}),
        (40, {"signed": True, "directed": True}, BOX),
        (30, {"x_max": 1.2}, {"r_min": 0.5}),
        (30, {"signed": True, "x_max": 1.5}, {"r_min": 0.3, "r_max": np.linspace(0.3, 2, 30)}),
        (30, {"directed": True}, {**BOX, "budget": 6}),
        (25, {}, {"r_max": 2, "constraints": [so.Constraint(participation=1, users=range(12), at_most=6)]}),
        (20, {}, {"constraints": [SPREAD]}),
    ],
)
def test_it_agrees_with_global(users, options, limits):
    problem = so.Problem(examples.game(3, users, **options), LEADER, **limits)
    native, other = problem.solve("native"), problem.solve("global")
    assert (native.status, other.status, native.revenue) == ("optimal", "optimal", approx(other.revenue, rel=2e-6))


@pytest.mark.parametrize(
    ("options", "limits"),
    [
        ({}, {"r_max": 1}),
        ({"directed": True, "signed": True}, {**BOX, "budget": 400}),
        ({"x_max": 2}, {"r_min": 0.5}),
        ({}, {"constraints": [SPREAD]}),
        ({"x_max": 1e20}, BOX),
    ],
)
def test_auto_proves_thousands_of_users(options, limits):
    problem = so.Problem(examples.game(users=2500, degree=20, **options), LEADER, **limits)
    solution = problem.solve()
    assert (solution.status, solution.method) == ("optimal", "native")
    assert problem.evaluate(solution.rewards).revenue == approx(solution.revenue)


@pytest.mark.parametrize("limits", [{"r_max": 0.5}, {"r_max": 1.5, "budget": 0.2}, {"constraints": [SPREAD]}])
def test_the_bayesian_game(limits):
    degrees = [0.2, 0.3, 0.3, 0.2]
    game = so.BayesianGame(0.4, degrees, degrees, a=np.linspace(2, 8, 16), b=1, c=6)
    problem = so.Problem(game, LEADER, **limits)
    native = problem.solve("native")
    assert (native.status, native.revenue) == ("optimal", approx(problem.solve("global").revenue, rel=2e-6))


def test_prices_are_the_slopes_of_revenue():
    def solve(budget=60, north=70, width=2):
        quota = so.Constraint(participation=1, users=range(100), at_least=north, name="north")
        rows = [quota, SPREAD.replace(at_most=width)]
        return so.Problem(examples.game(users=400, degree=20), LEADER, budget=budget, constraints=rows).solve(tol=1e-8)

    solution = solve(north=95)
    found = {
        "budget": solution.budget_price,
        "north": solution.multipliers["north"],
        "width": solution.multipliers["fair"],
    }
    for name, level in {"budget": 60, "north": 95, "width": 2}.items():
        up, down = (solve(**{"north": 95, name: level * factor}).revenue for factor in (1.002, 0.998))
        assert abs(found[name]) > 0.01 and found[name] == approx((up - down) / (0.004 * level), rel=0.02)


def test_limits_that_cannot_be_met_are_named_at_any_size():
    with pytest.raises(so.InfeasibleError, match="r_max, min_total"):
        so.Problem(examples.game(users=13_000), LEADER, r_max=1, min_total=20_000).solve()


def test_it_says_why_the_intervals_cannot_help():
    # The signs cancel, so the game is well posed although the spectral radius is 1.5.
    G = np.kron(np.eye(150), [[0, 3], [-3, 0]])
    solution = so.Problem(so.NetworkGame(G, a=np.linspace(-3, 3, 300), b=1), LEADER, r_max=1).solve("native")
    assert "spectral radius is not under 1" in solution.reason and solution.upper_bound > solution.revenue


def test_frontiers_and_sweeps_equal_solves_from_scratch():
    model, budgets = MODELS / "random-network.toml", [2, 5, 10, 15, 20, 1000]
    box = {"constraints.r_min": 0, "constraints.r_max": 1}
    alone = [so.load(model, {**box, "constraints.budget": budget}).solve().revenue for budget in budgets]
    table = so.frontier(so.load(model, box), budgets)
    one, two = (so.sweep(model, {"constraints.budget": budgets}, overrides=box, workers=count) for count in (1, 2))
    assert one.equals(two) and {*table.status, *one.status} == {"optimal"}
    assert table.revenue.tolist() == approx(alone, rel=2e-6) and one.revenue.tolist() == approx(alone, rel=2e-6)


def test_a_chain_of_warm_starts_resumes_exactly(tmp_path):
    checkpoint, model = tmp_path / "points.jsonl", MODELS / "random-network.toml"
    options = {"overrides": {"constraints.r_max": 1}, "workers": 1, "checkpoint": checkpoint}
    whole = so.sweep(model, {"constraints.budget": [2, 5, 10, 15, 20]}, **options)
    checkpoint.write_text("".join(checkpoint.read_text().splitlines(keepends=True)[:3]))
    assert so.sweep(model, {"constraints.budget": [2, 5, 10, 15, 20]}, **options).equals(whole)
    assert checkpoint.read_text().count("\n") == 6


@pytest.mark.parametrize("time_limit", [None, 1e-9])
@pytest.mark.parametrize(
    "limits",
    [
        {"constraints": [so.Constraint(rewards=1, at_most=10)], "r_min": 0},
        {"constraints": [so.Constraint(participation=1, over="spread", at_most=30), SPREAD], "budget": 100},
        {"max_rewarded": 100, "r_min": 0},
        {**BOX, "budget": 100},
    ],
)
def test_auto_always_answers_with_a_bound(limits, time_limit):
    problem = so.Problem(examples.game(users=12_500), LEADER, **limits)
    solution = problem.solve(tol=1e-4, time_limit=time_limit)
    assert problem.evaluate(solution.rewards).status == "feasible"
    assert problem.evaluate(0).revenue <= solution.revenue + 1e-6 <= solution.upper_bound + 1e-6 < math.inf


def test_a_method_run_apart_gives_the_same_answer_or_error():
    assert own_process.run(examples.pair(budget=1)._form, "qp", Settings()).revenue == approx(9)
    with pytest.raises(so.InfeasibleError):
        own_process.run(examples.pair(budget=1, min_total=6)._form, "qp", Settings())
    with pytest.raises(so.SolverError, match="time limit"):
        own_process.run(examples.pair()._form, "qp", Settings().within(0))


def test_verbose_shows_revenue_bound_and_gap(capfd):
    solution = so.Problem(examples.game(users=300), LEADER, **BOX).solve(verbose=True)
    assert f"revenue {solution.revenue:.10g}  bound " in capfd.readouterr().err
