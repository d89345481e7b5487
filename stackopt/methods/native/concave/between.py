"""Points on the line through two trials: a start for the next, and the one that meets a limit exactly."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.priced import Priced
from stackopt.methods.native.concave.trials import Solved
from stackopt.methods.native.lagrangian.blocks import Blocks
from stackopt.methods.native.lagrangian.guess.task import Guess
from stackopt.methods.native.search.prices import Trial
from stackopt.methods.native.search.shared_limits import SharedLimits
from stackopt.methods.shared.line import Quadratic
from stackopt.numerics.arrays import Array

# The line is trusted this far for an answer, and twice as far for a start, in multiples of the trials' distance.
_FARTHEST = 1.5


@dataclass(frozen=True)
class ConcaveTrial(Trial):
    """`rewards` holds the thresholds."""

    solved: Solved

    @staticmethod
    def of(shared: SharedLimits, prices: Array, priced: Priced, solved: Solved) -> "ConcaveTrial":
        return ConcaveTrial(
            prices, priced, solved.x, solved.threshold, shared.excess(solved.x, solved.threshold), solved
        )

    @property
    def start(self) -> Guess:
        return Guess(self.x, self.solved.multipliers, self.rewards)


def start_for(priced: Priced, tried: list[ConcaveTrial]) -> Guess:
    """On the line through the last trial and the latest one that is not too near it.

    With one price and no ties, what a user wants is linear in the softness. Unlike x, it has no kink at their corners.
    """
    near = tried[-1].solved
    for other in (trial.solved for trial in reversed(tried[:-1])):
        share = (priced.softness - near.softness) / (other.softness - near.softness or math.inf)
        if abs(share) <= 2 * _FARTHEST:
            pairs = zip((near.wanted, *near.multipliers), (other.wanted, *other.multipliers), strict=True)
            wanted, *multipliers = (a + share * (b - a) for a, b in pairs)
            return Guess(priced.form.users.clip(wanted), tuple(multipliers))
    return tried[-1].start


def on_the_limit(shared: SharedLimits, linear: Blocks, near: ConcaveTrial, other: ConcaveTrial) -> ConcaveTrial | None:
    """The point at which the limit that `near` misses most is just met, or None if that breaks a linear limit.

    Users at a corner or next to one stay as they are, so that the step changes nobody's case.
    """
    users, row = shared.form.users, int(abs(shared.miss(near.prices, near.excess)).argmax())
    longest = 2 * abs(near.excess[row] / (near.excess[row] - other.excess[row] or math.nan))
    if not longest <= 2 * _FARTHEST or not near.solved.is_within:
        return None
    step, push = other.x - near.x, other.rewards - near.rewards
    stays = np.minimum(near.x - users.lower, users.cap - near.x) < longest * abs(step)
    if stays.any():
        held = stays.nonzero()[0]
        push += users.ties.of_few(step, held)
        push[held] -= users.diagonal[held] * step[held]
        step[held] = 0.0
    side = next(side for side in shared.sides if row < side.rows.stop)
    coefficients = np.array(side.limit.along(near.x, near.rewards, step, push))[:, row - side.rows.start]
    share = min(Quadratic(*(side.sign * coefficients).tolist()).crossings(shared.ends[row]), key=abs, default=math.inf)
    if not abs(share) <= longest:
        return None
    x, threshold = near.x + share * step, near.rewards + share * push
    if not linear.are_met(x, threshold):
        return None
    prices = np.maximum(near.prices + share * (other.prices - near.prices), shared.least)
    pairs = zip(near.solved.multipliers, other.solved.multipliers, strict=True)
    solved = replace(
        near.solved, x=x, threshold=threshold, multipliers=tuple(a + share * (b - a) * (a != 0) for a, b in pairs)
    )
    return ConcaveTrial.of(shared, prices, shared.priced(prices), solved)
