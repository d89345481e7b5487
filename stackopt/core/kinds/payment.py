"""Limits on what users are paid."""

from stackopt.core.terms import Terms
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array


def terms(coefficients: Array, users: Users) -> Terms:
    return Terms(payment=coefficients)
