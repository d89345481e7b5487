"""Private values and scenarios, with any limits, benefits and scheme.

1. Quick rounds, and jumps to each user's best peak, give a start. The method of multipliers climbs from it.
2. At the prices of that climb, `bound` bounds the problem. Where it is concave, that is a proof.
3. Otherwise the rewards' box is contracted and cut into cells, which tightens the bound.
4. If there are few rewards to choose, branch on their box, and climb and bound in each part.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.terms import Terms, is_zero
from stackopt.core.uncertain.response import Response
from stackopt.core.verify import FEASIBILITY, verify
from stackopt.errors import InfeasibleError
from stackopt.games.stack import Stack
from stackopt.methods.interface import TIME_LIMIT, Answer, Settings
from stackopt.methods.native.search.branching import BranchAndBound
from stackopt.methods.native.search.incumbent import Incumbent
from stackopt.methods.native.uncertain import choices, rounds
from stackopt.methods.native.uncertain.augmented import AugmentedLagrangian, Priced
from stackopt.methods.native.uncertain.bound import ADJOINT_ACCURACY, Bends
from stackopt.methods.native.uncertain.climb import Summit, climb
from stackopt.methods.native.uncertain.tighten import Effort, bounds
from stackopt.numerics.arrays import Array, clip
from stackopt.numerics.ties import SMALL

# The shares of the remaining time for a start and for a climb.
_STARTING_SHARE, _CLIMBING_SHARE = 0.3, 0.3
# Before a further jump, the rewards settle only to this tolerance.
_ROUGH = 0.1
# Users jump, and the rewards are climbed again, at most so many times.
_MOST_JUMPS = 3
# The first spreads of the shock that rounds off the corners, in units. Small games try each.
_SMOOTHINGS = (1e-2, 0.3)
# The share of the tolerance that the bounds aim for.
_TOL_SHARE = 0.5
_AT_ONCE, _AT_THE_ROOT, _IN_A_BOX = Effort(steps=0, cells=1), Effort(steps=80, cells=16), Effort(steps=3, cells=1)
# Branching takes up to so many rewards. `global` is quicker on scenarios without shocks, unless there are very few.
_MOST_BRANCHED, _MOST_BRANCHED_WITHOUT_SHOCKS = 12, 2
# Without a time limit it splits so many boxes, and a climb in one of them has so many rounds.
_MOST_SPLITS, _ROUNDS_IN_A_BOX = 300, 10
# Two climbs to one peak differ by less than this share of revenue.
_SAME_PEAK = 1e-9


def solve(form: Form, settings: Settings) -> Answer:
    return _UncertainProof(form, settings).solve()


@dataclass(frozen=True)
class _Node:
    low: Array
    high: Array
    point: Priced
    bound: float


class _UncertainProof:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings = form, settings
        self._stack, self._incumbent = (
            Stack.of([one.users for one in form.scenarios]),
            Incumbent(form, settings, FEASIBILITY),
        )
        self._bends, self._is_local = Bends(self._stack), False
        low, high = form.scheme.range
        unchosen = form.in_same_units(r_min=low, r_max=high, menu=None, levels=None, fixed_cost=0.0, max_rewarded=None)
        self._lagrangian = AugmentedLagrangian(unchosen, self._stack)

    def solve(self) -> Answer:
        form, settings, incumbent = self._form, self._settings, self._incumbent
        point = self._start()
        if not self._lagrangian.has_prices and not form.choice:
            self._offer(point.response)
            incumbent.tighten(self._bound(point, form.scheme.range, _AT_ONCE))
        if not self._is_done:
            point = self._search(point)
            self._choose(point)
            if incumbent.best is None:
                self._require_no_conflict(point)
            incumbent.tighten(self._bound(point, form.scheme.range, _AT_THE_ROOT))
        stopped = "" if self._is_done else self._branch(point)
        best = incumbent.required(settings)
        incumbent.show(last=True)
        has_bound = incumbent.bound < math.inf
        return Answer(
            best.rewards,
            np.array([part.state.x for part in best.scenarios]) if best.scenarios else best.state.x,
            incumbent.bound,
            local=self._is_local,
            exact_corners=True,
            note="the problem is not known to be concave, and "
            + ("no prices close the gap" if has_bound else "no bound was found"),
            stopped=stopped or TIME_LIMIT * settings.expired,
        )

    @property
    def _is_done(self) -> bool:
        return self._incumbent.best is not None and self._is_closed(self._incumbent.bound)

    def _is_closed(self, bound: float) -> bool:
        return bound <= self._enough()

    def _enough(self) -> float:
        best = self._incumbent.objective
        return best if best == -math.inf else best + _TOL_SHARE * self._settings.tol * self._form.gap_scale(best)

    def _offer(self, response: Response, is_peak: bool = False) -> None:
        form, incumbent = self._form, self._incumbent
        outcome = verify(form, form.allowed(response.rewards), response.x if form.has_scenarios else response.x[0])
        gain, margin = outcome.objective - incumbent.objective, _SAME_PEAK * form.gap_scale(outcome.objective)
        if outcome.feasible and is_peak and gain >= -margin:
            incumbent.best, self._is_local = outcome, True
        elif incumbent.offer(outcome) and gain > margin:
            self._is_local = False

    def _start(self) -> Priced:
        """The best rewards at the first prices, as far as each user can tell."""
        lagrangian, stack, settings = self._lagrangian, self._stack, self._settings.share(_STARTING_SHARE)
        form, prices = lagrangian.form, lagrangian.first_prices()
        rewards = form.allowed(np.zeros(form.users.size) if settings.start is None else settings.start)
        response = Response(stack, rewards, (stack.alpha + rewards) / stack.diagonal)
        if settings.start is None and not form.is_flat:
            terms, heard = lagrangian.unlimited_terms(prices), np.zeros(stack.cap.shape)
            for tol in (*[_ROUGH] * (_MOST_JUMPS - 1) * stack.has_kinks, settings.tol):
                response = response.moved_to(self._jumped(form, terms, response, heard))
                response, heard = rounds.settle(form, terms, response, heard, replace(settings, tol=tol))
        elif settings.start is None:
            response = response.moved_to(stack.diagonal[0] * form.units.x - form.users.alpha)
        return lagrangian.at(Response.to(stack, form.allowed(response.rewards), response.x), prices, 1.0)

    @staticmethod
    def _jumped(form: Form, terms: Terms, response: Response, heard: Array) -> Array:
        candidates = (response.rewards, *rounds.own_peaks(form, terms, response, heard))
        return rounds.best_among(form, terms, response, heard, candidates)[0]

    def _search(self, point: Priced) -> Priced:
        """The best point of a few climbs."""
        form, stack = self._lagrangian.form, self._stack
        is_small = form.users.size <= SMALL
        smoothings = _SMOOTHINGS if is_small and stack.has_kinks else [_SMOOTHINGS[0] * form.users.has_cap.any()]
        best = max((self._climb(point.response, point, smoothing) for smoothing in smoothings), key=_merit)
        # Without prices, the start has made these jumps already.
        for _ in range(_MOST_JUMPS if is_small or self._lagrangian.has_prices else 0):
            response = best.point.response
            rewards = form.allowed(self._jumped(form, best.point.terms, response, self._heard(best.point)))
            if self._settings.expired or np.allclose(rewards, response.rewards):
                break
            again = self._climb(response.moved_to(rewards), best.point, 0.0)
            if _merit(again) <= (_merit(best)[0], _merit(best)[1] + self._settings.tol * form.units.revenue):
                break
            best = again
        return best.point

    def _climb(self, start: Response, priced: Priced, smoothing: float) -> Summit:
        summit = climb(self._lagrangian, start, priced.prices, self._settings.share(_CLIMBING_SHARE), smoothing)
        self._offer(summit.point.response, summit.is_converged and not self._form.choice)
        return summit

    def _heard(self, point: Priced) -> Array:
        return self._stack.heard(point.response.adjoint(point.terms, ADJOINT_ACCURACY))

    def _choose(self, free: Priced) -> None:
        form, point, tried = self._form, free, set[bytes]()
        for _ in range(_MOST_JUMPS if form.choice else 0):
            before = self._incumbent.objective
            for rewards in choices.cases(form, point, self._heard(point), free.response.rewards):
                if rewards.tobytes() in tried or (tried and self._settings.expired):
                    continue
                tried.add(rewards.tobytes())
                case = AugmentedLagrangian(choices.within_case(form, rewards), self._stack)
                response = Response.to(self._stack, rewards, point.response.x)
                if form.menu is None:
                    settings = self._settings.share(_CLIMBING_SHARE)
                    response = climb(case, response, case.carried(free.prices), settings).point.response
                self._offer(response)
            if (best := self._incumbent.best) is None or best.objective <= before:
                return
            point = replace(free, response=Response.to(self._stack, best.rewards, point.response.x))

    def _bound(self, point: Priced, ends: tuple[Array, Array], effort: Effort) -> float:
        """That of the rewards between these ends, at the point's prices. It stops as soon as one is low enough."""
        least = math.inf
        for bound in bounds(self._form, point.terms, point.response, ends, self._bends, effort, self._settings):
            if self._is_closed(least := min(least, bound + point.constant)):
                break
        return least

    def _require_no_conflict(self, point: Priced) -> None:
        """The limits conflict if even the best rewards leave their charges over what their prices allow."""
        form, charges, response = self._lagrangian.form, point.charges, point.response
        if not charges.present:
            return
        margin = FEASIBILITY * ((abs(response.values(abs(charges))) @ form.users.mass).sum() + form.units.revenue)
        found = bounds(form, charges, response, form.scheme.range, self._bends, _AT_THE_ROOT, self._settings)
        if any(bound + point.allowance < -margin for bound in found):
            raise InfeasibleError("No rewards meet the limits.")

    def _branch(self, point: Priced) -> str:
        form, settings = self._form, self._settings
        most = _MOST_BRANCHED_WITHOUT_SHOCKS if self._stack.spread is None else _MOST_BRANCHED
        is_open = form.levels is not None or form.traits is not None or form.max_rewarded is not None
        if form.scheme.count > most or is_open or not is_zero(form.fixed_cost) or self._incumbent.best is None:
            return ""
        tree, splits = BranchAndBound[_Node](settings), iter(range(_MOST_SPLITS))
        tree.add(self._incumbent.bound, _Node(*form.scheme.range, point, self._incumbent.bound))

        def split(node: _Node) -> None:
            for low, high in _halves(form, node):
                lagrangian, response = self._lagrangian.within(low, high), node.point.response
                start = response.moved_to(clip(response.rewards, low, high))
                summit = climb(lagrangian, start, point.prices, settings, most_rounds=_ROUNDS_IN_A_BOX)
                self._offer(summit.point.response)
                if (low == high).all():
                    tree.add(self._incumbent.objective)
                else:
                    bound = min(node.bound, self._bound(summit.point, (low, high), _IN_A_BOX))
                    tree.add(bound, _Node(low, high, summit.point, bound))
            self._incumbent.tighten(tree.bound)

        def objection() -> str:
            is_over = settings.deadline == math.inf and next(splits, None) is None
            return f"stopped after {_MOST_SPLITS} boxes; give a time_limit to let branching go on" * is_over

        return tree.search(split, self._enough, objection)


def _merit(summit: Summit) -> tuple[bool, float]:
    return summit.point.violation <= FEASIBILITY, summit.point.value


def _halves(form: Form, node: _Node) -> list[tuple[Array, Array]]:
    """The widest reward is cut in the middle, or if its range is infinite, a step out from the best point."""
    unit, rewards = form.units.shared_reward, node.point.response.rewards
    user = int(((node.high - node.low) / unit).argmax())
    low, high, step = node.low[user], node.high[user], unit[user] + abs(rewards[user])
    cut = rewards[user] - step if low == -np.inf else rewards[user] + step if high == np.inf else (low + high) / 2
    is_cut = form.scheme.entries == form.scheme.entries[user]
    halves = ((node.low, np.where(is_cut, cut, node.high)), (np.where(is_cut, cut, node.low), node.high))
    return [form.in_same_units(r_min=low, r_max=high).scheme.range for low, high in halves]
