"""Operators as explicit matrices between the determinants of one group of orbitals.

A determinant is an integer, whose bit n is the occupation of spin orbital n. With spin labels, orbital p has the spin
orbitals 2p and 2p + 1.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqa.numeric import Array, Operand, contract

Bits = NDArray[np.int64]


class Ladder(NamedTuple):
    """A creator or an annihilator for the orbitals `span` of its group, with the names of its indices."""

    creates: bool
    span: slice
    orbital: Hashable
    spin: Hashable | None


@cache
def determinants(modes: int, electrons: int) -> Bits:
    every = np.arange(2**modes)
    return every[np.bitwise_count(every) == electrons] if electrons >= 0 else every[:0]


def sign_before(bits: Bits, mode: Bits | int) -> Array:
    return 1.0 - 2.0 * (np.bitwise_count(bits & ((1 << mode) - 1)) % 2)


@cache
def annihilators(modes: int, electrons: int) -> Array:
    """[spin orbital, determinant with one electron fewer, determinant]"""
    source, target = determinants(modes, electrons), determinants(modes, electrons - 1)
    matrices = np.zeros((modes, len(target), len(source)))
    for mode in range(modes):
        (columns,) = np.nonzero(source >> mode & 1)
        rows = np.searchsorted(target, source[columns] ^ (1 << mode))
        matrices[mode, rows, columns] = sign_before(source[columns], mode)
    return matrices


def string_matrices(
    ladders: Sequence[Ladder], modes: int, electrons: int, group: Hashable
) -> tuple[list[Operand], int] | None:
    """The matrices of a string that acts on so many electrons, and how many it leaves; None if it destroys them all.

    They take the determinants (group, number of operators) to the determinants (group, 0).
    """
    operands: list[Operand] = []
    for n, (creates, span, orbital, spin) in reversed(list(enumerate(ladders))):
        electrons += 1 if creates else -1
        if not 0 <= electrons <= modes:
            return None
        matrices = annihilators(modes, electrons + (not creates))
        sides = ((group, n + 1), (group, n)) if creates else ((group, n), (group, n + 1))
        if spin is None:
            operands.append((matrices[span], (orbital, *sides)))
        else:
            operands.append((matrices.reshape(-1, 2, *matrices.shape[1:])[span], (orbital, spin, *sides)))
    return operands, electrons


@dataclass(frozen=True)
class Vectors:
    """States of the active space, with the methods that the recipes of a kernel call.

    By their number of electrons, the arrays are [*labels and spins, member, determinant]. The members of an ensemble
    are summed in each density.
    """

    modes: int
    sectors: Mapping[int, Array]
    shape: tuple[int, ...] = ()

    def applied(
        self, tensors: Sequence[Operand], ladders: Sequence[Ladder], own: Sequence[Hashable], axes: Sequence[Hashable]
    ) -> dict[int, Array]:
        """Σ tensors ladders |self[own]>, with the open `axes`."""
        sectors = {}
        for electrons, vectors in self.sectors.items():
            if string := string_matrices(ladders, self.modes, electrons, "active"):
                ket = vectors, (*own, "member", ("active", len(ladders)))
                sectors[string[1]] = contract([*tensors, *string[0], ket], (*axes, "member", ("active", 0)))
        return sectors

    def between(
        self, own: Sequence[Hashable], ladders: Sequence[Ladder], ket: Vectors, its: Sequence[Hashable]
    ) -> list[list[Operand]]:
        """<self[own]| ladders |ket[its]>, as a sum of products that are still to be contracted."""
        products = []
        for electrons, vectors in ket.sectors.items():
            string = string_matrices(ladders, self.modes, electrons, "active")
            if string and string[1] in self.sectors:
                bra = self.sectors[string[1]], (*own, "member", ("active", 0))
                products.append([bra, *string[0], (vectors, (*its, "member", ("active", len(ladders))))])
        return products

    def apply(self, coefficient: Array, subscripts: str, operators: str) -> Vectors:
        first, own, result = _words(subscripts)
        sizes = dict(zip(first + own, np.shape(coefficient) + self.shape, strict=True))
        sectors = self.applied([(coefficient, first)], _ladders(operators), own, result)
        return Vectors(self.modes, sectors, tuple(sizes.get(letter, 2) for letter in result))

    def density(self, ket: Vectors, subscripts: str, operators: str) -> Array:
        own, its, result = _words(subscripts)
        ladders = _ladders(operators)
        orbitals = self.modes // 2 if ladders and ladders[0].spin else self.modes
        sizes = dict(zip(own + its, self.shape + ket.shape, strict=True))
        zero = np.zeros([sizes.get(letter, orbitals) for letter in result])
        return sum((contract(product, result) for product in self.between(own, ladders, ket, its)), zero)

    def with_spin_matrix(self, matrix: Array) -> Vectors:
        sectors = {n: np.einsum("...md,st->...stmd", vectors, matrix) for n, vectors in self.sectors.items()}
        return Vectors(self.modes, sectors, (*self.shape, 2, 2))


def _words(subscripts: str) -> list[str]:
    return subscripts.replace("|", "").replace("->", ",").split(",")


def _ladders(operators: str) -> list[Ladder]:
    words = operators.split()
    return [Ladder("†" in word, slice(None), word[0], word.rstrip("†")[1:] or None) for word in words]


def open_axes(*groups: Sequence[Hashable]) -> list[Hashable]:
    """Those that occur once."""
    return [name for name, n in Counter(name for group in groups for name in group).items() if n == 1]
