"""A proof that the linear limits conflict, which takes the ties into account.

Write the linear limits as A x <= b, for x in the box. For any prices p >= 0, every feasible x has
<A'p, x> <= <p, b>. So if the left side exceeds the right over the whole box, no x is feasible (Farkas' lemma).

SCS suggests the prices, by products with A alone, and they are checked here. Where the box is open, what rounding
leaves of A'p is charged up to a million units, as for Clarabel's certificates.
"""

import math

import numpy as np
from scipy import sparse

from stackopt.core.form import LOOSE, Form
from stackopt.core.relaxation import Relaxation
from stackopt.methods.interface import Settings
from stackopt.methods.native.lagrangian.blocks import Blocks
from stackopt.numerics.arrays import Array, dot
from stackopt.numerics.ties import SMALL

_EXCLUDED = 1e6
# The limits must be missed by more than the verifier would let pass.
_MARGIN = 1e-6
# A point this near to the limits ends the search, since a conflict would be too narrow for SCS to show.
_NEARLY_MET = 1e-4
# What a certificate may leave of A'p, and the share of its largest price under which a limit has no part in it.
_CERTIFICATE, _UNUSED = 1e-11, 1e-9
_MOST_ITERATIONS = 2000
_MOST_DENSE_ENTRIES = 10**7


def find(form: Form, settings: Settings) -> list[str]:
    """The names of limits that conflict, or none if no conflict is shown."""
    limits = Blocks.convex(Relaxation(_with_convex_bounds(form)))
    is_too_dense = form.users.ties.rank * form.users.size**2 > _MOST_DENSE_ENTRIES
    if not limits.kept or settings.expired or is_too_dense or _is_one_rising_sum(form, limits):
        return []
    matrix, ends, names = _inequalities(form, limits)
    low, high = form.users.lower / form.units.x, form.users.cap / form.units.x
    prices = _suggested_prices(matrix, ends, low, high, settings)
    slope = prices @ matrix
    least = dot(slope, np.clip(np.where(slope > 0, low, high), -_EXCLUDED, _EXCLUDED))
    if not least - dot(prices, ends) > _MARGIN * dot(prices, np.maximum(abs(ends), 1.0)):
        return []
    blamed = set(names[prices > _UNUSED * prices.max()].tolist())
    # Rows on rewards may be convex only thanks to the bounds on rewards.
    return [*blamed, *["r_min", "r_max"] * any(rows.on_r.nnz for rows in limits.kept if rows.name in blamed)]


def _is_one_rising_sum(form: Form, limits: Blocks) -> bool:
    """On a large network `by_ranges` has then decided the question already, and more cheaply."""
    first = limits.kept[0]
    is_rising = first.count == 1 and not first.on_r.nnz and first.on_x.data.min() > 0 and form.users.ties.nonnegative
    return len(limits.kept) == 1 and is_rising and form.users.size > SMALL


def _with_convex_bounds(form: Form) -> Form:
    """A problem that allows more, and in which as many bounds as possible are bounds on the threshold.

    Without a negative tie an idle user's threshold is at most -alpha, so no threshold exceeds that and r_max both.
    """
    low, high = form.scheme.range
    high = np.maximum(high, -form.users.alpha) if form.users.nonnegative else high
    return form.in_same_units(**LOOSE, limits=form.linear, benefits=(), r_min=low, r_max=high)


def _inequalities(form: Form, limits: Blocks) -> tuple[sparse.csr_array, Array, Array]:
    """A and b, for x in its units and rows of length 1, and the name of the limit in each row."""
    users = form.users
    threshold = sparse.diags_array(users.diagonal) - sparse.csr_array(
        users.ties.dense if users.ties.rank else users.ties.matrix
    )
    matrices, ends, names = [], [], []
    for block in limits:
        rows = block.limit
        terms, offset = rows.on_x + rows.on_r @ threshold, rows.on_r @ users.alpha
        terms = sparse.csr_array(terms @ sparse.diags_array(form.units.x))
        lengths = np.sqrt(terms.power(2).sum(axis=1))
        lengths[lengths == 0] = 1
        for sign, limit, name in ((-1, rows.lower, "r_min"), (1, rows.upper, "r_max")):
            finite = np.flatnonzero(np.isfinite(limit + offset))
            matrices.append(sparse.diags_array(sign / lengths).tocsr()[finite] @ terms)
            ends.append((sign * (limit + offset) / lengths)[finite])
            names.append(np.full(finite.size, name if block.is_bounds else rows.name, object))
    return sparse.vstack(matrices, format="csr"), np.concatenate(ends), np.concatenate(names)


def _suggested_prices(matrix: sparse.csr_array, ends: Array, low: Array, high: Array, settings: Settings) -> Array:
    """All 0 unless SCS finds the limits infeasible."""
    import scs

    box, walls = (
        sparse.vstack([-sparse.eye_array(low.size), sparse.eye_array(low.size)], format="csr"),
        np.append(-low, high),
    )
    near = np.flatnonzero(walls < _EXCLUDED)
    data = {
        "A": sparse.csc_matrix(sparse.vstack([matrix, box[near]])),
        "b": np.append(ends, walls[near]),
        "c": np.zeros(low.size),
    }
    seconds = 0.0 if settings.deadline == math.inf else max(settings.remaining, math.ulp(1.0))
    options = {
        "eps_abs": _NEARLY_MET,
        "eps_rel": _NEARLY_MET,
        "eps_infeas": _CERTIFICATE,
        "max_iters": _MOST_ITERATIONS,
    }
    result = scs.solve(
        data,
        {"l": data["b"].size},
        verbose=False,
        linear_solver=scs.LinearSolver.CPU_INDIRECT,
        time_limit_secs=seconds,
        **options,
    )
    if result["info"]["status_val"] == scs.SIGINT:
        raise KeyboardInterrupt
    is_infeasible = result["info"]["status"].startswith("infeasible")
    return np.maximum(np.nan_to_num(result["y"][: ends.size]), 0.0) * is_infeasible
