"""The users' equilibrium: by active sets, and by the paper's simultaneous best response."""

from dataclasses import dataclass

import numpy as np

from stackopt.errors import SolverError
from stackopt.games import private_equilibrium
from stackopt.games.users import Users
from stackopt.numerics import linear
from stackopt.numerics.anderson import Effort, fixed_point
from stackopt.numerics.arrays import Array, largest, typical
from stackopt.numerics.ties import multiply_stage

# The distance from a best response, as a share of a user's size: a few digits above the rounding of a product.
_ACCURACY = 1e-12
# A small user inherits the neighbours' rounding, so none is held to a size under this many times the typical one.
_TYPICAL_USERS = 30.0
# Added to tolerances, which are divided by, in case every size is 0.
_TINY = 1e-300
# Steps without progress before a slower and surer method takes over. The error may rise while corners change.
_PATIENCE = 8
# A Newton step makes progress if it cuts the error to this share. Smaller gains may be a cycle.
_PROGRESS = 0.9
# Sweeps give up early, since Newton steps finish whatever they leave.
_SWEEPS = Effort(memory=4, patience=3, rounds=40)
# Within this many times the goal, one loose Newton step is cheaper than starting sweeps.
_WORTH_SWEEPING = 30
# A Newton step's relative residual: at most this while corners change, so that the next guess at them is sound,
_LOOSEST_STEP = 0.03
# and at least this, which rough products can still reach.
_TIGHTEST_STEP = 1e-5
# The last step aims at this share of the goal, since a solve measures its residual in another norm.
_GOAL_SHARE = 0.1
# Pivoting ends in theory, but rounding may make it cycle. It gets a fixed number of pivots and some for each user,
_BASE_PIVOTS = 1000
_PIVOTS_A_USER = 20
# counting no more users than this, since each pivot costs a solve.
_MOST_COUNTED_USERS = 1000
# One solve and one refinement, so that the signs which choose a pivot can be trusted.
_SOLVES_A_PIVOT = 2
# With the right corners, an error of more than this many tolerances means that the solves have failed.
_FAILED_SOLVE = 1e3


@dataclass(frozen=True)
class Equilibrium:
    x: Array
    influence: Array  # G x
    wanted: Array  # the best response before it is clipped
    residual: float  # the largest distance from a best response


@dataclass(frozen=True)
class Trace:
    """A run of simultaneous best response. Row k of `iterates` is the participation after k rounds."""

    iterates: Array
    changes: Array
    converged: bool

    @property
    def participation(self) -> Array:
        return self.iterates[-1]


def solve(users: Users, rewards: Array, start: Array | None = None) -> Equilibrium:
    """The unique equilibrium of a well-posed game."""
    if users.spread is None:
        return _by_active_sets(users, rewards, start)
    # Under small shocks, the equilibrium without them has already settled who is near a corner.
    start = _by_active_sets(users, rewards, None).x if start is None else start
    return Equilibrium(*private_equilibrium.solve(users, rewards, start))


def _by_active_sets(users: Users, rewards: Array, start: Array | None) -> Equilibrium:
    """Newton's method on the best-response equation guesses who is at a corner and solves for the rest.

    It can cycle on signed or directed ties; pivoting then takes over, and cannot.
    """
    push = users.alpha + rewards
    magnitude = (abs(users.alpha) + abs(rewards)) / users.diagonal
    x = np.zeros(users.size) if start is None else users.clip(start)
    influence = np.zeros(users.size) if start is None else users.ties @ x
    least_error, stalls, previous = np.inf, 0, None
    may_sweep = suits_sweeps(users)
    while stalls < _PATIENCE:
        wanted = (push + influence) / users.diagonal
        response = users.clip(wanted)
        free = response == wanted
        error = largest(response - x)
        goal = _ACCURACY * (largest(magnitude * free) + largest(x))
        if error <= goal:
            excess = largest((response - x) / _tolerances(users, magnitude * free + abs(x)))
            if excess <= 1:
                return Equilibrium(np.where(free, users.clip(x), response), influence, wanted, error)
            goal = error / excess
        if not np.isfinite(error):
            break
        if may_sweep and error > _WORTH_SWEEPING * goal:
            x, may_sweep = _swept(users, push, x, _tolerances(users, magnitude * free + abs(response))), False
            influence = users.ties @ x
            continue
        least_error, stalls = (error, 0) if error < _PROGRESS * least_error else (least_error, stalls + 1)
        # Accuracy is wasted while the corners are still changing.
        changed = 1.0 if previous is None else np.count_nonzero(free != previous) / users.size
        loose = min(_LOOSEST_STEP, changed) if users.has_corners and not stalls else 0.0
        rtol = max(loose, _GOAL_SHARE * goal / error, _TIGHTEST_STEP)
        previous = free
        moved = np.where(free, x, response)
        if not np.array_equal(moved, x):
            influence = users.ties @ moved
        x = moved + linear.solve(users.diagonal, users.ties, push + influence - users.diagonal * moved, free, rtol)
        influence = users.ties @ x
    return _pivot(users, push, magnitude, response if np.isfinite(error) else np.zeros(users.size))


