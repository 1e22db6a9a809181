"""Spin eigenfunctions: an orthonormal basis of configuration state functions, and the raising operator."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from math import comb, prod, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mradc_generated.support import Array
from mradc_runtime.active.packing import Packing, irreps_of_rows
from mradc_runtime.active.states import Component, Spins, States, Symmetry
from mradc_runtime.active.strings import Integers, count_bits, count_strings, strings


class _Shells(NamedTuple):
    """All configurations with one number of open shells. `places` and `signs` are [configuration, spin pattern]."""

    places: Integers
    signs: NDArray[np.int8]
    coupling: Array


class SpinBasis:
    """The states with S = Ms = (na - nb)/2. Working in it, a solver can neither find nor mix in another spin.

    `allowed` [alpha string, beta string] keeps only some configurations, such as those of one spatial symmetry.
    With a `packing`, `irreps` gives the irrep of each state, and vectors of one irrep are worked on in packed form.
    """

    def __init__(
        self,
        norb: int,
        nelec: tuple[int, int],
        allowed: NDArray[np.bool_] | None = None,
        packing: Packing | None = None,
    ) -> None:
        self.norb, self.nelec, self.packing = norb, nelec, packing or Packing.plain(norb)
        self.shape = count_strings(norb, nelec[0]), count_strings(norb, nelec[1])
        shells = _sorted_shells(norb, nelec)
        self._shells = shells if allowed is None else _chosen(shells, [allowed.ravel()[s.places[:, 0]] for s in shells])
        self.size = _size(self._shells)
        self._parts: dict[int, tuple[Integers, list[_Shells]]] = {}

    @cached_property
    def irreps(self) -> Integers:
        each = (irreps.repeat(s.coupling.shape[1]) for irreps, s in zip(self._shell_irreps, self._shells, strict=True))
        return np.concatenate(list(each))

    @property
    def packed_size(self) -> int:
        return prod(self.packing.shape(self.nelec) if self.packing.pays else self.shape)

    def count(self, irrep: int | None) -> int:
        return self.size if irrep is None else int((self.irreps == irrep).sum())

    def irreps_in(self, vector: Array) -> Integers:
        return np.flatnonzero(np.bincount(self.irreps[vector != 0]))

    def states(self, vectors: Array, spins: Spins = ()) -> States:
        """The rows as a family with the given spin labels. They are packed if each has one irrep."""
        irreps = irreps_of_rows(vectors, self.irreps) if self.packing.pays else None
        if irreps is None:
            return States(self.norb, (len(vectors),), {spins: Component(self.nelec, self.to_determinants(vectors))})
        return self.projections(vectors, irreps, spins)

    def projections(self, vectors: Iterable[Array], irreps: Integers, spins: Spins = ()) -> States:
        """The part of each row that has the given irrep, packed."""
        packed = np.zeros((len(irreps), *self.packing.shape(self.nelec)))
        for out, vector, irrep in zip(packed, vectors, irreps, strict=True):
            columns, shells = self._part(irrep)
            _expand(shells, vector[columns][None], out.reshape(1, -1))
        component = Component(self.nelec, packed)
        return States(self.norb, irreps.shape, {spins: component}, symmetry=Symmetry(self.packing, irreps))

    def coordinates(self, states: States, out: Sequence[Array] | Array) -> None:
        """Adds to the rows of `out` the projections of a family with one label."""
        for _, vectors in states.components.values():
            if states.symmetry is None:
                for row, values in zip(out, self.from_determinants(vectors), strict=True):
                    row += values
                continue
            for row, vector, irrep in zip(out, vectors, states.symmetry.irreps, strict=True):
                columns, shells = self._part(irrep)
                row[columns] += _contract(shells, vector.reshape(1, -1))[0]

    def to_determinants(self, vectors: Array) -> Array:
        out = np.zeros((len(vectors), self.shape[0] * self.shape[1]))
        _expand(self._shells, vectors, out)
        return out.reshape(len(vectors), *self.shape)

    def from_determinants(self, vectors: Array) -> Array:
        return _contract(self._shells, vectors.reshape(len(vectors), self.shape[0] * self.shape[1]))

    def average(self, values: Array) -> Array:
        """For each basis state, the mean of a value over the determinants of its configuration."""
        return np.concatenate([values[s.places].mean(axis=1).repeat(s.coupling.shape[1]) for s in self._shells])

    def lowest_configurations(self, values: Array, ndet: int, irrep: int = 0) -> tuple[Integers, Integers, Array]:
        """Whole configurations of lowest mean value: their states, their determinants, and the matrix between them."""
        candidates = []
        for group, (shells, irreps) in enumerate(zip(self._shells, self._shell_irreps, strict=True)):
            members = np.flatnonzero(irreps == irrep)
            means = values[shells.places[members]].mean(axis=1)
            candidates += [(means[n], group, int(members[n])) for n in np.argsort(means, kind="stable")[:ndet]]
        states: list[int] = []
        determinants: list[int] = []
        blocks = []
        for _, group, n in sorted(candidates):
            places, signs, coupling = self._shells[group]
            if len(determinants) >= ndet:
                break
            first = _size(self._shells[:group]) + n * coupling.shape[1]
            blocks.append((len(determinants), len(states), signs[n, :, None] * coupling))
            states += range(first, first + coupling.shape[1])
            determinants += list(places[n])
        matrix = np.zeros((len(determinants), len(states)))
        for row, column, block in blocks:
            matrix[row : row + block.shape[0], column : column + block.shape[1]] = block
        return np.array(states), np.array(determinants), matrix

    @cached_property
    def _shell_irreps(self) -> list[Integers]:
        alpha, beta = (self.packing.strings(count).irreps for count in self.nelec)
        return [alpha[s.places[:, 0] // len(beta)] ^ beta[s.places[:, 0] % len(beta)] for s in self._shells]

    def _part(self, irrep: int) -> tuple[Integers, list[_Shells]]:
        """The states of one irrep, and their configurations with places in a packed vector."""
        if irrep not in self._parts:
            beta, shells = self.packing.strings(self.nelec[1]), []
            for each in _chosen(self._shells, [irreps == irrep for irreps in self._shell_irreps]):
                rows, columns = np.divmod(each.places, self.shape[1])
                shells.append(each._replace(places=rows * beta.widest + beta.places[columns]))
            self._parts[irrep] = np.flatnonzero(self.irreps == irrep), shells
        return self._parts[irrep]


def raise_spin(norb: int, nelec: tuple[int, int], vector: Array) -> Array:
    """S+ applied to a vector, up to its sign."""
    raised = States(norb, (), {(): Component(nelec, vector)}).turned(into=0)
    return raised.components[()].vectors if raised.components else np.zeros(0)


def _sorted_shells(norb: int, nelec: tuple[int, int]) -> list[_Shells]:
    """By the number of open shells, the closed shells, the open shells, and last the alpha string."""
    alpha, beta = strings(norb, nelec[0])[:, None], strings(norb, nelec[1])
    # The coupling coefficients assume operators in the order of the orbitals, not alpha before beta.
    odd_below = sum(((count_bits(beta & (1 << p) - 1) & 1) << p for p in range(norb)), np.zeros_like(beta))
    signs = (1 - 2 * (np.bitwise_count(alpha & odd_below) & 1).astype(np.int8)).ravel()
    nopen, configurations = np.bitwise_count(alpha ^ beta).ravel(), ((alpha & beta) << norb | alpha ^ beta).ravel()
    shells, twice_spin = [], nelec[0] - nelec[1]
    for count in map(int, np.flatnonzero(np.bincount(nopen))):
        coupling, members = _genealogical(count, twice_spin, twice_spin), np.flatnonzero(nopen == count)
        places = members[np.argsort(configurations[members], kind="stable")].reshape(-1, len(coupling))
        shells.append(_Shells(places, signs[places], coupling))
    return shells


def _chosen(shells: list[_Shells], masks: list[NDArray[np.bool_]]) -> list[_Shells]:
    return [_Shells(s.places[mask], s.signs[mask], s.coupling) for s, mask in zip(shells, masks, strict=True)]


def _size(shells: list[_Shells]) -> int:
    return sum(len(each.places) * each.coupling.shape[1] for each in shells)


def _expand(shells: list[_Shells], vectors: Array, out: Array) -> None:
    start = 0
    for places, signs, coupling in shells:
        part = vectors[:, start : (start := start + len(places) * coupling.shape[1])]
        values = (part.reshape(-1, coupling.shape[1]) @ coupling.T).reshape(len(vectors), *places.shape)
        for row, value in zip(out, values, strict=True):
            row[places] = value * signs


def _contract(shells: list[_Shells], flat: Array) -> Array:
    parts = (
        ((flat.take(places, axis=1) * signs).reshape(-1, len(coupling)) @ coupling).reshape(
            len(flat), len(places) * coupling.shape[1]
        )
        for places, signs, coupling in shells
    )
    return np.concatenate(list(parts), axis=1)


@cache
def _genealogical(count: int, twice_spin: int, twice_m: int) -> Array:
    """[spin pattern, coupling] for `count` spins, added one at a time with Clebsch-Gordan coefficients."""
    patterns = comb(count, (count + twice_m) // 2) if abs(twice_m) <= count else 0
    if not 0 <= twice_spin <= count:
        return np.zeros((patterns, 0))
    if count == 0 or not patterns:
        couplings = count_strings(count, (count - twice_spin) // 2) - count_strings(
            count, (count - twice_spin) // 2 - 1
        )
        return np.ones((patterns, couplings))
    columns = []
    for step in (1, -1):
        parent = twice_spin - step
        rows = []
        for last in (-1, 1):
            share = (parent + 1 + step * last * twice_m) / (2 * parent + 2) if parent >= 0 else 0
            allowed = abs(twice_m) <= twice_spin
            weight = allowed * sqrt(max(share, 0)) * (-1 if step < 0 < last else 1)
            rows.append(weight * _genealogical(count - 1, parent, twice_m - last))
        columns.append(np.vstack(rows))
    return np.hstack(columns)
