"""Second quantization by brute force. A determinant is an integer, whose bit 2p + σ is the spin orbital pσ."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array = NDArray[np.float64]
Bits = NDArray[np.int64]
ALPHA, BETA = SPINS = 0, 1


class Ladder(NamedTuple):
    orbital: int
    spin: int
    creates: bool


String = tuple[Ladder, ...]
Strings = list[tuple[float, String]]
"""An operator, as a weighted sum of products."""


def act(string: String, determinants: Bits) -> tuple[NDArray[np.intp], Bits, Array]:
    """The places of the determinants that a string does not destroy, what they become, and the signs."""
    places, signs = np.arange(len(determinants)), np.ones(len(determinants))
    for orbital, spin, creates in reversed(string):
        bit = 1 << (2 * orbital + spin)
        survive = (determinants & bit == 0) == creates
        places, determinants, signs = places[survive], determinants[survive] ^ bit, signs[survive]
        signs = np.where(np.bitwise_count(determinants & (bit - 1)) % 2, -signs, signs)
    return places, determinants, signs


def matrix(operator: Strings, source: Bits, target: Bits) -> Any:
    """The sparse matrix of an operator. `target` is sorted, and holds all that it reaches from `source`."""
    parts = [act(string, source) for _, string in operator]
    columns, reached, signs = map(np.concatenate, zip(*parts, strict=True))
    rows = np.searchsorted(target, reached)
    assert np.array_equal(target[rows], reached)
    weights = np.repeat([weight for weight, _ in operator], [len(places) for places, _, _ in parts])
    return scipy.sparse.coo_array((weights * signs, (rows, columns)), shape=(len(target), len(source)))


def one_body(pairs: Iterable[tuple[int, int, int, int]]) -> Strings:
    """Σ pσ† qτ over the given (p, σ, q, τ)."""
    return [(1.0, (Ladder(p, left, True), Ladder(q, right, False))) for p, left, q, right in pairs]


def spin_projector(norb: int, bits: Bits, kept: float, other: float) -> Any:
    """Removes the total spin `other` from vectors over the sorted `bits`, and keeps the spin `kept` as it is."""
    pairs = product(range(norb), repeat=2)
    # S² = S- S+ + Ms (Ms + 1)
    flips = [
        (Ladder(p, BETA, True), Ladder(p, ALPHA, False), Ladder(q, ALPHA, True), Ladder(q, BETA, False))
        for p, q in pairs
    ]
    ms = np.bitwise_count(bits & sum(4**p for p in range(norb))) - np.bitwise_count(bits) / 2
    shifted = scipy.sparse.diags_array(ms * (ms + 1) - other * (other + 1))
    square = matrix([(1.0, string) for string in flips], bits, bits).tocsr() + shifted
    return square / (kept * (kept + 1) - other * (other + 1))


@dataclass(frozen=True)
class SpinFree:
    """Σ one[p,q] pσ† qσ + Σ two[p,q,r,s] pσ† rτ† sτ qσ"""

    one: Array
    two: Array

    def __add__(self, other: SpinFree) -> SpinFree:
        return SpinFree(self.one + other.one, self.two + other.two)

    def __rmul__(self, factor: float) -> SpinFree:
        return SpinFree(factor * self.one, factor * self.two)

    def __sub__(self, other: SpinFree) -> SpinFree:
        return self + -1 * other

    def adjoint(self) -> SpinFree:
        return SpinFree(self.one.T, self.two.transpose(1, 0, 3, 2))


class Determinants:
    """All determinants with a number of electrons and one of the given values of 2 Ms."""

    def __init__(self, norb: int, electrons: int, twice_ms: Collection[int]) -> None:
        self.norb = norb
        every = np.arange(4**norb)
        alpha = np.bitwise_count(every & sum(4**p for p in range(norb))).astype(int)
        self.bits = every[(np.bitwise_count(every) == electrons) & np.isin(2 * alpha - electrons, list(twice_ms))]

    @cached_property
    def _excitations(self) -> Any:
        """The matrices E_pq = Σ pσ† qσ, one above the other."""
        pairs = product(range(self.norb), repeat=2)
        blocks = [matrix(one_body((p, s, q, s) for s in SPINS), self.bits, self.bits) for p, q in pairs]
        return scipy.sparse.vstack(blocks).tocsc()

    def apply(self, operator: SpinFree, vector: Array) -> Array:
        # pσ† rτ† sτ qσ = E_pq E_rs - δ_qr E_ps, and E_pq is the transpose of E_qp.
        excited = (self._excitations @ vector).reshape(self.norb**2, -1)
        inner = operator.two.transpose(1, 0, 2, 3).reshape(self.norb**2, -1) @ excited
        one = operator.one - np.einsum("pqqs->ps", operator.two)
        return self._excitations.T @ inner.ravel() + one.ravel() @ excited

    def exponential(self, operator: SpinFree, vector: Array) -> Array:
        """exp(operator) vector, for a small operator: its series, to the last digit."""
        total = term = vector
        for n in count(1):
            term = self.apply(operator, term) / n
            total = total + term
            if not np.linalg.norm(term) > 1e-13 * np.linalg.norm(total):
                break
        return total
