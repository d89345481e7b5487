"""Benefits and congestion: by hand, between the methods, on larger networks, and in the studies."""

import tracemalloc

import audit
import cvxpy as cp
import disguises
import examples
import numpy as np
import pytest
from brute_force_variants import SHAPES
from examples import LEADER
from hypothesis import given, settings
from pytest import approx
from scipy import optimize, sparse

import stackopt as so

SOLVING = ("native", "qp", "kkt", "global")


def with_benefits(problem, *benefits, **changes):
    return problem.replace(leader=problem.leader.replace(benefits=benefits, **changes))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", SOLVING)
def test_one_user_against_a_search_in_x(shape, method):
    """x = r / 2, so the payment is 2 x^2."""
    leader = so.Leader(benefits=so.Benefit(shape, weight=9, participation=0.8))
    solution = so.Problem(so.NetworkGame([[0]], a=0, b=1), leader).solve(method)
    best = optimize.minimize_scalar(
        lambda x: 2 * x**2 - 9 * SHAPES[shape](0.8 * x), bounds=(0, 9), options={"xatol": 1e-10}
    )
    assert (solution.revenue, solution.participation[0]) == approx((-best.fun, best.x), rel=1e-4)
    # The last unit of y is worth what it costs, at the kink too.
    assert shape == "linear" or solution.multipliers["benefit 1"] == approx(4 * best.x / 0.8, rel=1e-3)


