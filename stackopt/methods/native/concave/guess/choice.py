"""Which guess suits the network: dense Newton steps, quick sweeps, patient sweeps or a factorization."""

from collections.abc import Callable

from stackopt.core.form import Form
from stackopt.methods.native.concave.guess import dense, interior_point
from stackopt.methods.native.concave.guess.sweeps import Sweeps
from stackopt.methods.native.concave.guess.task import Guess, Task
from stackopt.methods.native.concave.linear_limits import LinearLimits
from stackopt.numerics.ties import SMALL

# With fewer users, Newton steps alone are as quick.
_LEAST_USERS = 20
_LEAST_FOR_A_BUDGET = 2000
# Each step on the shared prices solves a dense system of this many rows at most.
_MOST_ROWS = 500
# Up to this many users, even dense factors are cheap.
_ANY_SHAPE = 1000


class Guesser:
    """Remembers, from one trial to the next, whether quick sweeps have failed."""

    def __init__(self, form: Form, limits: LinearLimits, doubt: Callable[[bool], None]) -> None:
        self._users, self._limits, self._doubt, self._has_failed = form.users, limits, doubt, False

    def pays(self, seeks_weight: bool) -> bool:
        """Whether a guess applies, and is likely to be faster than Newton steps alone."""
        users, limits = self._users, self._limits
        if seeks_weight and users.size <= SMALL:
            return not limits and not users.ties.weighted
        if users.ties.weighted or users.size < _LEAST_USERS or (self._has_failed and not limits):
            return False
        if len(limits.kept) > _MOST_ROWS or any(limit.count > 1 for limit in limits.kept):
            return False
        if limits.kept or seeks_weight:
            return users.size > (SMALL if limits else _LEAST_FOR_A_BUDGET)
        return limits.bounds_threshold or len(users.ties.stages) > 1

    def guess(self, task: Task, check_budget: Callable[[], None]) -> Guess:
        """Limits that conflict look like slow progress, so they are ruled out before more time is spent."""
        if task.budget is not None and self._users.size <= SMALL:
            return dense.guess(task)
        form, users, sweeps = task.form, self._users, Sweeps(task)
        guess = sweeps.quickly()
        if guess.converged or task.settings.expired or users.size <= SMALL:
            return guess
        if task.budget is not None and (guess.ran_away or form.constraints or form.r_min.max() > 0):
            check_budget()
        # Where influence spreads slowly, sweeps fail on feasible problems too, and the dearer test can wait.
        self._doubt(users.spreads_fast)
        self._has_failed = True
        # Conjugate gradients cope well without limits, and a search for the weight where influence spreads fast.
        if not self._limits or (task.budget is not None and users.spreads_fast):
            return guess
        shape = users.ties.shape
        if not shape.is_narrow and not guess.ran_away:
            guess = sweeps.patiently()
        if guess.converged or task.settings.expired or not (shape.has_small_separators or users.size <= _ANY_SHAPE):
            return guess
        # Its factors are those of the sparse part alone.
        return guess if users.ties.rank else interior_point.guess(task) or guess
