"""A budget on the payment, for a planner who gains from paying a capped user.

Each unit paid to such a user above the threshold gains welfare_weight - payment_weight. So the budget's price is at
least that, and it can be added to payment_weight from the start. Within the budget,

    objective <= (objective - surcharge * payment) + surcharge * budget,

and a solver bounds the part in brackets. The bound is met as soon as the answer spends the budget.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET
from stackopt.methods.interface import Answer

# An interior-point solver ends this share short of a cap.
_AT_CAP = 1e-8
# What is left of the budget's unit at this share is a solver's rounding.
_SPENT = 1e-9


def charged(form: Form) -> Form:
    if form.budget is None or not form.gains_from_surplus:
        return form
    # Taking the least weight off first leaves exactly welfare_weight in its place.
    return replace(form, payment_weight=form.payment_weight - form.least_weight + form.welfare_weight)


def solve(form: Form, solver: Callable[[Form], Answer]) -> Answer:
    answer, surcharge = solver(surcharged := charged(form)), surcharged.least_weight - form.least_weight
    if form.budget is None or not surcharge:
        return answer
    duals, bound = answer.duals, answer.upper_bound
    if duals is not None:
        duals = replace(
            duals, multipliers=duals.multipliers | {BUDGET: duals.multipliers.get(BUDGET, np.zeros(1)) + surcharge}
        )
    bound = None if bound is None else bound + surcharge * form.budget
    return replace(_with_the_rest_spent(form, answer, form.budget), upper_bound=bound, duals=duals, local=False)


def _with_the_rest_spent(form: Form, answer: Answer, budget: float) -> Answer:
    """Paying it to the capped users moves nobody, and adds the whole amount to welfare."""
    users, x = form.users, answer.participation
    assert x is not None
    is_open = (x >= users.cap * (1 - _AT_CAP)) & (users.cap > 0) & ~form.has_ceiling & ~form.in_reward_rows
    is_open &= form.payment_weight == form.least_weight
    unspent = budget - users.inner(answer.rewards, x)
    is_limited = form.scheme.is_shared or any(not limit.is_linear for limit in form.constraints)
    if is_limited or not is_open.any() or unspent <= _SPENT * form.units.payment:
        return answer
    return replace(answer, rewards=answer.rewards + is_open * unspent / users.total(np.where(is_open, users.cap, 0.0)))
