import itertools
import pickle

import examples
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse

import stackopt as so


def equilibria_by_enumeration(game, rewards):
    M, push = np.diag(2 * game.b + 2 * game.q) - game.G.toarray(), game.a - game.c + rewards
    for regime in map(np.array, itertools.product(range(3), repeat=len(push))):
        x, free = np.where(regime == 2, game.x_max, 0.0), regime == 1
        x[free] = np.linalg.solve(M[np.ix_(free, free)], (push - M @ x)[free])
        if np.allclose(x, np.clip(x + push - M @ x, 0, game.x_max), rtol=0, atol=1e-10):
            yield x


@given(examples.seeds, st.booleans(), st.booleans())
def test_equilibrium_is_the_one_found_by_enumeration(seed, directed, signed):
    game = examples.game(seed, users=4, directed=directed, signed=signed, radius=0.95, x_max=1.5, q=0.2)
    rewards = np.random.default_rng(seed).normal(2, 2, 4)
    (expected,) = equilibria_by_enumeration(game, rewards)
    assert game.equilibrium(rewards) == approx(expected, abs=1e-9)
    trace = game.best_response(rewards)
    assert trace.converged and trace.participation == approx(expected, abs=1e-7)
    assert trace.changes == approx(abs(np.diff(trace.iterates, axis=0)).sum(axis=1))


@pytest.mark.parametrize("G", [-0.9 * (1 - np.eye(4)), [[0, 3, 0, 0], [-3, 0, 2, 0], [0, -2, 0, 5], [0, 0, -5, 0]]])
def test_equilibrium_is_found_where_best_response_cycles(G):
    game = so.NetworkGame(G, a=[1, 1.05, 1.1, 1.15], b=0.5, x_max=10)
    assert not game.best_response(0, max_rounds=500).converged
    (expected,) = equilibria_by_enumeration(game, 0)
    assert game.equilibrium(0) == approx(expected, abs=1e-9)


@pytest.mark.parametrize(("directed", "signed"), list(itertools.product([False, True], repeat=2)))
def test_large_equilibrium_is_a_best_response(directed, signed):
    game = examples.game(users=3000, directed=directed, signed=signed, radius=0.999, x_max=40)
    x = game.equilibrium(1.0)
    assert x == approx(np.clip((game.a - 5 + game.G @ x) / (2 * game.b), 0, 40), abs=1e-8)


def test_ill_posed_error_gives_the_scale_that_mends_it():
    game = so.NetworkGame([[0, 4], [4, 0]], a=1, b=1)
    with pytest.raises(so.IllPosedError, match=r"is 2, not under 1.*factor under 0\.5"):
        game.equilibrium(0)
    assert game.replace(G=0.49 * game.G).equilibrium(0) == approx([25, 25])


def test_an_edge_means_listening_in_every_kind_of_input():
    frame = pd.DataFrame([[1.0, 0], [0, 0]], index=["fan", "star"], columns=["star", "fan"])
    for G in (nx.DiGraph([("fan", "star")]), frame):
        game = so.NetworkGame(G, a={"star": 4, "fan": 0}, b=pd.Series({"star": 1, "fan": 1}))
        assert dict(zip(game.labels, game.equilibrium(0), strict=True)) == approx({"fan": 1, "star": 2})
    assert so.NetworkGame(sparse.coo_matrix([[0, 1], [0, 0]]), a=[0, 4], b=1).equilibrium(0) == approx([1, 2])


def test_objects_are_immutable_and_own_their_data():
    G, a = sparse.csr_array([[0, 0.5], [0.5, 0]]), np.ones(2)
    game = so.NetworkGame(G, a=a, b=1)
    G.data[:], a[:] = 9, 9
    assert game.replace(c=0).equilibrium(2) == approx([2, 2])
    with pytest.raises(AttributeError, match="replace"):
        game.a = 3
    with pytest.raises(ValueError, match="read-only"):
        game.a[0] = 3
    assert pickle.loads(pickle.dumps(examples.pair())).solve().revenue == approx(12)


GOOD = {"G": [[0, 0.5], [0.5, 0]], "a": 1, "b": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"G": [[0, np.nan], [0, 0]]}, "row of user 0 and the column of user 1"),
        ({"G": [[0, 1, 0], [1, 0, 0]]}, "square"),
        ({"G": [[1, 0], [0, 0]]}, "diagonal for user 0"),
        ({"G": "ties.csv"}, "read_network"),
        ({"G": [[0, 1j], [0, 0]]}, "real numbers"),
        ({"a": [1, np.inf]}, "a is inf for user 1"),
        ({"a": [1, 2, 3]}, "3 values, but there are 2"),
        ({"a": {0: 1}}, "no value for user 1"),
        ({"a": {0: 1, "x": 2}}, "'x', not in the game"),
        ({"a": "1"}, "a must be a number"),
        ({"b": [1, 0.5], "q": -0.5}, r"b \+ q is not above 0 for user 1"),
        ({"x_max": -1}, "x_max is negative"),
        ({"nonnegative": "no"}, "true or false"),
    ],
)
def test_bad_games_name_the_cause(change, message):
    with pytest.raises(so.InputError, match=message):
        so.NetworkGame(**{**GOOD, **change})


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: examples.pair(r_min=[0, 2], r_max=1), "r_min is above r_max for user 1"),
        (lambda: examples.pair(budget=np.nan), "budget must be a finite"),
        (lambda: examples.pair(scheme="unifrom"), "Did you mean 'uniform'"),
        (lambda: examples.pair(scheme="groups"), "needs groups"),
        (lambda: examples.pair(groups=[0, 1]), 'Set the scheme to "groups"'),
        (lambda: examples.pair(max_rewarded=0.5), "whole number"),
        (lambda: examples.pair().replace(buget=1), "Did you mean 'budget'"),
        (lambda: examples.pair().solve("kk"), "Did you mean 'kkt'"),
        (lambda: examples.pair().solve(tol=0), "tol"),
        (lambda: examples.pair().solve("kkt", options={"no_such": 1}), "no_such"),
        (lambda: examples.pair().solve("qp", options={"no_such": 1}), "no_such"),
        (lambda: examples.pair().solve("global", options={"no_such": 1}), "no_such"),
        (lambda: examples.pair().evaluate([1, np.nan]), "rewards is nan for user 1"),
        (lambda: so.Leader(1, 1, -1), "t must be at least 0"),
    ],
)
def test_bad_problems_name_the_cause(action, message):
    with pytest.raises(so.InputError, match=message):
        action()