def suits_sweeps(users: Users) -> bool:
    return len(users.ties.stages) > 1 and users.spreads_fast


def approach(users: Users, rewards: Array, start: Array, accuracy: float) -> Equilibrium:
    """Near the equilibrium, by about this share of a user's size, for users that `suits_sweeps`."""
    push = users.alpha + rewards
    sizes = np.maximum(abs(start), abs(push) / users.diagonal)
    x = users.clip(_swept(users, push, start, accuracy * np.maximum(sizes, typical(sizes)) + _TINY))
    influence = users.ties @ x
    wanted = (push + influence) / users.diagonal
    return Equilibrium(x, influence, wanted, largest(users.clip(wanted) - x))


def _swept(users: Users, push: Array, x: Array, tolerances: Array) -> Array:
    """Best responses stage by stage, which on large networks need fewer products than Newton steps."""
    influence, weights, has_caps = np.empty(users.size), 1 / tolerances, users.has_cap.any()

    def sweep(start: Array) -> Array:
        x = start.copy()
        for stage, rows in enumerate(users.ties.stages):
            multiply_stage(stage, [(users.ties, x, influence)])
            wanted = influence[rows]
            wanted += push[rows]
            wanted /= users.diagonal[rows]
            wanted.clip(users.lower, users.cap[rows] if has_caps else np.inf, out=x[rows])
        return x

    with np.errstate(all="ignore"):
        return fixed_point(sweep, x, 1, lambda: False, lambda residual: largest(residual * weights), _SWEEPS)[0]


def _tolerances(users: Users, sizes: Array) -> Array:
    """A share of each user's own size, or if that is small, of a size that is worth a typical user's utility."""
    root = np.sqrt(users.diagonal)
    floor = _TYPICAL_USERS * typical(sizes * root)
    return _ACCURACY * np.maximum(sizes, floor / root) + _TINY


def _pivot(users: Users, push: Array, magnitude: Array, x: Array) -> Equilibrium:
    """Block principal pivoting with Murty's rule as the backup, which ends on any P-matrix."""
    idle, capped = x <= users.lower, (x >= users.cap) & (x > users.lower)
    fewest, patience = users.size + 1, _PATIENCE
    for _ in range(_BASE_PIVOTS + _PIVOTS_A_USER * min(users.size, _MOST_COUNTED_USERS)):
        free = ~(idle | capped)
        x = np.where(capped, users.cap, 0.0)
        for _ in range(_SOLVES_A_PIVOT):
            x = x + linear.solve(users.diagonal, users.ties, push + users.ties @ x - users.diagonal * x, free)
        if not np.isfinite(x).all():
            break
        influence = users.ties @ x
        wanted = (push + influence) / users.diagonal
        slack = _tolerances(users, magnitude * free + abs(x) + users.ties.absolute @ abs(x) / users.diagonal)
        below, above = free & (x < users.lower - slack), free & (x > users.cap + slack)
        wrong = below | above | (idle & (wanted > slack)) | (capped & (wanted < users.cap - slack))
        count = int(np.count_nonzero(wrong))
        if count == 0:
            errors = abs(users.clip(wanted) - x)
            if (errors > _FAILED_SOLVE * slack).any():
                break
            return Equilibrium(users.clip(x), influence, wanted, largest(errors))
        fewest, patience = (count, _PATIENCE) if count < fewest else (fewest, patience - 1)
        if patience < 0:
            wrong[wrong.argmax() + 1 :] = False
        idle, capped = np.where(wrong, below, idle), np.where(wrong, above, capped)
    raise SolverError(
        "The users' equilibrium did not converge. The game may be at the very edge of well-posedness: "
        "scale the ties down a little."
    )


def slope(users: Users, state: Equilibrium, change: Array, rtol: float) -> Array:
    """How x moves when rewards move by `change`, while everyone at a corner stays there."""
    return linear.solve(
        users.diagonal, users.ties, change, (state.wanted > users.lower) & (state.wanted < users.cap), rtol
    )


def best_response(users: Users, rewards: Array, start: Array, tol: float, rounds: int) -> Trace:
    """Algorithm 1: all users respond at once, until the total change in a round is at most `tol`."""
    iterates, changes = [start], []
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(rounds):
            iterates.append(users.response((users.alpha + rewards + users.ties @ iterates[-1]) / users.diagonal))
            changes.append(float(abs(iterates[-1] - iterates[-2]).sum()))
            if not tol < changes[-1] < np.inf:
                break
    return Trace(np.array(iterates), np.array(changes), changes[-1] <= tol)
