import sys
import types

import examples
import numpy as np
import pytest
from examples import METHODS, pair, two_peaks
from pytest import approx

import stackopt as so
from stackopt.methods import declarations, promises
from stackopt.methods.interface import Answer


@pytest.fixture
def add_method(monkeypatch):
    """Registers a faulty method beside the real ones."""

    def add(solve):
        solver = declarations.Solver("faulty", promises.branching, str, needs_a_maximum=False)
        monkeypatch.setitem(sys.modules, "stackopt.methods.faulty", types.SimpleNamespace(solve=solve))
        monkeypatch.setitem(declarations.METHODS, "faulty", declarations.Method("faulty", (solver,)))

    return add


def test_all_methods_agree():
    comparison = so.compare(pair())
    assert comparison.verdict == "agree" and [result.method for result in comparison.results] == list(METHODS)
    assert comparison.to_frame().revenue.tolist() == approx([12] * 5)


def test_one_method_alone_is_unconfirmed():
    assert so.compare(pair(), ["qp"], {"mine": 2}).verdict == "unconfirmed"
    comparison = so.compare(two_peaks(), ["closed_form", "native"])
    assert comparison.verdict == "unconfirmed" and comparison["closed_form"].shortfall == approx(3.875 / 49)


def test_a_wrong_formula_is_caught():
    problem = so.Problem(examples.game(directed=True, spread=0.3, radius=0.3), examples.LEADER)
    M, alpha = np.diag(2 * problem.game.b) - problem.game.G.toarray(), problem.game.a - 6
    right, wrong = (M @ np.linalg.solve(M + other + 0.4 * np.eye(6), 4 + alpha) - alpha for other in (M.T, M))
    comparison = so.compare(problem, ["qp", "kkt"], {"right": right, "wrong": wrong})
    assert comparison["right"].shortfall < 1e-9 and comparison["right"].reason == ""
    assert comparison["wrong"].shortfall > 1e-3 and "less than the best" in comparison["wrong"].reason


def test_a_formula_that_overspends_contradicts_nothing():
    comparison = so.compare(pair(budget=1), ["native", "qp"], {"greedy": 2})
    assert (comparison.verdict, comparison["greedy"].status) == ("agree", "violated")
    assert "over the budget" in comparison["greedy"].reason


def test_a_method_that_overstates_its_result_is_a_contradiction(add_method, cli):
    add_method(lambda form, settings: Answer(np.zeros(form.users.size), upper_bound=20 / 3))
    comparison = so.compare(pair(), ["faulty", "qp"])
    assert (comparison["faulty"].status, comparison.verdict) == ("optimal", "contradiction")
    assert so.compare(pair(), ["faulty"], {"mine": 2}).verdict == "contradiction"
    assert cli("compare", examples.MODELS / "karate.toml", "--methods", "faulty,qp")[0] == 1


@pytest.mark.parametrize("error", [so.InfeasibleError, so.UnboundedError])
def test_a_false_claim_of_no_optimum_is_a_contradiction(add_method, error):
    def solve(form, settings):
        raise error("So it says.")

    add_method(solve)
    assert so.compare(pair(), ["faulty", "qp"]).verdict == "contradiction"


def test_two_answers_to_a_unique_optimum_are_a_contradiction(add_method, monkeypatch):
    answers = iter([np.full(2, 0.5), np.full(2, 3.5)])  # both earn 9
    add_method(lambda form, settings: Answer(next(answers), upper_bound=9.0))
    monkeypatch.setitem(declarations.METHODS, "twin", declarations.METHODS["faulty"])
    comparison = so.compare(pair(), ["faulty", "twin"])
    assert comparison.verdict == "contradiction" and "unique" in comparison.reason


def test_the_verifier_takes_no_method_at_its_word(add_method):
    add_method(lambda form, settings: Answer(np.full(2, 0.5), participation=np.full(2, 50.0), upper_bound=99.0))
    solution = pair().solve("faulty")
    assert (solution.status, solution.revenue) == ("feasible", approx(9))
    with pytest.raises(so.SolverError, match="failed verification"):
        pair(budget=0.5).solve("faulty")


def test_tied_optima_are_no_contradiction(add_method):
    problem = pair(max_rewarded=1, r_min=0)
    mirrored = problem.solve("global").rewards[::-1]
    add_method(lambda form, settings: Answer(mirrored))
    comparison = so.compare(problem, ["global", "faulty"])
    assert comparison.verdict == "unconfirmed" and "other rewards" in comparison["faulty"].reason


def test_without_an_answer_the_error_is_raised():
    with pytest.raises(so.InfeasibleError, match="budget, min_total"):
        so.compare(pair(budget=1, min_total=6))
    with pytest.raises(so.NotApplicableError, match="over the budget"):
        so.compare(pair(budget=1), ["closed_form"])


def test_labels_stay_text_in_notebooks_and_terminals():
    import networkx as nx

    problem = so.Problem(so.NetworkGame(nx.Graph([("<b>x", "y")]), a=5, b=1), examples.LEADER)
    comparison = so.compare(problem, ["native"], {"<i>\x1b[31m": 0})
    assert "&lt;b&gt;x" in problem.solve()._repr_html_() and "<i>" not in comparison._repr_html_()
    assert "\x1b" not in str(comparison)
