"""A concave function of x that is at least the revenue at every feasible point, and nearly equal at a known one.

Write theta for the threshold M x - alpha. Under r_max an active user has theta <= r_max, so
x (theta - r_max) <= 0 holds for everyone. Likewise (cap - x) (r_min - theta) <= 0. Subtracting any
positive multiples of these, and of payment - budget, can only raise revenue.
Good multiples tighten SCIP's bounds, and so shorten its search.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from stackopt.core.limit import BUDGET
from stackopt.core.relaxation import Relaxation
from stackopt.methods.bilevel.bounds import LARGEST_DENSE
from stackopt.methods.interface import Answer
from stackopt.numerics.arrays import Array

# In units, an inequality is tight within this distance.
_NEAR = 1e-6
# The function must keep this much of its diagonal's curvature in every direction, or SCIP gains nothing from it.
_LEAST_CURVATURE = 0.05
# The largest multiples are cut to this share at a time, so many times.
_CUT, _MOST_CUTS = 0.7, 40
# It picks the smallest multiples where many would do.
_DAMPING = 1e-6


@dataclass(frozen=True)
class Overestimate:
    """constant + pull' x - x' curvature x."""

    constant: float
    pull: Array
    curvature: Array


def overestimate(relaxation: Relaxation, known: Answer) -> Overestimate | None:
    form, users, x = relaxation.form, relaxation.users, known.participation
    ceilings = np.flatnonzero(form.has_ceiling & users.nonnegative)
    floors = np.flatnonzero(form.has_floor & users.has_cap)
    who = np.concatenate([ceilings, floors])
    if x is None or form.groups is not None or not relaxation.disjunction or not who.size or x.size > LARGEST_DENSE:
        return None
    if form.offer_budget is not None or form.values_caps or form.benefits:
        return None
    # Each valid inequality is (x - corner) (theta - limit) <= 0 for one user.
    corner = np.concatenate([np.zeros(ceilings.size), users.cap[floors]])
    limit = np.concatenate([form.r_max[ceilings], form.r_min[floors]]) + users.alpha[who]
    matrix, price = np.diag(users.diagonal) - users.ties.dense, known.duals.price_of(BUDGET) if known.duals else 0.0

    def build(multiples: Array) -> Overestimate:
        weights = (form.payment_weight + price) * users.mass
        half = (weights + np.bincount(who, multiples, x.size))[:, None] * matrix + np.diag(users.mass * form.saturation)
        pull = users.mass * form.value + weights * users.alpha + np.bincount(who, multiples * limit, x.size)
        constant = price * (form.budget or 0.0) - multiples @ (corner * limit)
        return Overestimate(float(constant), pull + (multiples * corner) @ matrix[who], (half + half.T) / 2)

    plain = build(np.zeros(who.size))
    if not _is_concave(plain):
        return None
    away, excess = x[who] - corner, matrix[who] @ x - limit
    gradients = away[:, None] * matrix[who] + excess[:, None] * np.eye(x.size)[who]
    tight = (abs(away) <= _NEAR * form.units.x[who]) | (abs(excess) <= _NEAR * form.units.reward[who])
    multiples, ascent = np.zeros(who.size), plain.pull - 2 * plain.curvature @ x
    multiples[tight] = _stationary(relaxation, x, ascent / form.units.reward, gradients[tight] / form.units.reward)
    # Very unequal multiples spoil concavity, so the largest are cut down.
    for _ in range(_MOST_CUTS):
        if _is_concave(found := build(multiples)):
            return found if multiples.any() else None
        multiples = np.minimum(multiples, _CUT * multiples.max())
    return None


def _stationary(relaxation: Relaxation, x: Array, ascent: Array, gradients: Array) -> Array:
    """Small positive multiples of the gradients that cancel the ascent, except where it points out of the box."""
    users, near = relaxation.users, _NEAR * relaxation.form.units.x
    walls = np.eye(x.size)
    normals = np.vstack([gradients, -walls[x <= users.lower + near], walls[x >= users.cap - near]]).T
    damping = _DAMPING * abs(normals).max(initial=0) * np.eye(len(gradients), normals.shape[1])
    if not len(gradients):
        return np.zeros(0)
    system, target = np.vstack([normals, damping]), np.concatenate([ascent, np.zeros(len(gradients))])
    return np.maximum(optimize.lsq_linear(system, target, (0, np.inf), method="bvls").x[: len(gradients)], 0)


def _is_concave(function: Overestimate) -> bool:
    root = np.sqrt(np.maximum(function.curvature.diagonal(), 1e-300))
    return bool(np.linalg.eigvalsh(function.curvature / root / root[:, None])[0] > _LEAST_CURVATURE)
