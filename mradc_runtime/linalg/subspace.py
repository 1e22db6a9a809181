"""The growing basis of an iterative solver."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.base.storage import ScratchTensor, Storage, Stored

Apply = Callable[[Array], Array]
"""Multiplies each row of a stack of vectors by the matrix."""


class Subspace:
    """Orthonormal vectors, their products with a symmetric matrix, and the matrix between them."""

    def __init__(
        self, apply: Apply, capacity: int, dimension: int, storage: Storage | None = None, share: float = 1
    ) -> None:
        """A subspace that is only a `share` of what a solver stores goes to disk when the whole would."""
        self._apply, self.capacity, self.dimension, self.size = apply, capacity, dimension, 0
        storage = storage or Storage()
        allocate = storage.allocate if capacity * dimension <= share * storage.largest else storage.scratch
        self._vectors, self._products = (allocate((capacity, dimension)) for _ in range(2))
        self._matrix = np.zeros((capacity, capacity))

    def extend(self, vectors: Array) -> int:
        """Add what is new in the vectors, which are overwritten, and return how many directions that gave."""
        if len(vectors := self.new_directions(vectors)):
            self.append(vectors, self._apply(vectors))
        return len(vectors)

    def new_directions(self, vectors: Array) -> Array:
        vectors /= np.maximum(row_norms(vectors), 1e-300)[:, None]
        for smallest in (1e-14, 1e-2):
            if self.size:
                vectors -= self.combine(self.overlaps(vectors))
            vectors = orthonormal_rows(vectors, smallest)
        return vectors

    def append(self, directions: Array, products: Array) -> None:
        new = slice(self.size, self.size + len(directions))
        self.size, self._vectors[new], self._products[new] = new.stop, directions, products
        self._matrix[new, : self.size] = self.overlaps(products)
        self._matrix[: self.size, new] = self._matrix[new, : self.size].T

    def overlaps(self, vectors: Array) -> Array:
        if isinstance(self._vectors, ScratchTensor):
            return (head := self._vectors.head(self.size)).contract("np,mp->nm", vectors, head)
        return vectors @ self._vectors[: self.size].T

    def combine(self, coefficients: Array) -> Array:
        return self._combine(coefficients, self._vectors)

    def last_products(self, count: int) -> Array:
        return np.array(self._products[self.size - count : self.size])

    def ritz(self) -> tuple[Array, Array]:
        """The eigenvalues within the subspace, and their coefficients as rows."""
        values, coefficients = np.linalg.eigh(self._matrix[: self.size, : self.size])
        return values, np.ascontiguousarray(coefficients.T)

    def expand(self, values: Array, coefficients: Array) -> tuple[Array, Array]:
        """Ritz vectors and their residuals."""
        vectors, residuals = self.combine(coefficients), self._combine(coefficients, self._products)
        for residual, value, vector in zip(residuals, values, vectors, strict=True):
            residual -= value * vector
        return vectors, residuals

    def collapse(self, coefficients: Array) -> None:
        """Keep only the orthonormal combinations in the rows of `coefficients`."""
        count = len(coefficients)
        for store in (self._vectors, self._products):
            store[:count] = self._combine(coefficients, store)
        self._matrix[:count, :count] = coefficients @ self._matrix[: self.size, : self.size] @ coefficients.T
        self.size = count

    def _combine(self, coefficients: Array, store: Stored) -> Array:
        if isinstance(store, ScratchTensor):
            return (head := store.head(self.size)).contract("nm,mp->np", coefficients, head)
        return coefficients @ store[: self.size]


def row_norms(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors))


def orthonormal_rows(vectors: Array, smallest: float) -> Array:
    """An orthonormal basis of the rows, without the directions whose squared norm is below `smallest`."""
    weights, directions = np.linalg.eigh(vectors @ vectors.T)
    keep = weights > smallest
    return (directions[:, keep] / np.sqrt(weights[keep])).T @ vectors
