"""Whether a researcher's cvxpy constraint holds, with a tolerance relative to each of its rows."""

from typing import Any

import numpy as np

from stackopt.core.verify import FEASIBILITY
from stackopt.numerics.arrays import Array, largest

# A side counts as this many times its value, since a conic solver meets it less well than the verifier asks of us.
_OWN_SIZE = 10


def holds(constraint: Any, units: dict[int, Array]) -> bool:
    """At the variables' present values. `units` holds those of stackopt's own variables, by id."""
    violation, sides = np.asarray(constraint.violation()), _sides(constraint)
    sizes = [_OWN_SIZE * abs(side) for side in sides]
    # Where both sides are near 0, a row's size is how much it moves when the variables move by their units.
    for variable in constraint.variables():
        value = variable.value
        unit = units.get(variable.id, abs(value))
        variable.save_value(value + unit * np.random.default_rng(0).uniform(0.5, 1.5, np.shape(value)))
        sizes += [np.nan_to_num(abs(a - b), posinf=0.0) for a, b in zip(_sides(constraint), sides, strict=True)]
        variable.save_value(value)
    # A cone's violation is not of the shape of its arguments.
    size = np.max(np.broadcast_arrays(*(s if s.shape == violation.shape else largest(s) for s in sizes)), axis=0)
    return bool((violation <= FEASIBILITY * size).all())


def _sides(constraint: Any) -> list[Array]:
    return [
        np.asarray(side.value.toarray() if hasattr(side.value, "toarray") else side.value) for side in constraint.args
    ]
