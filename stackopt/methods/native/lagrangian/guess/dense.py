"""The budget's price on a small game without linear limits, by Newton steps in x and the price together.

With S = M + M', the users who are at no corner meet (2 saturation + weight S) x = value + weight alpha. One dense solve
gives that x and its slope in the weight. The weight then moves as if the payment were linear in
1 / (weight + offset)^2, and each user's corner follows from their own gradient.
"""

import numpy as np

from stackopt.methods.native.lagrangian.guess.task import Guess, Task
from stackopt.numerics.arrays import dot

# It usually takes six. The general search takes over from a guess that cycles.
_MOST_STEPS = 15
# The payment meets the budget to this share of its unit.
_SPENT = 1e-13
# One step multiplies or divides the distance from the pole by this much at most.
_LONGEST_STRETCH = 10.0


def guess(task: Task) -> Guess:
    form, users, budget, least = task.form, task.form.users, task.budget, task.form.least_weight
    weight = least + task.start.price
    assert budget is not None
    payment_hessian = np.diag(2 * users.diagonal) - users.ties.dense - users.ties.dense.T
    twice_saturation, x, corners = 2 * form.saturation, task.start.x, None
    offset, marginal, miss = float((form.saturation / users.diagonal).mean()), payment_hessian @ x - users.alpha, np.inf
    for _ in range(_MOST_STEPS):
        ascent = form.value - twice_saturation * x - weight * marginal
        alone = x + ascent / (twice_saturation + 2 * weight * users.diagonal)
        cornered = users.clip(alone)
        free = np.flatnonzero(cornered == alone)
        if corners is not None and abs(miss) <= _SPENT * form.units.payment and np.array_equal(free, corners):
            return Guess(users.clip(x), (), None, weight - least, converged=True)
        corners, cornered[free] = free, 0.0
        system = weight * payment_hessian.take(free, 0).take(free, 1)
        system.flat[:: free.size + 1] += twice_saturation[free]
        pull = form.value + weight * (users.alpha - payment_hessian @ cornered)
        x = cornered
        x[free], slope = np.linalg.solve(system, np.array([pull[free], -marginal[free]]).T).T
        marginal = payment_hessian @ x - users.alpha
        miss, rate = dot(x, marginal - users.alpha) / 2 - budget, dot(marginal[free], slope)
        if miss <= 0 and weight == least:
            miss = 0.0
        elif not rate < 0 or weight - least > task.highest_price:
            break
        elif abs(miss) > _SPENT * form.units.payment:
            stretch = max(1 + 2 * miss / (rate * (weight + offset)), _LONGEST_STRETCH**-2) ** -0.5
            moved = max((weight + offset) * max(stretch, 1 / _LONGEST_STRETCH) - offset, least)
            if moved <= 0:
                break
            x[free] += slope * (moved - weight) * (weight + offset) / (moved + offset)
            weight, marginal = moved, payment_hessian @ x - users.alpha
    return task.start
