import examples
import numpy as np
import pytest

from stackopt.numerics.kernel import Kernel


@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("tiled_from", [1, 10**9])
def test_kernel_equals_scipy(threads, tiled_from, monkeypatch):
    for name, value in {"_TILED_FROM": tiled_from, "_TILE_ROWS": 7000, "_TILE_COLUMN_BITS": 12}.items():
        monkeypatch.setattr(f"stackopt.numerics.kernel.{name}", value)
    monkeypatch.setenv("STACKOPT_THREADS", threads)
    G = examples.game(users=60_000, degree=10).G
    vector = np.random.default_rng(0).random(G.shape[0])
    assert np.array_equal(Kernel(G).multiply(vector), G @ vector)
    assert np.allclose(Kernel(G).multiply_roughly(vector), G @ vector, rtol=1e-5)
