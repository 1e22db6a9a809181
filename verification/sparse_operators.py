"""Operators over spin orbitals, and their sparse matrices over all determinants. Spin orbital pσ has number 2p + σ."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from verification.determinants import Array, Bits, Determinants, Ladder, Strings, act, matrix

Matrix = Any
"""Sparse or dense. States are its columns."""


class Operator(NamedTuple):
    """Σ one[P,Q] P†Q + ¼ Σ two[P,Q,R,S] P†Q†SR, where `two` is antisymmetric in each pair."""

    one: Array
    two: Array

    def rotated(self, rotation: Array) -> Operator:
        """Over other orbitals, given the overlaps [old, new] of the spatial ones."""
        spin_rotation, two = np.kron(rotation, np.eye(2)), self.two
        for _ in range(4):
            two = np.tensordot(two, spin_rotation, (0, 0))
        return Operator(spin_rotation.T @ self.one @ spin_rotation, two)


def from_integrals(h: Array, eri: Array) -> Operator:
    two = np.kron(eri.transpose(0, 2, 1, 3), np.eye(4).reshape(2, 2, 2, 2))
    return Operator(np.asarray(np.kron(h, np.eye(2))), two - two.transpose(0, 1, 3, 2))


def from_strings(strings: Strings, norb: int) -> Operator:
    """Creators stand first in each string."""
    tensors = {length: np.zeros((2 * norb,) * length) for length in (2, 4)}
    for weight, string in strings:
        tensors[len(string)][tuple(2 * orbital + spin for orbital, spin, _ in string)] += weight
    two = tensors[4].transpose(0, 1, 3, 2) - tensors[4]
    return Operator(tensors[2], two - two.transpose(1, 0, 2, 3))


class Sector:
    """All determinants with a number of electrons and one of the given values of 2 Ms."""

    def __init__(self, norb: int, electrons: int, twice_ms: Collection[int]) -> None:
        self.norb, self.bits = norb, Determinants(norb, electrons, twice_ms).bits

    def states(self, operators: Iterable[Strings], source: Bits, vector: Array) -> Matrix:
        """What each operator makes of a vector over the determinants `source`."""
        columns = [matrix(operator, source, self.bits) for operator in operators]
        places = np.repeat(np.arange(len(columns)), [each.nnz for each in columns])
        rows = np.concatenate([each.row for each in columns])
        values = np.concatenate([each.data * vector[each.col] for each in columns])
        return scipy.sparse.csc_array((values, (rows, places)), shape=(len(self.bits), len(columns)))

    def matrix(self, operator: Operator) -> Matrix:
        left, right = np.triu_indices(2 * self.norb, 1)
        pairs = operator.two[left, right][:, left, right]
        return self._singles.matrix(operator.one) + self._pairs.matrix(pairs)

    @cached_property
    def _singles(self) -> _Removals:
        return _Removals(self, 1)

    @cached_property
    def _pairs(self) -> _Removals:
        return _Removals(self, 2)


class _Removals:
    """Each way to take `rank` electrons from a determinant. Two determinants couple if they can leave the same rest."""

    def __init__(self, sector: Sector, rank: int) -> None:
        modes = [Ladder(*divmod(number, 2), creates=False) for number in range(2 * sector.norb)]
        parts = [act(taken[::-1], sector.bits) for taken in combinations(modes, rank)]
        places, rests, signs = map(np.concatenate, zip(*parts, strict=True))
        taken = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
        _, rests, counts = np.unique(rests, return_inverse=True, return_counts=True)
        # The table has a row for each rest, with the removals that leave it. Gaps have the sign 0.
        table = np.full((len(counts), counts.max()), -1)
        table[np.arange(counts.max()) < counts[:, None]] = np.argsort(rests, kind="stable")
        self._kets = places[table].astype(np.int32), taken[table], np.where(table < 0, 0, signs[table])
        by_bra = np.argsort(places, kind="stable").reshape(len(sector.bits), -1)
        self._bras = rests[by_bra], taken[by_bra], signs[by_bra]

    def matrix(self, weights: Array) -> Matrix:
        """Σ weights[m,n] (removal m)† (removal n)"""
        (places, ket_taken, ket_signs), size = self._kets, len(self._bras[0])
        blocks = []
        for bras in np.array_split(np.arange(size), 1 + size // 200):
            rests, taken, signs = (each[bras] for each in self._bras)
            values = weights[taken[..., None], ket_taken[rests]] * ket_signs[rests] * signs[..., None]
            starts = np.arange(len(bras) + 1) * values[0].size
            blocks.append(scipy.sparse.csr_array((values.ravel(), places[rests].ravel(), starts), (len(bras), size)))
            blocks[-1].eliminate_zeros()
        return scipy.sparse.vstack(blocks, format="csr")
