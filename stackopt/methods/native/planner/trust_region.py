"""The best rewards under a squared budget if nobody is at a corner, by products with G alone.

Problem: maximize the quadratic of `interior.py` subject to <r, r> <= budget.

The unknown is the response e = x - x(0), because r = M e then costs one product and no linear solve.

1. Find the exact optimum among the combinations of the current e, the last step and a new direction.
   That is a dense problem in three unknowns, which `numerics.ball` solves.
2. Take as the next direction the Lagrangian's gradient in e, divided by its diagonal.
3. In the hard case the gradients never reach the top eigenvector, so the caller adds it to the combinations.

This is a sequential subspace method. See Hager, "Minimizing a Quadratic over a Sphere" (SIAM Journal on
Optimization, 2001). No bound depends on its convergence.
"""

from dataclasses import dataclass

import numpy as np

from stackopt.core.relaxation import LIGHT, SETTLING_ROUNDS
from stackopt.methods.interface import Settings
from stackopt.methods.native.planner.interior import Interior
from stackopt.numerics import ball
from stackopt.numerics.arrays import Array

_MOST_STEPS = 3000
# Of the gradient, relative to its terms. Directions that are dependent to this share add nothing.
_ACCURACY = 1e-9


@dataclass(frozen=True)
class BallOptimum:
    rewards: Array
    x: Array
    price: float


def solve(interior: Interior, budget: float, settings: Settings, extra: Array | None = None) -> BallOptimum:
    """`extra` is a direction of rewards that every combination may use."""
    form, users = interior.form, interior.users
    search = _Subspaces(interior, budget)
    if interior.is_small:
        rewards, responses = interior.whole_basis
        weights, price = search.best(rewards, responses)
        return search.settled(weights @ rewards, weights @ responses, price)
    # Rows 0 to 2 are the current point, the last step and the new direction.
    rewards, responses = np.zeros((2, 3 if extra is None else 4, users.size))
    if extra is not None:
        rewards[3], responses[3] = extra, interior.response(extra)
    price = form.units.revenue / form.units.spent
    for count in range(_MOST_STEPS):
        ascent, size = search.ascent(rewards[0], responses[0], price)
        if count and (users.inner(ascent, ascent) <= _ACCURACY**2 * size or settings.expired):
            break
        np.divide(ascent, search.curvature(price), out=responses[2])
        np.subtract(users.diagonal * responses[2], users.ties @ responses[2], out=rewards[2])
        weights, price = search.best(rewards, responses)
        for rows in (rewards, responses):
            rows[1] = np.einsum("i,ij", weights[1:3], rows[1:3])
            rows[0] *= weights[0]
            rows[0] += rows[1] if extra is None else rows[1] + weights[3] * rows[3]
    return search.settled(rewards[0].copy(), responses[0], price)


class _Subspaces:
    def __init__(self, interior: Interior, budget: float) -> None:
        form, users, unpaid = interior.form, interior.users, interior.unpaid
        self._interior, self._budget, self._form, self._users = interior, budget, form, users
        self._marginal = form.value - 2 * form.saturation * unpaid

    def best(self, rewards: Array, responses: Array) -> tuple[Array, float]:
        """The weights of the best combination of these rows, and the budget's price."""
        users, weight = self._users, self._form.least_weight
        weighted = rewards * users.mass if users.ties.weighted else rewards
        gram = weighted @ rewards.T
        lengths = np.sqrt(gram.diagonal())
        if not lengths.any():
            return np.zeros(lengths.size), 0.0
        lengths[lengths == 0] = 1
        values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
        independent = values > _ACCURACY * values[-1]
        orthonormal = vectors[:, independent] / np.sqrt(values[independent]) / lengths[:, None]
        slope = responses @ (self._marginal * users.mass) - (weight and weight * (weighted @ self._interior.unpaid))
        bend = self._interior.restricted(rewards, responses)
        y, price = ball.maximize(slope @ orthonormal, orthonormal.T @ bend @ orthonormal, self._budget)
        return orthonormal @ y, price

    def ascent(self, rewards: Array, response: Array, price: float) -> tuple[Array, float]:
        """The Lagrangian's gradient in e, and the squared size of its terms."""
        form, users, weight = self._form, self._users, self._form.least_weight
        gain, cost = self._marginal - 2 * form.saturation * response, 2 * price * rewards
        size = users.inner(gain, gain) + users.inner(self._marginal, self._marginal)
        if weight:
            gain -= weight * rewards
            cost += weight * (self._interior.unpaid + response)
        own = users.diagonal * cost
        gain -= own
        gain += users.ties.adjoint @ cost
        return gain, size + users.inner(own, own)

    def curvature(self, price: float) -> Array:
        """About the diagonal of the Lagrangian's negated Hessian in e."""
        form, diagonal = self._form, self._users.diagonal
        curvature = (price * diagonal + form.least_weight) * diagonal + np.maximum(form.saturation, 0.0)
        return 2 * np.where(curvature > 0, curvature, diagonal**2)

    def settled(self, rewards: Array, response: Array, price: float) -> BallOptimum:
        """No sum sees a type of tiny mass, so each such type takes its own Newton steps."""
        form, users = self._form, self._users
        if users.ties.weighted and form.groups is None:
            curvature = (price * users.diagonal + form.least_weight) * users.diagonal + form.saturation
            light = (users.mass < LIGHT * users.mass.max()) & (curvature > 0)
            for _ in range(SETTLING_ROUNDS):
                response = response + light * self.ascent(rewards, response, price)[0] / np.where(
                    light, 2 * curvature, 1
                )
                rewards = users.threshold(response) + users.alpha
        return BallOptimum(rewards, self._interior.unpaid + response, price)
