"""Rewards under a choice, or shared in many ways.

1. Solve the loosened problem, with a reward for each user and no fixed cost. It allows more, so its bound is valid.
2. Verify the obvious answers: that optimum moved into the scheme, the best uniform reward and the given start.
   On a tiny game, branching on the cases usually ends the search here.
3. Search by jumps from there, settle the rewards within the case that was found, and try exchanges.
4. Bound the objective by the squares, and where those leave a wide gap, by the intervals.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stackopt.core import menus
from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import FEASIBILITY, Outcome, verify
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError
from stackopt.games import centrality
from stackopt.methods.declarations import METHODS
from stackopt.methods.interface import TIME_LIMIT, Answer, Conflict, Settings
from stackopt.methods.native.choices import bound, cases, intervals, levels
from stackopt.methods.native.choices.charges import LimitCharges
from stackopt.methods.native.choices.offers import best_groups, must_be_paid
from stackopt.methods.native.choices.search import Choice, JumpSearch, held_still
from stackopt.methods.native.choices.settle import Settler
from stackopt.methods.native.relaxed_answer import relaxed_answer
from stackopt.methods.native.search.incumbent import Incumbent
from stackopt.methods.shared import rays
from stackopt.numerics.arrays import Array, clip

# The shares of the remaining time for the loosened problem, for one reward for all, for the search and for a bound.
_LOOSENED_SHARE, _UNIFORM_SHARE, _SEARCH_SHARE, _BOUND_SHARE = 0.3, 0.15, 0.45, 0.92
# A proof by intervals is dear on a large network, and the loosened problem needs no smaller gap than this.
_ROUGH_TOL = 1e-3
# Each entry of a menu is tried for all users at once, up to this many.
_MOST_UNIFORM = 30
# The intervals seldom improve on a gap under this.
_WIDE_GAP = 0.01


def solve(form: Form, settings: Settings) -> Answer:
    if form.users.total(must_be_paid(form)) > form.most_paid:
        raise InfeasibleError("The bounds on rewards exclude 0 for more users than max_rewarded.")
    return _ChoiceProof(form, settings).solve()


class _ChoiceProof:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._incumbent = form, settings, Incumbent(form, settings)
        # Those of the loosened problem.
        self._multipliers: dict[str, Array] = {}
        self._free: Array | None = None

    def solve(self) -> Answer:
        form, settings, incumbent = self._form, self._settings, self._incumbent
        starts = self._near_the_loosened()
        if cases.applies(form):
            if self._free is not None:
                cases.Cases(form, settings.share(_SEARCH_SHARE), incumbent, self._offered).search(self._free)
            if incumbent.is_proved:
                return incumbent.answer()
        starts += [*self._uniform(), *self._others()]
        searching = settings.share(1.0 if form.traits else _SEARCH_SHARE)
        settler = Settler(form, searching, incumbent)
        for start in starts[: None if form.users.size <= bound.CHEAP_SIZE else 1]:
            self._improve(start, settler, searching)
        if incumbent.best is not None and (
            settler.best is None or incumbent.objective > settler.best.outcome.objective
        ):
            self._improve(incumbent.best, settler, searching)
        if form.chooses_paid and form.traits is None:
            settler.exchange()
        assert settler.best is not None
        if incumbent.bound == math.inf:
            # A search that ran away may have found a ray.
            for origin in (form.allowed(np.zeros(form.users.size)), settler.best.outcome.rewards):
                rays.refuse(form, origin, settler.best.outcome.rewards)
        incumbent.required(searching)
        was_cut_short = searching.expired
        note = self._tighten(settler)
        peak = settler.peak
        if peak is not None and form.is_proved(peak.objective, incumbent.objective, FEASIBILITY * settings.tol**0.5):
            incumbent.offer_peak(peak)
        duals, stopped = settler.duals if incumbent.is_peak else None, TIME_LIMIT * (was_cut_short or note is None)
        return incumbent.answer(duals=duals, note=note or "", stopped=stopped)

    def _improve(self, start: Outcome, settler: Settler, settings: Settings) -> None:
        found = self._found(start)
        if self._form.traits is None:
            if self._form.chooses_paid and self._form.users.size <= bound.CHEAP_SIZE:
                settler.settle(found)
            found = JumpSearch(self._form, settings.share(_BOUND_SHARE), self._incumbent).run(start, found.charges)
        settler.settle(found)

    def _found(self, outcome: Outcome) -> Choice:
        return Choice.at(outcome, LimitCharges.first(self._form, self._multipliers, outcome))

    def _tighten(self, settler: Settler) -> str | None:
        """Returns why a gap may be left, or None if its time ran out."""
        form, incumbent, settings = self._form, self._incumbent, self._settings.share(_BOUND_SHARE)
        assert settler.best is not None
        if incumbent.is_proved or (form.traits is not None and not form.chooses_paid):
            return "the bound lets each user have their own reward"
        if (taken := bound.tighten(form, settler.best, incumbent, settings)) is not None and form.traits is None:
            # The bound has looked at every choice, so its own may be a better start.
            settler.settings = settings
            if not (settings.expired or incumbent.is_proved) and form.users.size <= bound.CHEAP_SIZE:
                self._improve(self._offered(taken), settler, settings)
        note = "the squares leave a gap" if taken is not None else "the objective is not concave at its prices"
        if form.chooses_paid and not form.is_proved(incumbent.objective, incumbent.bound, _WIDE_GAP):
            with suppress(NotApplicableError):
                intervals.tighten(form, settler.best, incumbent, settings)
        return None if settings.expired else note

    def _offered(self, rewards: Array, x: Array | None = None) -> Outcome:
        """The outcome of these rewards once they are moved into the scheme. The largest are those that stay paid."""
        form, scheme = self._form, self._form.scheme
        rewards = form.allowed(rewards)
        if form.max_rewarded is not None:
            merit = np.where(must_be_paid(form), np.inf, abs(rewards))[scheme.first_members]
            rewards = form.allowed(rewards * scheme.expand(best_groups(form, merit)))
        self._incumbent.offer(outcome := verify(form, rewards, x))
        return outcome

    def _relaxed(self, form: Form, share: float) -> Answer | None:
        settings = self._settings.share(share)
        if not form.users.ties.solves_directly and (form.groups is not None or Relaxation(form).needs_intervals):
            settings = replace(settings, tol=max(settings.tol, _ROUGH_TOL * (form.levels != 1 and form.groups is None)))
        return relaxed_answer(form, METHODS["native"], settings)

    def _near_the_loosened(self) -> list[Outcome]:
        form = self._form
        try:
            answer = self._relaxed(form.loosened, _LOOSENED_SHARE)
        except InfeasibleError as error:
            raise _blaming_the_scheme(form, error) from None
        if answer is None:
            return []
        self._incumbent.tighten(answer.bound)
        self._multipliers = {} if answer.duals is None else answer.duals.multipliers
        free = verify(form.loosened, form.loosened.allowed(answer.rewards), answer.participation)
        x, rewards = free.state.x, free.rewards
        self._free, starts = rewards, [self._offered(rewards, x)]
        if form.menu is not None and not self._incumbent.is_proved:
            unlisted = replace(form.loosened, r_min=form.r_min, r_max=form.r_max)
            if (wider := self._relaxed(unlisted, _UNIFORM_SHARE)) is not None:
                starts.append(self._offered(wider.rewards, x))
        if form.scheme.is_shared:
            starts.insert(0, self._offered(_fitted(form, rewards, abs(x)), x))
        if form.levels is not None and (form.menu is None or form.menu.size <= levels.LONGEST_MENU):
            entries = levels.best(form, held_still(self._found(free)), 0.0, is_a_bound=False)[1]
            starts.insert(
                0,
                self._offered(
                    menus.rounded(
                        entries, starts[0].rewards if form.groups is not None else rewards, *form.scheme.range
                    ),
                    x,
                ),
            )
        return starts

    def _uniform(self) -> list[Outcome]:
        """The best reward for all. Where nothing else is allowed, that settles the problem."""
        form, ones = self._form, np.ones(self._form.users.size)
        is_all = form.levels == 1 or form.scheme.is_uniform
        if form.max_rewarded is not None and not is_all:
            return []
        bounds, rewards = [-math.inf], [0.0]
        if form.menu is not None:
            rewards = form.menu[:: 1 if is_all else 1 + form.menu.size // _MOST_UNIFORM].tolist()
        elif form.max_rewarded is None:
            with suppress(InfeasibleError):
                one = replace(form.loosened, groups=np.zeros(ones.size, np.intp))
                answer = self._relaxed(one, _BOUND_SHARE if is_all else _UNIFORM_SHARE)
                bounds.append(math.inf if answer is None else answer.bound - form.fixed_costs(ones))
                rewards += [] if answer is None else [float(answer.rewards[0])]
        outcomes = [outcome for reward in rewards if (outcome := verify(form, reward * ones)).feasible]
        for outcome in outcomes:
            self._incumbent.offer(outcome)
        if is_all:
            if (most := max(bounds + [outcome.objective for outcome in outcomes])) == -math.inf:
                raise InfeasibleError("No uniform reward meets the limits.")
            self._incumbent.tighten(most)
        return sorted(outcomes, key=lambda outcome: outcome.objective)[-1:]

    def _others(self) -> list[Outcome]:
        """The given start, no rewards, and on a network that is cheap, the most central users as those who are paid."""
        form, users = self._form, self._form.users
        starts = [one for one in (self._settings.start, np.zeros(users.size)) if one is not None]
        if form.max_rewarded is not None and users.size <= bound.CHEAP_SIZE:
            scores = (np.maximum(measure(users), 0.0) for measure in (centrality.degree, centrality.katz_bonacich))
            starts += [own * (np.median(form.units.reward) / (2 * own.max() or 1.0)) for own in scores]
        found = []
        for rewards in starts:
            with suppress(SolverError):
                found.append(self._offered(rewards))
        return found


def _fitted(form: Form, rewards: Array, weights: Array) -> Array:
    """The shared rewards that are nearest to these by weighted least squares."""
    if form.traits is not None:
        root = np.sqrt(weights * form.users.mass)
        return form.traits.basis @ np.linalg.lstsq(form.traits.basis * root[:, None], rewards * root)[0]
    totals = form.scheme.means(weights)
    means = np.divide(form.scheme.means(weights * rewards), totals, out=form.scheme.means(rewards), where=totals > 0)
    return clip(means, *form.scheme.range)


def _blaming_the_scheme(form: Form, error: InfeasibleError) -> InfeasibleError:
    """The bounds of the loosened problem may come from the menu, or from a user's group."""
    conflict = Conflict.behind(error)
    if conflict is None:
        return error
    more = ["menu", "the scheme's shared rewards"] * bool({"r_min", "r_max"} & {*conflict.names})
    return Conflict([*conflict.names, *more]).error()
