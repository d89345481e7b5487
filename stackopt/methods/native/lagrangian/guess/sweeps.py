"""Gauss-Seidel sweeps over the users' responses, with Anderson mixing.

1. Sweep: stage by stage, multiply out g = G x and G' y for some users, and put in their responses at once.
2. Adjust the shared prices, so that the responses meet the budget and the sums.
3. Mix the result with those of the last sweeps, and repeat until little revenue is left to gain.
4. Limits must hold to first order, but revenue needs its error only to second order. So the last digits
   come from sweeps that leave G' y and each user's wish as they are. They cost one product in place of two.

Where influence spreads slowly, as on grids and chains, step 3 goes on with a longer memory, and to the end.
"""

import math
from collections.abc import Callable

import numpy as np

from stackopt.games.users import Users
from stackopt.methods.native.lagrangian.blocks import STILL_MET
from stackopt.methods.native.lagrangian.guess.prices import SharedPrices
from stackopt.methods.native.lagrangian.guess.responses import Responses
from stackopt.methods.native.lagrangian.guess.sorting import Sorted
from stackopt.methods.native.lagrangian.guess.task import Guess, Task
from stackopt.numerics.anderson import Effort, fixed_point
from stackopt.numerics.arrays import Array, dot, largest, typical
from stackopt.numerics.ties import multiply_stage

# Quick sweeps give up as soon as they slow down. Patient ones go on, with a longer memory.
_QUICK = Effort(memory=4, patience=6, rounds=30)
_PATIENT = Effort(memory=10, patience=30, rounds=600)
# Patient sweeps come in runs of this many, since mixing with a long memory costs more than a sweep.
_REPEATS = 8
# Sweeps that end this near an equilibrium, relative to a typical user, leave the verifier nothing to solve.
_AT_EQUILIBRIUM = 2e-11
# A user's error may be this share of what the limits allow, which is STILL_MET unless the task says otherwise.
_ERROR_SHARE = 0.1
# A large user may be off as much as this many typical ones, as in the verifier, and anyone by rounding.
_TYPICAL_USERS, _ROUNDING = 30, 1e-14


def _chebyshev_factors(users: Users) -> list[float]:
    """By how much each sweep's step from the one before last is lengthened, so that a run damps slow errors best.

    That needs real eigenvalues, and so symmetric ties. The last sweep is plain, and leaves true responses.
    """
    found, factors = users.contraction, [1.0]
    if found is None or not users.ties.symmetric:
        return factors * _REPEATS
    square = (1 - float((found.margin / (found.vector * users.diagonal)).min())) ** 2
    for count in range(_REPEATS - 2):
        factors.append(1 / (1 - square * (factors[-1] / 4 if count else 1 / 2)))
    return [*factors, 1.0]


