"""Limits on rewards."""

from stackopt.core.terms import Terms
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array


def terms(coefficients: Array, users: Users) -> Terms:
    return Terms(r=coefficients)
