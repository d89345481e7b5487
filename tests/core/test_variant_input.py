"""How benefits, masks and per-user ends are stated, saved and refused."""

import examples
import numpy as np
import pandas as pd
import pytest
from examples import LEADER
from pytest import approx

import stackopt as so

NAMES = ["ana", "ben", "cai", "dee"]
RING = examples.ring().game
GAME = so.NetworkGame(pd.DataFrame(RING.G.toarray(), NAMES, NAMES), a=RING.a, b=1, c=6)


def limited(game=GAME, **arguments):
    return so.Problem(game, LEADER, constraints=so.Constraint(**arguments))


def valuing(game=GAME, **arguments):
    return so.Problem(game, so.Leader(benefits=[so.Benefit(**arguments)]))


@pytest.mark.parametrize(
    "users",
    [
        [False, True, False, True],
        np.array([False, True, False, True]),
        pd.Series([True, False, True, False], ["dee", "cai", "ben", "ana"]),
        {"ben": True, "dee": True, "ana": False},
    ],
)
def test_a_mask_chooses_the_same_users_as_their_labels(users, tmp_path):
    for build in (lambda chosen: limited(payment=1, users=chosen, at_most=0.3), lambda chosen: valuing(users=chosen)):
        build(users).save(tmp_path / "model.toml")
        expected = build(["ben", "dee"]).solve().rewards
        assert build(users).solve().rewards == approx(expected)
        assert so.load(tmp_path / "model.toml").solve().rewards == approx(expected)


def test_a_mask_is_not_read_as_the_users_0_and_1():
    problem = limited(RING, participation=1, users=[False, False, True, True], at_least=5)
    assert problem.solve().participation[2:].sum() == approx(5)


