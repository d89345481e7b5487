"""What a guess is asked for, and what it returns."""

from dataclasses import dataclass

from stackopt.core.form import Form
from stackopt.methods.interface import Settings
from stackopt.methods.native.concave.linear_limits import LinearLimits
from stackopt.numerics.arrays import Array

# A budget whose price grows this many times over is likely too small for the other limits.
_RUNAWAY = 1e3


@dataclass(frozen=True)
class Guess:
    x: Array
    prices: tuple[Array, ...]  # of each block of the limits
    threshold: Array | None = None  # that of x, if it is known
    weight: float = 0.0
    converged: bool = False
    ran_away: bool = False  # the budget's price did


@dataclass(frozen=True)
class Task:
    """Maximize benefit - weight * payment within the limits. With a budget, find the weight too."""

    form: Form
    limits: LinearLimits
    start: Guess
    budget: float | None
    minorant: Array
    allowed_gain: float  # the revenue that may be left
    feasibility: float | None  # the share by which limits may be broken; None asks for all the digits that count
    settings: Settings

    @property
    def least_weight(self) -> float:
        return self.start.weight if self.budget is None else self.form.payment_weight

    @property
    def heaviest_weight(self) -> float:
        return _RUNAWAY * (self.start.weight + self.form.units.revenue / self.form.units.payment)
