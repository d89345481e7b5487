"""The terms of single users, of which the objective and every limit are made."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from stackopt.numerics.arrays import Array

# One number for all users, or one for each.
Coefficient: TypeAlias = float | Array


def is_zero(coefficient: Coefficient) -> bool:
    return isinstance(coefficient, float) and coefficient == 0


def least(coefficient: Coefficient) -> float:
    return float(coefficient if isinstance(coefficient, float | int) else coefficient.min())


@dataclass(frozen=True, eq=False)
class Terms:
    """The coefficients of x, r, r x, x^2 and r^2, where x is a user's participation and r the reward.

    The surplus is what a capped user is paid beyond the least that keeps them there. It depends on what the others
    do, so it is not among the `factors`, and `Limit` works it out.
    """

    x: Coefficient = 0.0
    r: Coefficient = 0.0
    payment: Coefficient = 0.0
    x_squared: Coefficient = 0.0
    r_squared: Coefficient = 0.0
    surplus: Coefficient = 0.0

    @property
    def present(self) -> dict[str, Coefficient]:
        return {kind: value for kind, value in vars(self).items() if not isinstance(value, float) or value}

    def __add__(self, other: "Terms") -> "Terms":
        total = dict(self.present)
        for kind, value in other.present.items():
            total[kind] = total[kind] + value if kind in total else value
        return Terms(**total)

    def __mul__(self, factor: Coefficient) -> "Terms":
        return Terms(**{kind: value * factor for kind, value in self.present.items()})

    def __abs__(self) -> "Terms":
        return Terms(
            **{kind: abs(value) if isinstance(value, float) else np.abs(value) for kind, value in self.present.items()}
        )

    def factors(self, x: Array, r: Array) -> list[tuple[Coefficient, Array, Array | None]]:
        """Each term that is present, as its coefficient and the one or two quantities that it multiplies."""
        pairs = {"x": (x, None), "r": (r, None), "payment": (r, x), "x_squared": (x, x), "r_squared": (r, r)}
        return [(value, *pairs[kind]) for kind, value in self.present.items() if kind in pairs]

    def at(self, x: Array, r: Array) -> Array:
        """Each user's sum of terms."""
        total = np.zeros(x.size)
        for coefficient, first, second in self.factors(x, r):
            total += coefficient * first if second is None else coefficient * first * second
        return total

    def partials(self, x: Array, r: Array) -> tuple[Array, Array]:
        """The derivatives of each user's terms in x and in r."""
        in_x, in_r = self.payment * r, self.payment * x
        in_x += self.x
        if not is_zero(self.x_squared):
            in_x += 2 * self.x_squared * x
        if not (is_zero(self.r) and is_zero(self.r_squared)):
            in_r += self.r + 2 * self.r_squared * r
        return in_x, in_r
