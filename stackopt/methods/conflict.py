"""Which limits make a problem infeasible."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from stackopt.core.form import Form
from stackopt.errors import InfeasibleError, StackoptError
from stackopt.methods import auto, registry
from stackopt.methods.interface import Settings
from stackopt.methods.shared import row_conflict
from stackopt.methods.shared.budget import CHEAPEST
from stackopt.methods.shared.reach import least_offer
from stackopt.numerics.ties import SMALL

# The explanation may take this long, or this many times as long as the proof of infeasibility did.
_SECONDS = 20.0
_PROOFS = 10


def explain(form: Form, settings: Settings, proof_seconds: float) -> InfeasibleError:
    """Name the limits that conflict, with a figure that says how far they are from being met."""
    quick = replace(settings, verbose=False, options={}).within(max(_SECONDS, _PROOFS * proof_seconds))
    needed, least = _by_certificate(form, quick) if form.users.size > SMALL else ([], None)
    advice = "one or more" if needed else "one"
    if not needed:
        needed, form = _by_dropping(form, quick)
    figures = []
    if "min_total" in needed:
        ones = np.ones(form.users.size)
        rest = _without_rows("min_total", form).aiming_at(ones, payment_weight=0.0)
        most = form.users.total(form.users.cap) if needed == ["min_total"] else _optimum(rest, quick)
        subject = "this budget buys" if "budget" in needed else "the other limits allow"
        figures += [f"{subject} at most a total participation of {most:.6g}"] if most is not None else []
    if "budget" in needed:
        least = _least_budget(form, needed, quick) if least is None else least
        figures += [f"the other limits need a budget of at least {least:.6g}"] if least is not None else []
    caps = ", given the caps x_max" if form.users.has_cap.any() else ""
    subject = f"these limits together: {', '.join(needed)}" if len(needed) > 1 else f"the limit {''.join(needed)}"
    detail = f" {', and '.join(figures).capitalize()}." if figures else ""
    return InfeasibleError(f"No rewards meet {subject}{caps}.{detail} Relax {advice if len(needed) > 1 else 'it'}.")


def _by_certificate(form: Form, settings: Settings) -> tuple[list[str], float | None]:
    """The limits that a proof of infeasibility uses, of which some may be needless, and perhaps the least payment."""
    # If the solver got as far as the least payment, the budget is the likelier cause.
    blamed, least = [] if CHEAPEST in settings.memory else row_conflict.find(form), None
    if not blamed:
        over_budget = registry.load("stackopt.methods.native.over_budget")
        with suppress(StackoptError):
            if (found := over_budget.find(form, settings)) is not None:
                blamed, least = found.limits, found.least_payment
    return [name for name in _limits(form) if name in blamed], least


def _by_dropping(form: Form, settings: Settings) -> tuple[list[str], Form]:
    """Drop each limit in turn, and keep those without which the rest can no longer be proved to conflict."""
    needed = []
    for name, without in _limits(form).items():
        if _is_infeasible(without(form), settings):
            form = without(form)
        else:
            needed.append(name)
    return needed, form


def _least_budget(form: Form, needed: list[str], settings: Settings) -> float | None:
    if form.budget_on != "payment":
        return least_offer(form) if {*needed} <= {"budget", "r_min", "r_max"} else None
    saved = _optimum(replace(form, budget=None).aiming_at(np.zeros(form.users.size), payment_weight=1.0), settings)
    return None if saved is None else 0.0 - saved


def _limits(form: Form) -> dict[str, Callable[[Form], Form]]:
    """Each limit that is set, with the function that removes it."""
    unlimited = np.full(form.users.size, np.inf)
    settable: list[tuple[str, bool | np.bool_, Callable[[Form], Form]]] = [
        ("max_rewarded", form.max_rewarded is not None, partial(replace, max_rewarded=None)),
        ("the scheme's shared rewards", form.groups is not None, partial(replace, groups=None)),
        ("r_min", form.has_floor.any(), partial(replace, r_min=-unlimited)),
        ("r_max", form.has_ceiling.any(), partial(replace, r_max=unlimited)),
        ("budget", form.any_budget is not None, partial(replace, budget=None, offer_budget=None)),
        *((rows.name, True, partial(_without_rows, rows.name)) for rows in form.rows),
    ]
    return {name: without for name, is_set, without in settable if is_set}


def _without_rows(name: str, form: Form) -> Form:
    return replace(form, rows=tuple(rows for rows in form.rows if rows.name != name))


def _is_infeasible(form: Form, settings: Settings) -> bool:
    try:
        if not settings.expired:
            # Any feasible point settles the question, so the gap may be wide.
            auto.solve(form, replace(settings, tol=0.5))
    except StackoptError as error:
        return isinstance(error, InfeasibleError)
    return False


def _optimum(form: Form, settings: Settings) -> float | None:
    try:
        solution = None if settings.expired else auto.solve(form, settings)
    except StackoptError:
        return None
    return solution.objective if solution is not None and solution.status == "optimal" else None
