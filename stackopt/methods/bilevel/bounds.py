"""A box around every participation that could beat a known revenue. Each bound is derived, never guessed."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackopt.form import Form
from stackopt.games import linear
from stackopt.games.arrays import Array
from stackopt.methods import rays
from stackopt.methods.bilevel import scip
from stackopt.methods.bilevel.model import add_pairs, reward_variables
from stackopt.methods.bilevel.nlp import Nlp
from stackopt.methods.interface import Settings

LARGEST_DENSE = 300
_PADDING = 1e-6
# Nearer to 0 than this, SCIP's tolerances cannot tell a far point from a ray.
_LEAST_SCALE = 1e-5


def payment_matrix(form: Form) -> Array:
    """The dense P of payment = x' P x + linear terms."""
    users = form.users
    half = users.mass[:, None] * (np.diag(users.diagonal) - users.ties.dense)
    return (half + half.T) / 2


def box(form: Form, least_revenue: float) -> tuple[Array, Array]:
    """From the caps, the reward bounds, the budget and concave revenue. Some sides may be infinite."""
    users, weight = form.users, form.payment_weight
    boxes = [_from_reward_bounds(form)]
    if users.size <= LARGEST_DENSE:
        payment, pull = payment_matrix(form), users.mass * users.alpha
        curvature = np.diag(users.mass * form.saturation) + weight * payment
        boxes.append(_ellipsoid(curvature, users.mass * form.value + weight * pull, -least_revenue))
        if form.budget is not None:
            boxes.append(_ellipsoid(payment, pull, form.budget))
    lower, upper = np.max([low for low, _ in boxes], axis=0), np.min([high for _, high in boxes], axis=0)
    lower, upper = lower - _PADDING * (1 + abs(lower)), upper + _PADDING * (1 + abs(upper))
    return np.maximum(lower, users.lower), np.minimum(upper, users.cap)


def radius(form: Form, model: Any, start: Array, least_revenue: float, settings: Settings) -> float:
    """The largest |x| that earns `least_revenue`, or infinity if none is shown. `start` holds feasible rewards.

    Multiply every variable by a scale in [0, 1] that puts x on a unit sphere. Far points have small
    scales, so a lower bound on the scale bounds x, and a scale of 0 is a ray to check for unboundedness.
    """
    nlp = Nlp(model)
    cone = _homogeneous(nlp, model, least_revenue)
    column = {id(variable): index for index, variable in enumerate(nlp.variables)}
    x = [cone.z[column[id(variable)]] for variable in model.participation.values()]
    for entry in x:
        entry.bounds = (0 if form.users.nonnegative else -1, 1)
    size = sum(x) + cone.scale if form.users.nonnegative else sum(entry**2 for entry in x) + cone.scale**2
    cone.rows.add(size == 1)
    cone.objective = pyo.Objective(expr=-cone.scale, sense=pyo.maximize)
    result = scip.run(cone, settings, relative_gap=0.5, absolute_gap=_LEAST_SCALE)
    if -result.bound > _LEAST_SCALE:
        return 1.01 / -result.bound
    # The steepest ray is the easiest to confirm.
    cone.scale.fix(0)
    cone.objective.expr = cone.excess
    if scip.run(cone, settings, relative_gap=0.5, absolute_gap=_LEAST_SCALE).has_point:
        push = np.array([cone.z[column[id(variable)]].value or 0.0 for variable in reward_variables(model)])
        # Under max_rewarded, the start and the ray together may pay too many users.
        for origin in (start, form.allowed(0 * start)):
            rays.refuse(form, origin, push if form.groups is None else push[form.groups])
    return math.inf


def _from_reward_bounds(form: Form) -> tuple[Array, Array]:
    """|x| <= (diagonal - |G|)^-1 (the largest pull on each user), where best response is a contraction."""
    users, (low, high) = form.users, form.reward_range
    pull = np.maximum(users.alpha + high, 0.0 if users.nonnegative else abs(users.alpha + low))
    reach = np.full(users.size, np.inf)
    if np.isfinite(pull).all() and users.contraction is not None:
        reach = linear.solve(users.diagonal, users.ties.absolute, pull)
        shortfall = pull - users.diagonal * reach + users.ties.absolute @ reach
        reach = reach + users.contraction.vector * max((shortfall / users.contraction.margin).max(), 0.0)
    return -reach, reach


def _ellipsoid(matrix: Array, pull: Array, level: float) -> tuple[Array, Array]:
    """The box around x' matrix x - pull' x <= level."""
    root = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(matrix / root / root[:, None])
    if values[0] < 1e-8 or matrix.diagonal().min() <= 0:
        return np.full(pull.size, -np.inf), np.full(pull.size, np.inf)
    inverse = (vectors / values) @ vectors.T / root / root[:, None]
    centre = inverse @ pull / 2
    reach = np.sqrt(max(level + centre @ pull / 2, 0.0) * inverse.diagonal())
    return centre - reach, centre + reach


def _homogeneous(nlp: Nlp, model: Any, least_revenue: float) -> Any:
    cone = pyo.ConcreteModel()
    cone.z, cone.scale, cone.rows = pyo.Var(range(len(nlp.variables))), pyo.Var(bounds=(0, 1)), pyo.ConstraintList()
    z, scale = cone.z, cone.scale
    bodies: list[Any] = [0 * scale] * nlp.constant.size
    for row, i, coefficient in zip(*(part.tolist() for part in nlp.linear), strict=True):
        bodies[row] = bodies[row] + coefficient * z[i]
    products: dict[int, Any] = {}
    for row, i, j, coefficient in zip(*(part.tolist() for part in nlp.quadratic), strict=True):
        products[row] = products.get(row, 0) + coefficient * z[i] * z[j]

    def above(row: int, limit: float, unit: Any = scale) -> Any:
        affine = bodies[row] + float(nlp.constant[row] - limit) * unit
        return affine * scale + products[row] if row in products else affine

    cone.excess = pyo.Expression(expr=-above(0, -least_revenue))
    cone.rows.add(cone.excess >= 0)
    # Marks of unpaid users count heads, and do not grow along a ray.
    for row, (constraint, low, high) in enumerate(zip(nlp.constraints, nlp.lower, nlp.upper, strict=True), 1):
        for sign, limit in ((-1, low), (1, high)):
            if math.isfinite(limit):
                cone.rows.add(sign * above(row, limit, 1 if constraint is model.component("count") else scale) <= 0)
    for i, variable in enumerate(nlp.variables):
        for sign, limit in ((-1, variable.lb), (1, variable.ub)):
            if limit is not None:
                cone.rows.add(
                    sign * (z[i] - limit * (1 if variable.parent_component() is model.unpaid else scale)) <= 0
                )
    add_pairs(cone, [(z[i], z[j]) for i, j in nlp.pairs.tolist()])
    return cone
