"""Which guess suits the network: dense Newton steps, quick sweeps, patient sweeps or a factorization."""

from collections.abc import Callable

from stackopt.methods.native.lagrangian.blocks import Blocks
from stackopt.methods.native.lagrangian.guess import dense, interior_point
from stackopt.methods.native.lagrangian.guess.sorting import Sorted
from stackopt.methods.native.lagrangian.guess.sweeps import Sweeps
from stackopt.methods.native.lagrangian.guess.task import Guess, Task
from stackopt.numerics.ties import SMALL

# With fewer users, Newton steps alone are as quick.
_LEAST_USERS = 20
# Up to this many users, even dense factors are cheap.
_ANY_SHAPE = 1000


class Guesser:
    """Remembers, from one trial to the next, whether quick sweeps have failed."""

    def __init__(self, limits: Blocks, check_conflict: Callable[[bool], None]) -> None:
        self._users, self._limits, self._check_conflict, self._has_failed = (
            limits.form.users,
            limits,
            check_conflict,
            False,
        )

    def pays(self, seeks_price: bool) -> bool:
        """Whether a guess applies, and is likely to be faster than Newton steps alone."""
        users, limits = self._users, self._limits
        if seeks_price and users.size <= SMALL and not limits:
            return not users.ties.weighted and limits.form.has_one_weight
        if users.ties.weighted or users.size < _LEAST_USERS or (self._has_failed and not limits):
            return False
        if Sorted.of(limits) is None:
            return False
        if len(limits.blocks) > limits.has_bounds:
            return users.size > SMALL
        return limits.has_bounds or seeks_price or len(users.ties.stages) > 1

    def guess(self, task: Task, check_budget: Callable[[], None]) -> Guess:
        """Limits that conflict look like slow progress, so they are ruled out before more time is spent."""
        if task.budget is not None and self._users.size <= SMALL and not self._limits:
            return dense.guess(task)
        form, users, sweeps = task.form, self._users, Sweeps(task)
        guess = sweeps.quickly()
        if guess.converged or task.settings.expired or users.size <= SMALL:
            return guess
        if task.budget is not None and (guess.ran_away or form.constraints or form.r_min.max() > 0):
            check_budget()
        # Where influence spreads slowly, sweeps fail on feasible problems too, and the dearer test can wait.
        self._check_conflict(users.spreads_fast)
        self._has_failed = True
        # Conjugate gradients cope well without limits, and a search for the weight where influence spreads fast.
        if not self._limits or (task.budget is not None and users.spreads_fast):
            return guess
        shape = users.ties.shape
        if not shape.is_narrow and not guess.ran_away:
            guess = sweeps.patiently()
        if guess.converged or task.settings.expired or not (shape.has_small_separators or users.size <= _ANY_SHAPE):
            return guess
        # Its factors are those of the sparse part alone, and it keeps only a few dense rows out of them.
        is_suited = task.is_plain and not users.ties.rank and all(limit.is_sum for limit in self._limits.kept)
        return (interior_point.guess(task) if is_suited else None) or guess
