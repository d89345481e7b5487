"""The table in docs/methods.md is what the solvers declare, and the solvers keep their promises."""

import examples
import numpy as np
import pytest
from examples import LEADER, METHODS, ROOT

import stackopt as so
from stackopt.methods.declarations import METHODS as DECLARED

PLANNER = so.Leader(payment_weight=0, welfare_weight=1)
VALUING = so.Leader(benefits=so.Benefit("log", 8))
GROUPS = {"scheme": "groups", "groups": [0, 0, 1, 1]}
TRAITS = {"scheme": "traits", "traits": [[1, 0], [1, 1], [1, 2], [1, 5]]}
SCENARIOS = so.Scenarios.draw(examples.ring().game, 2, sd={"a": 1})
SQUARED = {"budget": 1, "budget_on": "squared_rewards"}


def ring(a=(5, 7, 1, 6.5), leader=LEADER, x_max=None, nonnegative=True, **limits):
    return so.Problem(examples.ring(x_max).game.replace(a=list(a), nonnegative=nonnegative), leader, **limits)


def keen(**more):
    return ring(a=(7, 8, 7, 9), **more)


def on_rewards(**limit):
    return so.Constraint(rewards=1, **limit)


def one_way(**limits):
    game = so.NetworkGame([[0, 6], [0, 0]], a=7, b=1, c=6, x_max=3)
    return so.Problem(game, LEADER, **limits)


EXAMPLES = {
    "a reward for each user, with no limit": [keen(), ring(nonnegative=False)],
    "`budget`, `r_min`, `min_total`, quotas on `x`": [
        ring(budget=1),
        ring(r_min=0, min_total=5),
        ring(x_max=1, budget=1),
    ],
    "`r_max` with `G >= 0` and `a - c + r_max >= 0`": [keen(r_max=1)],
    "any other `r_max`; caps with `r_min`": [ring(r_max=1), ring(x_max=0.5, r_min=1)],
    "one spread of rewards": [ring(constraints=on_rewards(over="spread", at_most=1))],
    "constraints on the rewards of users who cannot be idle or capped": [
        ring(nonnegative=False, constraints=on_rewards(at_most=1))
    ],
    "other constraints on rewards; a second spread": [
        ring(constraints=on_rewards(at_most=1)),
        ring(constraints=[on_rewards(users=pair, over="spread", at_most=0.1) for pair in ([0, 1], [2, 3])]),
    ],
    "a floor on each user's utility; congestion; a weight for each payment": [
        ring(constraints=so.Constraint(utility=1, over="each", at_least=0.1)),
        ring(r_min=0).replace(game=examples.ring().game.replace(congestion=0.3)),
        ring(leader=LEADER.replace(payment_weight=[1, 2, 1, 3]), budget=1),
    ],
    "a benefit that is not linear": [ring(leader=VALUING, r_min=0, budget=2)],
    "a benefit with any other `r_max`, or with shared rewards": [
        ring(leader=VALUING, r_max=1),
        ring(leader=VALUING, **GROUPS),
    ],
    "limits on some users' payments; a floor on a sum of utilities": [
        ring(constraints=so.Constraint(payment=1, users=[0, 1], at_most=1)),
        ring(constraints=so.Constraint(utility=1, at_least=9)),
    ],
    "uniform": [ring(a=(5, 6, 5.5, 6.5), scheme="uniform")],
    "groups": [ring(a=(5, 6, 5.5, 6.5), **GROUPS)],
    "uniform, with `nonnegative=False` and no caps": [ring(scheme="uniform", nonnegative=False)],
    "groups, with `nonnegative=False` and no caps": [ring(**GROUPS, nonnegative=False)],
    "`max_rewarded`, also with groups": [ring(max_rewarded=2, r_min=0), ring(max_rewarded=2, **GROUPS)],
    "`levels`; `fixed_cost`": [ring(levels=2), ring(leader=LEADER.replace(fixed_cost=1))],
    "`menu`": [ring(menu=[0, 1, 2]), ring(menu=[0, 1], **GROUPS)],
    "traits": [keen(**TRAITS)],
    "traits, with `nonnegative=False` and no caps": [ring(**TRAITS, nonnegative=False)],
    "revenue that is not concave (strong directed ties), with caps": [one_way()],
    "welfare, while the objective stays concave": [keen(leader=LEADER.replace(welfare_weight=0.5), r_min=0)],
    "welfare that only a budget on the payment keeps concave": [keen(leader=PLANNER, budget=2)],
    "welfare under a budget on squared rewards, where corners are of no use": [keen(leader=PLANNER, **SQUARED)],
    "revenue under a budget on offers, with idle or capped users": [ring(**SQUARED)],
    "private values": [ring(r_min=0, budget=2).replace(game=examples.ring().game.replace(a_sd=1))],
    "scenarios": [ring(r_min=0).replace(game=SCENARIOS), ring(budget=1, hold="always").replace(game=SCENARIOS)],
    "scenarios with a menu, levels, `max_rewarded` or a `fixed_cost`": [
        ring(**choice).replace(game=SCENARIOS) for choice in ({"menu": [0, 1, 2]}, {"levels": 2}, {"max_rewarded": 2})
    ],
}


def table():
    section = (ROOT / "docs/methods.md").read_text("utf-8").split("## Which method proves what")[1].split("\n## ")[0]
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in section.splitlines() if line[:2] == "| "]
    assert [name.strip("`") for name in rows[0][1:]] == list(DECLARED) == list(METHODS)
    return {variant: dict(zip(METHODS, cells, strict=True)) for variant, *cells in rows[1:]}


def test_every_row_of_the_table_has_examples():
    assert list(table()) == list(EXAMPLES)


@pytest.mark.parametrize("variant", EXAMPLES)
def test_the_table_is_what_the_solvers_declare(variant):
    for problem in EXAMPLES[variant]:
        assert {name: method.promise(problem._form).level for name, method in DECLARED.items()} == table()[variant]


@pytest.mark.parametrize("variant", EXAMPLES)
def test_the_solvers_keep_their_promises(variant):
    problem, answers = EXAMPLES[variant][0], {}
    for method, promise in table()[variant].items():
        try:
            answers[method] = solution = problem.solve(method)
        except so.NotApplicableError as error:
            assert promise in ("no", "only checked"), method
            assert DECLARED[method].promise(problem._form).refusal in str(error)
            continue
        assert promise != "no", method
        assert promise not in ("optimal", "by intervals") or solution.status == "optimal", method
        assert promise != "bound" or solution.upper_bound is not None, method
    assert np.isclose(
        max(solution.objective for solution in answers.values()), answers.get("global", answers["native"]).objective
    )
