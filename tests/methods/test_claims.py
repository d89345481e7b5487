"""Units, far limits and giants change no answer, and a status says what happened."""

import brute_force
import disguises
import examples
import numpy as np
import pytest
from audit import audit
from examples import LEADER, ring, star
from hypothesis import given, settings
from pytest import approx
from scipy import sparse

import stackopt as so
from stackopt.methods.qp.conic import Conic
from stackopt.methods.shared.quick_bound import quick_bound


@pytest.mark.parametrize("disguise", disguises.DISGUISES[1:], ids=lambda disguise: disguise.__name__)
@pytest.mark.parametrize("seed", range(3000, 3005))
def test_a_disguised_game_equals_brute_force(seed, disguise):
    assert audit(seed, disguise)[1] == []


@pytest.mark.parametrize(
    ("seed", "disguise"),
    [
        (13, disguises.one_giant),
        (4010, disguises.round_numbers),
        (4071, disguises.round_numbers),
        (1690, disguises.planner),
        (1727, disguises.tiers),
        (1337, disguises.one_giant),
        (1931, disguises.one_giant),
        (5138, disguises.one_giant),
        (5180, disguises.one_giant),
        (359, disguises.in_cvxpy),
        (565, disguises.in_pyomo),
        (1378, disguises.in_pyomo),
    ],
)
def test_disguises_that_are_hard_for_the_solvers(seed, disguise):
    assert audit(seed, disguise)[1] == []


@pytest.mark.parametrize(
    ("problem", "method", "right"),
    [
        (ring(x_max=1e20, max_rewarded=2), "auto", 6.513056),
        (ring(x_max=1e20, scheme="groups", groups=[0, 0, 1, 1]), "auto", 7.098854),
        (star(x_max=1e10, scheme="groups", groups=[0, 1, 1], r_min=0, budget=5), "qp", 17.112766),
        (ring(x_max=1e9, r_min=-1e9, r_max=1e9), "qp", 7.453610),
        (ring(scheme="uniform", r_max=1e5), "qp", 7.085432),
        (ring(x_max=1e12), "kkt", 7.453610),
    ],
)
def test_a_far_limit_changes_nothing(problem, method, right):
    solution = problem.solve(method)
    assert solution.revenue == approx(right) and (solution.upper_bound or np.inf) >= right * (1 - 1e-6)


def test_a_far_limit_has_the_price_zero():
    rows = [so.Constraint(participation=1, at_most=1e15, name="far")]
    solution = examples.pair(budget=1e20, min_total=6, constraints=rows).solve()
    assert solution.budget_price == 0 and solution.multipliers == {"min_total": approx(-3), "far": 0}


@pytest.mark.parametrize("cap", [1e6, 1e12])
def test_a_far_limit_that_binds_is_kept(cap):
    """By hand: the hub earns 5 x - 1.05 x^2 at its cap, and each listener's best is (5 + 1.5 x)^2 / 4.2."""
    G = np.zeros((5, 5))
    G[1:, 0] = 1.5
    solution = so.Problem(so.NetworkGame(G, a=1, b=0.5, x_max=cap), so.Leader(1, 4, 0.05)).solve()
    assert (solution.status, solution.revenue) == (
        "optimal",
        approx(5 * cap - 1.05 * cap**2 + (5 + 1.5 * cap) ** 2 / 1.05),
    )


@pytest.mark.parametrize("method", ["auto", "native", "qp", "global"])
def test_a_giant_loosens_nobodys_quota(method):
    game = so.NetworkGame([[0, 0, 0], [0, 0, 0.5], [0, 0.5, 0]], a=5, b=[1e-8, 1, 1], c=6, x_max=[np.inf, 1, 1])
    quota = so.Constraint(participation=1, users=[1], at_least=1.0002)
    problem = so.Problem(game, so.Leader(mu=0.5, s=8, t=[0.4e-8, 0.4, 0.4]), constraints=[quota])
    assert problem.evaluate([2, 9, 9]).status == "violated"
    with pytest.raises(so.InfeasibleError):
        problem.solve(method)


def interval(low, high, cost=1.0):
    """Minimize cost * v, with low <= v <= high."""
    A, b = sparse.csr_array([[-1.0], [1.0]]), np.array([-low, high])
    return Conic(sparse.csr_array((1, 1)), np.array([cost]), A, b, 0, 2, [])


