"""Occupation strings of one spin, and the tables that remove or add several electrons at once."""

from __future__ import annotations

from functools import cache
from itertools import combinations, permutations
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mradc_generated.support import Array

Integers = NDArray[np.int64]


def count_strings(norb: int, nelec: int) -> int:
    return comb(norb, nelec) if nelec >= 0 else 0


@cache
def strings(norb: int, nelec: int) -> Integers:
    """Bit patterns in ascending order, which is PySCF's."""
    return np.array(sorted(sum(1 << p for p in chosen) for chosen in combinations(range(norb), nelec)), dtype=np.int64)


def count_bits(patterns: Integers) -> Integers:
    return np.bitwise_count(patterns).astype(np.int64)


class Ladder(NamedTuple):
    """O_P|source> = sign |K>, for each string K and each ascending tuple P of orbitals, where O_P takes the electrons
    of P away or adds them. Tuples are in the order of the strings of their length.

    `source` and `sign` are indexed by [P, K], with sign 0 where no source leads to K. `allowed[K]` lists the other P.
    """

    source: Integers
    sign: Array
    allowed: Integers


@cache
def ladder(norb: int, reached: int, change: int) -> Ladder:
    """To the strings with `reached` electrons, from those with `reached - change`."""
    ends, masks = strings(norb, reached), strings(norb, abs(change))[:, None]
    possible = (masks & ends) == (masks if change > 0 else 0)
    source = np.where(possible, np.searchsorted(strings(norb, reached - change), masks ^ ends), 0)
    passed = count_bits(((1 << _tuples(norb, abs(change))) - 1)[:, :, None] & (ends & ~masks)[:, None]).sum(axis=1)
    allowed = np.nonzero(possible.T)[1].reshape(len(ends), -1)
    return Ladder(source, np.where(possible, 1.0 - 2 * (passed % 2), 0.0), np.ascontiguousarray(allowed))


def permutation_sign(order: list[int] | tuple[int, ...]) -> int:
    return -1 if sum(later < item for n, item in enumerate(order) for later in order[n + 1 :]) % 2 else 1


def pack_antisymmetric(array: Array, axis: int, norb: int, rank: int) -> Array:
    """Sum the signed permutations of `rank` flattened orbital axes onto the ascending tuples."""
    if rank < 2:
        return array
    (_, first), *others = _permuted_tuples(norb, rank)
    packed = array.take(first, axis)
    for sign, places in others:
        (np.add if sign > 0 else np.subtract)(packed, array.take(places, axis), out=packed)
    return packed


def unpack_antisymmetric(array: Array, axis: int, norb: int, rank: int) -> Array:
    """The transpose of `pack_antisymmetric`."""
    if rank < 2:
        return array
    source, signs = np.zeros(norb**rank, dtype=np.int64), np.zeros(norb**rank)
    for sign, places in _permuted_tuples(norb, rank):
        source[places], signs[places] = np.arange(len(places)), sign
    full = array.take(source, axis)
    full *= signs.reshape(-1, *[1] * (array.ndim - axis - 1))
    return full


@cache
def _tuples(norb: int, rank: int) -> Integers:
    return np.nonzero(strings(norb, rank)[:, None] >> np.arange(norb) & 1)[1].reshape(comb(norb, rank), rank)


@cache
def _permuted_tuples(norb: int, rank: int) -> list[tuple[int, Integers]]:
    strides = norb ** np.arange(rank - 1, -1, -1)
    return [(permutation_sign(order), _tuples(norb, rank)[:, order] @ strides) for order in permutations(range(rank))]
