"""The method "closed_form": the optimum if no user is at a corner and no limit binds.

Revenue is then a quadratic in x, or in the groups' rewards, and one linear solve finds its peak. With a
reward a user that quadratic is the relaxation without its limits, so its peak is also an upper bound.
"""

import numpy as np

from stackopt.core.form import Form
from stackopt.core.priced import Priced
from stackopt.core.prices.duals import Duals
from stackopt.errors import NotApplicableError
from stackopt.games.labels import name_users
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.promises import NO_PEAK
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array

# The formula's point may lie this share of a unit outside a limit by rounding.
_ROUNDING = 1e-12
# A Hessian whose least eigenvalue is this share of its diagonal has no peak that can be trusted.
_FLAT = 1e-10


def solve(form: Form, settings: Settings) -> Answer:
    x, rewards, bound = _shared(form) if form.scheme.is_shared else _discriminatory(form)
    users, rounding = form.users, _ROUNDING * form.units.x
    for outside, text in ((x < users.lower - rounding, "negative"), (x > users.cap + rounding, "over x_max")):
        if outside.any():
            raise NotApplicableError(
                f"The formula's point is no equilibrium: participation is {text} for "
                f"{name_users(users.labels, outside)}."
                + " Set nonnegative=False for the paper's interior answer."
                * (text == "negative")
            )
    low, high = form.scheme.range
    rounding = _ROUNDING * form.units.reward
    for outside, limit in ((rewards < low - rounding, "r_min"), (rewards > high + rounding, "r_max")):
        if outside.any():
            raise NotApplicableError(f"The formula's reward breaks {limit} for {name_users(users.labels, outside)}.")
    return Answer(
        rewards,
        x,
        bound,
        local=True,
        duals=None if form.scheme.is_shared else Duals({}, form.payment_weight * x),
        note="" if bound is not None else "the peak with every user active; pricing some out may earn more",
        ignored="limits",
    )


def _discriminatory(form: Form) -> tuple[Array, Array, float]:
    """Solve (2 saturation + W M + M'W) x = value + W alpha, and read off r = M x - alpha."""
    users, priced = form.users, Priced.of(form)
    assert priced.minorant is not None
    weight, pull = priced.weight, priced.value + priced.weight * users.alpha
    if isinstance(weight, np.ndarray):
        x = linear.solve(priced.curvature / 2, users.ties.row_scaled(weight).symmetric_part, pull / 2)
    elif weight:
        x = linear.solve(priced.curvature / (2 * weight), users.ties.symmetric_part, pull / (2 * weight))
    else:
        x = pull / priced.curvature
    rewards, ascent = users.threshold(x), priced.ascent(x)
    return x, rewards, form.objective(x, rewards) + users.inner(ascent / priced.minorant, ascent) / 2


def _shared(form: Form) -> tuple[Array, Array, float | None]:
    """x is affine in the groups' rewards or the traits' coefficients, so revenue is a quadratic in them."""
    users, weight, count = form.users, form.payment_weight, form.scheme.count
    members = np.array(form.groups == np.arange(count)[:, None], float) if form.traits is None else form.traits.basis.T
    unpaid, *columns = (linear.solve(users.diagonal, users.ties, rhs) for rhs in (users.alpha, *members))
    responses = np.array(columns)
    weighted = responses * users.mass
    half = weighted @ (form.saturation * responses + weight * members).T
    hessian = half + half.T
    gradient = weighted @ (form.value - 2 * form.saturation * unpaid) - weight * members @ (users.mass * unpaid)
    root = np.sqrt(np.maximum(hessian.diagonal(), 0))
    if not (root > 0).all() or not np.linalg.eigvalsh(hessian / root / root[:, None])[0] > _FLAT:
        raise NotApplicableError(NO_PEAK)
    shared = np.linalg.solve(hessian, gradient)
    x, rewards = unpaid + shared @ responses, shared @ members
    return x, rewards, None if users.has_corners else form.objective(x, rewards)