@pytest.mark.parametrize("partial", [{"ben": 1}, pd.Series({"ben": 1})])
def test_a_mapping_of_bounds_may_leave_users_out(partial, tmp_path):
    problem = so.Problem(GAME.replace(x_max=partial), LEADER, r_min=partial, r_max={"dee": 0.5})
    problem.save(tmp_path / "model.toml")
    smaller = problem.game.replace(G=pd.DataFrame(np.zeros((2, 2)), NAMES[1:3], NAMES[1:3]))
    assert smaller.x_max.tolist() == [1, np.inf]
    for one in (problem, so.load(tmp_path / "model.toml")):
        assert one.game.x_max.tolist() == [np.inf, 1, np.inf, np.inf]
        assert one.evaluate([-9, 1, -9, 0.5]).status == "feasible"
        assert len(one.evaluate([9, 0.9, 9, 0.6]).violations) == 2


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: so.Benefit(weight=-1), "weight is -1.*Give a weight of at least 0"),
        (lambda: so.Benefit(shape="logarithm"), "logarithm.*log"),
        (lambda: so.Benefit(over="spread"), "spread.*least"),
        (lambda: so.Benefit(users=[]), "no users. List at least one"),
        (lambda: so.Benefit(users="ana"), r"Write users=\['ana'\]"),
        (lambda: so.Benefit(participation=0), "participation must be above 0"),
        (lambda: so.Leader(benefits=["log"]), "list of stackopt.Benefit"),
        (lambda: valuing(users=[False] * 4), "covers no user"),
        (lambda: valuing(users=["eve"]), "benefit 1 names user 'eve'"),
        (lambda: valuing(participation={"ana": -1}), "negative for user 'ana'"),
        (lambda: valuing(participation={"ana": 1}, users=["ana", "ben"], over="least"), "is 0 for user 'ben'"),
        (lambda: valuing(GAME.replace(nonnegative=False), shape="sqrt"), "Set nonnegative=True"),
        (lambda: limited(payment=1, users=[], at_most=1), "covers no user"),
        (lambda: limited(payment=1, users=[True, False], at_most=1), "mask of 2 entries, but there are 4"),
        (lambda: limited(payment=1, users=[True, "ben", True, True], at_most=1), "mix True and False"),
        (lambda: limited(payment=1, users=pd.Series([True, None, True, True], NAMES), at_most=1), "mix True"),
        (lambda: limited(payment=1, at_most=[1, 2, 3, 4]), 'a sum takes one number. Or set over="each"'),
        (lambda: limited(payment=1, over="each", at_most=[1, 2]), "has 2 values, but there are 4"),
        (lambda: limited(payment=1, over="each", users=["ana"], at_most={"ben": 1}), "user 'ben', whom"),
        (lambda: limited(utility=1, over="each", at_least=2, at_most={"cai": 1}), "above at_most.*'cai'"),
        (lambda: limited(utility=1, over="each", at_most={}), "no limit for any"),
        (lambda: so.Problem(GAME, so.Leader(payment_weight=[1, -1, 1, 1])), "negative for user 'ben'"),
        (lambda: so.Problem(GAME, so.Leader(payment_weight={"ana": 2})), "payment_weight has no value for"),
        (lambda: GAME.replace(congestion=-1), "congestion must be at least 0"),
        (lambda: valuing().replace(constraints=so.Constraint(payment=1, at_most=1, name="benefit 1")), "is taken"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(so.InputError, match=words):
        build()


@pytest.mark.parametrize(
    "problem",
    [
        limited(payment=1, users=[True, False, True, False], at_most=1),
        limited(payment=1, over="each", at_most=[1, 2, 3, 4]),
        limited(utility=[1, 2, 3, 4], at_least=1),
        valuing(participation=[1, 2, 3, 4]),
        so.Problem(GAME, so.Leader(payment_weight=[1, 2, 3, 4])),
    ],
)
def test_a_value_in_user_order_never_passes_to_another_user(problem):
    reordered = so.NetworkGame(pd.DataFrame(np.zeros((4, 4)), NAMES[::-1], NAMES[::-1]), a=1, b=1)
    with pytest.raises(so.InputError, match="listed in the order of the old users"):
        problem.replace(game=reordered)


def test_a_model_file_states_every_new_term(tmp_path):
    (tmp_path / "users.csv").write_text("user,cost,quality,cap\n0,1,1,2\n1,2,0.5,inf\n")
    (tmp_path / "model.toml").write_text(
        "[network]\nmatrix = [[0, 1], [1, 0]]\nspectral_radius = 0.25\ncongestion = 0.1\n"
        '[users]\nfile = "users.csv"\na = 1\nb = 1\n[leader]\npayment_weight = "cost"\n'
        '[[leader.benefits]]\nshape = "sqrt"\nweight = 20\nparticipation = "quality"\nover = "each"\n'
        '[[constraints.linear]]\npayment = 1\nover = "each"\nat_most = "cap"\n'
        "[[constraints.linear]]\nutility = 1\nusers = [false, true]\nat_least = 2\n"
    )
    expected = so.Problem(
        so.NetworkGame([[0, 0.5], [0.5, 0]], a=1, b=1, congestion=0.1),
        so.Leader(payment_weight=[1, 2], benefits=[so.Benefit("sqrt", 20, [1, 0.5], over="each")]),
        constraints=[
            so.Constraint(payment=1, over="each", at_most={0: 2}),
            so.Constraint(utility=1, users=[1], at_least=2),
        ],
    ).solve()
    problem = so.load(tmp_path / "model.toml")
    problem.save(tmp_path / "saved.toml")
    for one in (problem, so.load(tmp_path / "saved.toml")):
        assert one.solve().rewards == approx(expected.rewards)
    with pytest.raises(so.InputError, match=r"key in \[\[leader.benefits\]\].*wieght"):
        so.load(tmp_path / "model.toml", {"leader.benefits.0.wieght": 1})


def test_long_values_of_the_new_terms_go_through_the_archive(tmp_path):
    random = np.random.default_rng(0)
    benefit = so.Benefit("log", 3, random.uniform(1, 2, 300), random.random(300) < 0.9, "each")
    caps = so.Constraint(payment=1, over="each", at_most={user: 0.1 + user for user in range(250)})
    leader = so.Leader(payment_weight=random.uniform(1, 2, 300), benefits=benefit)
    problem = so.Problem(examples.game(0, 300), leader, constraints=caps)
    problem.save(tmp_path / "model.toml")
    first, second = (one.evaluate(2) for one in (problem, so.load(tmp_path / "model.toml")))
    assert (first.revenue, first.violations) == (second.revenue, second.violations) and first.violations
