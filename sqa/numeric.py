"""Expressions as numbers: tensors on NumPy arrays, and operators as matrices in Fock space.

Both go term by term and use neither Wick's theorem nor the canonical form, so they can check what does.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import accumulate

import numpy as np
import opt_einsum
from numpy.typing import ArrayLike, NDArray

from sqa.expression import Expression
from sqa.printing import format_term
from sqa.quotients import Quotient
from sqa.spaces import Index, Space
from sqa.spin import spin_z
from sqa.states import Side
from sqa.tensors import DELTA, Factor, Tensor, Term

Array = NDArray[np.float64]
Operand = tuple[Array, Sequence[object]]

_MAX_SPIN_ORBITALS = 10
_ASYMMETRY = 1e-6
"""What an array may deviate from its symmetry: relative to its largest element, or to 0.01 if that is smaller."""


def evaluate(
    expression: Expression, arrays: Mapping[str, ArrayLike], sizes: Mapping[Space, int], axes: Sequence[Index] = ()
) -> Array:
    """The value of an expression without operators, with one axis for each of its free indices `axes`.

    A tensor t in the block "ov" is `arrays["t_ov"]`, or else `arrays["t"]`. Each axis of an array spans
    the space of its index, or all orbital spaces in the order of `sizes`. Arrays must have the symmetry
    of their tensors. A `Quotient` without an array is computed.
    """
    values = Values(arrays, sizes)
    total = np.zeros(values.shape(expression, axes))
    for term, value in expression:
        if term.operators:
            raise ValueError(f"{format_term(term)} has operators: take its expectation(), or use fock_matrix()")
        total += float(value) * contract(values.operands(term, axes), axes)
    return total


def fock_matrix(
    expression: Expression,
    arrays: Mapping[str, ArrayLike],
    sizes: Mapping[Space, int],
    axes: Sequence[Index] = (),
    *,
    spatial: bool = False,
) -> Array:
    """An operator as a matrix over all determinants, after one axis for each free index. See `evaluate`.

    Bit n of the number of a determinant is the occupation of spin orbital n. Operators with spin labels
    need `spatial`: orbital p then has the spin orbitals 2p and 2p + 1.
    """
    for term, _ in expression:
        if any((operator.spin is None) == spatial for operator in term.operators):
            raise ValueError(f"{format_term(term)} needs spatial={not spatial}")
    values = Values(arrays, sizes)
    spins = 2 if spatial else 1
    count = spins * values.orbitals
    if count > _MAX_SPIN_ORBITALS:
        raise ValueError(f"dense matrices hold at most {_MAX_SPIN_ORBITALS} spin orbitals, got {count}: reduce sizes")
    ladders = _annihilators(count)
    total = np.zeros((*values.shape(expression, axes), 2**count, 2**count))
    for term, value in expression:
        operands = values.operands(term, axes) + [(np.eye(2**count), (0, "column"))] * (not term.operators)
        for n, (creates, orbital, spin) in enumerate(term.operators):
            block = ladders.reshape(-1, spins, 2**count, 2**count)[values.span(orbital.space)]
            sides = n, n + 1 if n + 1 < len(term.operators) else "column"
            sides_in_order = sides[::-1] if creates else sides
            operands.append(
                (block, (orbital, spin, *sides_in_order)) if spin else (block[:, 0], (orbital, *sides_in_order))
            )
        total += float(value) * contract(operands, (*axes, 0, "column"))
    return total


@cache
def _annihilators(count: int) -> Array:
    matrices = np.zeros((count, 2**count, 2**count))
    for determinant in range(2**count):
        for n in range(count):
            if determinant >> n & 1:
                matrices[n, determinant ^ (1 << n), determinant] = (-1) ** (determinant % (1 << n)).bit_count()
    return matrices


def contract(operands: Sequence[Operand], output: Sequence[object]) -> Array:
    symbols: dict[object, str] = {}

    def word(indices: Sequence[object]) -> str:
        return "".join(symbols.setdefault(index, opt_einsum.get_symbol(len(symbols))) for index in indices)

    subscripts = ",".join(word(indices) for _, indices in operands) + "->" + word(output)
    return np.asarray(opt_einsum.contract(subscripts, *(array for array, _ in operands), optimize="greedy"))


class Values:
    """Finds and checks the array of each factor."""

    def __init__(self, arrays: Mapping[str, ArrayLike], sizes: Mapping[Space, int]) -> None:
        self._arrays, self._sizes = arrays, sizes
        self._found: dict[tuple[Tensor, tuple[Space, ...]], Array] = {}
        self._meanings: dict[str, tuple[Space, ...]] = {}
        for space, size in sizes.items():
            if space.dimension not in (None, size):
                raise ValueError(f"the space {space.symbol} has the dimension {space.dimension}, not {size}")
        spaces = [space for space in sizes if space.has_orbitals]
        *starts, self.orbitals = accumulate((sizes[space] for space in spaces), initial=0)
        self._starts = dict(zip(spaces, starts, strict=True))

    def size(self, space: Space) -> int:
        size = space.dimension or self._sizes.get(space)
        if size is None:
            raise ValueError(f"sizes lacks the space {space.symbol}")
        return size

    def span(self, space: Space) -> slice:
        size, start = self.size(space), self._starts.get(space, 0)
        return slice(start, start + size)

    def shape(self, expression: Expression, axes: Sequence[Index]) -> tuple[int, ...]:
        free = {index for term, _ in expression for index in term.free()}
        if len(set(axes)) != len(axes) or (expression and free != set(axes)):
            raise ValueError(f"axes must list each of the free indices {sorted(free)} once, got {list(axes)}")
        return tuple(self.size(index.space) for index in axes)

    def operands(self, term: Term, axes: Sequence[Index]) -> list[Operand]:
        operands: list[Operand] = [(self.array(factor, term), factor.indices) for factor in term.factors]
        operands += [(np.ones(self.size(axis.space)), (axis,)) for axis in axes if axis not in term.occurrences()]
        return operands or [(np.ones(()), ())]

    def array(self, factor: Factor, term: Term) -> Array:
        key = factor.tensor, tuple(index.space for index in factor.indices)
        if key not in self._found:
            self._found[key] = self._find(factor, term)
        return self._found[key]

    def _find(self, factor: Factor, term: Term) -> Array:
        tensor, indices = factor
        shape = tuple(self.size(index.space) for index in indices)
        if tensor == DELTA:
            return np.eye(shape[0], shape[1]) * (indices[0].space == indices[1].space)
        if tensor == spin_z:
            return np.diag([1.0, -1.0])
        if isinstance(tensor, Side):
            raise ValueError(f"{format_term(term)} names a state: take its expectation(), and give the densities")
        name = next((name for name in (f"{tensor.name}_{factor.block}", tensor.name) if name in self._arrays), None)
        if name is None and isinstance(tensor, Quotient):
            return self._quotient(tensor, term)
        if name is None:
            raise ValueError(f"{format_term(term)} needs the array {tensor.name}_{factor.block} or {tensor.name}")
        array = np.asarray(self._arrays[name])
        if np.iscomplexobj(array):
            raise ValueError(f"tensors are real, but the array {name} is complex")
        cuts = [
            self.span(index.space) if length == self.orbitals and index.space.has_orbitals else slice(None)
            for index, length in zip(indices, array.shape, strict=False)
        ]
        if array.ndim != tensor.rank or array[tuple(cuts)].shape != shape:
            raise ValueError(f"{format_term(term)} needs {name} in the shape {shape}, got {array.shape}")
        spaces = tuple(index.space for index in indices)
        if name != tensor.name and self._meanings.setdefault(name, spaces) != spaces:
            raise ValueError(f"{name} would name two blocks, since two spaces have one symbol: give each its own")
        _require_symmetry(name, array, cuts, factor)
        return np.asarray(array[tuple(cuts)], dtype=float)

    def _quotient(self, tensor: Quotient, term: Term) -> Array:
        shape = self.shape(tensor.numerator, tensor.axes)
        numerator = np.zeros(shape)
        for each, value in tensor.numerator:
            numerator += float(value) * contract(self.operands(each, tensor.axes), tensor.axes)
        return numerator / self.denominator(tensor, term)

    def denominator(self, tensor: Quotient, term: Term) -> Array:
        gaps = np.zeros([self.size(axis.space) for axis in tensor.axes])
        for slot, (axis, sign) in enumerate(zip(tensor.axes, tensor.signs, strict=True)):
            if sign:
                np.moveaxis(gaps, slot, -1)[...] += sign * self.array(Factor(tensor.energies, (axis,)), term)
        if (np.abs(gaps) < 1e-12).any():
            raise ZeroDivisionError(f"a denominator of {tensor.name} vanishes: its orbitals are degenerate")
        return gaps


def _require_symmetry(name: str, array: Array, cuts: Sequence[slice], factor: Factor) -> None:
    """Terms have merged by it. An array over all orbitals must also agree with the other blocks that it holds."""
    tensor, indices = factor
    block = array[tuple(cuts)]
    is_whole = slice(None) not in cuts
    for order, sign in tensor.group[1:] if block.size else ():
        if is_whole or all(indices[n].space == index.space for n, index in zip(order, indices, strict=True)):
            image = array.transpose(order)[tuple(cuts)] if is_whole else block.transpose(order)
            if np.abs(block - sign * image).max() > _ASYMMETRY * max(np.abs(block).max(), 0.01):
                raise ValueError(
                    f"the array {name} lacks the symmetry of its tensor: it must equal {'-' * (sign < 0)}{name}."
                    f"transpose{order}. Check the order of its axes, or declare less symmetry"
                )
