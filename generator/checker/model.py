"""A small random system: an array for each tensor, a vector for each state, and the value of a term in it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from zlib import crc32

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from sqa import (
    REFERENCE,
    SPIN,
    Cumulant,
    Density,
    Expression,
    Factor,
    Index,
    Kind,
    Operator,
    Quotient,
    Space,
    Term,
    from_cumulants,
    spin_projector,
    spin_z,
)
from sqa.numeric import Array, Operand, Values, contract
from sqa.spin_densities import spin_matrices
from sqa.states import Side, split_sides, state_of
from sqa.tensors import DELTA, parity

from ..optimize.program import array_name
from .determinants import Ladder, Vectors, annihilators, determinants, string_matrices


class Model:
    """`factors` are all that can occur. The reference has `electrons` active ones, and 2S or 2Ms = `spin`."""

    def __init__(
        self,
        factors: Collection[Factor],
        sizes: Mapping[Space, int],
        given: Mapping[str, ArrayLike],
        *,
        spatial: bool,
        electrons: int,
        spin: int,
        averaged: bool,
        seed: int,
    ) -> None:
        self.sizes, self.spatial, self.electrons, self._seed = sizes, spatial, electrons, seed
        self.width, self.given = 2 if spatial else 1, given
        active = [space for space in sizes if space.kind is Kind.ACTIVE]
        *starts, orbitals = accumulate((sizes[space] for space in active), initial=0)
        self.spans = {space: slice(start, start + sizes[space]) for space, start in zip(active, starts, strict=True)}
        self.modes = self.width * orbitals
        self._members = self._random_reference(spin, averaged)
        self.reference = Vectors(self.modes, {electrons: self._members})

        self.blocks: dict[str, list[str]] = {}
        """Each independent block of a random tensor, with the names of its images under the tensor's symmetry."""
        self._arrays: dict[str, Array] = {}
        energies = {factor.tensor.energies for factor in factors if isinstance(factor.tensor, Quotient)}
        for factor in factors:
            if not isinstance(factor.tensor, Density | Cumulant | Quotient | Side) and factor.tensor != DELTA:
                self._add_tensor(factor, Values(given, sizes), is_energy=factor.tensor in energies)
        self._factors = factors
        self.set_to_zero(())

    def set_to_zero(self, blocks: Iterable[str]) -> None:
        """All other blocks get their values back."""
        zero = {image for block in blocks for image in self.blocks[block]}
        self.arrays = {name: array * (name not in zero) for name, array in self._arrays.items()}
        self._values, self._known = Values(self.arrays, self.sizes), dict[object, Array]()

    def inputs(self) -> dict[str, object]:
        """The tensors and the states that have no definition, by the names of a kernel's arguments."""
        states = {
            array_name(factor): self._in_recipe_order(factor)
            for factor in self._factors
            if isinstance(factor.tensor, Side) and not state_of(factor).definition
        }
        return self.arrays | states | {REFERENCE.name: self.reference}

    def value(self, expression: Expression, axes: Sequence[Index]) -> Array:
        """The expectation value, from the matrices of the operators."""
        total = np.zeros([self.sizes[axis.space] for axis in axes])
        for term, value in expression:
            for sign, product in self._products(term):
                missing = [(np.ones(self.sizes[i.space]), (i,)) for i in axes if i not in term.occurrences()]
                total += sign * float(value) * contract([*product, *missing], axes)
        return total

    def array(self, factor: Factor) -> Array:
        tensor, indices = factor
        key = tensor, tuple(index.space for index in indices)
        if key not in self._known:
            axes = [index.space.index(f"axis{n}") for n, index in enumerate(indices)]
            if isinstance(tensor, Density):
                definition = tensor.definition.rename(dict(zip(tensor.axes, axes, strict=True)))
                self._known[key] = self.value(Expression.of(definition), axes)
            elif isinstance(tensor, Cumulant):
                self._known[key] = self.value(from_cumulants(tensor(*axes)), axes)
            elif isinstance(tensor, Quotient):
                numerator = self.value(tensor.numerator, tensor.axes)
                self._known[key] = numerator / self._values.denominator(tensor, Term((factor,)))
            else:
                self._known[key] = self._values.array(factor, Term((factor,)))
        return self._known[key]

    def state(self, side: Factor) -> Vectors:
        """With one axis for each index of a bra or a ket, in their order."""
        state, shape = state_of(side), tuple(self.sizes[index.space] for index in side.indices)
        if state.definition:
            _, ket, tensors = split_sides(state.definition)
            operands, ladders = self.operands(tensors), list(map(self._ladder, state.definition.operators))
            return Vectors(self.modes, self.state(ket).applied(operands, ladders, ket.indices, state.axes), shape)
        if state == REFERENCE or spin_matrices(state):
            vectors = self.reference
            for matrix in spin_matrices(state):
                vectors = vectors.with_spin_matrix(self.array(Factor(matrix, SPIN.indices("σ τ"))))
            return vectors
        # Without a charge, nothing may rely on its number of electrons.
        numbers = range(self.modes + 1) if state.charge is None else [self.electrons - state.charge]
        if not 0 <= numbers[0] <= self.modes:
            raise ValueError(f"the state {state.name} would have {numbers[0]} electrons: change sizes or electrons")
        rows = {n: (*shape, len(self._members), len(determinants(self.modes, n))) for n in numbers}
        return Vectors(self.modes, {n: self._random(f"{state.name} {n}", rows[n]) for n in numbers}, shape)

    def operands(self, factors: Iterable[Factor]) -> list[Operand]:
        return [(self.array(factor), factor.indices) for factor in factors]

    def _products(self, term: Term) -> Iterator[tuple[int, list[Operand]]]:
        """The operators of different spaces anticommute, so each closed space has its own determinants."""
        bra, ket, tensors = split_sides(term)
        groups: dict[Space | None, list[int]] = {None: []}
        for n, operator in enumerate(term.operators):
            groups.setdefault(operator.orbital.space if operator.orbital.space.is_closed else None, []).append(n)
        closed: list[Operand] = []
        for space, places in groups.items():
            if space:
                modes = self.width * self.sizes[space]
                electrons = modes * (space.kind is Kind.OCCUPIED)
                string = string_matrices([self._ladder(term.operators[n]) for n in places], modes, electrons, space)
                if not string or string[1] != electrons:
                    return
                closed += [*string[0], (np.ones(1), ((space, 0),)), (np.ones(1), ((space, len(places)),))]
        operands = self.operands(tensors)
        if all(array.any() for array, _ in operands):
            ladders = [self._ladder(term.operators[n]) for n in groups[None]]
            for active in self.state(bra).between(bra.indices, ladders, self.state(ket), ket.indices):
                yield parity([n for places in groups.values() for n in places]), [*operands, *closed, *active]

    def _ladder(self, operator: Operator) -> Ladder:
        return Ladder(operator.creates, self.spans.get(operator.orbital.space, slice(None)), *operator[1:])

    def _in_recipe_order(self, side: Factor) -> Vectors:
        """The recipes name the labels of a state before its spins."""
        vectors = self.state(side)
        order = sorted(range(len(side.indices)), key=lambda n: side.indices[n].space == SPIN)
        sectors = {n: array.transpose(*order, -2, -1) for n, array in vectors.sectors.items()}
        return Vectors(self.modes, sectors, tuple(vectors.shape[n] for n in order))

    def _random(self, name: str, shape: Sequence[int]) -> Array:
        return np.asarray(np.random.default_rng([self._seed, crc32(name.encode())]).normal(size=shape))

    def _add_tensor(self, factor: Factor, values: Values, *, is_energy: bool) -> None:
        tensor, indices = factor
        images = [(Factor(tensor, tuple(indices[n] for n in order)), order, sign) for order, sign in tensor.group]
        name = array_name(factor)
        if name in self._arrays:
            return
        if name in self.given or tensor.name in self.given:
            array = values.array(factor, Term((factor,)))
        elif tensor in (spin_z, spin_projector):
            array = np.diag([1.0, -1.0] if tensor == spin_z else [1.7, 0.3])
        else:
            array = self._random(name, [self.sizes[index.space] for index in indices])
            own = [sign * array.transpose(order) for image, order, sign in images if image.block == factor.block]
            array = np.asarray(np.sum(own, axis=0) / np.sqrt(len(own)))
            if is_energy:
                # No denominator is then small.
                array = np.tanh(array) / 2 + {Kind.OCCUPIED: -4, Kind.VIRTUAL: 4}.get(indices[0].space.kind, 0)
            else:
                self.blocks[name] = list(dict.fromkeys(array_name(image) for image, _, _ in images))
        self._arrays |= {array_name(image): sign * array.transpose(order) for image, order, sign in images}

    def _random_reference(self, spin: int, averaged: bool) -> Array:
        """[member, determinant]: all Ms of a multiplet if spin is averaged, and else one state."""
        bits = determinants(self.modes, self.electrons)
        vector = self._random(REFERENCE.name, bits.shape)
        if self.spatial and self.modes:
            vector *= 2 * np.bitwise_count(bits & 0x55555555).astype(int) - self.electrons == spin
        members = [vector]
        if self.spatial and self.modes and averaged:
            ladders = annihilators(self.modes, self.electrons)
            raising = np.einsum("pda,pdb->ab", ladders[::2], ladders[1::2], optimize=True)
            highest = scipy.linalg.null_space(raising[:, vector != 0])
            vector[vector != 0] = highest @ (highest.T @ vector[vector != 0])
            for _ in range(spin):
                members.append(members[-1] @ raising)
        norms = np.linalg.norm(members, axis=1, keepdims=True)
        if not norms.all():
            raise ValueError(
                f"{self.electrons} electrons in {self.modes} active spin orbitals have no state with spin={spin}"
            )
        return np.array(members) / norms / np.sqrt(len(members))
