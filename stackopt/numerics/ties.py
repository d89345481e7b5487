"""The influence matrix G as an operator: a sparse part plus a low-rank part."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.numerics import factorization
from stackopt.numerics.arrays import Array
from stackopt.numerics.kernel import SINGLE_PRECISION_FROM, Kernel
from stackopt.numerics.threads import together

# Up to this many users, dense algebra is faster than sparse.
SMALL = 150


class Ties:
    """G x = matrix @ x + left @ (right' (mass * x)).

    Adjoints and symmetry refer to the inner product weighted by mass. In it the formulas for a
    known network hold for the Bayesian game too, and no tiny mass is ever divided by. Only the
    low-rank part may come with unequal masses.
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
        self.matrix = matrix
        self.left = np.empty((self.size, 0)) if left is None else left
        self.right = np.empty((self.size, 0)) if right is None else right
        self.rank: int = self.left.shape[1]
        self.weighted = mass is not None
        self.mass = np.broadcast_to(1.0, self.size) if mass is None else mass
        if symmetric is not None:
            self.symmetric = symmetric

    def __matmul__(self, x: Array) -> Array:
        if self.size <= SMALL:
            return self.dense.dot(x)
        product = self._kernel.multiply(x)
        return product + self.left @ (self.gather @ x) if self.rank else product

    def roughly(self, x: Array) -> Array:
        """G x to about seven digits, which is faster on large networks."""
        return self._kernel.multiply_roughly(x) if self.is_rough else self @ x

    @property
    def stages(self) -> list[slice]:
        """The users in the order in which a Gauss-Seidel sweep updates them. G and its adjoint have the same."""
        return [slice(0, self.size)] if self.rank or self.size <= SMALL else self._kernel.stages

    @cached_property
    def row_sums(self) -> Array:
        return self @ np.ones(self.size)

    @property
    def is_rough(self) -> bool:
        """Whether `roughly` differs from the exact product."""
        return not self.rank and self.size >= SINGLE_PRECISION_FROM

    @property
    def solves_directly(self) -> bool:
        """Whether a system in a diagonal minus G is cheap to solve exactly."""
        return self.size <= SMALL or self.matrix.nnz == 0

    @cached_property
    def shape(self) -> factorization.Shape:
        return factorization.shape(self.matrix)

    @cached_property
    def gather(self) -> Array:
        """The rows that take the low-rank part's means of x."""
        return self.right.T * self.mass

    @cached_property
    def dense(self) -> Array:
        return self.matrix.toarray() + self.left @ self.gather

    @cached_property
    def symmetric(self) -> bool:
        if self.rank:
            return False
        if self.size <= SMALL:
            return bool((self.dense == self.dense.T).all())
        # One product each way costs a fifth of a transpose. With sorted indices both add the
        # same terms in the same order, so a symmetric matrix gives identical results.
        probe = np.random.default_rng(0).uniform(1, 2, self.size)
        # The product by the transpose takes as long as two others, so the row sums come free.
        works = [lambda: self.matrix.T @ probe, lambda: (self.matrix @ probe, self.matrix @ np.ones(self.size))]
        transposed, (product, self.row_sums) = together(works, self.matrix.nnz)
        return bool(np.array_equal(product, transposed))

    @cached_property
    def nonnegative(self) -> bool:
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

    @cached_property
    def _adjoint(self) -> Ties:
        return self._like(self.matrix.T.tocsr(), self.right, self.left, False)

    @cached_property
    def _symmetric_part(self) -> Ties:
        matrix = (self.matrix + self.adjoint.matrix) / 2
        return self._like(matrix, np.hstack([self.left, self.right]) / 2, np.hstack([self.right, self.left]), True)

    @cached_property
    def _absolute(self) -> Ties:
        matrix = sparse.csr_array((abs(self.matrix.data), self.matrix.indices, self.matrix.indptr), self.matrix.shape)
        return self._like(matrix, abs(self.left), abs(self.right), self.symmetric)

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self.matrix)

    def _like(self, matrix: sparse.csr_array, left: Array, right: Array, symmetric: bool) -> Ties:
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
    together([partial(_in_turn, works) for works in shares], len(products) * first.matrix.nnz // len(first.stages))


def _in_turn(works: Sequence[Callable[[], None]]) -> None:
    for work in works:
        work()
