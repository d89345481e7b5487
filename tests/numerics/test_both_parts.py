"""Ties with a sparse and a low-rank part together, against dense algebra, on both sides of each size threshold."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import linalg

from stackopt.games import centrality, equilibrium
from stackopt.games.users import Users
from stackopt.numerics import linear, spectrum
from stackopt.numerics.ties import Ties, multiply_stage

SIZE = 40
LARGE = {"ties.SMALL": 5, "linear.SMALL": 5, "spectrum._LARGEST_DENSE": 5}
REGIMES = {
    "small": {},
    "medium": {"ties.SMALL": 5, "linear.SMALL": 5},
    "large": LARGE,
    "staged": {**LARGE, "kernel._STAGED_FROM": 1, "ties.SINGLE_PRECISION_FROM": 5},
}
RANK_ONE = ["congestion", "conformity", "rank one", "partial"]
KINDS = [*RANK_ONE, "rank two", "mirrored"]
seeds = st.integers(0, 2**32 - 1)
every_regime = pytest.mark.parametrize("regime", REGIMES)
every_case = given(seed=seeds, kind=st.sampled_from(KINDS), directed=st.booleans())


@contextmanager
def thresholds(regime):
    """Lowers the thresholds. Ties that then count as large refuse to be made dense."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in REGIMES[regime].items():
            patch.setattr(f"stackopt.numerics.{name}", value)
        if regime in ("large", "staged"):
            dense = Ties.dense.func
            patch.setattr(Ties, "dense", property(lambda ties: dense(ties) if ties.size <= 5 else pytest.fail("dense")))
        yield patch


def congested(network, gamma):
    size = network.shape[0]
    matrix = sparse.csr_array(network + gamma * sparse.eye_array(size))
    return Ties(matrix, np.full((size, 1), -gamma), np.ones((size, 1)))


def written_out(ties):
    return ties.matrix.toarray() + ties.left @ ties.right.T * ties.mass


