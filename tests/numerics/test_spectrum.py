"""Large eigenvalues against closed forms and dense algebra."""

import numpy as np
import pytest
from scipy import sparse

import stackopt as so
from stackopt.numerics import spectrum
from stackopt.numerics.ties import Ties


def path(size, forward=1.0, backward=1.0):
    return sparse.diags_array([np.full(size - 1, forward), np.full(size - 1, backward)], offsets=[1, -1], format="csr")


def top_of_path(size):
    return 2 * np.cos(np.pi / (size + 1))


@pytest.mark.parametrize(
    ("G", "radius"),
    [
        (path(5000), top_of_path(5000)),
        (sparse.kronsum(path(90), path(70)), top_of_path(90) + top_of_path(70)),
        (sparse.kronsum(path(60, 1.1, 1 / 1.1), path(50)), top_of_path(60) + top_of_path(50)),
        (path(3000, 1.001, 1 / 1.001), top_of_path(3000)),
        (sparse.block_diag([path(2)] * 300), 1.0),
    ],
)
def test_spectral_radius_where_the_top_eigenvalues_crowd(G, radius):
    assert so.NetworkGame(G, a=1, b=0.5).spectral_radius == pytest.approx(radius, rel=1e-9)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_top_eigenpair_of_a_weighted_grid_is_rounded_up_and_no_more(seed, signed):
    random = np.random.default_rng(seed)
    upper = sparse.triu(sparse.kronsum(path([2, 10, 24][seed]), path([300, 60, 25][seed])), format="csr")
    upper.data *= random.uniform(0.999, 1.001, upper.nnz) * (random.choice([1, -1], upper.nnz) if signed else 1)
    G, diagonal = sparse.csr_array(upper + upper.T), random.uniform(0.999, 1.001, upper.shape[0])
    scaled = G.toarray() / np.sqrt(np.outer(diagonal, diagonal))
    top, vector = spectrum.top_eigenpair(diagonal, Ties(G))
    assert -1e-13 < top - np.linalg.eigvalsh(scaled)[-1] < 1e-9
    assert G @ vector == pytest.approx(top * diagonal * vector, abs=1e-6 * abs(vector).max())
    assert spectrum.spectral_radius(diagonal, Ties(G)) == pytest.approx(np.linalg.eigvalsh(abs(scaled))[-1], rel=1e-9)
