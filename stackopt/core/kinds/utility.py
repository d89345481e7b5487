"""Limits on utility. At an equilibrium it is (b + q) x^2, plus the surplus of a user who is held at a cap."""

from stackopt.core.terms import Terms
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array


def terms(coefficients: Array, users: Users) -> Terms:
    has_surplus = users.has_cap & (users.cap != 0)
    return Terms(x_squared=coefficients * users.diagonal / 2, surplus=coefficients * has_surplus)
