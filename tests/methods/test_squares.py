"""Each part of the bound by squares, against dense algebra or a fine grid."""

import itertools

import numpy as np
import pytest
from examples import LEADER
from hypothesis import given
from hypothesis import strategies as st

import stackopt as so
from stackopt.core.terms import Terms
from stackopt.methods.interface import Settings
from stackopt.methods.native.choices import levels, shared, squares
from stackopt.methods.native.choices.separated import Centre, Separated, Squares
from stackopt.numerics import lanczos

SEEDS = st.integers(0, 10**6)


def drawn(seed, size=6, **limits):
    random = np.random.default_rng(seed)
    G = random.uniform(-1, 1, (size, size)) * (1 - np.eye(size)) / size
    caps = np.where(random.random(size) < 0.5, random.uniform(0, 2, size), np.inf)
    form = so.Problem(so.NetworkGame(G, a=random.normal(5, 2, size), b=1, c=6, x_max=caps), LEADER, **limits)._form
    terms = form.terms + Terms(
        r=random.normal(0, 0.3), r_squared=-random.choice([0, 0.2]), surplus=random.choice([0, 0.5])
    )
    on_x, on_t = random.uniform(0.3, 2, (2, size))
    x = random.uniform(0, 1.5, size)
    centre = Centre(x, form.users.threshold(x), random.normal(size=size))
    own = Squares(on_x, random.uniform(-0.8, 0.8, size) * np.sqrt(on_x * on_t), on_t)
    return form, terms, Separated(form.users, terms, own, centre)


def by_definition(users, terms, separated, x, t, r):
    (x0, t0, y), (on_x, cross, on_t) = separated.centre, separated.squares
    dx, dt, pull = x - x0, t - t0, (np.diag(users.diagonal) - users.ties.dense).T @ y
    exact = terms.x * x + terms.x_squared * x**2 + terms.payment * r * x + terms.surplus * x * (r - t)
    bending = -terms.x_squared * dx**2 - terms.payment * dx * dt
    value = exact + bending - (on_x * dx**2 + 2 * cross * dx * dt + on_t * dt**2) + y * dt - pull * dx
    return value + terms.r * r + terms.r_squared * r**2


@given(SEEDS)
def test_each_user_finds_their_best_case(seed):
    form, terms, separated = drawn(seed, r_min=-1, r_max=2)
    users, values = form.users, []
    for r in np.linspace(-1, 2, 31):
        wanted = np.linspace(-12, 12, 2401)[:, None]
        x = np.clip(wanted, 0, users.cap)
        best = by_definition(users, terms, separated, x, r + 2 * (x - wanted), r).max(axis=0)
        picks = separated.at(np.full(6, r))
        assert (picks.value >= best - 1e-9).all()
        assert picks.value == pytest.approx(by_definition(users, terms, separated, picks.x, picks.threshold, r))
        values.append(picks.value)
    most, rewards = separated.within(*form.scheme.range)
    assert (most >= np.max(values, axis=0) - 1e-9).all() and ((rewards >= -1) & (rewards <= 2)).all()


@given(SEEDS)
def test_no_shared_reward_beats_its_bound(seed):
    form, _, separated = drawn(seed, r_min=-3, r_max=4, scheme="groups", groups=[0, 0, 0, 1, 1, 2])
    best = np.max([form.scheme.totals(separated.at(np.full(6, r)).value) for r in np.linspace(-3, 4, 701)], axis=0)
    bound = shared.most(form.scheme, separated, np.zeros(6))
    assert (best - 1e-9 <= bound).all() and (bound <= best + 0.05).all()


@given(SEEDS, st.sampled_from([0.0, 0.4]))
def test_no_two_levels_beat_their_bound(seed, price):
    form, _, separated = drawn(seed, r_min=-1, r_max=np.array([2, 2, 2, 1, 1, 0.5]), levels=2, max_rewarded=5)
    values = [
        np.where(r <= form.r_max, separated.at(np.full(6, r)).value - price * (r != 0), -np.inf)
        for r in np.arange(-20, 41) / 20
    ]
    best = max(np.maximum(*pair).sum() for pair in itertools.combinations(values, 2))
    assert best - 1e-9 <= levels.best(form, separated, price, is_a_bound=True)[0] < np.inf


@pytest.mark.parametrize("size", [5, 40, 350])
@pytest.mark.parametrize("is_fitted", [True, False])
def test_the_squares_bend_no_more_than_the_objective(size, is_fitted):
    random = np.random.default_rng(size)
    G = random.uniform(-0.3, 1, (size, size)) * (1 - np.eye(size)) * (random.random((size, size)) < 4 / size) / 3
    weights = random.uniform(0.9, 1.1, size)
    form = so.Problem(so.NetworkGame(G, a=5, b=1), LEADER.replace(payment_weight=weights))._form
    forces = Squares(random.uniform(0.1, 5, size), np.zeros(size), random.uniform(0.1, 1, size))
    if is_fitted:
        found = squares.Fit(form.users, Settings()).squares(form.terms, forces)
    else:
        found = squares.certified(form.users, form.terms, Squares(*np.outer([2.2, 0, 0.1], np.ones(size))), Settings())
    M = 2 * np.eye(size) - G
    half = np.diag(0.2 - found.on_x) / 2 + (weights / 2 - found.cross)[:, None] * M - (M.T * found.on_t) @ M / 2
    least = np.linalg.eigvalsh(half + half.T)[0]
    assert 0 <= least < 0.2 and (found.on_x * found.on_t > found.cross**2).all()


def test_a_top_eigenvalue_that_hides_behind_a_crowd_is_covered():
    values = np.append(np.linspace(-20, 1, 4999), 1.05)
    found = lanczos.over_the_top(lambda vector: values * vector, 5000, lambda _, margin: margin < 0.3, lambda: False)
    assert 1.05 <= found < 1.4
    assert lanczos.over_the_top(lambda vector: values * vector, 5000, lambda *_: False, lambda: True) is None
