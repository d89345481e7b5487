"""The influence matrix G as an operator: a sparse part plus a low-rank part."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.numerics import factorization, low_rank
from stackopt.numerics.arrays import Array, repeated
from stackopt.numerics.kernel import SINGLE_PRECISION_FROM, Kernel
from stackopt.numerics.threads import together

# Up to this many users, dense algebra is faster than sparse.
SMALL = 150
# Between its stages a sweep does other work, so the threads sleep, and waking them pays only on this many times the
# usual number of entries.
_WAKING = 2
# Picking columns beats a whole product from this many users, for up to this share of them.
_COLUMNS_FROM, _FEW = 10_000, 0.05


class Ties:
    """G x = matrix @ x + left @ (right' (mass * x)).

    Adjoints and symmetry refer to the inner product weighted by mass. In it the formulas for a
    known network hold for the Bayesian game too, and no tiny mass is ever divided by. Only the
    low-rank part may come with unequal masses, and then it comes alone.

    Where both parts are present they may cancel, as on the diagonal under congestion. Neither part
    alone then says anything about the signs, norms or spectrum of G.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        left: Array | None = None,
        right: Array | None = None,
        mass: Array | None = None,
        symmetric: bool | None = None,
    ) -> None:
        self.size: int = matrix.shape[0]
        self.left = np.empty((self.size, 0)) if left is None else left
        self.right = np.empty((self.size, 0)) if right is None else right
        self.rank: int = self.left.shape[1]
        self.has_both_parts = bool(self.rank and matrix.nnz)
        if self.has_both_parts and not matrix.has_canonical_format:
            # The low-rank part is corrected once for each stored entry, so none may be stored twice.
            matrix = matrix.copy()
            matrix.sum_duplicates()
        self.matrix = matrix
        self.weighted = mass is not None
        self.mass = repeated(1.0, self.size) if mass is None else mass
        if symmetric is not None:
            self.symmetric = symmetric

    def __matmul__(self, x: Array) -> Array:
        if self.size <= SMALL:
            return self.dense.dot(x)
        product = self._kernel.multiply(x)
        if self.has_both_parts:
            return self._add_low_rank(x, product)
        return product + self.left @ (self.gather @ x) if self.rank else product

    def of_few(self, x: Array, chosen: Array) -> Array:
        """G times the entries of x at these indices alone, which reads only their columns where that pays."""
        if self.rank or self.size < _COLUMNS_FROM or chosen.size > _FEW * self.size:
            return self @ np.bincount(chosen, x[chosen], self.size).astype(float, copy=False)
        return x[chosen] @ self.adjoint.matrix[chosen]

    def roughly(self, x: Array) -> Array:
        """G x to about seven digits, which is faster on large networks."""
        if not self.is_rough:
            return self @ x
        product = self._kernel.multiply_roughly(x)
        return self._add_low_rank(x, product) if self.rank else product

    @property
    def stages(self) -> list[slice]:
        """The users in the order in which a Gauss-Seidel sweep updates them. G and its adjoint have the same."""
        return [slice(0, self.size)] if self.solves_directly else self._kernel.stages

    @cached_property
    def row_sums(self) -> Array:
        return self @ np.ones(self.size)

    @property
    def is_rough(self) -> bool:
        """Whether `roughly` differs from the exact product."""
        return self.size >= SINGLE_PRECISION_FROM and (self.has_both_parts or not self.rank)

    @property
    def solves_directly(self) -> bool:
        """Whether a system in a diagonal minus G is cheap to solve exactly."""
        return self.size <= SMALL or self.matrix.nnz == 0

    @cached_property
    def shape(self) -> factorization.Ordering:
        """That of the sparse part, which is all that is ever factorized."""
        return factorization.shape(self.matrix)

    @cached_property
    def gather(self) -> Array:
        """The rows that take the low-rank part's means of x."""
        return self.right.T * self.mass

    @cached_property
    def dense(self) -> Array:
        return self.matrix.toarray() + self.left @ self.gather if self.rank else self.matrix.toarray()

    @cached_property
    def symmetric(self) -> bool:
        """Whether each part is its own adjoint: the sparse one exactly, and the low-rank one up to rounding."""
        if self.rank and not self._has_symmetric_low_rank:
            return False
        if self.size <= SMALL:
            entries = self.matrix.toarray() if self.rank else self.dense
            return bool((entries == entries.T).all())
        # One product each way costs a fifth of a transpose. With sorted indices both add the
        # same terms in the same order, so a symmetric matrix gives identical results.
        probe = low_rank.probe_vector(self.size)
        # The product by the transpose takes as long as two others, so the row sums come free.
        works = [lambda: self.matrix.T @ probe, lambda: (self.matrix @ probe, self.matrix @ np.ones(self.size))]
        transposed, (product, sums) = together(works, self.matrix.nnz)
        if not self.rank:
            self.row_sums = sums
        return bool(np.array_equal(product, transposed))

    @cached_property
    def nonnegative(self) -> bool:
        """True only if no entry of G is negative."""
        if self.has_both_parts:
            if self.size <= SMALL:
                return bool(self.dense.min() >= 0)
            return low_rank.is_sum_nonnegative(self.matrix, self.left, self.right)
        return all(part.size == 0 or part.min() >= 0 for part in (self.matrix.data, self.left, self.right))

    @property
    def adjoint(self) -> Ties:
        return self if self.symmetric else self._adjoint

    @property
    def symmetric_part(self) -> Ties:
        return self if self.symmetric else self._symmetric_part

    @property
    def absolute(self) -> Ties:
        """At least |G| in every entry, and equal to it unless low-rank terms overlap."""
        return self if self.nonnegative else self._absolute

    def scaled(self, factor: float) -> Ties:
        return self._like(self.matrix * factor, self.left * factor, self.right, self.symmetric)

    def row_scaled(self, weights: Array) -> Ties:
        """The ties diag(weights) G."""
        entries = self.matrix.data * np.repeat(weights, np.diff(self.matrix.indptr))
        return self._like(low_rank.with_entries(self.matrix, entries), weights[:, None] * self.left, self.right, None)

    def row_norms(self) -> Array:
        """For each i, a bound on |(G x)_i| over the x of length 1. Lengths are weighted by mass."""
        if self.has_both_parts:
            return low_rank.sum_row_norms(self.matrix, self.left, self.right)
        if self.rank:
            return low_rank.row_norm_bounds(self.left, self.right, self.mass)
        return np.sqrt(self.matrix.power(2).sum(axis=1))

    def column_norms(self) -> Array:
        """For each j, a bound on the length of G x, where x has length 1 and moves only user j."""
        if self.rank:
            return np.sqrt(self.mass) * self.adjoint.row_norms()
        return np.sqrt(self.matrix.power(2).sum(axis=0))

    def row_squares(self, divisors: Array) -> Array:
        """For each i, the sum over j of g_ij^2 / divisors_j, with G written in a basis that is orthonormal by mass."""
        if not self.rank:
            return low_rank.with_entries(self.matrix, self.matrix.data**2) @ (1 / divisors)
        squares = self.mass * low_rank.row_squares(self.left, self.right, self.mass / divisors)
        if self.has_both_parts:
            squares += low_rank.added_squares(self.matrix, self.left, self.right) @ (1 / divisors)
        return np.maximum(squares, 0.0)

    def _add_low_rank(self, x: Array, product: Array, rows: slice = slice(None)) -> Array:
        # Not by BLAS, whose threads would keep spinning on the cores that the next sparse product needs.
        product[rows] += np.einsum("ik,k", self.left[rows], np.einsum("kj,j", self.gather, x))
        return product

    @cached_property
    def _has_symmetric_low_rank(self) -> bool:
        # Ties with masses count as directed, so that a Bayesian game is solved one way whatever its degrees are.
        return not self.weighted and low_rank.is_symmetric(self.left, self.right)

    @cached_property
    def _adjoint(self) -> Ties:
        return self._like(self.matrix.T.tocsr(), self.right, self.left, False)

    @cached_property
    def _symmetric_part(self) -> Ties:
        matrix = (self.matrix + self.adjoint.matrix) / 2
        if self.rank and self._has_symmetric_low_rank:
            return self._like(matrix, self.left, self.right, True)
        return self._like(matrix, np.hstack([self.left, self.right]) / 2, np.hstack([self.right, self.left]), True)

    @cached_property
    def _absolute(self) -> Ties:
        if not self.has_both_parts:
            matrix = low_rank.with_entries(self.matrix, abs(self.matrix.data))
        elif self.rank > 1 and self.size <= SMALL:
            entries = abs(self.dense)
            return Ties(sparse.csr_array(np.maximum(entries, entries.T) if self.symmetric else entries))
        else:
            matrix = low_rank.absolute_correction(self.matrix, self.left, self.right)
        bound = self._like(matrix, abs(self.left), abs(self.right), self.symmetric)
        if self.symmetric and self.rank > 1 and not low_rank.is_symmetric(bound.left, bound.right):
            # Terms that are symmetric only together lose that with their signs. The adjoint is a bound too.
            bound.symmetric = False
            bound = bound.symmetric_part
        bound.nonnegative = True
        return bound

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self.matrix)

    def _like(self, matrix: sparse.csr_array, left: Array, right: Array, symmetric: bool | None) -> Ties:
        return Ties(matrix, left, right, self.mass if self.weighted else None, symmetric)

    def __getstate__(self) -> dict[str, Any]:
        # The kernel's bands are views, which would be pickled as copies.
        return {name: value for name, value in self.__dict__.items() if name != "_kernel"}


def multiply_stage(stage: int, products: Sequence[tuple[Ties, Array, Array]]) -> None:
    """For each (G, x, product), fill one stage's rows of product = G x. The threads are woken once for all."""
    first = products[0][0]
    if len(first.stages) == 1:
        for ties, x, product in products:
            product[:] = ties @ x
        return
    shares = zip(*(ties._kernel.stage_shares(stage, x, product) for ties, x, product in products), strict=True)
    together(
        [partial(_in_turn, works) for works in shares],
        len(products) * first.matrix.nnz // (_WAKING * len(first.stages)),
    )
    for ties, x, product in products:
        if ties.rank:
            ties._add_low_rank(x, product, ties.stages[stage])


def _in_turn(works: Sequence[Callable[[], None]]) -> None:
    for work in works:
        work()
