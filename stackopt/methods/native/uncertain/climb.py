"""A local optimum of an uncertain form without choices, by the method of multipliers.

Each round climbs the augmented Lagrangian with SciPy's L-BFGS-B, on gradients from the adjoint, and then updates the
prices. Corners that no shock rounds off may be given a small one, which shrinks from round to round. That lets the
climb see users who are about to wake, and settle on a kink.
"""

from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.uncertain.response import Response
from stackopt.methods.interface import Settings
from stackopt.methods.native.search.incumbent import NEARLY_FEASIBLE
from stackopt.methods.native.uncertain import rounds
from stackopt.methods.native.uncertain.augmented import AugmentedLagrangian, Multipliers, PricedPoint
from stackopt.methods.shared.rays import has_diverged
from stackopt.numerics.arrays import Array, clip, dot

MOST_ROUNDS = 30
# The penalties start at this multiple of the objective's own curvature, and grow, up to the second, whenever an update
# leaves more than `_SLOW` of the violation.
_FIRST_STIFFNESS, _MOST_STIFFNESS, _SLOW = 30.0, 1e8, 0.1
# The added shock shrinks by this factor in each round.
_SHARPENING = 0.1
# While the prices still move, a round needs no more accuracy than this share of the violation.
_ROUND_SHARE = 0.02
# A user who rarely responds is scaled as one who does with this chance, since a step may wake them.
_LEAST_SLOPE = 0.02
# The adjoint is solved to this share of a round's goal, within what doubles can reach and what a step needs.
_ADJOINT_SHARE, _ADJOINT_RANGE = 0.1, (1e-11, 1e-4)
# A line search that needs more cuts than this has met a kink.
_MOST_CUTS = 12


class _Enough(Exception):
    """Leaves SciPy's loop."""


@dataclass(frozen=True)
class Summit:
    point: PricedPoint
    is_converged: bool
    for_bound: PricedPoint  # with the most accurate prices


@dataclass(frozen=True)
class _Care:
    accuracy: float  # of the gradient, in units
    steps: int = 300  # in a round
    stiffening: float = 6.0
    sharp: float = 1e-8  # an added shock under this many units is dropped
    trusted: float = np.inf  # a stiffer penalty magnifies the error of a round into its prices


# Direct solves give this accuracy for nothing.
_DIRECT = _Care(1e-9)
# Among many kinks the gradient never vanishes, and the bound is far off in any case. This accuracy is a multiple of
# the root of the tolerance.
_AMONG_KINKS = _Care(1 / 3, steps=50, stiffening=12.0, sharp=5e-4, trusted=1e3)


def _care(lagrangian: AugmentedLagrangian, settings: Settings) -> _Care:
    if lagrangian.form.users.ties.solves_directly:
        return _DIRECT
    if lagrangian.stack.has_kinks:
        return replace(_AMONG_KINKS, accuracy=_AMONG_KINKS.accuracy * settings.tol**0.5)
    return _Care((settings.tol * settings.aim) ** 0.5)


def climb(
    lagrangian: AugmentedLagrangian,
    start: Response,
    prices: Multipliers,
    settings: Settings,
    smoothing: float = 0.0,
    most_rounds: int = MOST_ROUNDS,
) -> Summit:
    """`smoothing` is the first spread of the added shock, in units of participation."""
    form, exact = lagrangian.form, lagrangian.stack
    care = _care(lagrangian, settings)
    stiffness, violation, response = _FIRST_STIFFNESS, 1.0, start
    smoothing *= exact.has_kinks
    for _ in range(most_rounds):
        stack = exact.smoothed(smoothing * form.units.x) if smoothing else exact
        response = Response.to(stack, form.allowed(response.rewards), response.x)
        goal = max(_ROUND_SHARE * max(min(violation, 1.0) * lagrangian.has_prices, smoothing), care.accuracy)
        goal = care.accuracy if violation <= NEARLY_FEASIBLE and not smoothing else goal
        point, is_level = _Round(lagrangian, response, prices, stiffness, goal, settings).run(care.steps)
        response, prices = point.response, point.prices
        if stiffness <= care.trusted:
            for_bound = point if stack is exact else replace(point, response=replace(response, stack=exact))
        if not smoothing and point.violation <= NEARLY_FEASIBLE and goal <= care.accuracy:
            return Summit(point, is_level, for_bound)
        if settings.expired or has_diverged(form, response.rewards):
            break
        if point.violation > max(_SLOW * violation, NEARLY_FEASIBLE, smoothing):
            stiffness = min(care.stiffening * stiffness, _MOST_STIFFNESS)
        violation, smoothing = point.violation, _SHARPENING * smoothing * (_SHARPENING * smoothing > care.sharp)
    if response.stack is not exact:
        point = lagrangian.at(Response.to(exact, response.rewards, response.x), prices, _FIRST_STIFFNESS)
    return Summit(point, False, for_bound)