def test_a_solvers_claims_are_held_to_their_certificates():
    one, flat = np.ones(1), np.zeros(1)
    assert interval(1, 2).lower_bound(one, np.array([1.0, 0.0]), flat) == 1
    assert interval(1, 2).lower_bound(2 * one, np.array([0.0, 0.0]), flat) == -np.inf
    assert interval(2, 1).is_refuted_by(np.array([1.0, 1.0]))
    assert not interval(1e9, 2e9).is_refuted_by(np.array([1.0, 0.0]))
    assert not interval(1, 2, cost=-1).is_ray(one, np.array([1.0, 0.0]))
    assert interval(1, 2, cost=-1).without(np.array([False, True])).is_ray(one, np.array([1.0, 0.0]))


@settings(max_examples=40)
@given(examples.seeds)
def test_the_quick_bound_is_valid_from_any_start(seed):
    problem = examples.problem(seed, r_min=0, r_max=2, budget=[None, 2.0][seed % 2])
    start = np.random.default_rng(seed).uniform(0, 5, 6)
    assert problem.solve().revenue - 1e-9 <= quick_bound(problem._form, start) < np.inf


def test_a_run_that_was_cut_short_is_not_local_and_has_a_bound():
    problem = examples.problem(r_max=1.5)
    for method in ("kkt", "qp"):
        solution = problem.solve(method, options={"max_iter": 2})
        assert (solution.status, solution.reason) == ("feasible", "stopped at the iteration limit")
        assert solution.upper_bound >= problem.solve().revenue


def test_ipopts_code_reaches_the_message():
    with pytest.raises(so.SolverError, match="code 2: .*infeasib"):
        examples.pair(budget=1, min_total=6).solve("kkt")


def test_an_option_file_in_the_folder_changes_nothing(tmp_path, monkeypatch, capfd):
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    monkeypatch.chdir(tmp_path)
    solution = ring().solve("kkt")
    assert (solution.status, solution.revenue, capfd.readouterr()) == ("local", approx(7.453610), ("", ""))


def test_only_a_named_method_advises_auto():
    problem = so.Problem(
        examples.game(users=13_000), LEADER, "groups", np.arange(13_000) % 3, min_total=1e5, max_rewarded=5
    )
    with pytest.raises(so.SolverError, match="Use the method auto"):
        problem.solve("native")
    with pytest.raises(so.SolverError) as caught:
        problem.solve()
    assert "auto" not in str(caught.value)


@pytest.mark.parametrize("back", [1.0, 0.999])
def test_the_spectral_radius_of_a_long_chain(back):
    G = sparse.diags_array([np.ones(4999), np.full(4999, back)], offsets=[1, -1])
    radius = 2 * np.sqrt(back) * np.cos(np.pi / 5001)
    assert so.NetworkGame(G, a=1, b=1).spectral_radius == approx(radius / 2, rel=1e-9)


@pytest.mark.parametrize("directed", [False, True])
def test_a_limit_on_the_sum_of_rewards(directed):
    def problem(users):
        offers = so.Constraint(rewards=1, at_most=0.1 * users, name="offers")
        return so.Problem(
            examples.game(users=users, directed=directed).replace(a=7), LEADER, r_min=0, constraints=offers
        )

    large, native, other = problem(20_000).solve(), problem(200).solve("native"), problem(200).solve("qp")
    assert (large.status, large.method, large.rewards.sum()) == ("optimal", "native", approx(2000))
    assert (native.revenue, native.multipliers) == (approx(other.revenue), approx(other.multipliers, rel=1e-4))


def test_scip_proves_nothing_at_rewards_that_ran_away(monkeypatch):
    """There is no maximum, and here no ray is found to show that first."""
    monkeypatch.setattr("stackopt.methods.shared.rays.refuse", lambda *_: None)
    case = disguises.new_terms(brute_force.random_game(622), np.random.default_rng([622, 1]))
    with pytest.raises(so.SolverError, match="grew without end"):
        case.problem.solve("global")


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(209, id="jumps run away where there is no maximum"),
        pytest.param(1227, id="Ipopt starts on the kink of an abs"),
    ],
)
def test_the_audit_ends_quietly_at_the_edge_of_arithmetic(seed):
    assert audit(seed)[1] == []
