"""The densities of the reference in terms of their cumulants, and the reverse.

A density is the signed sum, over the partitions of its string, of products of cumulants. A spin-free
cumulant is the spin-orbital one, summed over spin as the density is, and has the same axes.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import combinations, product
from math import factorial

from sqa.expression import Expression
from sqa.spaces import Index
from sqa.states import Density, contract_with_reference
from sqa.substitution import Rule, replace_factors
from sqa.tensors import Factor, Operator, Tensor, Term


class Cumulant(Tensor):
    """The connected part of `density`. That of one particle is the density itself."""

    density: Density


def to_cumulants(expression: Expression, max_rank: int | None = None) -> Expression:
    """Write dm2, dm3, ... through dm1 and cumulant2, cumulant3, ..., neglecting those above `max_rank`."""
    if max_rank is not None and max_rank < 1:
        raise ValueError(f"max_rank counts particles and must be at least 1, got {max_rank}")

    def expand(factor: Factor) -> Rule | None:
        if isinstance(factor.tensor, Density) and factor.tensor.is_of_reference:
            return _partitioned(factor.tensor, into_cumulants=True)
        return None

    def is_kept(term: Term) -> bool:
        return not max_rank or all(t.rank <= 2 * max_rank for t, _ in term.factors if isinstance(t, Cumulant))

    return replace_factors(expression, expand).select(is_kept)


def from_cumulants(expression: Expression) -> Expression:
    """Write each cumulant through densities. After `to_cumulants(..., 2)`, only dm1 and dm2 remain."""

    def expand(factor: Factor) -> Rule | None:
        if isinstance(factor.tensor, Cumulant):
            return _partitioned(factor.tensor.density, into_cumulants=False)
        return None

    return replace_factors(expression, expand)


def _partitioned(density: Density, *, into_cumulants: bool) -> Rule:
    slots = tuple(axis.space.index(str(slot)) for slot, axis in enumerate(density.axes))
    string = density.definition.rename(dict(zip(density.axes, slots, strict=True))).operators
    return _partition_sum(string, into_cumulants=into_cumulants), slots


@cache
def _partition_sum(string: tuple[Operator, ...], *, into_cumulants: bool) -> Expression:
    total = Expression()
    for blocks in _partitions(string):
        # The Möbius function of the partitions inverts the sum.
        weight = 1 if into_cumulants else (-1) ** (len(blocks) - 1) * factorial(len(blocks) - 1)
        partial = Expression.of(Term((), string), weight)
        # The small blocks close the spins of the largest, which then needs no average over spin.
        for block in sorted(blocks, key=len):
            partial = Expression.collect(_contract_block(partial, block, into_cumulants and len(block) > 2))
        total += partial
    return total


def _contract_block(expression: Expression, block: set[Index], as_cumulant: bool) -> Iterator[tuple[Term, Fraction]]:
    for term, value in expression:
        positions = [n for n, operator in enumerate(term.operators) if operator.orbital in block]
        for ((*others, (density, indices)), operators), weight in contract_with_reference(term, positions):
            assert isinstance(density, Density)
            last = Factor(_cumulant(density) if as_cumulant else density, indices)
            yield Term((*others, last), operators), weight * value


def _partitions(string: tuple[Operator, ...]) -> Iterator[list[set[Index]]]:
    """The orbitals of a string, divided into blocks of as many creators as annihilators."""
    if not string:
        yield []
        return
    (first, *creators), annihilators = ([op.orbital for op in string if op.creates == kind] for kind in (True, False))
    for size in range(len(annihilators)):
        for upper, lower in product(combinations(creators, size), combinations(annihilators, size + 1)):
            block = {first, *upper, *lower}
            for others in _partitions(tuple(op for op in string if op.orbital not in block)):
                yield [block, *others]


@cache
def _cumulant(density: Density) -> Cumulant:
    look = density.latex.replace("Gamma", "Lambda").replace("gamma", "lambda")
    cumulant = Cumulant(f"cumulant{density.rank // 2}", density.rank, density.symmetry, look)
    cumulant.density = density
    return cumulant
