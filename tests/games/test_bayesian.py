import examples
import numpy as np
import pytest
from examples import LEADER
from pytest import approx
from scipy import sparse

import stackopt as so
from stackopt.studies.paper import setups

P, H = [0.1, 0.2, 0.4, 0.2, 0.1], [0.3, 0.1, 0.2, 0.1, 0.3]


def test_equilibrium_is_the_papers_formula_and_the_limit_of_algorithm_1():
    game = so.BayesianGame(0.2, P, H, c=1.5)
    rewards = np.random.default_rng(0).uniform(1, 2, 25)
    mean_reward = game.masses @ (game.l * rewards) / 2
    expected = 1 + rewards - 1.5 + 0.2 * game.k * (1 + mean_reward - 1.5) / (1 - 0.2 * 2)
    assert game.equilibrium(rewards) == approx(expected)
    assert game.best_response(rewards).participation == approx(expected)


def test_reference_values_at_the_defaults():
    problem = setups.bayesian()
    game, solution = problem.game, problem.solve("closed_form")
    reward = dict(zip(game.labels, solution.rewards, strict=True))
    assert (len(reward), solution.status, solution.revenue) == (1681, "optimal", approx(6654.786, abs=5e-4))
    assert [reward[20, 20], reward[20, 30], reward[30, 20]] == approx([71.2216, 73.6108, 66.4432], abs=5e-5)
    assert [game.masses @ (d * solution.rewards) / 20 for d in (game.l, game.k)] == approx([71.341, 70.983], abs=5e-4)
    theorem3 = 14 + (200 + 1 - 15) * 0.8 / (2 * (0.8 + 0.5 + 0.5 * 0.01**2 * 10))
    assert problem.replace(scheme="uniform").solve("closed_form").rewards[0] == approx(theorem3) == approx(71.2088)


@pytest.mark.parametrize(
    ("limits", "methods"),
    [
        ({}, ["closed_form", "native", "qp", "kkt"]),
        ({"scheme": "uniform"}, ["closed_form", "native", "qp", "kkt"]),
        ({"budget": 3000}, ["native", "qp", "kkt"]),
        ({"r_min": 70, "budget": 5000}, ["native", "qp"]),
    ],
)
def test_methods_agree_at_the_defaults(limits, methods):
    comparison = so.compare(setups.bayesian().replace(**limits), methods)
    assert comparison.verdict == "agree" and all(method in comparison.reason for method in methods)


@pytest.mark.parametrize("limits", [{}, {"budget": 0.5}, {"r_max": 2.2}, {"min_total": 2, "r_min": 2.5}])
def test_equally_likely_types_are_a_network(limits):
    game = so.BayesianGame(0.2, [0, 0.5, 0, 0.5], [0, 0.5, 0, 0.5], a=5, b=1, c=6, q=0.1)
    G = 0.2 * np.outer(game.k, game.l) / 2 / 4
    # A type's influence on itself halves in the utility but not in the response, so it goes into b.
    twin = so.NetworkGame(G - np.diag(G.diagonal()), a=5, b=1.1 - G.diagonal() / 2, c=6)
    totals = {name: value * (4 if name in ("budget", "min_total") else 1) for name, value in limits.items()}
    ours, theirs = so.Problem(game, LEADER, **limits).solve(), so.Problem(twin, LEADER, **totals).solve("global")
    assert (ours.status, 4 * ours.revenue) == ("optimal", approx(theirs.revenue))


def test_prediction_holds_on_a_large_configuration_model():
    random, users = np.random.default_rng(0), 200_000
    k = random.choice([2, 6, 12], users, p=[0.5, 0.3, 0.2])
    l = np.where(random.random(users) < 0.5, k, 0)
    l[l == 0] = random.permutation(k[l == 0])
    ends = np.array([np.repeat(range(users), k), random.permutation(np.repeat(range(users), l))])
    ends = ends[:, ends[0] != ends[1]]
    G = sparse.csr_array((np.full(ends.shape[1], 0.08), ends), shape=(users, users))
    joint = sparse.coo_array((np.full(users, 1 / users), (k, l)))
    plan = so.Problem(so.BayesianGame(0.08, joint=joint), LEADER).solve()
    position = {label: index for index, label in enumerate(plan.labels)}
    types = np.array([position[label] for label in zip(k.tolist(), l.tolist(), strict=True)])
    x = so.NetworkGame(G, a=1, b=0.5).equilibrium(plan.rewards[types])
    assert np.bincount(types, x) / np.bincount(types) == approx(plan.participation, rel=0.005)


def test_uniqueness_needs_less_than_theorem_2():
    heavy = np.bincount([1, 101], [0.99, 0.01])
    assert so.BayesianGame(0.4, heavy, heavy).spectral_radius == approx(0.8)
    with pytest.raises(so.IllPosedError):
        so.BayesianGame(0.4, joint=np.diag(heavy)).equilibrium(0)


@pytest.mark.parametrize(
    ("distributions", "message"),
    [
        ({"out_degree": [0.5, 0.4], "in_degree": [0.5, 0.5]}, "out_degree sum to 0.9"),
        ({"out_degree": [0.5, 0.5], "in_degree": [0, 1]}, "out-degree is 0.5 and the mean in-degree 1"),
        ({"out_degree": [1], "in_degree": [1.5, -0.5]}, "in_degree has a probability that is negative"),
        ({"out_degree": {"mean": 2, "max": 4}, "in_degree": H}, "no variance"),
        ({"out_degree": P}, "both"),
    ],
)
def test_inconsistent_distributions(distributions, message):
    with pytest.raises(so.InputError, match=message):
        so.BayesianGame(0.1, **distributions)


def test_information_is_worthless_on_a_ring_and_ordered_on_a_star_like_network():
    ring = so.NetworkGame(0.5 * np.roll(np.eye(8), 1, axis=1), a=5, b=1, c=6)
    table = so.value_of_information(so.Problem(ring, LEADER, budget=3))
    assert table.loss.tolist() == approx([0, 0, 0], abs=1e-6) and table.revenue.tolist() == approx(
        table.expected_revenue.tolist()
    )
    game = examples.game(users=300, directed=True, spread=0, radius=0.4).replace(b=1)
    table = so.value_of_information(so.Problem(game, LEADER)).set_index("knowledge")
    assert table.revenue["network"] > table.revenue["degrees"] > table.revenue["distribution"]
