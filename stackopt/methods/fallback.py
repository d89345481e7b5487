"""What auto returns when no method has done better: the simplest rewards that meet the limits."""

import time
from collections.abc import Iterator

import numpy as np

from stackopt.core.form import Form
from stackopt.core.solution import Solution
from stackopt.core.verify import Outcome, verify
from stackopt.methods.finish import finish
from stackopt.methods.interface import Answer, Settings
from stackopt.numerics.arrays import Array, typical

# Of a typical reward: one that moves most users, and one that moves nearly all, each way.
_MULTIPLES = (1, -1, 4, -4)


def simple_rewards(form: Form, settings: Settings, stopped: str) -> Solution | None:
    """The first of a few simple rewards that is verified, with the quick bound, or None."""
    started = time.perf_counter()
    for name, outcome in simple_outcomes(form):
        if outcome.feasible:
            note = f"no method did better than {name}"
            answer = Answer(outcome.rewards, outcome.state.x, exact_corners=True, note=note, stopped=stopped)
            return finish(form, answer, "auto", settings, started)
        if settings.expired:
            break
    return None


def simple_outcomes(form: Form) -> Iterator[tuple[str, Outcome]]:
    return ((name, verify(form, form.allowed(rewards))) for name, rewards in _candidates(form))


def _candidates(form: Form) -> Iterator[tuple[str, Array]]:
    ones = np.ones(form.users.size)
    yield "the rewards nearest 0", 0 * ones
    if form.has_floor.any():
        yield "the lowest rewards", np.where(form.has_floor, form.r_min, 0.0)
    if form.has_ceiling.any():
        yield "the highest rewards", np.where(form.has_ceiling, form.r_max, 0.0)
    if form.offer_budget is not None and form.budget_on == "rewards":
        yield "an equal share of the budget", form.offer_budget / form.users.total_mass * ones
    for multiple in _MULTIPLES:
        yield "one reward for all", multiple * typical(form.units.reward) * ones
