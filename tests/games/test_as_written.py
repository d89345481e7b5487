"""What the researcher wrote is what is solved."""

import copy
import pickle
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from examples import LEADER, MODELS, pair
from scipy import sparse

import stackopt as so

A = {"ann": 5, "bo": 6, "cy": 7}
TIES = {("ann", "bo"): 0.1, ("bo", "cy"): 0.2, ("cy", "ann"): 0.3}
COPIES = [copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]


def graph(*users):
    made = nx.DiGraph()
    made.add_nodes_from(users)
    made.add_weighted_edges_from((*ends, weight) for ends, weight in TIES.items() if set(ends) <= set(users))
    return made


def trio(a=(5, 6, 7)):
    return so.NetworkGame(graph(*A), a=a, b=1, x_max=[1, np.inf, 3] if np.ndim(a) else None)


def a_by_label(game):
    return dict(zip(game.labels, game.a, strict=True))


@pytest.mark.parametrize("a", [[5, 6, 7], A, pd.Series(A)[::-1]])
@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist, sparse.coo_array])
def test_a_bare_matrix_keeps_the_labels(a, kind, tmp_path):
    game = trio(a).replace(G=kind(0.5 * trio().G.toarray()))
    so.Problem(game, LEADER).save(tmp_path / "model.toml")
    for twin in (game, copy.deepcopy(game), so.load(tmp_path / "model.toml").game):
        assert a_by_label(twin) == a_by_label(twin.replace(b=2).replace(G=twin.G * 2)) == A and twin.G[0, 1] == 0.05


@pytest.mark.parametrize("kind", [lambda given: given, nx.to_pandas_adjacency])
def test_the_same_users_in_another_order_keep_their_places(kind):
    game, shuffled = trio(), kind(graph("cy", "ann", "bo"))
    changed = game.replace(G=shuffled)
    assert changed.labels == game.labels and a_by_label(changed) == A and (changed.G != game.G).nnz == 0
    assert game.replace(G=shuffled, c={"cy": 3, "bo": 2, "ann": 1}).c.tolist() == [1, 2, 3]
    with pytest.raises(so.InputError, match="the order of c is in doubt"):
        game.replace(G=shuffled, c=[1, 2, 3])


def test_fewer_users_keep_their_values_and_new_users_need_their_own():
    fewer = trio().replace(G=graph("cy", "bo"))
    assert a_by_label(fewer) == {"cy": 7, "bo": 6} and fewer.x_max.tolist() == [3, np.inf]
    with pytest.raises(so.InputError, match="user 'di', for whom the game has no a"):
        trio().replace(G=graph("ann", "di", "bo"))
    with pytest.raises(so.InputError, match="2 users and no labels, but a is for the game's 3"):
        trio().replace(G=np.zeros((2, 2)))
    assert a_by_label(trio().replace(G=graph("di", "bo"), a=[1, 2], x_max=None)) == {"di": 1, "bo": 2}
    assert trio(a=1).replace(G=np.zeros((2, 2))).labels == range(2)


def test_the_rows_of_a_matrix_can_be_named_but_numbered_users_are_not_renamed():
    assert a_by_label(so.NetworkGame(np.zeros((3, 3)), a=[5, 6, 7], b=1).replace(b=2).replace(G=graph(*A))) == A
    with pytest.raises(so.InputError, match="for whom the game has no a"):
        so.NetworkGame(nx.empty_graph(3), a=[5, 6, 7], b=1).replace(G=graph(*A))


@pytest.mark.parametrize(
    "listed",
    [
        {"r_max": [1, 2, 3]},
        {"scheme": "groups", "groups": ["x", "x", "y"]},
        {"leader": LEADER.replace(s=[1, 2, 3])},
        {"constraints": so.Constraint(rewards=[1, 0, 0], at_most=1)},
    ],
)
def test_a_problem_does_not_hand_listed_values_to_other_users(listed):
    problem = so.Problem(**{"game": trio(), "leader": LEADER, **listed})
    shuffled = so.NetworkGame(graph("cy", "ann", "bo"), a=A, b=1)
    with pytest.raises(so.InputError, match="listed in the order of the old users"):
        problem.replace(game=shuffled)
    assert problem.replace(game=shuffled, **listed).game is shuffled


def test_listed_values_do_not_pass_to_other_types():
    game = so.BayesianGame(0.1, joint=np.diag([0.5, 0.5, 0]), a=[1, 2])
    with pytest.raises(so.InputError, match="a is listed in the order of the old users"):
        game.replace(joint=np.diag([0, 0.5, 0.5]))


HALVES = np.ma.array([0.5, 0.5], mask=[False, True])
TIED = np.ma.array([[0, 0.5], [0.5, 0]], mask=[[0, 1], [0, 0]])