def draw(seed, kind, directed):
    """Ties with a zero diagonal, the same as an array, and a diagonal for the users."""
    random = np.random.default_rng(seed)
    network = random.random((SIZE, SIZE)) * (random.random((SIZE, SIZE)) < 0.1) * (1 - np.eye(SIZE))
    network = network if directed else (network + network.T) / 2
    diagonal, strength = random.uniform(1, 3, SIZE), 10 ** random.uniform(-3, 0)
    if kind in ("congestion", "conformity"):
        ties = congested(sparse.csr_array(network), strength if kind == "congestion" else -strength)
        return ties, written_out(ties), diagonal
    left = random.normal(size=(SIZE, 1 if kind in RANK_ONE else 2))
    right = random.normal(size=left.shape) if directed else left * random.choice([-1, 1], left.shape[1])
    if kind == "mirrored":
        right = left[:, ::-1].copy()
    if kind == "partial":
        left[: SIZE // 2], right[: SIZE // (4 if directed else 2)] = 0, 0
        network = np.triu(network) if directed else network
    left = strength * left
    ties = Ties(sparse.csr_array(network - np.diag((left * right).sum(axis=1))), left, right)
    return ties, written_out(ties), diagonal


def radius_of(G, diagonal):
    return abs(np.linalg.eigvals(abs(G) / diagonal[:, None])).max()


def top_of(G, diagonal):
    return np.linalg.eigvalsh((G + G.T) / 2 / np.sqrt(np.outer(diagonal, diagonal)))[-1]


def users_of(ties, diagonal, alpha=1.0, cap=np.inf):
    return Users(tuple(range(ties.size)), ties, diagonal, alpha * np.ones(ties.size), True, cap * np.ones(ties.size))


def same(actual, expected, tolerance=1e-12):
    return abs(actual - expected).max() <= tolerance * abs(expected).max()


@every_regime
@every_case
def test_products_and_derived_ties(regime, seed, kind, directed):
    with thresholds(regime):
        ties, G, x = draw(seed, kind, directed)
        assert ties.symmetric == (not directed)
        assert same(ties @ x, G @ x) and same(ties.roughly(x), G @ x, 1e-5) and same(ties.row_sums, G.sum(axis=1))
        assert same(ties.adjoint @ x, G.T @ x) and same(ties.symmetric_part @ x, (G + G.T) @ x / 2)
        assert same(ties.scaled(-3.0) @ x, -3 * G @ x)
        weighted = ties.row_scaled(x - 2)
        assert same(written_out(weighted), (x - 2)[:, None] * G) and not weighted.symmetric
        assert ties.is_rough == (regime == "staged")
        assert ties.nonnegative == (G.min() >= 0)


@every_case
def test_each_stage_hears_the_latest_values(seed, kind, directed):
    with thresholds("staged"):
        ties, G, x = draw(seed, kind, directed)
        assert len(ties.stages) > 1
        forward, backward = np.zeros((2, SIZE))
        for stage, rows in enumerate(ties.stages):
            multiply_stage(stage, [(ties, x, forward), (ties.adjoint, x, backward)])
            assert forward[rows] == pytest.approx((G @ x)[rows]) and backward[rows] == pytest.approx((x @ G)[rows])
            assert not forward[rows.stop :].any()
            x[rows] += 1


@pytest.mark.parametrize("regime", ["small", "large"])
@every_case
def test_absolute_is_a_bound_and_exact_where_that_is_cheap(regime, seed, kind, directed):
    with thresholds(regime):
        ties, G, _ = draw(seed, kind, directed)
        bound = written_out(ties.absolute)
        assert (bound >= abs(G) - 1e-14).all() and ties.absolute.nonnegative
        assert ties.absolute.symmetric == same(bound, bound.T) == (not directed)
        exact = np.full(G.shape, True) if kind in RANK_ONE or regime == "small" else ties.matrix.toarray() != 0
        assert same(bound[exact], abs(G)[exact])


@every_case
def test_norms_and_feedback(seed, kind, directed):
    ties, G, diagonal = draw(seed, kind, directed)
    for norms, axis in ((ties.row_norms(), 1), (ties.column_norms(), 0)):
        assert (norms >= np.linalg.norm(G, axis=axis)).all() and same(norms, np.linalg.norm(G, axis=axis), 1e-6)
    assert same(users_of(ties, diagonal).feedback, G**2 @ (1 / diagonal) / diagonal)


@given(seed=seeds, has_masses=st.booleans())
def test_norms_and_row_scaling_of_one_part_alone(seed, has_masses):
    random = np.random.default_rng(seed)
    ties = Ties(draw(seed, "rank one", True)[0].matrix)
    if has_masses:
        ties = Ties(sparse.csr_array((SIZE, SIZE)), *random.normal(size=(2, SIZE, 1)), random.dirichlet(np.ones(SIZE)))
    G, root, weights = written_out(ties), np.sqrt(ties.mass), random.uniform(1, 2, SIZE)
    orthonormal = root[:, None] * G / root
    assert same(ties.row_norms(), np.linalg.norm(G / root, axis=1))
    assert same(ties.column_norms(), np.linalg.norm(orthonormal, axis=0))
    assert same(ties.row_squares(weights), orthonormal**2 @ (1 / weights))
    assert same(ties.row_scaled(weights).dense, weights[:, None] * G)


@pytest.mark.parametrize("regime", ["small", "large"])
def test_parts_that_cancel(regime):
    with thresholds(regime):
        everyone = sparse.csr_array(1 - np.eye(SIZE))
        assert congested(everyone, 0.9).nonnegative and not congested(everyone, 1.1).nonnegative
        assert spectrum.spectral_radius(np.ones(SIZE), congested(everyone, 1.0)) == pytest.approx(0, abs=1e-12)
        # One entry, stored as two halves.
        halves = sparse.csr_array(([0.5, 0.5], [1, 1], [0] + [2] * SIZE), (SIZE, SIZE))
        ties = Ties(halves, np.full((SIZE, 1), -0.6), np.ones((SIZE, 1)))
        assert same(written_out(ties.absolute), abs(written_out(ties)))


def test_congestion_keeps_rank_one_and_a_slight_asymmetry_is_seen():
    assert draw(0, "congestion", True)[0].symmetric_part.rank == 1
    ties = draw(0, "congestion", False)[0]
    assert not ties.row_scaled(1 + 1e-11 * (np.arange(SIZE) == 3)).symmetric
    assert not Ties(ties.matrix, ties.left * (1 + 1e-11 * np.eye(SIZE, 1)), ties.right).symmetric


@pytest.mark.parametrize("route", [*REGIMES, "factorized", "gmres"])
@every_case
def test_linear_solves(route, seed, kind, directed):
    with thresholds(route if route in REGIMES else "large") as patch:
        if route not in REGIMES:
            patch.setattr(linalg, "bicgstab", lambda operator, rhs, **_: (rhs, 1))
        if route == "gmres":
            patch.setattr(linear, "_LARGEST_FACTORIZED", 0)
            patch.setattr("stackopt.numerics.factorization.Ordering.has_small_separators", False)
        ties, G, diagonal = draw(seed, kind, directed)
        diagonal *= 1.5 * top_of(G, diagonal)
        random = np.random.default_rng(seed)
        rhs, free, expected = random.normal(size=SIZE), random.random(SIZE) < 0.8, np.zeros(SIZE)
        expected[free] = np.linalg.solve((np.diag(diagonal) - G)[free][:, free], rhs[free])
        assert same(linear.solve(diagonal, ties, rhs, free), expected, 1e-9)
        assert same(linear.solve(diagonal, ties, rhs, free, rtol=1e-5), expected, 1e-2)


def test_a_singular_sparse_part_does_not_stop_a_solve():
    with thresholds("large") as patch:
        patch.setattr(linalg, "bicgstab", lambda operator, rhs, **_: (rhs, 1))
        ties = congested(sparse.csr_array(np.roll(np.eye(16), 1, axis=1)) / 2, 0.5)
        rhs = np.arange(16.0)
        assert same(linear.solve(np.ones(16), ties, rhs), np.linalg.solve(np.eye(16) - written_out(ties), rhs), 1e-9)


def without_arpack(patch):
    def fail(*_, **__):
        raise linalg.ArpackNoConvergence("no convergence", None, None)

    patch.setattr(linalg, "eigs", fail)
    patch.setattr(linalg, "eigsh", fail)
    patch.setattr("stackopt.numerics.large_eigen._MOST_STEPS", 2)


@pytest.mark.parametrize("route", [*REGIMES, "shifts"])
@every_case
def test_eigenvalues(route, seed, kind, directed):
    with thresholds(route if route in REGIMES else "large") as patch:
        if route == "shifts":
            without_arpack(patch)
        ties, G, diagonal = draw(seed, kind, directed)
        top, vector = spectrum.top_eigenpair(diagonal, ties.symmetric_part)
        assert -1e-13 < top / top_of(G, diagonal) - 1 < 1e-9
        assert same((G + G.T) @ vector / 2, top * diagonal * vector, 1e-6)
        users, radius = users_of(ties, diagonal), radius_of(written_out(ties.absolute), diagonal)
        assert users.spectral_radius == pytest.approx(radius, rel=1e-9)
        strength = radius if ties.nonnegative else min(radius, top)
        assert users.largest_scale == pytest.approx(1 / strength, rel=1e-9)


@pytest.mark.parametrize("gamma", [1e-6, 1e-3, 0.3, -1e-6])
@pytest.mark.parametrize("forward", [1.0, 1.01])
def test_shifts_on_a_congested_chain(gamma, forward):
    """Its top eigenvalues crowd, and under congestion the top one is an eigenvalue of the sparse part too."""
    with thresholds("large") as patch:
        without_arpack(patch)
        ties = congested(sparse.diags_array([np.full(119, forward), np.ones(119)], offsets=[1, -1]), gamma)
        G, ones = written_out(ties), np.ones(120)
        assert -1e-13 < spectrum.top_eigenpair(ones, ties.symmetric_part)[0] - top_of(G, ones) < 1e-9
        assert spectrum.spectral_radius(ones, ties) == pytest.approx(radius_of(G, ones), rel=1e-9)


@every_regime
@given(seed=seeds, kind=st.sampled_from(KINDS), directed=st.booleans(), level=st.sampled_from([0.3, 0.7, 0.98, 1.02]))
def test_certificates_exist_just_when_they_should(regime, seed, kind, directed, level):
    with thresholds(regime):
        ties, G, diagonal = draw(seed, kind, directed)
        scaled = diagonal * radius_of(written_out(ties.absolute), diagonal) / level
        found = spectrum.contraction(scaled, ties)
        assert (found is not None) == (level < 1)
        if found is not None:
            assert (scaled * found.vector - abs(G) @ found.vector >= found.margin * (1 - 1e-9)).all()
        scaled = diagonal * top_of(G, diagonal) / level
        minorant = users_of(ties, scaled).minorant
        assert (minorant is not None) == (level < 1)
        if minorant is not None:
            assert minorant.min() > 0 and np.linalg.eigvalsh(np.diag(scaled - minorant) - (G + G.T) / 2)[0] > -1e-11


@every_regime
@given(seed=seeds, kind=st.sampled_from(KINDS), directed=st.booleans(), is_contraction=st.booleans())
def test_equilibrium_and_centrality(regime, seed, kind, directed, is_contraction):
    with thresholds(regime):
        ties, G, diagonal = draw(seed, kind, directed)
        diagonal *= 2 * radius_of(written_out(ties.absolute), diagonal) if is_contraction else 1.1 * top_of(G, diagonal)
        random = np.random.default_rng(seed)
        users = users_of(ties, diagonal, diagonal * random.normal(1, 1, SIZE), random.choice([1, np.inf], SIZE))
        users.require_well_posed()
        if is_contraction:
            assert equilibrium.suits_sweeps(users) == (regime == "staged")
        x = equilibrium.solve(users, np.zeros(SIZE)).x
        assert same(x, np.clip((users.alpha + G @ x) / diagonal, 0, users.cap), 1e-10)
        expected = diagonal * np.linalg.solve(np.diag(diagonal) - G.T, np.ones(SIZE))
        assert same(centrality.katz_bonacich(users), expected, 1e-7)
        if kind in RANK_ONE:
            assert same(centrality.degree(users), abs(G).sum(axis=0))


def test_the_absolute_symmetric_part_of_ties_with_masses_keeps_its_rank():
    left, right = np.random.default_rng(0).random((2, SIZE, 1))
    ties = Ties(sparse.csr_array((SIZE, SIZE)), -left, right, np.full(SIZE, 1 / SIZE)).symmetric_part
    assert ties.absolute.rank == 2 and ties.absolute.symmetric and same(ties.absolute.dense, -ties.dense)


def test_terms_that_are_symmetric_only_together_get_a_symmetric_bound():
    with thresholds("large"):
        left = np.random.default_rng(0).normal(size=(SIZE, 2))
        ties = Ties(sparse.eye_array(SIZE, format="csr"), left, left @ [[1.0, 2.0], [2.0, -1.0]])
        bound = written_out(ties.absolute)
        assert ties.symmetric and ties.absolute.symmetric and same(bound, bound.T)
        assert (bound >= abs(written_out(ties)) - 1e-13).all()
