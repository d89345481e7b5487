"""Sums that cannot be met together, even if each participation and each reward could move freely within its range.

With no negative tie, participation rises with every reward, so it lies between the equilibria at r_min and at r_max.
The certificate is a weight for each row, such that the weighted sum of the rows breaks the weighted sum of their
limits everywhere in those ranges (Farkas' lemma). A linear program suggests the weights, and `_refutes` checks them.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from stackopt.core.form import Form
from stackopt.games import equilibrium
from stackopt.numerics.arrays import CANCELLED, Array, times

# The rows must miss by more than the verifier would let pass.
_MARGIN = 1e-6


def find(form: Form) -> list[str]:
    """The names of limits that conflict, or none if this test shows nothing."""
    rows = [limit for limit in form.linear if limit.count == 1 and not limit.is_spread]
    if not rows:
        return []
    units = np.array([form.units.of(row)[0] for row in rows])
    terms = sparse.vstack([sparse.hstack([row.on_x, row.on_r]) for row in rows], format="csr")
    terms = sparse.diags_array(1 / units) @ terms
    limits = np.array([[row.lower, row.upper] for row in rows]).T / units
    loose, tight = _ranges(form, False), _ranges(form, True)
    for weights in _candidates(terms, limits, tight):
        if not _refutes(weights, terms, limits, tight):
            continue
        choices = {(): loose, ("r_min",): (tight[0], loose[1]), ("r_max",): (loose[0], tight[1])}
        needed = (names for names, ranges in choices.items() if _refutes(weights, terms, limits, ranges))
        return [*next(needed, ("r_min", "r_max")), *(rows[index].name for index in np.flatnonzero(weights))]
    return []


def _ranges(form: Form, with_bounds: bool) -> tuple[Array, Array]:
    """The least and the greatest of x and then r, with or without r_min and r_max."""
    users, unlimited = form.users, np.full(form.users.size, np.inf)
    least, most = np.full(users.size, users.lower), users.cap
    if not with_bounds:
        return np.append(least, -unlimited), np.append(most, unlimited)
    if users.ties.nonnegative and form.has_floor.all():
        least = equilibrium.solve(users, form.r_min).x
    if users.ties.nonnegative and form.has_ceiling.all():
        most = equilibrium.solve(users, form.r_max).x
    return np.append(least, form.r_min), np.append(most, form.r_max)


def _refutes(weights: Array, terms: sparse.csr_array, limits: Array, ranges: tuple[Array, Array]) -> bool:
    """A positive weight stands for a row's upper limit, and a negative one for its lower."""
    combined, magnitudes = weights @ terms, abs(weights) @ abs(terms)
    combined[abs(combined) <= CANCELLED * magnitudes] = 0
    ends = np.where(combined > 0, *ranges)
    least, allowed = times(combined, ends), times(weights, np.where(weights < 0, limits[0], limits[1]))
    return bool(least.sum() - allowed.sum() > _MARGIN * (abs(weights).sum() + abs(least).sum()))


def _candidates(terms: sparse.csr_array, limits: Array, ranges: tuple[Array, Array]) -> Iterator[Array]:
    """The one row that is furthest out of reach, then the multipliers of the least possible largest miss."""
    rising, falling = terms.maximum(0), terms.minimum(0)
    least, most = rising @ ranges[0] + falling @ ranges[1], rising @ ranges[1] + falling @ ranges[0]
    misses = np.concatenate([limits[0] - most, least - limits[1]])
    sides = sparse.vstack([-sparse.eye_array(len(least)), sparse.eye_array(len(least))], format="csr")
    yield (np.arange(misses.size) == misses.argmax()) @ sides
    if len(least) == 1:
        return
    from scipy.optimize import linprog

    # Variables with equal columns count as one, and so regions make a tiny program.
    signatures = np.random.default_rng(0).uniform(1, 2, len(least)) @ terms
    _, first, group = np.unique(signatures, return_index=True, return_inverse=True)
    merged, bounds = sides @ terms[:, first], np.append(-limits[0], limits[1])
    scales = abs(merged).max(axis=0).toarray().ravel()
    scales[scales == 0] = 1
    finite = np.flatnonzero(np.isfinite(bounds))
    matrix = sparse.hstack([merged[finite] @ sparse.diags_array(1 / scales), -np.ones((finite.size, 1))])
    box = np.array(
        [np.append(np.bincount(group, end) * scales, miss) for end, miss in zip(ranges, (0, np.inf), strict=True)]
    )
    found = linprog(np.append(np.zeros(first.size), 1), matrix, bounds[finite], bounds=box.T)
    if found.success:
        yield -found.ineqlin.marginals @ sides[finite]
