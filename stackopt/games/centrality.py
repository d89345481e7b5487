"""How much each user influences the others."""

import numpy as np

from stackopt.games.users import Users
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array

# Enough to rank users and to print their scores, in fewer products than full accuracy takes.
_ACCURACY = 1e-10


def degree(users: Users) -> Array:
    """The total strength of the ties that listen to each user."""
    return users.ties.absolute.adjoint @ np.ones(users.size)


def katz_bonacich(users: Users) -> Array:
    """The total participation that one unit of a user's own effort brings about, if nobody is at a corner."""
    return users.diagonal * linear.solve(users.diagonal, users.ties.adjoint, np.ones(users.size), rtol=_ACCURACY)