@pytest.mark.parametrize("over", ["sum", "each", "least"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_methods_agree_and_the_budget_has_its_slope(shape, over):
    problem = with_benefits(examples.ring(r_min=0, budget=2), so.Benefit(shape, 6, [1, 0.5, 2, 1], over=over), s=2)
    native, *others = (problem.solve(method) for method in SOLVING)
    assert native.status == "optimal" and [one.revenue for one in others] == approx([native.revenue] * 3, rel=1e-5)
    slope = (problem.replace(budget=2.00001).solve().revenue - native.revenue) / 1e-5
    assert [one.budget_price for one in (native, *others)] == approx([slope] * 4, rel=1e-2, abs=1e-3)


def test_at_a_budget_of_0_a_root_has_no_finite_price():
    problem = so.Problem(so.NetworkGame([[0]], a=-1, b=1), so.Leader(benefits=so.Benefit("sqrt")), r_min=0, budget=0)
    solution = problem.solve()
    assert (solution.status, solution.revenue, solution.budget_price) == ("optimal", 0, None)
    assert solution.multipliers == {"benefit 1": None}


@pytest.mark.parametrize(("shape", "is_bounded"), [("log", False), ("sqrt", False), ("capped", True)])
def test_a_benefit_that_costs_nothing(shape, is_bounded):
    problem = examples.pair().replace(leader=so.Leader(payment_weight=0, benefits=so.Benefit(shape, 3, 0.1)))
    if is_bounded:
        assert problem.solve().revenue == approx(3)
    else:
        with pytest.raises(so.UnboundedError):
            problem.solve()


@pytest.mark.parametrize(
    ("benefits", "congestion"),
    [
        ([so.Benefit("log", 600)], 0),
        ([so.Benefit("sqrt", 30, users=range(first, 300, 6)) for first in range(6)], 0),
        ([so.Benefit("capped", 90, 0.04, users=range(first, 300, 6)) for first in range(6)], 0),
        ([so.Benefit("saturating", 4, over="each")], 0.005),
        ([so.Benefit("sqrt", 900, over="least")], 0),
        ([so.Benefit("linear", 3)], 0.01),
    ],
    ids=["total", "tasks", "capped tasks", "each", "least", "congestion"],
)
def test_a_larger_network_against_clarabel(benefits, congestion):
    game = examples.game(3, 300).replace(congestion=congestion)
    floor = so.Constraint(utility=1, users=range(10), over="each", at_least=0.01)
    problem = so.Problem(game, LEADER.replace(s=1, benefits=benefits), r_min=0, budget=200, constraints=floor)
    native, conic = problem.solve("native"), problem.solve("qp")
    assert native.status == "optimal" and native.revenue == approx(conic.revenue, rel=2e-6)
    assert native.upper_bound >= conic.revenue - 1e-7 * abs(conic.revenue)


@pytest.mark.parametrize(
    "limits",
    [{"r_max": 1.0}, {"scheme": "uniform"}, {"scheme": "groups", "groups": [0, 1, 0, 1]}, {"max_rewarded": 2}],
    ids=lambda limits: "-".join(limits),
)
def test_a_benefit_where_corners_matter(limits):
    problem = with_benefits(examples.ring(x_max=1.2, r_min=0, **limits), so.Benefit("log", 8), s=2)
    native, exact = problem.solve("native"), problem.solve("global")
    assert exact.status == "optimal" and native.revenue == approx(exact.revenue, rel=1e-5)
    assert native.upper_bound >= exact.revenue - 1e-7


def test_a_benefit_of_types_counts_by_mass():
    game = so.BayesianGame(gamma=0.1, joint=np.diag([0, 0.25, 0.75]), a=5, b=1, c=6)
    leader = so.Leader(benefits=[so.Benefit("log", 8), so.Benefit("sqrt", 2, over="each")])
    problem = so.Problem(game, leader, constraints=so.Constraint(payment=1, users=[(2, 2)], at_most=1))
    solution = problem.solve("native")
    x, mass = solution.participation, game.masses
    assert solution.revenue == approx(8 * np.log1p(mass @ x) + mass @ (2 * np.sqrt(x) - solution.rewards * x))
    assert solution.status == "optimal" and solution.revenue == approx(problem.solve("global").revenue, rel=1e-5)


def test_exported_models_keep_the_new_terms():
    floor = so.Constraint(utility=1, over="each", at_least=0.04, name="floor")
    problem = with_benefits(
        examples.ring(r_min=0, constraints=floor), so.Benefit("log", 8), payment_weight=[1, 2, 1, 1]
    )
    problem = problem.replace(game=problem.game.replace(congestion=0.2))
    expected = problem.replace(constraints=[floor, so.Constraint(participation=1, at_most=2)]).solve()
    in_cvxpy, in_pyomo = problem.to_cvxpy(), problem.to_pyomo()
    in_cvxpy.constraints.append(cp.sum(in_cvxpy.participation) <= 2)
    in_pyomo.limits.add(sum(in_pyomo.participation.values()) <= 2)
    for solution in map(problem.solve_model, (in_cvxpy, in_pyomo)):
        assert solution.status == "optimal" and solution.objective == approx(expected.revenue, rel=1e-5)
        assert solution.multipliers["floor"] == approx(expected.multipliers["floor"], rel=1e-2, abs=1e-4)


def test_a_frontier_a_sweep_and_baselines(tmp_path):
    cap = so.Constraint(payment=1, over="each", at_most=1)
    problem = with_benefits(examples.ring(r_min=0, constraints=cap), so.Benefit("log", 8))
    table = so.frontier(problem, [0, 1, 2])
    assert table.revenue.tolist() == approx([problem.replace(budget=b).solve("global").revenue for b in (0, 1, 2)])
    assert (so.baselines(problem, [1]).revenue <= table.revenue[1] + 1e-7).all()
    problem.save(tmp_path / "model.toml")
    swept = so.sweep(tmp_path / "model.toml", {"leader.benefits.0.weight": [4], "network.congestion": [0.3]})
    changed = with_benefits(problem.replace(game=problem.game.replace(congestion=0.3)), so.Benefit("log", 4))
    assert swept.revenue.tolist() == approx([changed.solve().revenue])


def test_refute_keeps_the_new_terms_in_its_small_games():
    caps = so.Constraint(payment=1, over="each", at_most={0: 0.5, 1: 2})
    template = with_benefits(
        examples.ring(constraints=caps), so.Benefit("log", 8, users=[1, 2]), payment_weight=[1, 2, 1, 1]
    )
    template = template.replace(game=template.game.replace(congestion=0.1))
    found = so.refute(template, formula=lambda problem: np.zeros(len(problem.game.labels)))
    assert (
        found.counterexample.game.congestion == 0.1
        and found.counterexample.leader.benefits
        and found.counterexample.constraints
    )
    assert "Benefit(shape='log'" in str(found) and "congestion = 0.1" in str(found)
    with pytest.raises(so.InputError, match="without congestion and without benefits"):
        so.value_of_information(template.replace(constraints=()))


@settings(max_examples=15)
@given(examples.seeds)
def test_congestion_is_a_negative_tie_between_all(seed):
    game = examples.game(seed, 6, directed=seed % 2, radius=0.4)
    crowded, written_out = game.replace(congestion=0.3), game.replace(G=game.G.toarray() - 0.3 * (1 - np.eye(6)))
    first, second = (so.Problem(one, LEADER, r_min=0, budget=3).solve() for one in (crowded, written_out))
    assert first.revenue == approx(second.revenue, rel=2e-6)
    assert crowded.spectral_radius == approx(written_out.spectral_radius)


def test_congestion_forms_no_dense_matrix():
    size = 20_000
    ring = sparse.diags_array([np.full(size - 1, 0.4)] * 2, offsets=[1, -1])
    game = so.NetworkGame(ring, a=np.random.default_rng(0).normal(5, 3, size), b=1, c=6, congestion=3 / size)
    tracemalloc.start()
    solution = so.Problem(game, LEADER, r_min=0, budget=size / 4).solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.status == "optimal" and peak < 8 * size**2 / 100


def test_with_congestion_effort_is_proportional_to_bonacich_centrality():
    """The result of Ballester, Calvó-Armengol and Zenou, for users who differ only in their ties."""
    G, own, congestion = examples.game(0, 30, radius=0.4).G.toarray(), 2.0, 0.3
    # Their term for all pairs includes the user, so the own concavity that is left is 2b less the congestion.
    centrality = np.linalg.solve(np.eye(30) - G / (own - congestion), np.ones(30))
    x = so.NetworkGame(G, a=1, b=own / 2, congestion=congestion).equilibrium(0)
    assert x == approx(centrality / (own - congestion + congestion * centrality.sum()))


@pytest.mark.parametrize("seed", [*range(12), 18, 158, 189, 357, 438, 622, 641, 754, 763, 954, 1002])
def test_the_audit_of_the_new_terms(seed):
    assert audit.audit(seed, disguises.new_terms)[1] == []
