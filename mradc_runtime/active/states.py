"""Families of CI vectors that carry out the recipes of `mradc_generated.densities`.

A spin-free string is a sum over the spins of its operators. Each choice falls into one spin block, and
the blocks go to the primitives.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.primitives import SpinBlock, apply_block, gram_block
from mradc_runtime.active.strings import pack_antisymmetric, permutation_sign, unpack_antisymmetric

Spins = tuple[int, ...]
"""0 is alpha and 1 is beta."""


class Component(NamedTuple):
    """The vectors for one choice of the spin labels, indexed by [*labels, alpha string, beta string]."""

    nelec: tuple[int, int]
    vectors: Array


class _String(NamedTuple):
    """A string with chosen spins. `groups` are the orbitals of the major and minor creators and annihilators."""

    block: SpinBlock
    sign: int
    groups: tuple[str, str, str, str]


@dataclass(eq=False)
class States:
    """Vectors with label axes and spin labels. A component that is absent counts as zero.

    `flip_symmetric` says that turning all spins over changes at most the sign, which halves a density.
    """

    norb: int
    shape: tuple[int, ...]
    components: dict[Spins, Component]
    flip_symmetric: bool = False
    _grams: dict[object, Array] = field(default_factory=dict, init=False, repr=False)

    def __mul__(self, factor: float) -> States:
        return replace(self, components={key: Component(n, v * factor) for key, (n, v) in self.components.items()})

    def __truediv__(self, divisor: float) -> States:
        return self * (1 / divisor)

    def __add__(self, other: States) -> States:
        total = dict(self.components)
        for key, component in other.components.items():
            _accumulate(total, key, component)
        return replace(self, components=total)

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

        matrices: dict[tuple[Spins, Spins, SpinBlock], Array] = {}
        for key, (nelec, _) in self.components.items():
            outer = key[: len(key) - len(spins)]
            for chosen in _choose_spins(operators, spins, key[len(outer) :], out_spins):
                block, sign, (big, small, big_in, small_in) = _arrange(operators, chosen, nelec)
                if block.fits(self.norb) and (first_spin is None or chosen[out_spins[0]] == first_spin):
                    term = _regroup(coefficient, own, (big, new, small, big_in, summed, small_in), sizes)
                    place = key, outer + tuple(chosen[spin] for spin in out_spins), block
                    matrices[place] = _add_signed(matrices.get(place), sign, term)

        result: dict[Spins, Component] = {}
        for (key, out_key, block), matrix in matrices.items():
            for axis, rank in _tuple_axes(block):
                matrix = pack_antisymmetric(matrix, axis, self.norb, rank)
            ket = _regroup(self.components[key].vectors, labels, (kept, summed), sizes)
            if ket.size and matrix.size:
                vectors = _ungroup(apply_block(self.norb, block, matrix, ket), (kept, new), out_labels, sizes)
                nelec = block.between[0] + block.created[0], block.between[1] + block.created[1]
                _accumulate(result, out_key, Component(nelec, vectors))
        return States(self.norb, tuple(sizes[x] for x in out_labels), result, self.flip_symmetric)

    def density(
        self, ket: States, subscripts: str, operators: str, weighted: tuple[str, Sequence[float]] | None = None
    ) -> Array:
        """<self| operators |ket>. `weighted` names one spin, and gives a factor for each of its values."""
        flips = self.flip_symmetric and ket.flip_symmetric and not weighted
        (labels, spins), (ket_labels, ket_spins), (axes, _) = _parse(subscripts)
        sizes = dict.fromkeys(axes, self.norb) | dict(zip(labels + ket_labels, self.shape + ket.shape, strict=True))
        total = np.zeros([sizes[x] for x in axes])
        for key, ket_key in product(self.components, ket.components) if total.size else ():
            blocks: dict[SpinBlock, Array] = {}
            for chosen in _choose_spins(operators, spins + ket_spins, key + ket_key):
                weight = _flip_weight(chosen) if flips else 1
                scale = weighted[1][chosen[weighted[0]]] if weighted else 1
                block, sign, (big, small, big_in, small_in) = _arrange(operators, chosen, ket.components[ket_key].nelec)
                if weight and scale and block.fits(self.norb):
                    if block not in blocks:
                        blocks[block] = self._gram(key, ket, ket_key, block)
                    term = _ungroup(blocks[block], (big, labels, small, big_in, ket_labels, small_in), axes, sizes)
                    for _ in range(weight):
                        total = _add_signed(total, sign, term if scale == 1 else scale * term)
        return total

    def _gram(self, key: Spins, ket: States, ket_key: Spins, block: SpinBlock) -> Array:
        # Densities that couple the same spins in different ways are sums of the same blocks.
        place = key, None if ket is self else ket, ket_key, block
        if place not in self._grams:
            left, right = self.components[key].vectors, ket.components[ket_key].vectors
            self._grams[place] = gram_block(self.norb, block, *(v.reshape(-1, *v.shape[-2:]) for v in (left, right)))
        gram = self._grams[place]
        for axis, rank in _tuple_axes(block):
            gram = unpack_antisymmetric(gram, axis, self.norb, rank)
        return gram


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
    major, minor = block.major, 1 - block.major
    return _String(block, sign, (created[major], created[minor], annihilated[major][::-1], annihilated[minor][::-1]))


def _tuple_axes(block: SpinBlock) -> list[tuple[int, int]]:
    """(axis, number of orbitals) for the tuples in the matrices of the primitives."""
    major, minor = block.major, 1 - block.major
    return [
        (0, block.created[major]),
        (2, block.created[minor]),
        (3, block.annihilated[major]),
        (5, block.annihilated[minor]),
    ]


def _regroup(array: Array, letters: str, groups: Sequence[str], sizes: dict[str, int]) -> Array:
    """Merge the leading axes `letters` into one axis for each group."""
    order = [letters.index(x) for group in groups for x in group] + list(range(len(letters), array.ndim))
    return array.transpose(order).reshape(
        *(prod(sizes[x] for x in group) for group in groups), *array.shape[len(letters) :]
    )


def _ungroup(array: Array, groups: Sequence[str], letters: str, sizes: dict[str, int]) -> Array:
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
