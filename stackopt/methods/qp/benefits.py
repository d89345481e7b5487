"""A benefit as a cvxpy expression. Each is written around its usual level, so that its cone has entries near 1."""

from typing import Any

import cvxpy as cp
import numpy as np

from stackopt.core.valuation import Valuation
from stackopt.numerics.arrays import Array

# Beyond this level, exp(-y) is too small to say anything about the answer's scale.
_SATURATED = 10.0


def worth(benefit: Valuation, x: Any, usual_x: Array) -> Any:
    y, usual = benefit.rows.on_x @ x, benefit.arguments(benefit.levels(usual_x))
    y = cp.min(y, keepdims=True) if benefit.is_least else y
    near = np.minimum(usual, _SATURATED)
    values = {
        "linear": lambda: y,
        "capped": lambda: cp.minimum(y, 1),
        "log": lambda: cp.log((1 + y) / (1 + usual)) + np.log1p(usual),
        "sqrt": lambda: cp.multiply(np.sqrt(usual), cp.sqrt(y / usual)),
        "saturating": lambda: 1 - cp.multiply(np.exp(-near), cp.exp(near - y)),
    }
    return cp.sum(cp.multiply(benefit.weights, values[benefit.shape_name]()))
