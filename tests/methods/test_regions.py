"""Each region's prices must make its point the best of all. The bounds of the method of multipliers rest on that."""

import examples
import numpy as np
import pytest
from brute_force_variants import SHAPES
from hypothesis import given, settings
from pytest import approx

import stackopt as so
from stackopt.methods.native.lagrangian.regions import Least, SharedRewards, Spread, Valued

SIZE = 4


def valued(shape, over):
    problem = examples.ring().replace(leader=so.Leader(benefits=so.Benefit(shape, 3, over=over)))
    return (Least if over == "least" else Valued)(problem._form.benefits[0])


REGIONS = {
    "spread": Spread(0.7),
    "no spread": Spread(0.0),
    "groups": SharedRewards(examples.ring(scheme="groups", groups=[0, 1, 0, 1], r_min=-1, r_max=1)._form.scheme),
    **{f"each {shape}": valued(shape, "each") for shape in SHAPES if shape != "linear"},
    **{f"least {shape}": valued(shape, "least") for shape in SHAPES},
}


@pytest.mark.parametrize("name", REGIONS)
@settings(max_examples=25)
@given(examples.seeds)
def test_no_point_of_the_region_is_better_at_its_prices(name, seed):
    region, random = REGIONS[name], np.random.default_rng(seed)
    shifted, penalty = random.normal(0, 3, SIZE), 10 ** random.uniform(-2, 3, SIZE)
    nearest = region.nearest(shifted, penalty)
    prices = penalty * (shifted - nearest)
    for scale in (0.01, 1, 100):
        other = region.nearest(nearest + scale * random.normal(size=SIZE), np.full(SIZE, 1e3))
        assert region.worth(other) + prices @ other <= region.worth(nearest) + prices @ nearest + 1e-8


@pytest.mark.parametrize("name", REGIONS)
@pytest.mark.parametrize("seed", range(5))
def test_the_stiffness_is_the_derivative_of_the_prices(name, seed):
    region, random = REGIONS[name], np.random.default_rng(seed)
    shifted, penalty, change = random.normal(0.5, 1, SIZE), random.uniform(1, 9, SIZE), random.normal(size=SIZE)
    before, after = (penalty * (at - region.nearest(at, penalty)) for at in (shifted, shifted + 1e-7 * change))
    stiffness = region.stiffness(region.nearest(shifted, penalty), before, penalty)
    assert stiffness @ change == approx((after - before) / 1e-7, rel=1e-4, abs=1e-5)
    assert stiffness.between(np.eye(SIZE)) @ change == approx(stiffness @ change)
