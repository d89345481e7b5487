"""The method "kkt": the users' KKT conditions as complementarity, solved locally by Ipopt from seeded starts."""

import time
from dataclasses import replace
from typing import Any

import cyipopt  # noqa: F401 (imported first, so that its absence is reported before any work)
import numpy as np

from stackopt.core.form import Form
from stackopt.core.relaxation import Relaxation
from stackopt.errors import SolverError
from stackopt.games import values
from stackopt.methods.bilevel.homotopy import Candidate, LocalSearch, settled
from stackopt.methods.bilevel.model import build, relax_far_caps
from stackopt.methods.interface import Answer, Judge, Settings
from stackopt.methods.shared import rays

# A problem that is not convex gets this many starts up to the size at which they are cheap, and few beyond it.
_STARTS, _CHEAP_SIZE, _FEW_STARTS = 8, 200, 2


def solve(form: Form, settings: Settings) -> Answer:
    started = time.perf_counter()
    users, relaxation = form.users, Relaxation(form)
    model = build(form, np.full(users.size, users.nonnegative), users.has_cap)
    relax_far_caps(form, model)
    setup_time = time.perf_counter() - started
    answer = search(form, model, settings, is_convex=relaxation.is_exact).answer
    if not answer.local and relaxation.minorant(form.payment_weight) is None:
        rays.refuse_towards(form, answer.rewards)
    return replace(settled(relaxation, answer), setup_time=setup_time)


def search(form: Form, model: Any, settings: Settings, is_convex: bool, judge: Judge | None = None) -> Candidate:
    """The options `starts` and `seed` are ours, and the rest are Ipopt's."""
    options = dict(settings.options)
    usual = 1 if is_convex else _STARTS if form.users.size <= _CHEAP_SIZE else _FEW_STARTS
    starts = values.whole(options.pop("starts", usual), "starts", at_least=1)
    seed = values.whole(options.pop("seed", 0), "seed")
    local = LocalSearch(form, model, replace(settings, options=options), judge)
    best = local.best(starts, seed)
    if best is None:
        cause = "before the time limit" if settings.expired else f"from {starts} start{'s' * (starts > 1)}"
        raise SolverError(
            f"Ipopt found no feasible point {cause}, which does not prove that there is none. "
            + (f"{local.failure} " if local.failure else "")
            + "Raise options={'starts': ...}, or let the method global decide."
        )
    return best