@pytest.mark.parametrize("value", [HALVES, list(HALVES), dict(enumerate(HALVES)), np.ma.masked])
@pytest.mark.parametrize(
    "use",
    [
        lambda value: pair().game.replace(a=value),
        lambda value: pair().game.replace(x_max=value),
        lambda value: pair().game.equilibrium(value),
        lambda value: pair().evaluate(value),
        lambda value: pair().replace(leader=LEADER.replace(s=value)),
        lambda value: pair(r_min=value),
        lambda value: pair(scheme="groups", groups=value),
        lambda value: pair(constraints=so.Constraint(rewards=value, at_most=1)),
    ],
)
def test_masked_values_of_users_are_refused(use, value):
    with pytest.raises(so.InputError, match="has a masked value"):
        use(value)


@pytest.mark.parametrize(
    "use",
    [
        lambda: so.NetworkGame(TIED, a=1, b=1),
        lambda: so.NetworkGame(list(TIED), a=1, b=1),
        lambda: so.BayesianGame(0.1, joint=TIED),
        lambda: so.BayesianGame(0.1, HALVES, [0.5, 0.5]),
        lambda: so.Leader(mu=np.ma.masked),
        lambda: pair(budget=np.ma.array(3.0, mask=True)),
        lambda: so.Constraint(rewards=1, at_most=np.ma.masked),
        lambda: so.Constraint(rewards=1, at_most=1, users=np.ma.masked_equal([0, 1], 1)),
        lambda: so.frontier(pair(), HALVES),
        lambda: so.sweep(MODELS / "karate.toml", {"constraints.budget": HALVES}, workers=1),
    ],
)
def test_other_masked_values_are_refused(use):
    with pytest.raises(so.InputError, match="has a masked value"):
        use()


def test_a_mask_that_hides_nothing_is_dropped():
    s = so.Leader(mu=1, s=np.ma.array([1, 2], mask=False)).s
    assert type(s) is np.ndarray and s.tolist() == [1, 2]


@pytest.mark.parametrize(("dtype", "weight"), [("int8", 100), ("uint8", 128), ("int16", 30_000), ("bool", 1)])
def test_repeated_small_integers_add_up(dtype, weight):
    data = np.full(2, weight, dtype)
    packed = (data, [1, 1], [0, 2, 2])
    listed = sparse.coo_array((data, ([0, 0], [1, 1])), shape=(2, 2))
    for G in (listed, sparse.coo_matrix(listed), sparse.csr_array(packed, (2, 2)), sparse.csc_array(packed, (2, 2))):
        assert so.NetworkGame(G, a=1, b=1).G.sum() == pair().game.replace(G=G).G.sum() == 2 * weight


def test_probabilities_do_not_wrap_to_a_sum_of_1():
    with pytest.raises(so.InputError, match="sum to 257"):
        so.BayesianGame(0.1, joint=sparse.coo_array((np.array([128, 129], "uint8"), ([1, 1], [1, 1]))))


def test_an_unknown_user_in_an_unsigned_index_is_named():
    with pytest.raises(so.InputError, match="user 9, not in the game"):
        pair().game.replace(a=pd.Series([1, 2], index=np.array([0, 9], "uint8")))


@pytest.mark.parametrize("copied", COPIES)
def test_copies_stay_read_only(copied):
    ones = np.ones(3)
    limit = so.Constraint(rewards=ones, at_most=9)
    original = so.Problem(trio(), LEADER.replace(s=ones), r_min=-ones, constraints=limit)
    problem, solution = copied(original), copied(original.evaluate(0))
    game, types = problem.game, copied(so.BayesianGame(0.1, joint=np.diag([0.5, 0.5])))
    arrays = [game.a, game.b, game.x_max, game.masses, game.G.data, game.G.indices, game.G.indptr, types.k]
    arrays += [types.masses, problem.leader.s, problem.r_min, problem.constraints[0].rewards]
    arrays += [copied(game.network).matrix.data, solution.rewards, solution.participation, solution.utilities]
    assert not any(array.flags.writeable for array in arrays)
    assert problem.solve().revenue == original.solve().revenue


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: so.Leader(s=8), "s has"),
        (lambda: so.Leader(t={0: 0, 1: 0.4}), "t has"),
        (lambda: so.Leader(s=np.array([0, 8]), t=pd.Series([1, 1]), welfare_weight=1), "s and t have"),
        (lambda: so.Leader().replace(payment_weight=2).replace(s=8), "s has"),
    ],
)
def test_quality_without_mu_warns_once_at_the_callers_line(make, words):
    with pytest.warns(so.InputWarning, match=f"{words} no effect") as caught:
        leader = make()
        pair().replace(leader=copy.deepcopy(leader).replace(s=9)).solve()
    assert [(warning.filename, warning.lineno) for warning in caught] == [(__file__, make.__code__.co_firstlineno)]


def test_a_deliberate_mu_of_0_does_not_warn():
    with warnings.catch_warnings(action="error"):
        leaders = [so.Leader(0, s=8), LEADER.replace(mu=0).replace(s=9), so.Leader(s=[0, 0]), so.Leader()]
        table = so.sweep(MODELS / "karate.toml", {"leader.mu": [0]}, workers=1, progress=False)
    assert {leader.mu for leader in leaders} == {0} and table.status[0] == "optimal"
