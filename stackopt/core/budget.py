"""The three kinds of budget, each a limit on one sum over all users."""

import math

from stackopt.core.limit import BUDGET, Limit
from stackopt.core.terms import Terms
from stackopt.games.users import Users

# By the value of `budget_on`: the terms, and the words for their sum.
BUDGETS = {
    "payment": (Terms(payment=1.0), "the payment"),
    "rewards": (Terms(r=1.0), "the sum of rewards"),
    "squared_rewards": (Terms(r_squared=1.0), "the sum of squared rewards"),
}


def budget_limits(budget_on: str, amount: float | None, users: Users) -> tuple[Limit, ...]:
    if amount is None:
        return ()
    (terms, words), mass = BUDGETS[budget_on], users.mass if users.ties.weighted else 1.0
    return (Limit(BUDGET, terms, -math.inf, amount, users.size, mass, amount=words),)
