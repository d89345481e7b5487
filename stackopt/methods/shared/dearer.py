"""A budget on the payment, where welfare keeps the objective from being concave.

Problem: maximize the objective subject to payment <= budget, where it is concave only if paying costs more.

1. Add a surcharge to payment_weight that makes the objective concave, and solve that problem.
2. If the answer leaves some of the budget unspent, bisect towards the least surcharge that keeps it concave.

Why the bound is valid: within the budget, objective <= (objective - surcharge * payment) + surcharge * budget,
and the concave solver bounds the part in brackets. The bound is met as soon as an answer spends the budget.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.errors import NotApplicableError
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.shared.relaxation import Relaxation

_MOST_DOUBLINGS = 30
_MOST_BISECTIONS = 24


def is_needed(form: Form) -> bool:
    return form.budget is not None and not (form.is_diminishing or Relaxation(form).is_concave(form.payment_weight))


def solve(form: Form, concave_solver: Callable[[Form], Answer], settings: Settings) -> Answer:
    assert form.budget is not None
    relaxation, bound = Relaxation(form), math.inf
    # Under welfare_weight, any payment to a capped user would be a gain.
    low = max(form.payment_weight, form.welfare_weight * form.values_caps)
    weight = high = _concave_weight(relaxation, low)
    for _ in range(_MOST_BISECTIONS):
        if relaxation.minorant(weight) is None:
            low = weight
        else:
            high, surcharge = weight, weight - form.payment_weight
            answer = concave_solver(replace(form, payment_weight=weight))
            assert answer.participation is not None
            bound = min(
                bound, (math.inf if answer.upper_bound is None else answer.upper_bound) + surcharge * form.budget
            )
            unspent = form.budget - form.users.inner(answer.rewards, answer.participation)
            if surcharge * unspent <= 1e-3 * settings.tol * form.gap_scale(bound) or settings.expired:
                break
        if high == low:
            answer = _spent_on_a_capped_user(form, answer, unspent)
            break
        weight = (low + high) / 2
    price = None if answer.budget_price is None else answer.budget_price + high - form.payment_weight
    return replace(answer, upper_bound=bound, budget_price=price, local=False)


def _concave_weight(relaxation: Relaxation, least: float) -> float:
    weight = least
    for _ in range(_MOST_DOUBLINGS):
        if relaxation.minorant(weight) is not None:
            return weight
        if relaxation.users.minorant is None and weight > 8 * relaxation.form.welfare_weight:
            break
        weight = max(2 * weight, relaxation.form.welfare_weight)
    raise NotApplicableError("No price of the budget makes the objective concave: (M + M')/2 is not positive definite.")


def _spent_on_a_capped_user(form: Form, answer: Answer, unspent: float) -> Answer:
    """That moves nobody, and adds the whole amount to welfare."""
    users = form.users
    assert answer.participation is not None
    is_open = (
        (answer.participation >= users.cap * (1 - 1e-8)) & (users.cap > 0) & ~form.has_ceiling & ~form.in_reward_rows
    )
    if form.groups is not None or not is_open.any():
        return answer
    rewards = answer.rewards + is_open * unspent / users.total(np.where(is_open, users.cap, 0.0))
    return replace(answer, rewards=rewards)
