"""Limits on each user's x^2, such as a floor on utility, rewritten as the bounds on x that they amount to."""

from dataclasses import replace

import numpy as np

from stackopt.core import members
from stackopt.core.limit import Limit
from stackopt.core.terms import Terms
from stackopt.games.users import Users
from stackopt.numerics.arrays import Array


def straightened(limit: Limit, users: Users) -> Limit | None:
    """The linear limit that allows exactly the same equilibria, or None if there is none."""
    terms, ones = limit.terms, np.ones(limit.count)
    if limit.over != "each" or limit.kinds - {"surplus"} != {"x_squared"} or np.min(terms.x_squared) <= 0:
        return None
    low, high = (np.sign(end) * np.sqrt(abs(end / terms.x_squared * ones)) for end in (limit.lower, limit.upper))
    low, cap = np.where(low > 0, low, -np.inf), limit.own(users.cap)
    # A surplus can meet a floor that the cap does not reach, and can break a ceiling that the cap does not.
    surplus_decides = (terms.surplus != 0) & ((low > cap) | (np.isfinite(high) & (high >= cap)))
    if surplus_decides.any() or (not users.nonnegative and ((low > 0) | (high < 0)).any()):
        return None
    low, everyone = low if users.nonnegative else -high, np.arange(limit.count)
    return replace(
        limit, terms=Terms(x=1.0), lower=members.own(low, everyone), upper=members.own(high, everyone), game=None
    )


def multipliers_of(limit: Limit, straight_ones: Array) -> Array:
    """From those of `limit.straight`. At a bound of 0 they are infinite, and so not known."""
    assert limit.straight is not None
    slopes = 2 * limit.terms.x_squared * np.where(straight_ones > 0, limit.straight.upper, limit.straight.lower)
    known = np.where(straight_ones == 0, 0.0, np.nan)
    return np.divide(straight_ones, slopes, out=known, where=(straight_ones != 0) & (slopes != 0))
