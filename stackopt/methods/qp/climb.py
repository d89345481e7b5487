"""Regimes: guesses at who is idle and who is capped, each of which makes the problem convex."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError, UnboundedError
from stackopt.games import equilibrium
from stackopt.methods.interface import TIME_LIMIT, Answer, Settings
from stackopt.numerics.arrays import Array

_MOST_FLIPS = 30
# Clarabel stops about this share of a unit short of a corner.
_NEAR = 1e-6
# The share of the tolerance that ends the climb, and the share of revenue by which two solves of one regime differ.
_TOL_SHARE, _SAME = 0.1, 1e-9


@dataclass(frozen=True)
class Regime:
    idle: Array
    capped: Array


@dataclass(frozen=True)
class Peak:
    """The best point of one regime."""

    score: float
    answer: Answer


def climb(
    form: Form, relaxed: Answer, undecided: Regime, solve: Callable[[Regime], Peak | None], settings: Settings
) -> Peak | None:
    """From each guess, move users who sit on the border of two regimes across it, while that pays.

    `undecided` marks the users for whom each kind of corner is a real choice.
    """
    peaks: dict[bytes, Peak | None] = {}

    def peak_of(regime: Regime) -> Peak | None:
        regime = Regime(regime.idle & undecided.idle, regime.capped & undecided.capped & ~regime.idle)
        key = regime.idle.tobytes() + regime.capped.tobytes()
        if key not in peaks:
            try:
                peaks[key] = solve(regime)
            except (InfeasibleError, NotApplicableError, SolverError, UnboundedError):
                peaks[key] = None
        return peaks[key]

    def meets_bound(peak: Peak) -> bool:
        return form.is_proved(peak.score, relaxed.bound, _TOL_SHARE * settings.tol)

    best = None
    for regime in _guesses(form, relaxed):
        peak = peak_of(regime)
        for _ in range(_MOST_FLIPS):
            if peak is None or meets_bound(peak) or settings.expired:
                break
            border = _border(form, peak.answer, undecided)
            regime = Regime(regime.idle ^ border.idle, regime.capped ^ border.capped)
            across = peak_of(regime)
            if across is None or across.score <= peak.score + _SAME * form.gap_scale(peak.score):
                # With several users on borders, only some of the neighbouring regimes were tried.
                local = np.count_nonzero(border.idle | border.capped) <= 1
                peak = replace(peak, answer=replace(peak.answer, local=bool(local)))
                break
            peak = across
        if peak is not None and (best is None or peak.score > best.score):
            best = peak
        if settings.expired or (best is not None and meets_bound(best)):
            break
    if best is not None and settings.expired and not best.answer.local:
        return replace(best, answer=replace(best.answer, stopped=TIME_LIMIT))
    return best


def _guesses(form: Form, relaxed: Answer) -> list[Regime]:
    users, x = form.users, relaxed.participation
    assert x is not None
    responses = (equilibrium.solve(users, form.allowed(r)).x for r in (users.threshold(x), relaxed.rewards, 0 * x))
    nobody = np.zeros(users.size, bool)
    return [_corners(form, x), *(_corners(form, response) for response in responses), Regime(nobody, nobody)]


def _corners(form: Form, x: Array) -> Regime:
    margin = _NEAR * form.units.x
    return Regime(x <= form.users.lower + margin, x >= form.users.cap - margin)


def _border(form: Form, answer: Answer, undecided: Regime) -> Regime:
    assert answer.participation is not None
    corners = _corners(form, answer.participation)
    indifferent = abs(form.users.threshold(answer.participation) - answer.rewards) <= _NEAR * form.units.reward
    return Regime(corners.idle & indifferent & undecided.idle, corners.capped & indifferent & undecided.capped)
