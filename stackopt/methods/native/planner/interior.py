"""The objective if nobody is at a corner: a quadratic in the rewards.

With K the inverse of M, x = K (alpha + r). The objective's gradient in r and half its Hessian are

    gradient = K' (value - 2 saturation x - weight r) - weight x
    H        = -K' saturation K - weight sym(K).

If no eigenvalue of H exceeds `top`, then moving the rewards by s gains at most <gradient, s> + top <s, s>.
That is a parabola for each user, whose sum `Offers.most_gain` bounds. Under a squared budget the bound
is met at a stationary point whose price is at least `top`: the certificate of a trust-region problem.
"""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import linalg

from stackopt.core.form import Form
from stackopt.errors import SolverError
from stackopt.methods.shared.implied_bounds import supersolution
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array, largest, typical
from stackopt.numerics.ties import SMALL, Ties

# Each solve is refined to this accuracy, by passes in single precision or in double.
_ACCURACY, _EXACT = 1e-11, 1e-13
_ROUGH_PASSES, _EXACT_PASSES = (1e-5,) * 5, (_EXACT,) * 3
# ARPACK's accuracy, well under the tolerance, and its restarts.
_EIGEN_ACCURACY, _MOST_RESTARTS = 1e-9, 60
# The share of a typical entry that makes a test vector positive.
_POSITIVE = 1e-3


class Interior:
    """The form's corners and limits play no part here, except for its scheme."""

    def __init__(self, form: Form) -> None:
        assert form.has_one_weight
        self.form, self.users = form, form.users

    @cached_property
    def unpaid(self) -> Array:
        return self.response(self.users.alpha)

    def response(self, push: Array) -> Array:
        return self._solve(self.users.ties, push)

    def objective(self, rewards: Array, x: Array) -> float:
        return self.form.benefit(x) - self.form.cost(rewards, x)

    def gradient(self, rewards: Array, x: Array) -> Array:
        in_x, in_r = self.form.terms.partials(x, rewards)
        return in_r + self._solve(self.users.ties.adjoint, in_x)

    def bend(self, step: Array) -> Array:
        """H step."""
        form, moved, half = self.form, self.response(step), self.form.least_weight / 2
        return -self._solve(self.users.ties.adjoint, form.saturation * moved + half * step) - half * moved

    @property
    def is_small(self) -> bool:
        return self.form.scheme.count <= SMALL

    @cached_property
    def whole_basis(self) -> tuple[Array, Array]:
        """Orthonormal rewards that span the scheme, one a row, and the response to each."""
        scheme = self.form.scheme
        rewards = (scheme.entries == np.arange(scheme.count)[:, None]) / np.sqrt(scheme.masses)[:, None]
        return rewards, np.array([self.response(row) for row in rewards])

    def restricted(self, rewards: Array, responses: Array) -> Array:
        """The matrix of H between these rewards, one a row."""
        form = self.form
        weighted = responses * self.users.mass if self.users.ties.weighted else responses
        half = (form.saturation * responses) @ weighted.T
        if form.least_weight:
            half += form.least_weight * (rewards @ weighted.T)
        return -(half + half.T) / 2

    def quick_top(self, test: Array) -> float:
        """A number above every eigenvalue of H, which is tight if `test` is near the top eigenvector.

        H is at most a matrix H+ of nonnegative entries, whose eigenvalues are at most the largest
        (H+ z)_i / z_i for any positive z. That is the bound of Collatz and Wielandt.
        """
        form, users, weight = self.form, self.users, self.form.least_weight
        if self.is_small:
            return self.top_eigenpair[0]
        is_paying_convex = weight == 0 or (weight > 0 and users.minorant is not None)
        rising = (
            -form.saturation - weight * users.minorant
            if weight > 0 and users.minorant is not None
            else -form.saturation
        )
        if is_paying_convex and rising.max() <= 0:
            return 0.0
        forward, backward = users.contraction, users.adjoint_contraction
        if forward is None or backward is None:
            return math.inf
        test = abs(test) + _POSITIVE * (typical(abs(test)) or 1.0)
        half = 0.0 if is_paying_convex else abs(weight) / 2
        moved = supersolution(users.diagonal, users.ties, forward, test)
        image = supersolution(
            users.diagonal, users.ties.adjoint, backward, np.maximum(rising, 0.0) * moved + half * test
        )
        return float(((image + half * moved) / test).max())

    def diagonal_bound(self, top: float) -> Array | float:
        """A bound on each H_ii, if payment_weight is 0 and saturation is at most 0.

        H_ii is then the squared length of sqrt(-saturation) K e_i, and K e_i = (e_i + K G e_i) / d_i.
        """
        heard = math.sqrt(max(top, 0.0)) * self.users.ties.column_norms()
        return np.minimum(((np.sqrt(-self.form.saturation) + heard) / self.users.diagonal) ** 2, top)

    @cached_property
    def top_eigenpair(self) -> tuple[float, Array]:
        """The largest eigenvalue of H, rounded up by its error, and its eigenvector with a positive sum."""
        root = np.sqrt(self.users.mass)
        if self.is_small:
            values, vectors = np.linalg.eigh(self.restricted(*self.whole_basis))
            top, vector = float(values[-1] + _EXACT * largest(values)), vectors[:, -1] @ self.whole_basis[0]
        else:
            operator = linalg.LinearOperator((root.size,) * 2, lambda y: root * self.bend(y / root), dtype=float)
            start = root * np.random.default_rng(0).uniform(0.5, 1.5, root.size)
            try:
                (value,), vectors = linalg.eigsh(
                    operator, 1, which="LA", v0=start, tol=_EIGEN_ACCURACY, maxiter=_MOST_RESTARTS
                )
            except linalg.ArpackError:
                raise SolverError("The objective's largest curvature did not converge.") from None
            top = float(value + np.linalg.norm(operator @ vectors[:, 0] - value * vectors[:, 0]))
            vector = self.bend(vectors[:, 0] / root) / value if value > 0 else vectors[:, 0] / root
        return top, vector * math.copysign(1, self.users.total(vector))

    def _solve(self, ties: Ties, push: Array) -> Array:
        """Bounds rest on these solves, so each is checked."""
        diagonal, x, residual = self.users.diagonal, np.zeros(push.size), push
        for rtol in _ROUGH_PASSES if ties.is_rough else _EXACT_PASSES:
            x = x + linear.solve(diagonal, ties, residual, rtol=rtol)
            residual = push - diagonal * x + ties @ x
            if largest(residual / diagonal) <= _ACCURACY * largest(x):
                return x
        raise SolverError("A linear system did not converge. The game may be at the very edge of well-posedness.")
