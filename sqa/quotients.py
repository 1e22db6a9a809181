"""Orbital-energy denominators."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import permutations, product

from sqa.expression import Expression
from sqa.printing import format_term
from sqa.spaces import Index, Kind
from sqa.tensors import Symmetry, Tensor, fingerprint

_SIGNS = {Kind.OCCUPIED: -1, Kind.VIRTUAL: 1, Kind.LABEL: 0, Kind.SPIN: 0}


class Quotient(Tensor):
    """The tensor name[axes] = numerator / (the orbital energies of the virtual axes - those of the occupied ones).

    A denominator would use each index a third time, so the quotient is a tensor of its own. It has the symmetry of
    its numerator. `signs` gives the multiple of the energy for each axis, where those of the spaces will not do.
    `energies` names the vector of orbital energies.
    """

    numerator: Expression
    axes: tuple[Index, ...]
    signs: tuple[int, ...]
    energies: Tensor

    def __new__(
        cls,
        name: str,
        numerator: Expression,
        axes: Sequence[Index],
        *,
        signs: Sequence[int] | None = None,
        energies: str = "e",
        latex: str = "",
    ) -> Quotient:
        numerator, axes = numerator.simplify(), tuple(axes)
        for term, _ in numerator:
            if term.operators or any(tensor.position for tensor, _ in term.factors):
                raise ValueError(f"{name}: {format_term(term)} has operators or states; take its expectation() first")
        if len(set(axes)) != len(axes) or (numerator and set(axes) != numerator.free):
            raise ValueError(f"{name}: the axes must list each of {sorted(numerator.free)} once, got {list(axes)}")
        if signs is None and any(axis.space.kind is Kind.ACTIVE for axis in axes):
            raise ValueError(f"{name}: an active orbital may be filled or emptied, so give the signs of the energies")
        signs = tuple(_SIGNS[axis.space.kind] for axis in axes) if signs is None else tuple(signs)
        if len(signs) != len(axes) or not any(signs) or not all(isinstance(sign, int) for sign in signs):
            raise ValueError(f"{name}: the denominator needs an integer sign for each axis, not all 0; got {signs}")
        if any(sign and not axis.space.has_orbitals for axis, sign in zip(axes, signs, strict=True)):
            raise ValueError(f"{name}: only orbitals have energies, so the sign of any other axis must be 0")
        meaning = fingerprint((sorted(numerator), axes, signs, energies))
        self = cls.with_meaning(meaning, name, len(axes), _symmetries(numerator, axes, signs), latex)
        self.numerator, self.axes, self.signs, self.energies = numerator, axes, signs, Tensor(energies, 1)
        return self

    def __call__(self, *indices: Index) -> Expression:
        result = super().__call__(*indices)
        if [index.space for index in indices] != [axis.space for axis in self.axes]:
            block = "".join(axis.space.symbol for axis in self.axes)
            raise ValueError(f"{self.name} is defined for the block {block} only, got {result}")
        return result

    @property
    def inputs(self) -> set[Tensor]:
        """The tensors on which it depends, also through other quotients."""
        direct = {self.energies, *(tensor for term, _ in self.numerator for tensor, _ in term.factors)}
        return direct.union(*(tensor.inputs for tensor in direct if isinstance(tensor, Quotient)))


def _symmetries(numerator: Expression, axes: tuple[Index, ...], signs: tuple[int, ...]) -> Iterator[Symmetry]:
    alike: dict[object, list[int]] = {}
    for slot, (axis, sign) in enumerate(zip(axes, signs, strict=True)):
        alike.setdefault((axis.space, sign), []).append(slot)
    slots = [slot for group in alike.values() for slot in group]
    for images in product(*map(permutations, alike.values())) if numerator else ():
        order = tuple(image for _, image in sorted(zip(slots, sum(images, ()), strict=True)))
        permuted = numerator.rename({axis: axes[n] for axis, n in zip(axes, order, strict=True)})
        yield from ((order, sign) for sign in (1, -1) if permuted == numerator * sign)
