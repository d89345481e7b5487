"""A box around every participation that could beat a known revenue. Each bound is derived, never guessed."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackopt.core.form import Form
from stackopt.core.limit import charges
from stackopt.core.relaxation import Relaxation
from stackopt.core.terms import Coefficient, least
from stackopt.methods.bilevel import scip
from stackopt.methods.bilevel.model import add_pairs, build, known_units, relax_far_caps, reward_variables
from stackopt.methods.bilevel.program import VERY_FAR, Program
from stackopt.methods.interface import Settings
from stackopt.methods.shared import rays
from stackopt.methods.shared.implied_bounds import largest_participation
from stackopt.numerics.arrays import Array

LARGEST_DENSE = 300
_PADDING = 1e-6
# Nearer to 0 than this, SCIP's tolerances cannot tell a far point from a ray.
_LEAST_SCALE = 1e-5
# It covers SCIP's tolerance on the scale.
_RADIUS_PADDING = 1.01
# An ellipsoid with a scaled curvature under this is too long to bound anything.
_FLAT = 1e-8


def payment_matrix(form: Form, weight: Coefficient = 1.0) -> Array:
    """The dense P of <weight, r x> = x' P x + linear terms."""
    users = form.users
    half = (users.mass * weight)[:, None] * (np.diag(users.diagonal) - users.ties.dense)
    return (half + half.T) / 2


def box(form: Form, least_revenue: float) -> tuple[Array, Array]:
    """From the caps, the reward bounds, the budget and concave revenue. Some sides may be infinite."""
    users = form.users
    extent = largest_participation(form)
    boxes = [(-extent, extent)]
    if users.size <= LARGEST_DENSE:
        tangent, constant = form.tangent(form.units.x)
        # Each is <saturation, x^2> + <weight, r x> - <value, x> <= level.
        sets: list[tuple[Any, Any, Any, float]] = [(0.0, 1.0, 0.0, form.budget)] if form.budget is not None else []
        if least_revenue > -math.inf and not form.gains_from_surplus:
            sets.append((form.saturation, form.payment_weight, tangent.value, constant - least_revenue))
        for saturation, weight, value, level in [*sets, *_from_constraints(form)]:
            matrix = np.diag(users.mass * saturation) + payment_matrix(form, weight)
            # Where x >= 0, a negative tie can only add to the payment, so leaving it out understates that.
            understated = np.where(np.eye(users.size, dtype=bool), matrix, np.minimum(matrix, 0.0))
            for one in [matrix, understated] if users.nonnegative and not users.ties.nonnegative else [matrix]:
                boxes.append(_ellipsoid(one, users.mass * (value + weight * users.alpha), level))
    lower, upper = np.max([low for low, _ in boxes], axis=0), np.min([high for _, high in boxes], axis=0)
    lower, upper = lower - _PADDING * (form.units.x + abs(lower)), upper + _PADDING * (form.units.x + abs(upper))
    lower, upper, very_far = np.maximum(lower, users.lower), np.minimum(upper, users.cap), VERY_FAR * form.units.x
    return np.where(lower < -very_far, -np.inf, lower), np.where(upper > very_far, np.inf, upper)


def radius(form: Form, model: Any, start: Array, least_revenue: float, settings: Settings) -> float:
    """The largest |x|, in units, that earns `least_revenue`, or infinity. `start` holds feasible rewards.

    Multiply every variable by a scale in [0, 1] that puts x on a unit sphere. Far points have small
    scales, so a lower bound on the scale bounds x, and a scale of 0 is a ray to check for unboundedness.
    """
    # The rows must be quadratic, so the benefits give way to their tangents, which are higher.
    tangent, constant = form.tangent(form.units.x)
    if form.benefits or form.scheme.is_listed or form.fixed_costs(np.ones(form.users.size)):
        # A choice does not grow along a ray, so it is left out, which allows more.
        low, high = form.scheme.range
        tangent = tangent.in_same_units(menu=None, levels=None, fixed_cost=0.0, r_min=low, r_max=high)
        relax_far_caps(tangent, model := build(tangent, Relaxation(form).needs_lam, Relaxation(form).needs_nu))
    program = Program(model, known_units(tangent, model))
    cone, column = _homogeneous(program, model, least_revenue - constant), program.column

    def maximize() -> scip.Result:
        scaled = Program(cone, {id(variable): 1.0 for variable in cone.component_data_objects(pyo.Var)})
        return scip.run(scaled, settings, gaps=(0.5, _LEAST_SCALE))

    x = [cone.z[column[id(variable)]] for variable in model.participation.values()]
    for entry in x:
        entry.bounds = (0 if form.users.nonnegative else -1, 1)
    size = sum(x) + cone.scale if form.users.nonnegative else sum(entry**2 for entry in x) + cone.scale**2
    cone.rows.add(size == 1)
    cone.objective = pyo.Objective(expr=-cone.scale, sense=pyo.maximize)
    result = maximize()
    if -result.bound > _LEAST_SCALE:
        return _RADIUS_PADDING / -result.bound
    # The steepest ray is the easiest to confirm.
    cone.scale.fix(0)
    cone.steepness = pyo.Var()
    cone.rows.add(cone.steepness <= cone.excess)
    cone.objective.expr = cone.steepness
    if (ray := maximize().point) is not None:
        columns = [column[id(variable)] for variable in reward_variables(model)]
        push = ray[columns] * program.units[columns]
        # Under max_rewarded, the start and the ray together may pay too many users.
        for origin in (start, form.allowed(0 * start)):
            rays.refuse(form, origin, form.scheme.expand(push))
    return math.inf


