"""The concave, rising functions f that a benefit can take, each with what the solvers need to know of it."""

import math
from abc import ABC, abstractmethod

import numpy as np

from stackopt.numerics.arrays import Array, clip

# Newton's method starts within a factor of 2 of the root, and doubles its digits with each step.
_NEWTON_STEPS = 8


class Shape(ABC):
    lowest = -math.inf  # f is defined above this
    kink: float | None = None
    is_unbounded = False

    @abstractmethod
    def value(self, y: Array) -> Array: ...

    @abstractmethod
    def slope(self, y: Array) -> Array:
        """The slope to the right of y."""

    @abstractmethod
    def bend(self, y: Array) -> Array:
        """-f''(y), which is infinite at a kink."""

    @abstractmethod
    def nearest(self, start: Array, weight: Array) -> Array:
        """The y that maximizes weight f(y) - (y - start)^2 / 2: the proximal point."""


class Smooth(Shape):
    @abstractmethod
    def level(self, slope: Array) -> Array:
        """The y at which f has this slope."""


class Linear(Shape):
    is_unbounded = True

    def value(self, y: Array) -> Array:
        return y

    def slope(self, y: Array) -> Array:
        return np.ones(y.shape)

    def bend(self, y: Array) -> Array:
        return np.zeros(y.shape)

    def nearest(self, start: Array, weight: Array) -> Array:
        return start + weight


class Capped(Shape):
    kink = 1.0

    def value(self, y: Array) -> Array:
        return np.minimum(y, 1.0)

    def slope(self, y: Array) -> Array:
        return 1.0 * (y < 1)

    def bend(self, y: Array) -> Array:
        return np.where(y == 1, np.inf, 0.0)

    def nearest(self, start: Array, weight: Array) -> Array:
        return clip(np.ones(start.shape), start, start + weight)


class Log(Smooth):
    lowest, is_unbounded = -1.0, True

    def value(self, y: Array) -> Array:
        return np.log1p(y)

    def slope(self, y: Array) -> Array:
        return 1 / (1 + y)

    def bend(self, y: Array) -> Array:
        return (1 + y) ** -2.0

    def level(self, slope: Array) -> Array:
        return 1 / slope - 1

    def nearest(self, start: Array, weight: Array) -> Array:
        # The positive root of a quadratic in y - start, written so that nothing cancels.
        larger = (np.sqrt((1 + start) ** 2 + 4 * weight) + abs(1 + start)) / 2
        return np.where(start >= -1, start + weight / larger, weight / larger - 1)


class Sqrt(Smooth):
    lowest, is_unbounded = 0.0, True

    def value(self, y: Array) -> Array:
        return np.sqrt(y)

    def slope(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return 0.5 / np.sqrt(y)

    def bend(self, y: Array) -> Array:
        return 2 * self.slope(y) ** 3

    def level(self, slope: Array) -> Array:
        return 0.25 / slope**2

    def nearest(self, start: Array, weight: Array) -> Array:
        # t = sqrt(y) solves t^3 - start t = weight / 2. The cubic is convex, so steps from above stay above.
        half = weight / 2
        root = np.cbrt(half) + np.sqrt(np.maximum(start, 0.0))
        root = np.minimum(root, np.divide(half, -start, out=np.full(root.shape, np.inf), where=start < 0))
        for _ in range(_NEWTON_STEPS):
            root = (2 * root**3 + half) / (3 * root**2 - start)
        return root**2


class Saturating(Smooth):
    def value(self, y: Array) -> Array:
        return -np.expm1(-y)

    def slope(self, y: Array) -> Array:
        return np.exp(-y)

    def bend(self, y: Array) -> Array:
        return np.exp(-y)

    def level(self, slope: Array) -> Array:
        return -np.log(slope)

    def nearest(self, start: Array, weight: Array) -> Array:
        from scipy.special import wrightomega

        # The step s solves s + log(s) = log(weight) - start, which defines Wright's omega function.
        return start + wrightomega(np.log(weight) - start)


SHAPES: dict[str, Shape] = {
    "linear": Linear(),
    "log": Log(),
    "sqrt": Sqrt(),
    "saturating": Saturating(),
    "capped": Capped(),
}