class _Round:
    """Its variables are scaled so that the Lagrangian, in units of revenue, has a curvature of about 1 along each."""

    def __init__(
        self,
        lagrangian: AugmentedLagrangian,
        start: Response,
        prices: Multipliers,
        stiffness: float,
        goal: float,
        settings: Settings,
    ) -> None:
        self._lagrangian, self._prices, self._stiffness, self._settings = lagrangian, prices, stiffness, settings
        self._best = self._latest = lagrangian.at(start, prices, stiffness)
        form, scheme = lagrangian.form, lagrangian.form.scheme
        bend = rounds.curvature(form, self._best.terms, start, _LEAST_SLOPE)
        bend += scheme.totals(lagrangian.stiffening(self._best, stiffness))
        self._origin, (self._low, self._high) = scheme.coordinates(start.rewards), scheme.box
        self._goal, self._first = goal, self._best.value
        self._rtol = float(np.clip(_ADJOINT_SHARE * goal, *_ADJOINT_RANGE))
        self._scale, self._steepness = np.sqrt(form.units.revenue / scheme.curvatures(bend)), np.inf

    def run(self, most_steps: int) -> tuple[PricedPoint, bool]:
        """The best point, and whether no step from it gains any more. `goal` is for the length of the gradient."""
        from scipy.optimize import Bounds, minimize

        low, high = ((end - self._origin) / self._scale for end in (self._low, self._high))
        options = {"ftol": 0.0, "gtol": 0.0, "maxiter": most_steps, "maxfun": 2 * most_steps, "maxls": _MOST_CUTS}
        bounds = Bounds(low, high) if np.isfinite([low, high]).any() else None
        try:
            result = minimize(
                self._descent, 0 * self._scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
        except _Enough:
            return self._best, self._steepness <= self._goal
        return self._best, result.nit < most_steps

    def _descent(self, step: Array) -> tuple[float, Array]:
        lagrangian, form, latest = self._lagrangian, self._lagrangian.form, self._latest.response
        shared = clip(self._origin + step * self._scale, self._low, self._high)
        for end in (self._low, self._high):
            # Scaling must not leave a reward a last digit short of its bound.
            shared = np.where(step == (end - self._origin) / self._scale, end, shared)
        rewards = form.scheme.rewards_at(shared)
        if not np.array_equal(rewards, latest.rewards):
            self._latest = lagrangian.at(Response.to(latest.stack, rewards, latest.x), self._prices, self._stiffness)
        point = self._latest
        gradient = form.scheme.gradient(point.response.gradient(point.terms, self._rtol))
        gradient *= self._scale / form.units.revenue
        free = gradient * np.where(gradient > 0, shared < self._high, shared > self._low)
        steepness = dot(free, free) ** 0.5
        if point.value >= self._best.value or (steepness <= self._goal and point.value >= self._first):
            self._best, self._steepness = point, steepness
        if self._steepness <= self._goal or self._settings.expired or has_diverged(form, self._best.response.rewards):
            raise _Enough
        return (self._first - point.value) / form.units.revenue, -gradient
