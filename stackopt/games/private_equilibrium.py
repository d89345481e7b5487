"""The Bayesian Nash equilibrium under private values, in which each user responds to the expected influence.

The mean participation solves x = mean((alpha + r + G x) / diagonal). That mean rises no faster than a plain best
response, so the same tests show that the solution is unique, and the Jacobian is never singular. Newton steps,
shortened until they cut the residual, therefore reach it.
"""

import numpy as np

from stackopt.errors import SolverError
from stackopt.games.users import Users
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array, dot, largest, typical
from stackopt.numerics.ties import Ties

# The distance from a best response, as a share of a user's size: a few digits above the rounding of a product.
_ACCURACY = 1e-12
# A small user inherits the neighbours' rounding, so none is held to a size under this many times the typical one.
_TYPICAL_USERS = 30.0
# Nor to one under this share of a typical spread, which matters where all are far out in a tail.
_SPREAD_SHARE = 1e-3
_MOST_STEPS, _MOST_HALVINGS = 200, 12
# The relative residual of a step: loose while far away, and never beyond what rough products reach.
_LOOSEST_STEP, _TIGHTEST_STEP = 1e-2, 1e-5
# A user whose chance of being in no corner is under this passes on nothing that rounding would not hide.
_UNMOVED = 1e-30


def passed_on(diagonal: Array, ties: Ties, slope: Array, direct: Array, rtol: float) -> Array:
    """What the ties add to a direct change: the e with diagonal e = slope G (direct + e)."""
    moves = slope > _UNMOVED
    return linear.solve(diagonal / np.where(moves, slope, 1.0), ties, ties @ direct, moves, rtol)


def solve(users: Users, rewards: Array, x: Array) -> tuple[Array, Array, Array, float]:
    """From the start x: the mean participation, the influence, `wanted` and the residual."""
    assert users.spread is not None
    push, least_size = users.alpha + rewards, _SPREAD_SHARE * typical(users.spread)

    def at(x: Array) -> tuple[Array, Array, Array, Array]:
        influence = users.ties @ x
        response = users.moments(wanted := (push + influence) / users.diagonal)
        return response.mean - x, response.slope, influence, wanted

    residual, slope, influence, wanted = at(x)
    for _ in range(_MOST_STEPS):
        sizes = slope * (abs(users.alpha) + abs(rewards) + abs(influence)) / users.diagonal + abs(x) + abs(residual)
        sizes = np.maximum(sizes, max(_TYPICAL_USERS * typical(sizes), least_size))
        error = largest(residual / sizes)
        if error <= _ACCURACY:
            return users.moments(wanted).mean, influence, wanted, largest(residual)
        rtol = max(min(error, _LOOSEST_STEP), _TIGHTEST_STEP, _LOOSEST_STEP * _ACCURACY / error)
        step = residual + passed_on(users.diagonal, users.ties, slope, residual, rtol)
        before = dot(users.diagonal * residual, residual)
        # At the kink of a user without a shock no length may help. The shortest then steps over that kink.
        for _ in range(_MOST_HALVINGS):
            moved, step = x + step, step / 2
            residual, slope, influence, wanted = at(moved)
            if dot(users.diagonal * residual, residual) < before or largest(residual / sizes) < error / 2:
                break
        x = moved
    raise SolverError(
        "The users' equilibrium under private values did not converge. The game may be at the very edge of "
        "well-posedness: scale the ties down a little."
    )
