"""The problem with its limits priced. Whatever the limits are, only the users' coefficients have moved:

    maximize  <value, x> - <saturation, x^2> - <weight, r x> + constant,    at an equilibrium.

The constant is the sum of each price times its limit. With prices of the right signs this is at least the objective
wherever the limits hold, so its optimum is an upper bound.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stackopt.core.form import Form
from stackopt.core.terms import Coefficient, Terms
from stackopt.numerics import spectrum
from stackopt.numerics.arrays import Array

# Where welfare has taken more than this share of the payment's simple minorant, a search finds a better one.
_WORN = 0.75


@dataclass(frozen=True, eq=False)
class Priced:
    form: Form
    value: Array
    saturation: Array
    weight: Coefficient  # what a unit of each user's payment costs
    constant: float = 0.0

    @staticmethod
    def of(form: Form, charges: Terms | None = None, constant: float = 0.0) -> "Priced":
        """`charges` are the limits' terms times their prices. Those in r or r^2 alone have no place here."""
        assert not form.benefits
        value, saturation, weight = form.value, form.saturation, form.payment_weight
        if charges is None:
            return Priced(form, value, saturation, weight)
        assert not {"r", "r_squared", "surplus"} & (present := charges.present).keys()
        value = value - charges.x if "x" in present else value
        saturation = saturation + charges.x_squared if "x_squared" in present else saturation
        return Priced(form, value, saturation, weight + charges.payment if "payment" in present else weight, constant)

    @cached_property
    def curvature(self) -> Array:
        """How much the objective bends along one user's x, if what the others do stays the same."""
        return 2 * (self.saturation + self._pull)

    @cached_property
    def softness(self) -> float:
        """The inverse of the users' total curvature."""
        return 1 / float(self.curvature.sum())

    @cached_property
    def minorant(self) -> Array | None:
        return minorant(self.form, self.saturation, self.weight)

    @cached_property
    def cap(self) -> Array:
        """0 in place of no cap, for the terms that only a capped user has."""
        return np.where(self.form.users.has_cap, self.form.users.cap, 0.0)

    def wanted(self, base: Array, spillover: Array) -> Array:
        """The leader's best x for a user who would do `base` unpaid, if a unit earns `spillover` through the others."""
        return (self.value + spillover + self._pull * base) / self.curvature

    def objective(self, x: Array, rewards: Array) -> float:
        return self.form.users.inner(self.value - self.saturation * x - self.weight * rewards, x) + self.constant

    def ascent(self, x: Array) -> Array:
        """The gradient in x, where each reward is the one that brings x about."""
        users, weight = self.form.users, self.weight
        if isinstance(weight, float):
            heard = 2 * weight * (users.ties.symmetric_part @ x)
        else:
            heard = weight * (users.ties @ x) + users.ties.adjoint @ (weight * x)
        return self.value + weight * users.alpha + heard - self.curvature * x

    @cached_property
    def _pull(self) -> Array:
        return self.weight * self.form.users.diagonal


def minorant(form: Form, saturation: Array, weight: Coefficient) -> Array | None:
    """A positive h with 2 diag(saturation) + W M + M'W >= diag(h), or None if there is none. W is diag(weight).

    It is also None where nu earns more than it costs, so that every bound built on it may leave nu out.
    """
    if saturation is not form.saturation:
        return _minorant(form, saturation, weight)
    # It can take an eigenvalue, and several layers ask for the same one in turn.
    last = vars(form).get("_last_minorant")
    if last is None or not (last[0] is weight or np.all(last[0] == weight)):
        vars(form)["_last_minorant"] = last = weight, _minorant(form, saturation, weight)
    return last[1]


def _minorant(form: Form, saturation: Array, weight: Coefficient) -> Array | None:
    users = form.users
    if form.values_caps and (users.has_cap & (weight < form.welfare_weight)).any():
        return None
    if not isinstance(weight, float | int):
        diagonal = saturation + weight * users.diagonal
        found = spectrum.minorant(diagonal, users.ties.row_scaled(weight)) if diagonal.min() > 0 else None
        return None if found is None else 2 * found
    if weight == 0:
        return 2 * saturation if saturation.min() > 0 else None
    if weight < 0:
        return _minorant(form, saturation, np.full(users.size, weight))
    if users.minorant is not None:
        of_payment = weight * users.minorant
        if (saturation is form.leader_saturation) or (saturation > -_WORN * of_payment).all():
            return 2 * (saturation + of_payment)
    diagonal = users.diagonal + saturation / weight
    found = spectrum.minorant(diagonal, users.ties) if diagonal.min() > 0 else None
    return None if found is None else 2 * weight * found
