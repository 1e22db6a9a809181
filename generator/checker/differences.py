"""Orders of exp(-A) O exp(A), by finite differences of the exponentials of explicit matrices."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import expm_multiply

from sqa import SPIN, Expression, Index, Kind, MatrixElement, Term
from sqa.expression import as_expression
from sqa.numeric import Array, Operand, contract
from sqa.states import electrons_removed, split_sides

from .determinants import Bits, determinants, open_axes, sign_before
from .model import Model

_DETERMINANT = "determinant"
_STEP = 0.25
"""The norm of A on the circle of values of λ."""
_SPARE_POINTS = 9
"""The error of an order comes from the one that is so many higher, or more."""


class WholeSpace:
    """The determinants of all orbitals, the active ones first, that a matrix element can reach."""

    def __init__(self, model: Model, element: MatrixElement) -> None:
        self._model, self._element = model, element
        spaces = sorted((s for s in model.sizes if s.has_orbitals), key=lambda space: space.kind is not Kind.ACTIVE)
        *starts, modes = accumulate((model.width * model.sizes[space] for space in spaces), initial=0)
        self._starts = dict(zip(spaces, starts, strict=True))
        filled = [space for space in spaces if space.kind is Kind.OCCUPIED]
        self._core = sum((2 ** (model.width * model.sizes[space]) - 1) << self._starts[space] for space in filled)

        self._bra, self._ket = as_expression(element.bra).simplify(), as_expression(element.ket).simplify()
        self._series = element.series
        numbers = {
            electrons - removed
            for each in (self._bra, self._ket, *self._series.operator, as_expression(1))
            for term, _ in each
            for electrons in model.state(split_sides(term)[1]).sectors
            for removed in (0, electrons_removed(term.operators))
        }
        numbers = {number + self._core.bit_count() for number in numbers}
        if any(electrons_removed(term.operators) for each in self._series.generator for term, _ in each):
            numbers = set(range(modes + 1))
        self._bits = np.sort(np.concatenate([determinants(modes, number) for number in numbers]))

    def value(self, axes: Sequence[Index]) -> Array:
        element = self._element
        generator = [self._matrix(part, []) for part in self._series.generator]
        free = sorted({index for part in self._series.operator for index in part.free})
        operator = [self._matrix(part, free) for part in self._series.operator]

        def transformed(vectors: Operand) -> Operand:
            array, names = vectors
            columns = _taylor_sum(operator, generator, array.reshape(-1, len(self._bits)).T, element.summed_orders)
            shape = [self._model.sizes[index.space] for index in free]
            return _summed(columns.reshape(*shape, len(self._bits), *array.shape[:-1]), free, names)

        bra = self._state(self._bra)
        value = contract([bra, transformed(self._state(self._ket))], axes)
        if element.commutator:
            value = value - contract([bra, self._apply(self._ket, transformed(self._state(as_expression(1))))], axes)
        return value

    def _state(self, expression: Expression) -> Operand:
        """Its operators on the states that it names, or else on the reference."""
        axes = (*sorted(expression.free), "member", _DETERMINANT)
        total: Any = 0
        for term, value in expression:
            _, ket, tensors = split_sides(term)
            state = self._model.state(ket)
            vectors = np.zeros((*next(iter(state.sectors.values())).shape[:-1], len(self._bits)))
            for electrons, array in state.sectors.items():
                vectors[..., np.searchsorted(self._bits, determinants(state.modes, electrons) | self._core)] = array
            string = Expression.of(Term(tensors, term.operators), value)
            total = total + contract([self._apply(string, (vectors, (*ket.indices, "member", _DETERMINANT)))], axes)
        return total, axes

    def _apply(self, expression: Expression, vectors: Operand) -> Operand:
        (array, names), free = vectors, sorted(expression.free)
        columns = array.reshape(-1, len(self._bits)).T
        product = self._matrix(expression, free, np.flatnonzero(columns.any(axis=1))) @ columns
        shape = [self._model.sizes[index.space] for index in free]
        return _summed(product.reshape(*shape, len(self._bits), *array.shape[:-1]), free, names)

    def _matrix(self, expression: Expression, free: Sequence[Index], columns: Bits | None = None) -> Any:
        """A sparse matrix for each value of the free indices, one above the other."""
        size, shape = len(self._bits), [self._model.sizes[index.space] for index in free]
        total = scipy.sparse.csr_array((prod(shape) * size, size))
        for term, value in expression:
            used = {*free, *(index for operator in term.operators for index in operator[1:])}
            axes = [index for index in Term(term.factors).occurrences() if index in used]
            coefficients = contract([(np.ones(()), ()), *self._model.operands(term.factors)], axes)
            if coefficients.any():
                paths = self._paths(term, free, np.arange(size) if columns is None else columns)
                rows = np.searchsorted(self._bits, paths["bits"]).clip(max=size - 1)
                weights = float(value) * paths["sign"] * coefficients[tuple(paths[axis] for axis in axes)]
                weights = weights * (self._bits[rows] == paths["bits"])
                rows = np.ravel_multi_index([*(paths[index] for index in free), rows], (*shape, size))
                total += scipy.sparse.csr_array((weights, (rows, paths["column"])), shape=total.shape)
        return total

    def _paths(self, term: Term, free: Sequence[Index], columns: Bits) -> dict[Hashable, Any]:
        """Each way for the string to act on a determinant: the values of its indices, the outcome and its sign."""
        paths: dict[Hashable, Any] = {"column": columns, "bits": self._bits[columns], "sign": np.ones(len(columns))}

        def branch(index: Index | None) -> Any:
            nonlocal paths
            if index is not None and index not in paths:
                size, count = 2 if index.space == SPIN else self._model.sizes[index.space], len(paths["bits"])
                paths = {name: np.repeat(values, size) for name, values in paths.items()}
                paths[index] = np.tile(np.arange(size, dtype=np.int8), count)

        for creates, orbital, spin in reversed(term.operators):
            branch(orbital)
            branch(spin)
            mode = self._starts[orbital.space] + self._model.width * paths[orbital].astype(int) + paths.get(spin, 0)
            paths["sign"] = paths["sign"] * sign_before(paths["bits"], mode)
            paths["bits"] = paths["bits"] ^ (1 << mode)
            survive = (paths["bits"] >> mode & 1) == creates
            paths = {name: values[survive] for name, values in paths.items()}
        for index in free:
            branch(index)
        return paths


def _summed(array: Array, free: Sequence[Index], names: Sequence[Any]) -> Operand:
    """From [*free, determinant, *the other axes of a state] to a state, summed over the indices that both have."""
    axes = (*open_axes(free, names[:-1]), _DETERMINANT)
    return contract([(array, (*free, _DETERMINANT, *names[:-1]))], axes), axes


def _taylor_sum(operator: Sequence[Any], generator: Sequence[Any], columns: Array, orders: Collection[int]) -> Array:
    """Some Taylor coefficients of exp(-A) O exp(A) columns, from its values on a circle around λ = 0.

    On a circle, finite differences of any order lose hardly any digits. The lower half mirrors the upper one.
    """
    size = len(columns)
    # The 1-norm. That of SciPy 1.13 fails on a sparse array.
    norms = [(abs(part).sum(axis=0).max() / _STEP) ** (1 / n) for n, part in enumerate(generator, 1) if part.nnz]
    radius = 1 / max([*norms, 1.0])
    half = (max(orders) + _SPARE_POINTS + 1) // 2
    total = np.zeros((operator[0].shape[0], columns.shape[1]))
    for point in radius * np.exp(1j * np.pi * (np.arange(half) + 0.5) / half):
        rotation = sum((point**n * part for n, part in enumerate(generator, 1)), scipy.sparse.csr_array((size, size)))
        rotated = expm_multiply(rotation, columns.astype(complex))
        products = sum(point**n * (part @ rotated) for n, part in enumerate(operator))
        values = np.vstack([expm_multiply(-rotation, each) for each in np.split(products, len(total) // size)])
        total += (values * sum(point**-order for order in orders)).real / half
    return total
