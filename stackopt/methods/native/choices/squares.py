"""A square for each user, such that together they bend no more than the priced objective does.

With dt = M dx, the objective bends by Q(dx) = <saturation, dx^2> + <weight, dx dt>. The squares H are valid if
R = Q - sum of H is positive semidefinite. A user who is pulled by the force f then strays by H^-1 f / 2, which adds
f' H^-1 f / 4 to the bound. So the best squares minimize the sum of trace(forces H^-1), where `forces` holds the mean
of f f'. The dual of that semidefinite program, with a few columns V of disturbances in x, is to maximize

    sum over users of 2 trace(sqrt(forces C)) - Q(V),    where C is the user's 2 x 2 matrix of products of V and M V,

and each H is then the geometric mean of `forces` and C^-1. The low rank is the idea of Burer and Monteiro, "A Nonlinear
Programming Algorithm for Solving Semidefinite Programs via Low-Rank Factorization" (Mathematical Programming, 2003).
Validity does not rest on any of that, since `certified` tests R itself.
"""

from collections.abc import Callable

import numpy as np

from stackopt.core.terms import Terms
from stackopt.games.users import Users
from stackopt.methods.interface import Settings
from stackopt.methods.native.choices.separated import Squares
from stackopt.numerics import lanczos
from stackopt.numerics.arrays import Array

_COLUMNS = 4
# The rest of the time is for the test, and for using the squares.
_FITTING_SHARE = 0.55
# Steps of L-BFGS from a random start and from the last fit, and how many it remembers.
_FIRST_STEPS, _LATER_STEPS, _MEMORY = 35, 20, 4
# So few columns miss disturbances that stay near one user. So each user also has noise of their own, with this share
# of their disturbance's variance, and their influence has the second share of that, which bounds on_t.
_NOISE, _LEAST_INFLUENCE = 0.1, 0.005
# R is mended by lowering each on_x by a share of what keeps its square positive definite, up to this share. Beyond
# that all the squares shrink by the second factor, so many times at most.
_MOST_LOWERING, _SHRINKING, _MOST_SHRINKINGS = 0.7, 0.7, 6
# The top eigenvalue may be overstated by this share of itself, or else by the second number.
_RELATIVE_MARGIN, _LEAST_MARGIN = 0.5, 0.01


class Fit:
    """Remembers its disturbances from one fit to the next."""

    def __init__(self, users: Users, settings: Settings) -> None:
        self._users, self._whole_time = users, settings
        self._disturbances: Array | None = None

    def squares(self, terms: Terms, forces: Squares) -> Squares | None:
        """Valid squares that suit these forces, or None. Q must be positive definite."""
        from scipy.optimize import minimize

        settings = self._whole_time.share(_FITTING_SHARE)
        users, (pull_x, pull_both, pull_t) = self._users, forces
        curvature = -terms.x_squared - terms.payment * users.diagonal
        variance = (pull_x + users.diagonal**2 * pull_t) / curvature**2
        noise, scale = _NOISE * variance, np.sqrt(users.mass * curvature / users.inner(curvature, variance))
        noise_t = (1 + _LEAST_INFLUENCE / _NOISE) * users.diagonal**2 * noise + users.ties.row_squares(1 / noise)
        spread = np.sqrt(np.maximum(pull_x * pull_t - pull_both**2, 0.0))

        def best(in_x: Array, in_t: Array) -> tuple[Squares, Array]:
            xx, tt = np.einsum("ki,ki->i", in_x, in_x) + noise, np.einsum("ki,ki->i", in_t, in_t) + noise_t
            xt = np.einsum("ki,ki->i", in_x, in_t) + users.diagonal * noise
            area = np.sqrt(xx * tt - xt**2)
            trace, ratio = np.sqrt(pull_x * xx + 2 * pull_both * xt + pull_t * tt + 2 * spread * area), spread / area
            return Squares(
                (pull_x + ratio * tt) / trace, (pull_both - ratio * xt) / trace, (pull_t + ratio * xx) / trace
            ), trace

        def loss(scaled: Array) -> tuple[float, Array]:
            in_x = scaled.reshape(_COLUMNS, -1) / scale
            in_t = _each(lambda one: users.diagonal * one - users.ties.roughly(one), in_x)
            squares, trace = best(in_x, in_t)
            bending = -(terms.x_squared * in_x + terms.payment * in_t) * in_x
            slope = _remainder(users, terms, squares, in_x, in_t, users.ties.adjoint.roughly)
            return users.total(bending.sum(axis=0) - 2 * trace) / size, (
                slope * (2 * users.mass / (size * scale))
            ).ravel()

        def stop(_: object) -> None:
            if settings.expired:
                raise StopIteration

        size, start = users.inner(curvature, variance), self._disturbances
        options = {"maxiter": _FIRST_STEPS if start is None else _LATER_STEPS, "maxcor": _MEMORY, "gtol": 0.0}
        if start is None:
            start = np.random.default_rng(0).normal(size=(_COLUMNS, users.size)) * np.sqrt(variance / _COLUMNS)
        found = minimize(loss, (start * scale).ravel(), jac=True, method="L-BFGS-B", options=options, callback=stop)
        self._disturbances = in_x = found.x.reshape(_COLUMNS, -1) / scale
        squares = best(in_x, _each(lambda one: users.diagonal * one - users.ties @ one, in_x))[0]
        return certified(users, terms, squares, self._whole_time) if np.isfinite(squares).all() else None


def certified(users: Users, terms: Terms, squares: Squares, settings: Settings) -> Squares | None:
    """The squares, lowered until R is positive semidefinite, or None if that was not shown in time."""
    for _ in range(_MOST_SHRINKINGS):
        room = squares.on_x - squares.cross**2 / squares.on_t
        if not room.min() > 0 or (share := _least_share(users, terms, squares, room, settings)) is None:
            return None
        if share <= _MOST_LOWERING:
            return squares._replace(on_x=squares.on_x - share * room)
        squares = Squares(*(_SHRINKING * part for part in squares))
    return None


def _least_share(users: Users, terms: Terms, squares: Squares, room: Array, settings: Settings) -> float | None:
    """A number s such that R + s diag(room) is positive semidefinite."""
    root = np.sqrt(users.mass * room)

    def apply(scaled: Array) -> Array:
        in_x = (scaled / root)[None]
        in_t = users.diagonal * in_x - users.ties @ in_x[0]
        return -_remainder(users, terms, squares, in_x, in_t, users.ties.adjoint.__matmul__)[0] * (root / room)

    def is_enough(least: float, margin: float) -> bool:
        return least > _MOST_LOWERING or margin <= max(_RELATIVE_MARGIN * least, _LEAST_MARGIN)

    return lanczos.over_the_top(apply, users.size, is_enough, lambda: settings.expired)


def _remainder(
    users: Users, terms: Terms, squares: Squares, in_x: Array, in_t: Array, by_adjoint: Callable[[Array], Array]
) -> Array:
    """R times each row of `in_x`, where `in_t` is M times it."""
    cross = -terms.payment / 2 - squares.cross
    on_t = cross * in_x - squares.on_t * in_t
    return (-terms.x_squared - squares.on_x) * in_x + cross * in_t + users.diagonal * on_t - _each(by_adjoint, on_t)


def _each(function: Callable[[Array], Array], rows: Array) -> Array:
    return np.array([function(row) for row in rows])
