"""Rewards that a researcher gives as a start. Whatever a method makes of them, the answer earns no less."""

import time
from collections.abc import Callable

from stackopt.core.form import Form
from stackopt.core.solution import Solution, describe
from stackopt.core.verify import verify
from stackopt.errors import InfeasibleError, SolverError, StackoptError
from stackopt.methods import registry
from stackopt.methods.finish import with_bound, with_prices
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.shared.quick_bound import quick_bound
from stackopt.numerics.arrays import Array

# The problem's own optimum is only a start for an extended model, so it gets this share of a time limit, or else
# so many seconds, and may have this gap.
_OWN_SHARE, _OWN_SECONDS, _OWN_TOL = 0.2, 20.0, 1e-5


def no_worse(form: Form, settings: Settings, solve: Callable[[], Solution]) -> Solution:
    """What `solve` finds, or the start if that meets the limits and earns more."""
    started = time.perf_counter()
    if settings.start is None or not (start := verify(form, settings.start)).feasible:
        return solve()
    found, note = None, "the search found nothing better than the start"
    try:
        found = solve()
    except (InfeasibleError, SolverError) as error:
        note = f"the search failed, so the start is kept: {error}"
    if found is not None and found.objective >= start.objective:
        return found
    kept = describe(form, start, status="feasible", method="start" if found is None else found.method, reason=note)
    kept = with_bound(form, kept, None if found is None else found.upper_bound, settings.tol)
    if kept.upper_bound is None:
        kept = with_bound(form, kept, quick_bound(form, start.state.x), settings.tol)
    kept = with_prices(form, kept, start, Answer(start.rewards), settings)
    return kept._with(solve_time=time.perf_counter() - started)


def own_optimum(form: Form, settings: Settings) -> Array | None:
    """The best rewards of the problem without a researcher's additions, if any are found."""
    quick = Settings(max(settings.tol, _OWN_TOL), settings.share(_OWN_SHARE).deadline).within(_OWN_SECONDS)
    try:
        return registry.run(form, "native", quick).rewards
    except StackoptError:
        return None
