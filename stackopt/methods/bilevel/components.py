"""What a researcher may put into a Pyomo model. Anything that is not on these lists is refused by name."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import gdp, mpec, network
from pyomo.core.expr import identify_variables
from pyomo.core.expr.visitor import identify_mutable_parameters

from stackopt.core.form import Form
from stackopt.errors import InputError, NotApplicableError
from stackopt.methods.bilevel.model import reward_variables
from stackopt.methods.bilevel.program import evaluate
from stackopt.methods.bilevel.terms import require_understood

# These only hold data, and restrict nothing.
_DATA = {pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck}
_IN_DISJUNCTS = {
    *_DATA,
    *(pyo.Var, pyo.BooleanVar, pyo.Block, pyo.Constraint, pyo.LogicalConstraint),
    *(gdp.Disjunct, gdp.Disjunction, network.Port),
}
_UNDERSTOOD = {*_IN_DISJUNCTS, pyo.Objective, pyo.SOSConstraint, mpec.Complementarity, network.Arc}
# AMPL's solvers read these suffixes as SOS constraints.
_RESTRICTING_SUFFIXES = {"sosno", "ref"}


def require_known_kinds(block: Any, in_disjunct: bool = False) -> None:
    for component in block.component_objects(active=True, descend_into=False):
        kind, name = component.ctype, repr(component.name)
        if kind not in _UNDERSTOOD:
            raise NotApplicableError(
                f"The component {name} is of the kind {kind.__name__}, which stackopt cannot impose. "
                "Write it with Var and Constraint, or apply Pyomo's transformation for it first."
            )
        if in_disjunct and kind not in _IN_DISJUNCTS:
            raise NotApplicableError(
                f"The {kind.__name__} {name} is inside a Disjunct. Move it out, or write it as a nested Disjunction."
            )
        if kind is pyo.Suffix and component.local_name in _RESTRICTING_SUFFIXES:
            raise NotApplicableError(f"The suffix {name} is not read. Write each set as a SOSConstraint.")
        if kind is pyo.SOSConstraint and any(members.level not in (1, 2) for members in component.values()):
            raise NotApplicableError(f"The SOSConstraint {name} is neither of type 1 nor of type 2. Use binaries.")
        if kind in (pyo.Block, gdp.Disjunct):
            for inner in component.values():
                if inner.active:
                    require_known_kinds(inner, in_disjunct or kind is gdp.Disjunct)


def require_own_parts(form: Form, model: Any) -> None:
    """The verifier enforces the problem's limits whatever the model says, so loosening them there cannot work."""
    advice = "Change the problem's own limits with problem.replace(...), and call to_pyomo() again."
    for name in model._stackopt_parts:
        part = model.component(name)
        entries = [] if part is None else [part, *(_restrictions(part) if part.ctype is pyo.Block else part.values())]
        if part is None or not all(entry.active for entry in entries):
            raise InputError(f"model.{name} is part of the problem, and cannot be removed or deactivated. {advice}")
    users, (low, high) = form.users, (limits[form.scheme.first_members] for limits in form.scheme.range)
    own_bounds = (
        (model.participation.values(), np.full(users.size, users.lower), users.cap),
        (reward_variables(model), low, high),
    )
    for variables, lower, upper in own_bounds:
        for variable, least, most in zip(variables, lower, upper, strict=True):
            if (-np.inf if variable.lb is None else variable.lb) < least or (
                np.inf if variable.ub is None else variable.ub
            ) > most:
                raise InputError(f"The bounds of {variable.name} are wider than the problem's. {advice}")


def require_known_terms(model: Any) -> None:
    """For a model that holds only variables, constraints, SOS constraints and an objective."""
    variables = {id(variable): variable for variable in model.component_data_objects(pyo.Var)}
    for variable in variables.values():
        if variable.fixed and variable.value is None:
            raise InputError(f"The variable {variable.name} is fixed, but has no value. Give one to fix().")
        if not (variable.is_continuous() or variable.is_integer()):
            raise NotApplicableError(
                f"The domain of {variable.name} is neither an interval nor a range of integers. "
                "Write its values as a Disjunction, or with binary variables."
            )
    for place, expression in expressions(model):
        require_understood(expression, place)
        for variable in identify_variables(expression):
            if id(variable) not in variables:
                raise InputError(
                    f"{place} uses the variable {variable.name}, which belongs to no block of this model. "
                    "Attach it first, as in model.y = pyomo.environ.Var()."
                )
        for parameter in identify_mutable_parameters(expression):
            if np.isnan(evaluate(parameter)):
                raise InputError(f"{place} uses the parameter {parameter.name}, which has no value. Set it first.")


def expressions(model: Any) -> Iterator[tuple[str, Any]]:
    """Each active expression, after the words that name its place."""
    for objective in model.component_data_objects(pyo.Objective, active=True):
        yield f"The objective {objective.name!r}", objective.expr
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        place = f"The constraint {constraint.name!r}"
        try:
            parts = constraint.to_bounded_expression()
        except ValueError:
            raise InputError(f"{place} has a variable in a limit of its range. Write it as two constraints.") from None
        yield from ((place, part) for part in parts if part is not None)
    for members in model.component_data_objects(pyo.SOSConstraint, active=True):
        yield from ((f"The set {members.name!r}", variable) for variable in members.variables)


def _restrictions(block: Any) -> Iterator[Any]:
    return block.component_data_objects((pyo.Constraint, pyo.SOSConstraint))
