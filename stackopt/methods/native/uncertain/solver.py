"""Private values and scenarios, with any limits, benefits and scheme.

1. Quick rounds, and jumps to each user's best peak, give a start. The method of multipliers climbs from it.
2. At the prices of that climb, `tighten` looks for a bound. Where the problem is concave, its first try is a proof.
3. If there are few rewards to choose, `tree` branches on their box.
"""

import math
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.terms import Terms
from stackopt.core.uncertain.response import Response
from stackopt.core.verify import FEASIBILITY
from stackopt.errors import InfeasibleError
from stackopt.methods.interface import TIME_LIMIT, Answer, Settings
from stackopt.methods.native.uncertain import choices, rounds, tree
from stackopt.methods.native.uncertain.augmented import AugmentedLagrangian, PricedPoint
from stackopt.methods.native.uncertain.bound import ADJOINT_ACCURACY
from stackopt.methods.native.uncertain.climb import Summit, climb
from stackopt.methods.native.uncertain.ledger import Ledger
from stackopt.methods.native.uncertain.tighten import BoundEffort
from stackopt.methods.shared import rays
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import SMALL

# The shares of the remaining time for a start and for a climb.
_STARTING_SHARE, _CLIMBING_SHARE = 0.3, 0.3
# Users jump, and the rewards are climbed again, at most so many times.
_MOST_JUMPS = 3
# On a large network, jumps are climbed from only if they promise this share of revenue.
_WORTH_A_CLIMB = 1e-4
# Before a further jump, the rewards settle only to this tolerance.
_ROUGH = 0.1
# The first spreads of the shock that rounds off the corners, in units. Small games try each.
_SMOOTHINGS = (1e-2, 0.3)
# In units of participation.
_AWAKE = 0.3
_AT_ONCE, _IN_FULL = BoundEffort(steps=0, cells=1), BoundEffort(steps=80, cells=16)


def solve(form: Form, settings: Settings) -> Answer:
    ledger, ends = Ledger(form, settings), form.scheme.range
    point, incumbent = _start(ledger), ledger.incumbent
    if not ledger.lagrangian.has_prices and not form.choice:
        ledger.offer(point.response)
        incumbent.tighten(ledger.bound(point, ends, _AT_ONCE))
    if not ledger.is_done:
        summit = _search(ledger, point)
        if ledger.incumbent.best is not None:
            rays.refuse_runaway(form, ledger.incumbent.best.rewards, "native")
        _choose(ledger, point := summit.point)
        if incumbent.best is None and ledger.has_conflict(point, ends, _IN_FULL):
            raise InfeasibleError("No rewards meet the limits.")
        incumbent.tighten(ledger.bound(summit.for_bound, ends, _IN_FULL))
    stopped = "" if ledger.is_done else tree.branch(ledger, point)
    outcome = "no prices close the gap" if incumbent.bound < math.inf else "no bound was found"
    note = f"the problem is not known to be concave, and {outcome}"
    return incumbent.answer(note=note, stopped=stopped or TIME_LIMIT * settings.expired)


def _start(ledger: Ledger) -> PricedPoint:
    """The best rewards at the first prices, as far as each user can tell."""
    lagrangian, stack, settings = ledger.lagrangian, ledger.stack, ledger.settings.share(_STARTING_SHARE)
    form, prices = lagrangian.form, lagrangian.first_prices()
    rewards = form.allowed(np.zeros(form.users.size) if settings.start is None else settings.start)
    response = Response(stack, rewards, (stack.alpha + rewards) / stack.diagonal)
    if settings.start is None and form.is_flat:
        response = response.moved_to(form.users.diagonal * form.units.x - form.users.alpha)
    elif settings.start is None:
        terms, heard = lagrangian.unlimited_terms(prices), np.zeros(stack.cap.shape)
        for tol in (*[_ROUGH] * (_MOST_JUMPS - 1) * stack.has_kinks, settings.tol):
            response = response.moved_to(_jumped(form, terms, response, heard))
            response, heard = rounds.settle(form, terms, response, heard, replace(settings, tol=tol))
    return lagrangian.at(Response.to(stack, form.allowed(response.rewards), response.x), prices, 1.0)


