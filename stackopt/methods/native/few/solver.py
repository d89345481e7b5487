"""A reward a user, of whom at most `max_rewarded` are paid.

1. Choose whom to pay (`choice.py`), starting from the users of highest degree and of highest Katz centrality.
2. Bound revenue by leaving max_rewarded out, and by `bound.py` at a few prices of the budget and the rows.

Limits that are left out or priced only add feasible points or revenue, so each bound is valid.
"""

import math
from dataclasses import replace

from stackopt.core.form import Form
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError
from stackopt.games import centrality
from stackopt.methods.interface import TIME_LIMIT, Answer, Progress, Settings
from stackopt.methods.native.bounded.prices import FEASIBILITY
from stackopt.methods.native.few.bound import bound
from stackopt.methods.native.few.choice import Choice, Chooser, best_users, must_be_paid
from stackopt.methods.native.per_user import relaxed_bound
from stackopt.methods.shared import rays
from stackopt.methods.shared.reach import with_implied_ceilings
from stackopt.methods.shared.relaxation import Relaxation

_DUAL_STEPS = 120
_PRICE_FACTORS = (1.0, 1.15, 1.3, 1.5, 1.8, 2.2)


def solve(form: Form, settings: Settings) -> Answer:
    assert form.max_rewarded is not None
    if form.users.total(must_be_paid(form)) > form.max_rewarded * (1 + 1e-12):
        raise InfeasibleError("The bounds on rewards exclude 0 for more users than max_rewarded.")
    if form.budget is None and form.payment_weight == 0 and form.saturation.min() == 0:
        raise NotApplicableError("native needs a payment weight, a budget or t above 0 for every user.")
    if Relaxation(form).minorant(form.payment_weight) is None:
        rays.refuse_obvious(form)
    return _Run(form, settings).solve()


class _Run:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._bound = form, settings, math.inf
        self._progress = Progress(form, settings)
        self._chooser = Chooser(form, settings.share(0.6), self._show)

    def solve(self) -> Answer:
        form, chooser = self._form, self._chooser
        for measure in (centrality.degree, centrality.katz_bonacich):
            chooser.follow_gains(chooser.offer(best_users(form, measure(form.users)), chooser.best))
        chooser.swap()
        best = chooser.best
        assert best is not None
        self._bound = relaxed_bound(replace(form, max_rewarded=None), self._settings.share(0.4))
        if not best.score[0]:
            raise SolverError(f"native found no rewards within the limits{' in time' * chooser.settings.expired}.")
        note = "the bound on who is paid is not tight"
        try:
            self._tighten(best)
        except NotApplicableError as error:
            note = f"{error}, so the bound leaves max_rewarded out" if self._bound < math.inf else str(error)
        self._show(last=True)
        trial, search = best.trial, best.search
        is_balanced = search.miss(trial) <= 10 * FEASIBILITY and trial.point.error <= 1e-5
        return Answer(
            best.outcome.rewards,
            best.outcome.state.x,
            self._bound,
            local=is_balanced,
            exact_corners=True,
            budget_price=trial.priced.weight - form.payment_weight if is_balanced else None,
            row_prices=tuple(search.couplings.row_prices(trial.prices)) if is_balanced else None,
            note=note,
            stopped=TIME_LIMIT * (chooser.was_cut_short or self._settings.expired),
        )

    def _tighten(self, best: Choice) -> None:
        """The bound is convex in the prices. It pays more users than the answer does, so its best prices are higher."""
        settings, revenue, previous = self._settings.share(0.9), best.outcome.objective, math.inf
        for factor in _PRICE_FACTORS if best.trial.prices.any() else (1.0,):
            if settings.expired or self._form.is_proved(revenue, self._bound, settings.tol):
                return
            priced = best.search.couplings.priced(factor * best.trial.prices)
            found = bound(replace(priced, form=with_implied_ceilings(self._form)), best.outcome, _DUAL_STEPS, settings)
            self._bound = min(self._bound, found)
            self._show()
            if found >= previous:
                return
            previous = found

    def _show(self, last: bool = False) -> None:
        best = self._chooser.best
        self._progress.show(best.outcome.objective if best is not None and best.score[0] else None, self._bound, last)
