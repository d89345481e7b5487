"""The method "kkt" under uncertainty: Ipopt on the model of `smooth.py`, from seeded starts."""

import time
from dataclasses import replace

import cyipopt  # noqa: F401 (imported first, so that its absence is reported before any work)
import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import Outcome, verify
from stackopt.errors import SolverError
from stackopt.games import values
from stackopt.methods.bilevel import ipopt
from stackopt.methods.bilevel.uncertain.smooth import SmoothNlp
from stackopt.methods.interface import TIME_LIMIT, Answer, Settings
from stackopt.numerics.arrays import Array

# This many starts up to the size at which they are cheap, and one beyond it.
_STARTS, _CHEAP_SIZE = 4, 200
# The spreads that round off the corners, in units: from a fresh start, and from a point that is nearly optimal.
_SMOOTHINGS = (0.1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
_POLISHING = _SMOOTHINGS[3:]
# Two runs to one peak differ by less than this share of revenue.
_SAME_PEAK = 1e-9
# Ipopt's first barrier weight where the start is good.
_NEAR_A_PEAK = 1e-6
# Users who take part less than this, in units, are brought to their thresholds, at most so many times.
_ASLEEP, _MOST_WAKINGS = 1e-4, 4


def solve(form: Form, settings: Settings) -> Answer:
    """The options `starts` and `seed` are ours, and the rest are Ipopt's."""
    started, options = time.perf_counter(), dict(settings.options)
    starts = values.whole(options.pop("starts", _STARTS if form.responses <= _CHEAP_SIZE else 1), "starts", at_least=1)
    seed, search = values.whole(options.pop("seed", 0), "seed"), SmoothSearch(form, replace(settings, options=options))
    setup_time = time.perf_counter() - started
    search.from_starts(starts, seed)
    if search.best is None:
        cause = "before the time limit" if settings.expired else f"from {starts} start{'s' * (starts > 1)}"
        raise SolverError(f"Ipopt found no feasible point {cause}, which does not prove that there is none.")
    stopped = TIME_LIMIT * (settings.expired and not search.is_local)
    return Answer(search.best.rewards, local=search.is_local, stopped=stopped, setup_time=setup_time)


class SmoothSearch:
    """Keeps the best verified point."""

    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._nlp = form, settings, SmoothNlp(form)
        self.best: Outcome | None = None
        self.is_local = False

    def from_starts(self, count: int, seed: int) -> None:
        """The first has everyone take part about as much as is usual for them."""
        form, random = self._form, np.random.default_rng(seed)
        if self._settings.start is not None:
            self.polish(self._settings.start)
        for number in range(count):
            x = form.units.x * (random.uniform(0, 2, form.users.size) if number else 1.0)
            self._descend(form.users.diagonal * x - form.users.alpha, _SMOOTHINGS[number % 2 :])
        self._wake()

    def _wake(self) -> None:
        """A long step can leave a user so far under the floor that no gradient brings them back."""
        form, before = self._form, -np.inf
        for _ in range(_MOST_WAKINGS):
            if (best := self.best) is None or best.objective <= before + _SAME_PEAK * form.gap_scale(best.objective):
                return
            parts = zip(form.scenarios, best.parts, strict=True)
            shortfalls = np.min([-one.users.diagonal * part.state.wanted for one, part in parts], axis=0)
            is_asleep = (best.state.x < _ASLEEP * form.units.x) & form.users.nonnegative & form.users.movable
            if not is_asleep.any():
                return
            before = best.objective
            self._descend(best.rewards + is_asleep * shortfalls, _SMOOTHINGS[1:], mu_init=_NEAR_A_PEAK)

    def polish(self, rewards: Array) -> None:
        self._descend(rewards, _POLISHING, mu_init=_NEAR_A_PEAK)

    def _descend(self, rewards: Array, smoothings: tuple[float, ...], **options: float) -> None:
        form, nlp = self._form, self._nlp
        start: Array | ipopt.Run = nlp.point_at(verify(form, form.allowed(rewards)))
        for smoothing in smoothings if nlp.has_kinks else smoothings[-1:]:
            if self._settings.expired:
                return
            nlp.smooth_by(smoothing)
            warm = {"mu_init": min(smoothing, _NEAR_A_PEAK)} if isinstance(start, ipopt.Run) else options
            run = ipopt.run(nlp, start, nlp.bounds(), 0.0, self._settings, **warm)
            if not np.isfinite(run.point).all():
                return
            nlp.program.load(run.point)
            self._offer(verify(form, nlp.frame.read()), run.converged)
            if not run.converged:
                return
            start = run

    def _offer(self, outcome: Outcome, is_local: bool) -> None:
        margin = _SAME_PEAK * self._form.gap_scale(outcome.objective) * (1 if is_local else -1)
        if outcome.feasible and (self.best is None or outcome.objective + margin > self.best.objective):
            self.best, self.is_local = outcome, is_local
