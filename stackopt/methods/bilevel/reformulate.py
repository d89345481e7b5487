"""Arcs, logic, disjunctions and complementarity, rewritten as constraints, binaries and SOS1 pairs.

Pyomo's transformations do the expanding. Where they would need a big M, a pair takes its place: a
constraint of a disjunct gets a slack, and the slack and the disjunct's indicator cannot both be nonzero.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo import gdp, mpec, network
from pyomo.core.expr import RelationalExpression

from stackopt.errors import InputError, NotApplicableError
from stackopt.methods.bilevel.model import add_pairs
from stackopt.methods.bilevel.terms import partial_operation

_BLOCKS = (pyo.Block, gdp.Disjunct)


def flatten(model: Any) -> None:
    """Rewrite the model in place."""
    model.stackopt_flat = added = pyo.Block()
    added.slacks, added.rows = pyo.VarList(), pyo.ConstraintList()
    pairs: list[tuple[Any, Any]] = []
    if _active(model, network.Arc):
        _transform(model, "network.expand_arcs")
    if _active(model, pyo.LogicalConstraint):
        _transform(model, "contrib.logical_to_disjunctive", targets=[model, *_active(model, gdp.Disjunct)])
    for condition in _active(model, mpec.Complementarity):
        pairs += _complementary_pairs(condition, added)
    if disjuncts := _active(model, gdp.Disjunct):
        _require_disjunctions(model, disjuncts)
        for disjunct in disjuncts:
            pairs += _switched_constraints(disjunct, added)
    if disjuncts or _active(model, gdp.Disjunction):
        # The disjuncts are empty by now, so this only adds the choice among them.
        _transform(model, "gdp.bigm")
    add_pairs(added, pairs)


def _active(model: Any, kind: Any) -> list[Any]:
    return list(model.component_data_objects(kind, active=True, descend_into=_BLOCKS))


def _transform(model: Any, name: str, **options: Any) -> None:
    try:
        pyo.TransformationFactory(name).apply_to(model, **options)
    except Exception as error:  # Pyomo's transformations raise many kinds
        raise NotApplicableError(f"Pyomo's transformation {name} refused the model: {error}") from None


def _complementary_pairs(condition: Any, added: Any) -> list[tuple[Any, Any]]:
    """In Pyomo's standard form a variable v within bounds faces the body of a constraint c."""
    sides = condition._args
    try:
        condition.to_standard_form()
    except RuntimeError as error:
        raise InputError(f"The complementarity {condition.name!r} is malformed: {error}") from None
    c, v = condition.c, condition.component("v")
    for constraint in condition.component_data_objects(pyo.Constraint):
        if constraint.has_lb() or constraint.has_ub():
            added.rows.add(constraint.expr)
    condition.deactivate()
    if v is None:
        if all(isinstance(side, RelationalExpression) for side in sides):
            raise InputError(
                f"The complementarity {condition.name!r} has an equation, so its other side cannot be limited."
            )
        return []
    # The variable moves to a block that stays active.
    condition.del_component(v)
    added.add_component(f"v{len(added.rows)}", v)

    def named(expression: Any) -> Any:
        variable = _slack(added, least=0)
        added.rows.add(variable == expression)
        return variable

    if c.has_lb():
        return [(v, named(c.body - c.lower))]
    # v is between two bounds. The body may be positive only at the lower one, and negative only at the upper.
    rise, fall = _slack(added, least=0), _slack(added, least=0)
    added.rows.add(c.body == rise - fall)
    return [(named(v - v.lb), rise), (named(v.ub - v), fall)]


def _require_disjunctions(model: Any, disjuncts: list[Any]) -> None:
    chosen_among = {id(part) for disjunction in _active(model, gdp.Disjunction) for part in disjunction.disjuncts}
    for disjunct in disjuncts:
        if id(disjunct) not in chosen_among:
            raise InputError(f"The Disjunct {disjunct.name!r} is in no active Disjunction. Add one, or deactivate it.")


def _switched_constraints(disjunct: Any, added: Any) -> list[tuple[Any, Any]]:
    """A constraint holds when its disjunct, and every disjunct around that, is chosen."""
    indicators, block = [], disjunct
    pairs: list[tuple[Any, Any]] = []
    while block is not None:
        indicators += [block.binary_indicator_var] if block.ctype is gdp.Disjunct else []
        block = block.parent_block()
    for constraint in list(disjunct.component_data_objects(pyo.Constraint, active=True, descend_into=pyo.Block)):
        if (operation := partial_operation(constraint.body)) is not None:
            raise NotApplicableError(
                f"The constraint {constraint.name!r} uses {operation}, which would restrict its variables even when "
                "its Disjunct is not chosen. Set a new variable equal to that term outside the Disjunct."
            )
        slacks = [_slack(added, None if constraint.has_lb() and constraint.has_ub() else 0) for _ in indicators]
        sign = 1 if constraint.has_lb() else -1
        added.rows.add((constraint.lower, constraint.body + sign * sum(slacks), constraint.upper))
        pairs += zip(slacks, indicators, strict=True)
        constraint.deactivate()
    return pairs


def _slack(added: Any, least: float | None) -> Any:
    variable = added.slacks.add()
    variable.setlb(least)
    return variable
