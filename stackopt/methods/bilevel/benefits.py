"""Benefits in the Pyomo model. Each y has a variable that is at most y, and which the objective pushes up to it.

That makes the least of several levels and a cap at 1 linear rows. For a root the variable stands for sqrt(y), so that
no derivative is infinite.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackopt.core.form import Form
from stackopt.core.valuation import Valuation
from stackopt.numerics.arrays import Array

_OUTER = {"log": lambda y: pyo.log(1 + y), "saturating": lambda y: 1 - pyo.exp(-y)}
# exp(-y) cannot be told from 0 beyond this, in a sum with 1.
_SATURATED = 40.0


def add(form: Form, model: Any, levels: list[list[Any]]) -> Any:
    """The benefits' worth, given the levels of each one's rows."""
    model.stackopt_valued, model.stackopt_reached = pyo.VarList(), pyo.ConstraintList()
    worth = []
    for benefit, rows in zip(form.benefits, levels, strict=True):
        name, count = benefit.shape_name, 1 if benefit.is_least else len(rows)
        variables = [model.stackopt_valued.add() for _ in range(count)]
        for variable, weight in zip(variables, np.broadcast_to(benefit.weights, count).tolist(), strict=True):
            variable.bounds = (0 if form.users.nonnegative else None, _highest(benefit))
            worth.append(weight * _OUTER.get(name, lambda y: y)(variable))
        for variable, level in zip(variables * (len(rows) // count), rows, strict=True):
            model.stackopt_reached.add((variable**2 if name == "sqrt" else variable) <= level)
    return pyo.quicksum(worth)


def idle_pairs(form: Form, model: Any) -> list[tuple[Any, Any]]:
    """Each root that one idle user makes 0, with that user's lam. Rounding in the row would buy its own root."""
    pairs, names = [], list(model.users)
    variables = iter(model.stackopt_valued.values() if form.benefits else ())
    for benefit in form.benefits:
        rows = benefit.rows
        own = [next(variables) for _ in range(1 if benefit.is_least else rows.count)]
        if benefit.shape_name == "sqrt" and rows.count == rows.users.size:
            members = zip(own * (rows.count // len(own)), rows.users.tolist(), strict=True)
            pairs += [(root, model.lam[names[user]]) for root, user in members if names[user] in model.lam]
    return pairs


def values_at(form: Form, x: Array) -> Array:
    """Those of the variables."""
    return np.concatenate([np.zeros(0), *_values(form, x)])


def _values(form: Form, x: Array) -> Iterator[Array]:
    for benefit in form.benefits:
        y = benefit.arguments(benefit.levels(x))
        yield np.sqrt(y) if benefit.shape_name == "sqrt" else np.minimum(y, _highest(benefit) or np.inf)


def _highest(benefit: Valuation) -> float | None:
    return {"capped": 1.0, "saturating": _SATURATED}.get(benefit.shape_name)