class Sweeps:
    """The state that is mixed holds the shared prices, x and perhaps y, each scaled to the size of x."""

    def __init__(self, task: Task) -> None:
        form, limits, start = task.form, task.limits, task.start
        self._task, self._users = task, form.users
        blocks = Sorted.of(limits)
        assert blocks is not None
        self._blocks, self._responses = blocks, (responses := Responses(task.priced, blocks))
        self._shared = SharedPrices(task.priced, blocks.sums, responses, task.budget)
        self._places = {id(block): index for index, block in enumerate(blocks.sums, 1)}
        of_sums = (own for block, own in zip(limits, start.prices, strict=True) if id(block) in self._places)
        self._shared.set(np.concatenate([[start.price], *of_sums]))
        responses.x[:] = start.x
        price_count = self._shared.prices.size if blocks.sums or task.budget is not None else 0
        self._x = slice(price_count, price_count + form.users.size)
        self._price_scales = self._shared.units * typical(form.units.x) / form.units.revenue
        self._cost_unit = float(responses.curvature.mean() / form.users.diagonal.mean())
        self._factors = [1.0]  # one for each sweep between two mixings
        # The bound's own estimate of what a step of each user is worth.
        self._worth = responses.curvature**2 / (2 * task.allowed_gain * task.minorant)

    def quickly(self) -> Guess:
        responses, start = self._responses, self._task.start
        costs = (
            responses.costs(bound_prices=start.prices[0] if self._blocks.bounds else None)
            if responses.has_spillover
            else None
        )
        state, error = self._iterate(self._state(costs), self._gain_left, _QUICK)
        if error <= 1 and (self._task.limits or self._task.budget is not None):
            self._set_allowed_errors()
            responses.hold_wanted()
            state, error = self._iterate(state[: self._x.stop], self._miss, _QUICK)
        return self._guess(state, error)

    def patiently(self) -> Guess:
        """Go on from where `quickly` gave up."""
        self._set_allowed_errors()
        responses = self._responses
        responses.release_wanted()
        self._factors = _chebyshev_factors(self._users)
        state = self._state(responses.costs() if responses.has_spillover else None)
        return self._guess(*self._iterate(state, self._miss, _PATIENT))

    def _iterate(self, state: Array, measure: Callable[[Array], float], effort: Effort) -> tuple[Array, float]:
        with np.errstate(all="ignore"):
            return fixed_point(self._sweep, state, 1, self._is_over, measure, effort)

    def _gain_left(self, residual: Array) -> float:
        parts = residual[self._x.start :].reshape(-1, self._users.size)
        return math.sqrt(sum(dot(part * self._worth, part) for part in parts))

    def _miss(self, residual: Array) -> float:
        of_x = largest(residual[self._x] / self._allowed_errors)
        return max(of_x, self._gain_left(residual)) if residual.size > self._x.stop else of_x

    def _state(self, costs: Array | None) -> Array:
        responses, x = self._responses, self._x
        state = np.empty(x.stop + (0 if costs is None else costs.size))
        state[: x.start], state[x] = (self._shared.prices * self._price_scales)[: x.start], responses.x
        if costs is not None:
            np.multiply(costs, 1 / self._cost_unit, out=state[x.stop :])
        return state

    def _sweep(self, state: Array) -> Array:
        """The state after one sweep. A state without y leaves G' y as it is."""
        responses, ties, x = self._responses, self._users.ties, self._x
        if x.start:
            self._shared.move_to(state[: x.start] / self._price_scales)
        responses.x[:], costs = state[x], state[x.stop :] * self._cost_unit
        products = [(ties, responses.x, responses.influence), (ties.adjoint, costs, responses.spillover)]
        moving = [responses.x, costs] if costs.size else [responses.x]
        earlier: list[Array] = []
        for factor in self._factors:
            latest = [part.copy() for part in moving] if len(self._factors) > 1 else []
            for stage, rows in enumerate(ties.stages):
                multiply_stage(stage, products[: len(moving)])
                responses.respond(rows)
                if costs.size:
                    costs[rows] = responses.costs(rows)
            for part, before in zip(moving, earlier, strict=True) if factor != 1 else ():
                part -= before
                part *= factor
                part += before
            earlier = latest
        if x.start:
            self._shared.adjust()
            costs = responses.costs() if costs.size else costs
        return self._state(costs if costs.size else None)

    def _set_allowed_errors(self) -> None:
        units, feasibility, sizes = self._task.form.units, self._task.feasibility, abs(self._responses.x)
        allowed = _ERROR_SHARE * (feasibility or STILL_MET) * units.reward / self._users.diagonal
        if feasibility is None:
            typical_size = typical(np.maximum(sizes, units.x))
            np.minimum(allowed, _AT_EQUILIBRIUM * np.maximum(sizes / _TYPICAL_USERS, typical_size), out=allowed)
        if (caps := self._blocks.caps) is not None:
            # A user who takes part much is paid little for each unit, so a small error in x is a large one in r x.
            limit, slopes = caps.limit, 2 * self._users.diagonal * np.maximum(sizes, units.x)
            tolerable = _ERROR_SHARE * STILL_MET * caps.size / (limit.terms.payment * limit.own(slopes))
            allowed[limit.places] = np.minimum(limit.own(allowed), tolerable)
        self._allowed_errors = np.maximum(allowed, _ROUNDING * sizes)

    def _ran_away(self) -> bool:
        return bool(self._shared.prices[0] > self._task.highest_price)

    def _is_over(self) -> bool:
        return self._ran_away() or self._task.settings.expired

    def _guess(self, best: Array, error: float) -> Guess:
        responses, shared, converged = self._responses, self._shared, error <= 1
        if not converged and not self._ran_away():
            with np.errstate(all="ignore"):
                self._sweep(best)
        if not (np.isfinite(shared.prices).all() and math.isfinite(largest(responses.wanted))):
            return self._task.start
        places = self._places
        prices = tuple(
            shared.prices[[places[id(block)]]] if id(block) in places else responses.prices(block)
            for block in self._task.limits
        )
        return Guess(self._users.clip(responses.x), prices, None, float(shared.prices[0]), converged, self._ran_away())
