"""A reward a user, of whom at most `max_rewarded` are paid.

1. Choose whom to pay (`choice.py`), starting from the users of highest degree and of highest Katz centrality.
2. Bound revenue by leaving max_rewarded out, and by `bound.py` at a few prices of the limits.

Limits that are left out or priced only add feasible points or revenue, so each bound is valid.
"""

import math
from dataclasses import replace

from stackopt.core.form import Form
from stackopt.errors import InfeasibleError, NotApplicableError
from stackopt.games import centrality
from stackopt.methods.interface import TIME_LIMIT, Answer, Settings
from stackopt.methods.native.few.bound import bound
from stackopt.methods.native.few.choice import Choice, Chooser, best_users, must_be_paid
from stackopt.methods.native.per_user import relaxed_bound
from stackopt.methods.native.search.incumbent import Incumbent
from stackopt.methods.native.search.prices import PriceSearch, Trial
from stackopt.methods.shared.implied_bounds import with_implied_ceilings
from stackopt.numerics.arrays import Array

_DUAL_STEPS = 120
# The bound's own prices are tried this share away from the answer's, and then nearer to their best, so many times.
_FIRST_STEP, _MOST_PRICES = 0.3, 5
# The shares of the remaining time for choosing whom to pay, for the first bound and for the second.
_CHOOSING_SHARE, _RELAXED_SHARE, _DUAL_SHARE = 0.6, 0.4, 0.9


def solve(form: Form, settings: Settings) -> Answer:
    if form.users.total(must_be_paid(form)) > form.most_paid:
        raise InfeasibleError("The bounds on rewards exclude 0 for more users than max_rewarded.")
    incumbent = Incumbent(form, settings)
    chooser = Chooser(form, settings.share(_CHOOSING_SHARE), incumbent)
    for measure in (centrality.degree, centrality.katz_bonacich):
        chooser.follow_gains(chooser.offer(best_users(form, measure(form.users)), chooser.best))
    chooser.swap()
    incumbent.tighten(relaxed_bound(replace(form, max_rewarded=None), settings.share(_RELAXED_SHARE)))
    outcome, best, note = incumbent.required(chooser.settings), chooser.best, "the bound on who is paid is not tight"
    assert best is not None
    try:
        _tighten(form, best, incumbent, settings.share(_DUAL_SHARE))
    except NotApplicableError as error:
        note = str(error) + ", so the bound leaves max_rewarded out" * (incumbent.bound < math.inf)
    incumbent.show(last=True)
    duals, stopped = best.search.duals(best.trial), TIME_LIMIT * (chooser.was_cut_short or settings.expired)
    return Answer(
        outcome.rewards,
        outcome.state.x,
        incumbent.bound,
        duals is not None,
        exact_corners=True,
        duals=duals,
        note=note,
        stopped=stopped,
    )


def _tighten(form: Form, best: Choice, incumbent: Incumbent, settings: Settings) -> None:
    """The bound is convex in the prices. It is searched along the ray through the answer's."""
    limits, bounded = best.search.limits, with_implied_ceilings(form)

    def attempt(prices: Array, *_: object) -> Trial:
        priced = limits.priced(prices, bounded)
        value, x, rewards = bound(priced, best.outcome, _DUAL_STEPS, settings)
        incumbent.tighten(value)
        return Trial(prices, priced, x, rewards, limits.excess(x, rewards))

    if not (settings.expired or incumbent.is_proved):
        first = attempt(best.trial.prices)
        step = math.copysign(_FIRST_STEP, first.excess @ first.prices) * first.prices
        search = PriceSearch(limits, attempt, lambda _: incumbent.is_proved, settings, flat_enough=0.0)
        search.along(first, step, probes=_MOST_PRICES)
