"""Units for the variables that a researcher or a modelling tool adds to ours.

General solvers have absolute tolerances, so each sees variables and rows divided by their units.
"""

import numpy as np
from scipy import sparse

from stackopt.methods.shared.far_limits import FAR
from stackopt.numerics.arrays import Array


def largest_terms(coefficients: sparse.csr_array, units: Array) -> Array:
    """Each row's largest |coefficient| * unit, among the variables whose unit is not NaN."""
    entries, sizes = coefficients.tocoo(), np.zeros(coefficients.shape[0])
    np.fmax.at(sizes, entries.row, abs(entries.data) * units[entries.col])
    return sizes


def balance(coefficients: sparse.csr_array, row_sizes: Array, units: Array) -> bool:
    """Fill in each NaN unit that a row of positive size decides, and say whether there was any.

    The unit is the least at which the variable's term is as large as the rest of one of its rows.
    """
    entries = coefficients.tocoo()
    usable = np.isnan(units[entries.col]) & (row_sizes[entries.row] > 0) & (entries.data != 0)
    np.fmin.at(units, entries.col[usable], row_sizes[entries.row[usable]] / abs(entries.data[usable]))
    return bool(usable.any())


def with_limits(term_sizes: Array, limits: Array) -> Array:
    """The size of the rest of a row: its other terms, or its limit as long as that is not far beyond them."""
    return np.maximum(term_sizes, np.minimum(abs(limits), FAR * term_sizes))