def _jumped(form: Form, terms: Terms, response: Response, heard: Array) -> Array:
    candidates = (response.rewards, *rounds.own_peaks(form, terms, response, heard))
    return rounds.best_among(form, terms, response, heard, candidates)[0]


def _search(ledger: Ledger, point: PricedPoint) -> Summit:
    """The best of a few climbs."""
    lagrangian, settings = ledger.lagrangian, ledger.settings
    form, is_small = lagrangian.form, ledger.form.users.size <= SMALL

    def climbed(start: Response, priced: PricedPoint, smoothing: float) -> Summit:
        summit = climb(lagrangian, start, priced.prices, settings.share(_CLIMBING_SHARE), smoothing)
        ledger.offer(summit.point.response, summit.is_converged and not ledger.form.choice)
        return summit

    is_rounded = ledger.stack.has_kinks and (is_small or lagrangian.has_prices or form.users.has_cap.any())
    smoothings = _SMOOTHINGS[: None if is_small else 1] if is_rounded else [0.0]
    # A constraint may need users who are idle at the start, and who would have no gradient to wake them.
    starts = [point.response] if is_small or not form.constraints else []
    if form.constraints:
        starts.append(_awake(form, point.response))
    best = max((climbed(start, point, smoothing) for start in starts for smoothing in smoothings), key=_merit)
    # Without prices, the start has made these jumps already.
    for _ in range(_MOST_JUMPS if is_small or lagrangian.has_prices else 0):
        heard, response = _heard(best.point), best.point.response
        terms = best.point.terms
        rewards = form.allowed(_jumped(form, terms, response, heard))
        after, before = (rounds.earnings(form, terms, response, heard, own) for own in (rewards, response.rewards))
        gain = float(after.sum()) - float(before.sum())
        if settings.expired or not gain > (settings.tol if is_small else _WORTH_A_CLIMB) * form.units.revenue:
            break
        again = climbed(response.moved_to(rewards), best.point, 0.0)
        if _merit(again) <= _merit(best, settings.tol * form.units.revenue):
            break
        best = again
    return best


def _awake(form: Form, response: Response) -> Response:
    """With each user paid enough to take part in every scenario."""
    shortfall = np.max(response.stack.diagonal * (_AWAKE * form.units.x - response.wanted), axis=0)
    return response.moved_to(response.rewards + np.maximum(shortfall, 0.0) * form.users.nonnegative)


def _merit(summit: Summit, bonus: float = 0.0) -> tuple[bool, float]:
    return summit.point.violation <= FEASIBILITY, summit.point.value + bonus


def _heard(point: PricedPoint) -> Array:
    return point.response.stack.heard(point.response.adjoint(point.terms, ADJOINT_ACCURACY))


def _choose(ledger: Ledger, free: PricedPoint) -> None:
    """From the best free rewards to those that the form's choices allow."""
    form, settings, point, tried = ledger.form, ledger.settings, free, set[bytes]()
    for _ in range(_MOST_JUMPS if form.choice else 0):
        before = ledger.incumbent.objective
        for rewards in choices.cases(form, point, _heard(point), free.response.rewards):
            if rewards.tobytes() in tried or (tried and settings.expired):
                continue
            tried.add(rewards.tobytes())
            response = Response.to(ledger.stack, rewards, point.response.x)
            if form.menu is None:
                case = AugmentedLagrangian(form.within_case(rewards), ledger.stack)
                response = climb(
                    case, response, case.carried(free.prices), settings.share(_CLIMBING_SHARE)
                ).point.response
            ledger.offer(response)
        if (best := ledger.incumbent.best) is None or best.objective <= before:
            return
        point = replace(free, response=Response.to(ledger.stack, best.rewards, point.response.x))
