"""The product with a few entries of a vector, against the whole product."""

import numpy as np
import pytest
from scipy import sparse

from stackopt.numerics.ties import Ties


@pytest.mark.parametrize("rank", [0, 2])
@pytest.mark.parametrize("size, count", [(30, 0), (30, 4), (12_000, 0), (12_000, 40), (12_000, 6000)])
def test_a_few_entries_give_the_product_with_the_others_at_0(size, count, rank):
    random = np.random.default_rng(size)
    ends = random.integers(size, size=(2, 5 * size))
    matrix = sparse.csr_array((random.normal(size=5 * size), ends), (size, size))
    left, right = random.normal(size=(2, size, rank))
    x, chosen = random.normal(size=size), random.choice(size, count, replace=False)
    kept = x * np.isin(np.arange(size), chosen)
    assert Ties(matrix, left, right).of_few(x, chosen) == pytest.approx(matrix @ kept + left @ (kept @ right))
