"""Families of CI vectors that carry out the recipes of `mradc_generated.densities`.

A spin-free string is a sum over the spins of its operators. Each choice falls into one spin block, and
the blocks go to the primitives.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mradc_generated.support import Array
from mradc_runtime.active.packing import Packing, direct_product, irreps_of_rows
from mradc_runtime.active.primitives import Vectors, apply_block, gram_block, turn_spin
from mradc_runtime.active.route import SpinBlock
from mradc_runtime.active.strings import Integers, pack_antisymmetric, permutation_sign, unpack_antisymmetric

T = TypeVar("T", np.float64, np.int64)
Spins = tuple[int, ...]
"""0 is alpha and 1 is beta."""


class Component(NamedTuple):
    """The vectors for one choice of the spin labels, indexed by [*labels, alpha string, beta string]."""

    nelec: tuple[int, int]
    vectors: Array


class Symmetry(NamedTuple):
    """How the vectors are packed, and the irrep of each, indexed by their labels."""

    packing: Packing
    irreps: Integers


class _String(NamedTuple):
    """A string with chosen spins. `groups` are the orbitals of the creators and annihilators, alpha and then beta."""

    block: SpinBlock
    sign: int
    groups: tuple[str, str, str, str]


@dataclass(eq=False)
class States:
    """Vectors with label axes and spin labels. A component that is absent counts as zero.

    `flip_symmetric` says that turning all spins over changes at most the sign, which halves a density.
    With a `symmetry` the vectors are packed. An operator that does not respect it gives vectors that are not.
    """

    norb: int
    shape: tuple[int, ...]
    components: dict[Spins, Component]
    flip_symmetric: bool = False
    symmetry: Symmetry | None = None
    _grams: dict[object, Array] = field(default_factory=dict, init=False, repr=False)

    def __mul__(self, factor: float) -> States:
        return replace(self, components={key: Component(n, v * factor) for key, (n, v) in self.components.items()})

    def __truediv__(self, divisor: float) -> States:
        return self * (1 / divisor)

    def __add__(self, other: States) -> States:
        if not self._is_packed_like(other, same_irreps=True):
            return self.unpacked() + other.unpacked()
        total = dict(self.components)
        for key, component in other.components.items():
            _accumulate(total, key, component)
        return replace(self, components=total)

    def unpacked(self) -> States:
        if self.symmetry is None:
            return self
        packing, irreps = self.symmetry
        components = {key: Component(n, packing.unpack(n, irreps, v)) for key, (n, v) in self.components.items()}
        return replace(self, components=components, symmetry=None)

    def apply(self, coefficient: Array, subscripts: str, operators: str, first_spin: int | None = None) -> States:
        """Σ coefficient operators |self>; see `mradc_generated.support.State`.

        `first_spin` keeps only the components in which the first spin label of the result has that value.
        """
        coefficient = np.asarray(coefficient)
        (own, _), (labels, spins), (out_labels, out_spins) = _parse(subscripts)
        labels = (passing := "".join(map(str, range(len(self.shape) - len(labels))))) + labels
        out_labels = passing + out_labels
        sizes = dict(zip(labels + own, self.shape + coefficient.shape, strict=True))
        kept, summed = ("".join(x for x in labels if (x in out_labels) == stays) for stays in (True, False))
        new = "".join(x for x in out_labels if x not in labels)
        packing, irreps = self._layout
        irreps = _regroup(irreps, labels, (kept, summed), sizes)
        orbitals = "".join(x for x in own if x not in new + summed)
        reached = _irreps_reached(packing, irreps, coefficient, own, (new, summed, orbitals), sizes)
        if reached is None:
            return self.unpacked().apply(coefficient, subscripts, operators, first_spin)

        matrices: dict[tuple[Spins, Spins, SpinBlock], Array] = {}
        for key, (nelec, _) in self.components.items():
            outer = key[: len(key) - len(spins)]
            for chosen in _choose_spins(operators, spins, key[len(outer) :], out_spins):
                block, sign, groups = _arrange(operators, chosen, nelec)
                if block.fits(self.norb) and (first_spin is None or chosen[out_spins[0]] == first_spin):
                    term = _regroup(coefficient, own, (*groups, new, summed), sizes)
                    place = key, outer + tuple(chosen[spin] for spin in out_spins), block
                    matrices[place] = _add_signed(matrices.get(place), sign, term)

        totals: dict[Spins, tuple[tuple[int, int], Array]] = {}
        for (key, out_key, block), matrix in matrices.items():
            for axis, rank in enumerate(block.ranks):
                matrix = pack_antisymmetric(matrix, axis, self.norb, rank)
            ket = _regroup(self.components[key].vectors, labels, (kept, summed), sizes)
            if ket.size and matrix.size:
                given = Vectors(ket, irreps[:, 0] ^ irreps[0, 0], irreps[0])
                earlier = totals.get(out_key, (None, None))[1]
                totals[out_key] = block.bra, apply_block(packing, block, matrix, given, reached, earlier)
        result = {key: Component(n, _ungroup(v, (kept, new), out_labels, sizes)) for key, (n, v) in totals.items()}
        symmetry = None
        if self.symmetry and result:
            irreps = direct_product([irreps[:, 0] ^ irreps[0, 0], reached])
            symmetry = Symmetry(packing, _ungroup(irreps, (kept, new), out_labels, sizes))
        return States(self.norb, tuple(sizes[x] for x in out_labels), result, self.flip_symmetric, symmetry)

    def turned(self, into: int) -> States:
        """S+ (`into` alpha) or S- on each component, up to a sign that cancels between the two."""
        packing, irreps = self._layout
        result, no_label = {}, np.zeros(1, dtype=np.int64)
        for key, (nelec, vectors) in self.components.items():
            block = SpinBlock((1 - into, into), (into, 1 - into), (nelec[0] - into, nelec[1] - 1 + into))
            if block.fits(self.norb) and vectors.size:
                ket = Vectors(vectors.reshape(-1, 1, *vectors.shape[-2:]), irreps.ravel(), no_label)
                out = turn_spin(packing, block, ket)
                result[key] = Component(block.bra, out.reshape(*self.shape, *out.shape[-2:]))
        return replace(self, components=result)

    def density(
        self, ket: States, subscripts: str, operators: str, weighted: tuple[str, Sequence[float]] | None = None
    ) -> Array:
        """<self| operators |ket>. `weighted` names one spin, and gives a factor for each of its values."""
        if not self._is_packed_like(ket):
            return self.unpacked().density(ket.unpacked(), subscripts, operators, weighted)
        flips = self.flip_symmetric and ket.flip_symmetric and not weighted
        (labels, spins), (ket_labels, ket_spins), (axes, _) = _parse(subscripts)
        sizes = dict.fromkeys(axes, self.norb) | dict(zip(labels + ket_labels, self.shape + ket.shape, strict=True))
        total = np.zeros([sizes[x] for x in axes])
        for key, ket_key in product(self.components, ket.components) if total.size else ():
            blocks: dict[SpinBlock, Array] = {}
            for chosen in _choose_spins(operators, spins + ket_spins, key + ket_key):
                weight = _flip_weight(chosen) if flips else 1
                scale = weighted[1][chosen[weighted[0]]] if weighted else 1
                block, sign, groups = _arrange(operators, chosen, ket.components[ket_key].nelec)
                if weight and scale and block.fits(self.norb):
                    if block not in blocks:
                        blocks[block] = self._gram(key, ket, ket_key, block)
                    term = _ungroup(blocks[block], (*groups, labels, ket_labels), axes, sizes)
                    for _ in range(weight):
                        total = _add_signed(total, sign, term if scale == 1 else scale * term)
        return total

    def _gram(self, key: Spins, ket: States, ket_key: Spins, block: SpinBlock) -> Array:
        # Densities that couple the same spins in different ways are sums of the same blocks.
        place = key, None if ket is self else ket, ket_key, block
        if place not in self._grams:
            self._grams[place] = gram_block(self._layout.packing, block, self._stacked(key), ket._stacked(ket_key))
        gram = self._grams[place]
        for axis, rank in enumerate(block.ranks):
            gram = unpack_antisymmetric(gram, axis, self.norb, rank)
        return gram

    @property
    def _layout(self) -> Symmetry:
        return self.symmetry or Symmetry(Packing.plain(self.norb), np.zeros(self.shape, dtype=np.int64))

    def _stacked(self, key: Spins) -> Vectors:
        vectors, irreps = self.components[key].vectors, self._layout.irreps.ravel()
        return Vectors(vectors.reshape(1, len(irreps), *vectors.shape[-2:]), np.zeros(1, dtype=np.int64), irreps)

    def _is_packed_like(self, other: States, *, same_irreps: bool = False) -> bool:
        if self.symmetry is None or other.symmetry is None:
            return self.symmetry is other.symmetry
        (packing, irreps), theirs = self.symmetry, other.symmetry
        return packing == theirs.packing and (not same_irreps or np.array_equal(irreps, theirs.irreps))


def _irreps_reached(
    packing: Packing, irreps: Integers, coefficient: Array, own: str, groups: Sequence[str], sizes: dict[str, int]
) -> Integers | None:
    """Of the new labels, for the first passing one; or None if the result has no irrep of that form.

    `irreps` are indexed by [passing label, summed label], and `groups` are the new and summed labels and the orbitals.
    """
    count = prod(sizes[x] for x in groups[0])
    if packing.is_plain or not irreps.size:
        return np.zeros(count, dtype=np.int64)
    if (irreps != irreps[:, :1] ^ irreps[0, 0] ^ irreps[0]).any():
        return None
    columns = direct_product([irreps[0], *[np.array(packing.orbitals)] * len(groups[2])]).ravel()
    return irreps_of_rows(_regroup(coefficient, own, groups, sizes).reshape(count, len(columns)), columns)


def _parse(subscripts: str) -> list[tuple[str, str]]:
    return [word.partition("|")[::2] for word in subscripts.replace("->", ",").split(",")]


def _choose_spins(operators: str, bound: str, values: Spins, more: str = "") -> Iterator[dict[str, int]]:
    """Each choice of the spins of a string that agrees with those of the states."""
    fixed = dict(zip(bound, values, strict=True))
    if all(fixed[spin] == value for spin, value in zip(bound, values, strict=True)):
        free = list(
            dict.fromkeys(spin for spin in [*(word[1] for word in operators.split()), *more] if spin not in fixed)
        )
        for choice in product((0, 1), repeat=len(free)):
            yield fixed | dict(zip(free, choice, strict=True))


def _flip_weight(chosen: dict[str, int]) -> int:
    """Of two choices that differ by turning all spins over, count the one with more alpha spins twice."""
    spins = list(chosen.values())
    return 2 * ((2 * sum(spins), spins[0]) < (len(spins), 1)) if spins else 1


def _arrange(operators: str, chosen: dict[str, int], nelec: tuple[int, int]) -> _String:
    words = operators.split()
    kinds = [(chosen[word[1]], not word.endswith("†")) for word in words]
    order = sorted(range(len(words)), key=kinds.__getitem__)
    created, annihilated = (
        ["".join(words[n][0] for n in order if kinds[n] == (spin, kind)) for spin in (0, 1)] for kind in (False, True)
    )
    lost = len(annihilated[0]), len(annihilated[1])
    block = SpinBlock((len(created[0]), len(created[1])), lost, (nelec[0] - lost[0], nelec[1] - lost[1]))
    # Beta operators pass the alpha electrons, and a tuple of annihilators acts from its first orbital on.
    sign = permutation_sign(order) * (-1) ** (nelec[0] * (block.created[1] + lost[1]) % 2)
    return _String(block, sign, (created[0], annihilated[0][::-1], created[1], annihilated[1][::-1]))


def _regroup(array: NDArray[T], letters: str, groups: Sequence[str], sizes: dict[str, int]) -> NDArray[T]:
    """Merge the leading axes `letters` into one axis for each group."""
    order = [letters.index(x) for group in groups for x in group] + list(range(len(letters), array.ndim))
    return array.transpose(order).reshape(
        *(prod(sizes[x] for x in group) for group in groups), *array.shape[len(letters) :]
    )


def _ungroup(array: NDArray[T], groups: Sequence[str], letters: str, sizes: dict[str, int]) -> NDArray[T]:
    """The inverse of `_regroup`."""
    joined = "".join(groups)
    split = array.reshape(tuple(sizes[x] for x in joined) + array.shape[len(groups) :])
    return split.transpose([joined.index(x) for x in letters] + list(range(len(letters), split.ndim)))


def _add_signed(total: Array | None, sign: int, term: Array) -> Array:
    if total is None:
        return term * sign
    return (np.add if sign > 0 else np.subtract)(total, term, out=total)


def _accumulate(components: dict[Spins, Component], key: Spins, new: Component) -> None:
    components[key] = Component(new.nelec, components[key].vectors + new.vectors) if key in components else new
