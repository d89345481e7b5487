"""Which limits make a problem infeasible."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import verify
from stackopt.errors import InfeasibleError, StackoptError
from stackopt.methods import auto, registry
from stackopt.methods.fallback import simple_outcomes
from stackopt.methods.interface import Conflict, Settings
from stackopt.methods.shared.implied_bounds import cheapest_offer, least_offer
from stackopt.numerics.ties import SMALL

# The explanation may take this long, or this many times as long as the proof of infeasibility did. A small problem
# gets longer, since each of its limits is dropped in turn.
_SECONDS, _SECONDS_IF_SMALL = 3.0, 10.0
_PROOFS = 3
# A figure is shown to six digits, and is 0 if it is under this share of its unit.
_DIGITS = 1e-6
# Any feasible point shows that the limits do not conflict, so its gap may be wide.
_ANY_GAP = 0.5


def explain(form: Form, proof: InfeasibleError, settings: Settings, proof_seconds: float) -> InfeasibleError:
    """Name the limits that conflict, with a figure that says how far they are from being met."""
    seconds = max(_SECONDS if form.users.size > SMALL else _SECONDS_IF_SMALL, _PROOFS * proof_seconds)
    quick = replace(settings, verbose=False, options={}, memory=None).within(seconds)
    needed, least = (
        _by_certificate(form, proof, quick) if form.users.size > SMALL and not form.is_uncertain else ([], None)
    )
    is_least = not needed
    needed, figures = needed or _by_dropping(form, quick), []
    advice = "one" if is_least and not quick.expired else "one or more"
    # Each figure is under all the other limits, whether or not they are named, so that meeting it is enough.
    # Under uncertainty the extremes of the mean say nothing of a limit that must hold always.
    has_figures = not form.has_scenarios or form.hold == "on_average"
    form = replace(form, tail=1.0) if form.tail < 1 else form
    if (
        has_figures
        and "min_total" in needed
        and (most := _most_participation(_without("min_total", form), quick)) is not None
    ):
        subject = "this budget buys" if "budget" in needed else "the other limits allow"
        figures.append(f"{subject} at most a total participation of {most:.6g}")
    if has_figures and "budget" in needed and (least := _least_budget(form, least, quick)) is not None:
        figures.append(f"the other limits need a budget of at least {least:.6g}")
    caps = ", given the caps x_max" if form.users.has_cap.any() else ""
    subject = f"these limits together: {', '.join(needed)}" if len(needed) > 1 else f"the limit {''.join(needed)}"
    detail = f" {', and '.join(figures).capitalize()}." if figures else ""
    return InfeasibleError(f"No rewards meet {subject}{caps}.{detail} Relax {advice if len(needed) > 1 else 'it'}.")


def _by_certificate(form: Form, proof: InfeasibleError, settings: Settings) -> tuple[list[str], float | None]:
    """The limits that a proof of infeasibility uses, of which some may be needless, and perhaps the least payment."""
    if (conflict := Conflict.behind(proof)) is None:
        try:
            registry.require_no_conflict(form, settings)
        except StackoptError as error:
            conflict = Conflict.behind(error) if isinstance(error, InfeasibleError) else None
    return (
        ([], None)
        if conflict is None
        else ([name for name in _limits(form) if name in conflict.names], conflict.least_payment)
    )


def _by_dropping(form: Form, settings: Settings) -> list[str]:
    """Drop each limit in turn, and keep those without which the rest can no longer be proved to conflict."""
    needed = []
    for name, without in _limits(form).items():
        if _is_infeasible(without(form), settings):
            form = without(form)
        else:
            needed.append(name)
    return needed


def _is_rising(form: Form) -> bool:
    return all(one.users.ties.nonnegative for one in form.scenarios)


def _most_participation(form: Form, settings: Settings) -> float | None:
    users, highest = form.users, form.scheme.range[1]
    # Without a negative tie, participation rises with every reward.
    if _is_rising(form) and np.isfinite(highest).all() and (outcome := verify(form, highest)).feasible:
        return users.total(outcome.state.x)
    # Without other limits, high enough rewards bring everyone to their cap.
    if not (form.limits or form.has_ceiling.any() or form.choice or form.traits):
        return float(form.probabilities @ [users.total(one.users.cap) for one in form.scenarios])
    return _optimum(form.aiming_at(np.ones(users.size), payment_weight=0.0), settings)


def _least_budget(form: Form, bound: float | None, settings: Settings) -> float | None:
    """`bound` is the least payment of the convex relaxation, if that is known."""
    unlimited = form.with_budget(None)
    if form.budget_on != "payment":
        cheapest = cheapest_offer(form)
        return least_offer(form) if np.isfinite(cheapest).all() and verify(unlimited, cheapest).feasible else None
    thrifty, lowest = unlimited.aiming_at(np.zeros(form.users.size), payment_weight=1.0), form.scheme.range[0]
    is_rising = _is_rising(form) and form.users.nonnegative and lowest.min() >= 0
    if is_rising and (outcome := verify(unlimited, lowest)).feasible:
        return outcome.payment
    if bound is not None and Relaxation(thrifty).is_exact and not any(limit.is_spread for limit in form.limits):
        return _without_rounding(thrifty, bound)
    saved = _optimum(thrifty, settings)
    return None if saved is None else 0.0 - saved


def _limits(form: Form) -> dict[str, Callable[[Form], Form]]:
    """Each limit that is set, with the function that removes it."""
    unlimited = np.full(form.users.size, np.inf)
    settable: list[tuple[str, bool | np.bool_, Callable[[Form], Form]]] = [
        ("max_rewarded", form.max_rewarded is not None, partial(replace, max_rewarded=None)),
        ("the scheme's shared rewards", form.groups is not None, partial(replace, groups=None)),
        *(
            (name, getattr(form, name) is not None, partial(replace, **{name: None}))
            for name in ("menu", "levels", "traits")
        ),
        ("r_min", form.has_floor.any(), partial(replace, r_min=-unlimited)),
        ("r_max", form.has_ceiling.any(), partial(replace, r_max=unlimited)),
        *((limit.name, True, partial(_without, limit.name)) for limit in form.limits),
    ]
    return {name: without for name, is_set, without in settable if is_set}


def _without(name: str, form: Form) -> Form:
    return form.without(*(limit for limit in form.limits if limit.name == name))


def _is_infeasible(form: Form, settings: Settings) -> bool:
    try:
        if not settings.expired and not any(outcome.feasible for _, outcome in simple_outcomes(form)):
            auto.solve(form, replace(settings, tol=_ANY_GAP))
    except StackoptError as error:
        return isinstance(error, InfeasibleError)
    return False


def _optimum(form: Form, settings: Settings) -> float | None:
    """None unless it is proved. On a large network that is not tried where it seldom succeeds, and takes long."""
    is_a_choice = form.choice or (form.scheme.is_shared and not form.scheme.is_uniform)
    if settings.expired or (is_a_choice and form.users.size > SMALL):
        return None
    try:
        solution = auto.solve(form, replace(settings, tol=min(settings.tol, _DIGITS)))
    except StackoptError:
        return None
    return _without_rounding(form, solution.objective) if solution.status == "optimal" else None


def _without_rounding(form: Form, figure: float) -> float:
    return figure if abs(figure) > _DIGITS * form.units.revenue else 0.0