def _from_constraints(form: Form) -> list[tuple[Any, Any, Any, float]]:
    """All the upper limits on payments and utilities added up, which may be convex although none of them is."""
    chosen = [
        limit
        for limit in form.constraints
        if not limit.is_linear
        and not limit.is_spread
        and not limit.is_on_offers
        and np.isfinite(limit.upper).all()
        and min(least(limit.terms.payment), least(limit.terms.surplus)) >= 0
    ]
    prices = [np.full(limit.count, limit.users.size / form.units.of(limit).sum()) for limit in chosen]
    terms = charges(zip(chosen, prices, strict=True))
    level = sum(float((own * limit.upper).sum()) for limit, own in zip(chosen, prices, strict=True))
    return [(terms.x_squared, terms.payment, -terms.x, level)] if chosen else []


def _ellipsoid(matrix: Array, pull: Array, level: float) -> tuple[Array, Array]:
    """The box around x' matrix x - pull' x <= level."""
    everything = np.full(pull.size, -np.inf), np.full(pull.size, np.inf)
    if matrix.diagonal().min() <= 0:
        return everything
    root = np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh(matrix / root / root[:, None])
    if values[0] < _FLAT:
        return everything
    inverse = (vectors / values) @ vectors.T / root / root[:, None]
    centre = inverse @ pull / 2
    extent = np.sqrt(max(level + centre @ pull / 2, 0.0) * inverse.diagonal())
    return centre - extent, centre + extent


def _homogeneous(program: Program, model: Any, least_revenue: float) -> Any:
    """The program's scaled rows, with each constant multiplied by the scale."""
    cone = pyo.ConcreteModel()
    cone.z, cone.scale, cone.rows = pyo.Var(range(program.units.size)), pyo.Var(bounds=(0, 1)), pyo.ConstraintList()
    z, scale = cone.z, cone.scale
    bodies: list[Any] = [0 * scale] * program.row_units.size
    for row, i, coefficient in zip(*(part.tolist() for part in program.linear), strict=True):
        bodies[row] = bodies[row] + coefficient * z[i]
    products: dict[int, Any] = {}
    for row, i, j, coefficient in zip(*(part.tolist() for part in program.quadratic), strict=True):
        products[row] = products.get(row, 0) + coefficient * z[i] * z[j]

    def above(row: int, limit: float, unit: Any = scale) -> Any:
        affine = bodies[row] - float(limit) * unit
        return affine * scale + products[row] if row in products else affine

    cone.excess = pyo.Expression(expr=-above(0, -least_revenue / program.row_units[0] - program.offset))
    cone.rows.add(cone.excess >= 0)
    # Marks of unpaid users count heads, and do not grow along a ray.
    limits = zip(program.constraints, program.lower, program.upper, strict=True)
    for row, (constraint, low, high) in enumerate(limits, 1):
        for sign, limit in ((-1, low), (1, high)):
            if sign * limit <= VERY_FAR:
                cone.rows.add(sign * above(row, limit, 1 if constraint is model.component("count") else scale) <= 0)
    for i, (variable, low, high) in enumerate(zip(program.variables, *program.bounds(), strict=True)):
        for sign, limit in ((-1, float(low)), (1, float(high))):
            if sign * limit <= VERY_FAR:
                cone.rows.add(
                    sign * (z[i] - limit * (1 if variable.parent_component() is model.unpaid else scale)) <= 0
                )
    add_pairs(cone, [(z[i], z[j]) for _, (i, j) in program.sets])
    return cone
