import itertools

import examples
import numpy as np
import pytest
import slopes
from hypothesis import given, settings
from pytest import approx

import stackopt as so


def without(game, removed):
    """The game on the other users, which shares no code with the caps that `key_players` uses."""
    kept = np.setdiff1d(np.arange(len(game.labels)), removed)
    own = {name: getattr(game, name)[kept] for name in ("a", "b", "c", "q", "x_max")}
    return so.NetworkGame(game.G[kept][:, kept], nonnegative=game.nonnegative, **own)


def assert_are_the_highest(table, losses, count, margin):
    assert table.proved.all() and table.loss.tolist() == approx(sorted(losses.values())[::-1][:count], abs=margin)
    assert [losses[users] for users in table.users] == approx(table.loss.tolist(), abs=margin)


@settings(max_examples=30)
@given(examples.seeds)
def test_on_a_game_they_are_those_of_brute_force(seed):
    directed, signed, nonnegative, capped, pairs = (bool(seed >> bit & 1) for bit in range(5))
    options = {"nonnegative": nonnegative, "x_max": 1.5 if capped else None}
    game, size = examples.game(seed, 8, directed=directed, signed=signed, **options), 1 + pairs
    total = game.equilibrium(2).sum()
    losses = {one: total - without(game, one).equilibrium(2).sum() for one in itertools.combinations(range(8), size)}
    assert_are_the_highest(so.key_players(game, 3, size, rewards=2), losses, 3, 1e-7)


@settings(max_examples=12)
@given(examples.seeds)
def test_on_a_problem_they_are_those_of_brute_force(seed):
    directed, signed, nonnegative = (bool(seed >> bit & 1) for bit in range(3))
    game = examples.game(seed, 7, directed=directed, signed=signed, radius=0.4, nonnegative=nonnegative)
    problem = so.Problem(game, examples.LEADER, budget=2, r_min=0 if seed & 8 else None)
    best = problem.solve().objective
    losses = {(user,): best - problem.replace(game=without(game, [user])).solve().objective for user in range(7)}
    assert_are_the_highest(so.key_players(problem, 2), losses, 2, 1e-4)


@pytest.mark.filterwarnings("ignore::stackopt.InputWarning")
@pytest.mark.parametrize("seed", range(3 * len(slopes.KINDS)))
def test_on_the_audits_games_they_are_those_of_brute_force(seed):
    if (found := slopes.drawn(seed)) is None or not found[0].problem.game.nonnegative:
        pytest.skip("this game has no proved optimum, or a cap of 0 does not remove its users")
    (case, best), losses = found, {}
    game = case.problem.game
    for user, label in enumerate(game.labels):
        capped = game.replace(x_max=np.where(np.arange(len(game.labels)) == user, 0, game.x_max))
        try:
            losses[(label,)] = best.objective - case.problem.replace(game=capped).solve("global").objective
        except so.InfeasibleError:
            losses[(label,)] = np.inf
    assert_are_the_highest(so.key_players(case.problem, 1), losses, 1, 1e-4 * max(abs(best.objective), case.money))


@pytest.mark.parametrize("users", [11, 300])
def test_they_follow_the_intercentrality_of_ballester_calvo_armengol_and_zenou(users):
    """Econometrica 74(5), 2006, Theorem 3: with M = (I - G)^-1 and b = M 1, removing user i costs b_i^2 / m_ii."""
    game = examples.game(1, users).replace(a=1, b=0.5, c=0)
    game = game.replace(G=game.G * (0.8 / game.spectral_radius))
    inverse = np.linalg.inv(np.eye(users) - game.G.toarray())
    intercentrality = inverse.sum(axis=1) ** 2 / inverse.diagonal()
    assert_are_the_highest(so.key_players(game, 5), {(i,): one for i, one in enumerate(intercentrality)}, 5, 1e-6)


def test_a_user_whom_the_limits_need_costs_infinity():
    problem = examples.ring(constraints=[so.Constraint(participation=1, users=[2], at_least=0.1)])
    assert so.key_players(problem, 1).values.tolist() == [[(2,), np.inf, True]]


def test_idle_users_cost_nothing_and_all_users_may_be_listed():
    table = so.key_players(examples.ring().game, 99)
    assert len(table) == 4 and table.proved.all() and table.set_index("users").loss[[(2,)]].item() == 0


def test_without_time_nothing_is_called_proved():
    table = so.key_players(so.Problem(examples.game(0, 300), examples.LEADER, min_total=10), time_limit=1e-9)
    assert not table.proved.any()


def test_progress_is_shown(capsys):
    for progress in (True, False, None):
        so.key_players(examples.game(), progress=progress)
        assert ("removals" in capsys.readouterr().err) == bool(progress)


@pytest.mark.parametrize(
    ("subject", "options", "words"),
    [
        (np.eye(2), {}, "a game or a Problem"),
        (examples.pair(), {"count": 0}, "count"),
        (examples.pair(), {"size": 3}, "only 2 users"),
        (examples.pair(), {"rewards": 1}, "the leader chooses"),
    ],
)
def test_bad_arguments_are_refused(subject, options, words):
    with pytest.raises(so.InputError, match=words):
        so.key_players(subject, **options)
