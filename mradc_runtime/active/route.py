"""How a spin block of an operator gets from the ket to the bra: through particles or holes, and which spin leads."""

from __future__ import annotations

from functools import lru_cache
from itertools import compress, product
from math import comb, prod
from typing import NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.holes import surplus, to_holes
from mradc_runtime.active.strings import Ladder, ladder

_COPY = 10
"""Moving an element takes as long as this many multiply-adds of a GEMM."""


class SpinBlock(NamedTuple):
    """The numbers of (alpha, beta) creators and annihilators, and of the electrons between the two."""

    created: tuple[int, int]
    annihilated: tuple[int, int]
    between: tuple[int, int]

    @property
    def bra(self) -> tuple[int, int]:
        return self.between[0] + self.created[0], self.between[1] + self.created[1]

    @property
    def ket(self) -> tuple[int, int]:
        return self.between[0] + self.annihilated[0], self.between[1] + self.annihilated[1]

    @property
    def ranks(self) -> tuple[int, ...]:
        """The numbers of orbitals in the tuples along the first axes of the primitives' matrices."""
        return self.created[0], self.annihilated[0], self.created[1], self.annihilated[1]

    def fits(self, norb: int) -> bool:
        """Whether the block has determinants on both of its sides and in between."""
        return all(n >= 0 and n + max(c, d) <= norb for c, d, n in zip(*self, strict=True))


class Side(NamedTuple):
    """One spin of the bra or ket: its electrons, and those that it has where the two meet."""

    nelec: int
    between: int

    @property
    def rank(self) -> int:
        return abs(self.between - self.nelec)

    def ladder(self, norb: int) -> Ladder:
        return ladder(norb, self.between, self.between - self.nelec)

    def reachable(self, norb: int) -> int:
        """The number of tuples that lead to one string in between."""
        return comb(self.between if self.between > self.nelec else norb - self.between, self.rank)


class Route(NamedTuple):
    """The strings of the `major` spin are looped over, and those of the minor spin are the columns of a GEMM."""

    norb: int
    block: SpinBlock
    major: int
    through_holes: tuple[bool, ...]

    def sides(self, nelec: tuple[int, int]) -> tuple[Side, Side]:
        """The major and the minor spin of the block's bra or ket."""
        major, minor = (Side(nelec[spin], self._between(spin)) for spin in (self.major, 1 - self.major))
        return major, minor

    def arrange(self, matrix: Array) -> Array:
        """From [Qα,Pα, Qβ,Pβ, bra label, ket label] to [major, label, minor] of the bra and then of the ket."""
        for spin in compress((0, 1), self.through_holes):
            matrix = self._transform(matrix, spin, back=False)
        return matrix.transpose(self._order)

    def restore(self, gram: Array) -> Array:
        """The transpose of `arrange`."""
        gram = gram.transpose(np.argsort(self._order))
        for spin in compress((0, 1), self.through_holes):
            gram = self._transform(gram, spin, back=True)
        return gram

    def work(self, labels: tuple[int, int], order: int = 1) -> tuple[float, float]:
        """Multiply-adds, and elements moved, for these numbers of bra and ket labels in a group of that order."""
        ends = [self.sides(nelec) for nelec in (self.block.bra, self.block.ket)]
        inner = [count * comb(self.norb, minor.rank) / order for count, (_, minor) in zip(labels, ends, strict=True)]
        rows = [count * major.reachable(self.norb) for count, (major, _) in zip(inner, ends, strict=True)]
        spread = sum(count * comb(self.norb, major.nelec) for count, (major, _) in zip(inner, ends, strict=True))
        strings, columns = (comb(self.norb, side.between) for side in ends[0])
        moved = strings * (sum(rows) * columns + prod(rows) * max(order, columns / 128)) + 3 * spread * columns
        return strings * prod(rows) * columns, moved

    @property
    def _order(self) -> list[int]:
        major, minor = 2 * self.major, 2 - 2 * self.major
        return [major, 4, minor, major + 1, 5, minor + 1]

    def _between(self, spin: int) -> int:
        if not self.through_holes[spin]:
            return self.block.between[spin]
        created, nelec = self.block.created[spin], self.block.ket[spin]
        return nelec + created - surplus(self.norb, created, nelec)

    def _transform(self, array: Array, spin: int, *, back: bool) -> Array:
        block, between = self.block, self._between(spin)
        ranks = block.created[spin], block.annihilated[spin]
        change = to_holes(self.norb, *ranks, block.ket[spin])
        ranks = ranks if back else (between - block.bra[spin], between - block.ket[spin])
        array = np.moveaxis(array, (2 * spin, 2 * spin + 1), (0, 1))
        flat = (change.T if back else change) @ array.reshape(prod(array.shape[:2]), -1)
        shape = *(comb(self.norb, rank) for rank in ranks), *array.shape[2:]
        return np.moveaxis(flat.reshape(shape), (0, 1), (2 * spin, 2 * spin + 1))


@lru_cache(1024)
def cheapest_route(norb: int, block: SpinBlock, labels: tuple[int, int], order: int) -> Route:
    def cost(route: Route) -> float:
        multiplied, moved = route.work(labels, order)
        return multiplied + _COPY * moved

    choices = product((0, 1), product((False, True), repeat=2))
    return min((Route(norb, block, major, holes) for major, holes in choices), key=cost)
