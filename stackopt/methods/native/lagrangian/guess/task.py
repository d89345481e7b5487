"""What a guess is asked for, and what it returns."""

import math
from dataclasses import dataclass

from stackopt.core.form import Form
from stackopt.core.priced import Priced
from stackopt.core.terms import least
from stackopt.methods.interface import Settings
from stackopt.methods.native.lagrangian.blocks import Blocks
from stackopt.methods.native.lagrangian.rounds import EXACT, GOOD_ENOUGH
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import SMALL

# A budget whose price grows this many times over is likely too small for the other limits.
_RUNAWAY = 1e3
# A guess judges what is left by its last step, which overstates it by about this factor.
_OVERSTATEMENT = 3.0
# Rounding must not take the payment over the budget, so a guess leaves this share of its unit unspent.
_UNSPENT = 5e-11


@dataclass(frozen=True)
class Guess:
    x: Array
    prices: tuple[Array, ...]  # of each block
    threshold: Array | None = None  # that of x, if it is known
    price: float = 0.0  # the budget's
    converged: bool = False
    ran_away: bool = False  # the budget's price did


@dataclass(frozen=True)
class Task:
    """Maximize the priced problem within the blocks. With a budget, which is none of them, find its price too."""

    priced: Priced
    limits: Blocks
    start: Guess
    budget: float | None
    minorant: Array
    allowed_gain: float  # the revenue that may be left
    feasibility: float | None  # the share by which limits may be broken; None asks for all the digits that count
    settings: Settings

    @property
    def form(self) -> Form:
        return self.priced.form

    @property
    def highest_price(self) -> float:
        units = self.form.units
        return _RUNAWAY * (least(self.priced.weight) + self.start.price + units.revenue / units.payment)

    @property
    def is_plain(self) -> bool:
        """Whether the payment has one weight, and every block is a range of linear levels."""
        are_linear = all(block.limit.is_linear and block.region.is_a_limit for block in self.limits)
        return are_linear and isinstance(self.priced.weight, float)


def allowed_gain(limits: Blocks, goal: float, settings: Settings) -> float:
    """As a share of revenue. Newton steps on the blocks' penalties are dear, so a guess must leave none to take."""
    passing = max(goal, GOOD_ENOUGH * settings.tol) / _OVERSTATEMENT**2 if limits else math.inf
    return min(goal * _OVERSTATEMENT, passing)


def spendable(form: Form, goal: float) -> float | None:
    if form.budget is None:
        return None
    return form.budget - min(goal / 2, EXACT if form.users.size <= SMALL else _UNSPENT) * form.units.payment
