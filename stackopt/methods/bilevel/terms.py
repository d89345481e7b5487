"""The operations that a Pyomo expression may use, and each one's counterpart in SCIP."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr

from stackopt.errors import NotApplicableError

# Each takes the module pyscipopt and the argument.
_IN_SCIP: dict[str, Callable[[Any, Any], Any]] = {
    "abs": lambda scip, x: abs(x),
    "exp": lambda scip, x: scip.exp(x),
    "log": lambda scip, x: scip.log(x),
    "log10": lambda scip, x: scip.log(x) / math.log(10),
    "sqrt": lambda scip, x: scip.sqrt(x),
    "sin": lambda scip, x: scip.sin(x),
    "cos": lambda scip, x: scip.cos(x),
    "tan": lambda scip, x: scip.sin(x) / scip.cos(x),
    "sinh": lambda scip, x: (scip.exp(x) - scip.exp(-x)) / 2,
    "cosh": lambda scip, x: (scip.exp(x) + scip.exp(-x)) / 2,
    "tanh": lambda scip, x: 1 - 2 / (scip.exp(2 * x) + 1),
}
_ONLY_IN_IPOPT = {"asin", "acos", "atan"}
_DEFINED_EVERYWHERE = {"abs", "exp", "sin", "cos", "sinh", "cosh", "tanh", "atan"}
_ARITHMETIC = (
    expr.SumExpression,
    expr.NegationExpression,
    expr.ProductExpression,
    expr.DivisionExpression,
    expr.PowExpression,
)
_INSTEAD = {
    "Expr_if": "Write its two cases as a pyomo.gdp.Disjunction.",
    "max": "Use a new variable that is at least each argument, or write max(a, b) as (a + b + abs(a - b)) / 2.",
    "min": "Use a new variable that is at most each argument, or write min(a, b) as (a + b - abs(a - b)) / 2.",
    "floor": "Use an integer variable k with k <= the argument <= k + 1.",
    "ceil": "Use an integer variable k with k - 1 <= the argument <= k.",
}


def operations(expression: Any) -> Iterator[Any]:
    """Every operation whose value depends on a variable."""
    pending, named = [expression], set()
    while pending:
        node = pending.pop()
        if not hasattr(node, "is_expression_type") or not node.is_expression_type() or id(node) in named:
            continue
        if node.is_named_expression_type():
            named.add(id(node))
        elif not node.is_potentially_variable():
            continue
        else:
            yield node
        pending += node.args


def require_understood(expression: Any, place: str) -> None:
    for node in operations(expression):
        if not isinstance(node, _ARITHMETIC) and _function(node) not in {*_IN_SCIP, *_ONLY_IN_IPOPT}:
            if node.is_fixed():
                continue
            known = ", ".join(sorted({*_IN_SCIP, *_ONLY_IN_IPOPT}))
            advice = _INSTEAD.get(node.getname(), f"Write it with arithmetic, powers and {known}.")
            raise NotApplicableError(f"{place} uses {node.getname()}, which no solver here takes. {advice}")


def beyond_scip(expression: Any) -> str:
    """The name of a function in it that only Ipopt takes, if any."""
    found = (node for node in operations(expression) if _function(node) in _ONLY_IN_IPOPT and not node.is_fixed())
    return next(map(_function, found), "")


def partial_operation(expression: Any) -> Any:
    """An operation in it that is not defined for all values of its variables, or None."""
    for node in operations(expression):
        if isinstance(node, expr.DivisionExpression):
            is_partial = not pyo.is_fixed(node.args[1])
        elif isinstance(node, expr.PowExpression):
            base, power = node.args
            is_natural = pyo.is_fixed(power) and pyo.value(power) >= 0 and pyo.value(power) % 1 == 0
            is_partial = not is_natural and not pyo.is_fixed(base)
        else:
            is_partial = _function(node) not in {"", *_DEFINED_EVERYWHERE} and not node.is_fixed()
        if is_partial:
            return node
    return None


def to_scip(scip: Any, node: Any, variable: Callable[[Any], Any]) -> Any:
    """The same expression in the module `scip`, where `variable` translates one Pyomo variable."""
    if pyo.is_fixed(node):
        return float(pyo.value(node))
    if node.is_variable_type():
        return variable(node)
    parts = [to_scip(scip, part, variable) for part in node.args]
    if node.is_named_expression_type():
        return parts[0]
    if isinstance(node, expr.SumExpression):
        return sum(parts)
    if isinstance(node, expr.NegationExpression):
        return -parts[0]
    if isinstance(node, expr.ProductExpression):
        return parts[0] * parts[1]
    if isinstance(node, expr.DivisionExpression):
        return parts[0] / parts[1]
    if isinstance(node, expr.PowExpression):
        return _power(scip, node, *parts)
    return _IN_SCIP[_function(node)](scip, parts[0])


def _power(scip: Any, node: Any, base: Any, power: Any) -> Any:
    if isinstance(power, float):
        return base**power
    if isinstance(base, float) and base > 0:
        return scip.exp(math.log(base) * power)
    raise NotApplicableError(
        f"SCIP takes a variable exponent only on a positive number. Write {node} with exp and log."
    )


def _function(node: Any) -> str:
    return str(node.getname()) if isinstance(node, expr.UnaryFunctionExpression) else ""
