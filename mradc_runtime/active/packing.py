"""CI vectors without the determinants that spatial symmetry forbids.

Irreducible representations (irreps) are numbered as in PySCF, so that the product of two is the XOR of their numbers.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.strings import Integers, count_strings, strings

MOST_IRREPS = 8
SMALL_SPACE = 7
"""Up to this many orbitals, loading the compiled loops takes longer than they and the packing save."""
IMPURITY = 1e-14
"""The share of a squared norm that counts as rounding, where it lies in other irreps."""


class SortedByIrrep(NamedTuple):
    """`members[starts[g] : starts[g + 1]]` have the irrep g, and `places` is the rank of each among those."""

    irreps: Integers
    members: Integers
    starts: Integers
    places: Integers
    widest: int

    def of(self, irrep: Any) -> Integers:
        return self.members[self.starts[irrep] : self.starts[irrep + 1]]


def sort_by_irrep(irreps: Integers) -> SortedByIrrep:
    members = np.argsort(irreps, kind="stable")
    counts, starts = np.bincount(irreps, minlength=MOST_IRREPS), np.zeros(MOST_IRREPS + 1, dtype=np.int64)
    counts.cumsum(out=starts[1:])
    places = np.empty_like(members)
    places[members] = np.arange(len(irreps)) - starts[irreps[members]]
    return SortedByIrrep(irreps, members, starts, places, int(counts.max()))


class Packing(NamedTuple):
    """The irreps of the active orbitals. In a packed vector, the row of an alpha string holds only the beta strings
    that give the vector's irrep, and then zeros. Where all orbitals have the irrep 0, that is the usual matrix.
    """

    orbitals: tuple[int, ...]

    @classmethod
    def plain(cls, norb: int) -> Packing:
        return cls((0,) * norb)

    @property
    def norb(self) -> int:
        return len(self.orbitals)

    @property
    def is_plain(self) -> bool:
        return not any(self.orbitals)

    @property
    def order(self) -> int:
        """About that of the group that the orbitals span."""
        return 1 << (len({0, *self.orbitals}) - 1).bit_length()

    @property
    def is_small(self) -> bool:
        return self.norb <= SMALL_SPACE

    @property
    def pays(self) -> bool:
        return not self.is_plain and not self.is_small

    def strings(self, nelec: int) -> SortedByIrrep:
        return _sorted_strings(self.orbitals, nelec)

    def shape(self, nelec: tuple[int, int]) -> tuple[int, int]:
        return count_strings(self.norb, nelec[0]), self.strings(nelec[1]).widest

    def gain(self, nelec: tuple[int, int]) -> float:
        """How many times shorter the packed vectors of the molecule and of its ions are, at the least."""
        counts = range(max(0, min(nelec) - 1), min(self.norb, max(nelec) + 1) + 1)
        return min(count_strings(self.norb, count) / self.strings(count).widest for count in counts)

    def pack(self, nelec: tuple[int, int], irreps: Integers, vectors: Array) -> Array:
        """`irreps` has the shape of the labels, which are all axes of `vectors` but the last two."""
        if self.is_plain:
            return vectors
        packed = np.zeros((*irreps.shape, *self.shape(nelec)))
        for label, alpha, beta in self._blocks(nelec, irreps):
            packed[label][alpha, : len(beta)] = vectors[label][np.ix_(alpha, beta)]
        return packed

    def unpack(self, nelec: tuple[int, int], irreps: Integers, packed: Array) -> Array:
        if self.is_plain:
            return packed
        vectors = np.zeros((*irreps.shape, *Packing.plain(self.norb).shape(nelec)))
        for label, alpha, beta in self._blocks(nelec, irreps):
            vectors[label][np.ix_(alpha, beta)] = packed[label][alpha, : len(beta)]
        return vectors

    def _blocks(self, nelec: tuple[int, int], irreps: Integers) -> Iterable[tuple[tuple[int, ...], Integers, Integers]]:
        alpha, beta = map(self.strings, nelec)
        present = np.flatnonzero(np.diff(alpha.starts))
        return ((label, alpha.of(g), beta.of(g ^ irreps[label])) for label in np.ndindex(irreps.shape) for g in present)


def direct_product(factors: Iterable[Integers]) -> Integers:
    """The irrep of each combination, with one axis for each factor."""
    return np.asarray(reduce(np.bitwise_xor.outer, factors, np.zeros((), dtype=np.int64)))


def irreps_of_rows(rows: Array, irreps: Integers) -> Integers | None:
    """The one irrep of each row, given that of each column, or None if a row is a mixture."""
    weights = np.zeros((len(rows), MOST_IRREPS))
    for weight, row in zip(weights, rows, strict=True):
        weight[:] = np.bincount(irreps, row * row, MOST_IRREPS)
    is_pure = (np.sort(weights)[:, :-1].sum(axis=1) <= IMPURITY * weights.max(initial=0)).all()
    return weights.argmax(axis=1) if is_pure else None


@lru_cache(256)
def _sorted_strings(orbitals: tuple[int, ...], nelec: int) -> SortedByIrrep:
    occupied = strings(len(orbitals), nelec)[:, None] >> np.arange(len(orbitals)) & 1
    return sort_by_irrep(np.bitwise_xor.reduce(occupied * np.array(orbitals, dtype=np.int64), axis=1))
