"""Spin eigenfunctions: an orthonormal basis of configuration state functions, and the raising operator."""

from __future__ import annotations

from functools import cache
from math import comb, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mradc_generated.support import Array
from mradc_runtime.active.primitives import SpinBlock, apply_block
from mradc_runtime.active.strings import Integers, count_bits, count_strings, strings


class _Shells(NamedTuple):
    """All configurations with one number of open shells. `places` and `signs` are [configuration, spin pattern]."""

    places: Integers
    signs: Array
    coupling: Array


class SpinBasis:
    """The states with S = Ms = (na - nb)/2. Working in it, a solver can neither find nor mix in another spin.

    `allowed` [alpha string, beta string] keeps only some configurations, such as those of one spatial symmetry.
    """

    def __init__(self, norb: int, nelec: tuple[int, int], allowed: NDArray[np.bool_] | None = None) -> None:
        self.norb, self.nelec = norb, nelec
        self.shape = count_strings(norb, nelec[0]), count_strings(norb, nelec[1])
        alpha, beta = (grid.ravel() for grid in np.meshgrid(*(strings(norb, n) for n in nelec), indexing="ij"))
        nopen = count_bits(alpha ^ beta)
        # The coupling coefficients assume operators in the order of the orbitals, not alpha before beta.
        passed = sum(((alpha >> p & 1) * count_bits(beta & (1 << p) - 1) for p in range(norb)), np.zeros_like(alpha))
        order = np.lexsort((alpha, alpha ^ beta, alpha & beta))
        order = order if allowed is None else order[allowed.ravel()[order]]
        self._shells = []
        for count in map(int, np.unique(nopen[order])):
            twice_spin = nelec[0] - nelec[1]
            coupling = _genealogical(count, twice_spin, twice_spin)
            places = order[nopen[order] == count].reshape(-1, len(coupling))
            self._shells.append(_Shells(places, 1.0 - 2 * (passed[places] % 2), coupling))
        self._ends = np.cumsum([len(shells.places) * shells.coupling.shape[1] for shells in self._shells])
        self.size = int(self._ends[-1])

    def to_determinants(self, vectors: Array) -> Array:
        out = np.zeros((len(vectors), self.shape[0] * self.shape[1]))
        for (places, signs, coupling), part in zip(
            self._shells, np.split(vectors, self._ends[:-1], axis=1), strict=True
        ):
            values = (part.reshape(-1, coupling.shape[1]) @ coupling.T).reshape(len(vectors), *places.shape)
            for row, value in zip(out, values, strict=True):
                row[places] = value * signs
        return out.reshape(len(vectors), *self.shape)

    def from_determinants(self, vectors: Array) -> Array:
        flat = vectors.reshape(len(vectors), -1)
        parts = (
            ((flat.take(places, axis=1) * signs).reshape(-1, len(coupling)) @ coupling).reshape(len(flat), -1)
            for places, signs, coupling in self._shells
        )
        return np.concatenate(list(parts), axis=1)

    def average(self, values: Array) -> Array:
        """For each basis state, the mean of a value over the determinants of its configuration."""
        return np.concatenate([values[s.places].mean(axis=1).repeat(s.coupling.shape[1]) for s in self._shells])

    def lowest_configurations(self, values: Array, ndet: int) -> tuple[Integers, Integers, Array]:
        """Whole configurations of lowest mean value: their states, their determinants, and the matrix between them."""
        means = [values[shells.places].mean(axis=1) for shells in self._shells]
        candidates = sorted(
            (mean[n], group, int(n)) for group, mean in enumerate(means) for n in np.argsort(mean, kind="stable")[:ndet]
        )
        states: list[int] = []
        determinants: list[int] = []
        blocks = []
        for _, group, n in candidates:
            places, signs, coupling = self._shells[group]
            if len(determinants) >= ndet:
                break
            first = self._ends[group] - (len(places) - n) * coupling.shape[1]
            blocks.append((len(determinants), len(states), signs[n, :, None] * coupling))
            states += range(first, first + coupling.shape[1])
            determinants += list(places[n])
        matrix = np.zeros((len(determinants), len(states)))
        for row, column, block in blocks:
            matrix[row : row + block.shape[0], column : column + block.shape[1]] = block
        return np.array(states), np.array(determinants), matrix


def raise_spin(norb: int, nelec: tuple[int, int], vector: Array) -> Array:
    """S+ applied to a vector, up to its sign."""
    block = SpinBlock((1, 0), (0, 1), (nelec[0], nelec[1] - 1))
    if not block.fits(norb):
        return np.zeros(0)
    return apply_block(norb, block, np.eye(norb).reshape(norb, 1, 1, 1, 1, norb), vector[None, None])[0, 0]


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
