"""Removes the densities above any rank from any equation, exactly, through intermediate states.

It makes the move of `rank_reduction`, but searches for it: any tensors of the term may join a state, together with
the operators that they are summed with, if the density is then left with fewer active indices.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from itertools import combinations, count
from math import prod
from typing import NamedTuple

from sqa import SPIN, Cumulant, Density, Expression, Factor, Index, Kind, Operator, Space, Tensor, Term, to_densities
from sqa.printing import format_term
from sqa.states import split_sides
from sqa.tensors import DELTA, fingerprint

from ..optimize.cost import open_indices
from ..optimize.optimizer import signature
from .rank_reduction import intermediate_state, moved_to_ket


class Coefficient(Tensor):
    """A product of tensors that joins a state as one: `value`, with the free indices `axes`."""

    value: Expression
    axes: tuple[Index, ...]

    def __new__(cls, name: str, value: Expression, axes: tuple[Index, ...]) -> Coefficient:
        self = cls.with_meaning(fingerprint((sorted(value), axes)), name, len(axes), (), "")
        self.value, self.axes = value, axes
        return self


class _Move(NamedTuple):
    """In `term`, which may be the adjoint, `tensors` and the operators `group` join the ket."""

    term: Term
    tensors: tuple[Factor, ...]
    group: list[Operator]


def count_active(indices: Collection[Index]) -> int:
    return sum(index.space.kind is Kind.ACTIVE for index in indices)


class RankLimit:
    """Leaves no density with more than 2 * `max_rank` active indices. Its equations share their states."""

    def __init__(self, max_rank: int, sizes: Mapping[Space, int], taken: Collection[str] = ()) -> None:
        self._limit, self._sizes = 2 * max_rank, sizes
        self._state_names = (name for n in count(1) if (name := f"w{n}") not in taken)
        self._coefficient_names = (name for n in count(1) if (name := f"coefficient{n}") not in taken)
        self._states: dict[Term, str] = {}
        self._coefficients: dict[object, Coefficient] = {}

    def reduce(self, expression: Expression) -> Expression:
        while excess := expression.select(lambda term: any(map(self._is_too_high, term.factors))):
            moved = Expression.collect(each for term, value in sorted(excess) for each in self._moved(term, value))
            expression = expression - excess + to_densities(moved)
        return expression

    def _is_too_high(self, factor: Factor) -> bool:
        return isinstance(factor.tensor, Density | Cumulant) and count_active(factor.indices) > self._limit

    def _moved(self, term: Term, value: Fraction) -> Iterator[tuple[Term, Fraction]]:
        string = _as_string(term, next(filter(self._is_too_high, term.factors)))
        move = min(self._moves(string), key=lambda option: option[0], default=(None, None))[1]
        if move is None:
            raise ValueError(
                f"{format_term(term)} cannot do without a density of more than {self._limit} active indices, since "
                "no intermediate state takes up more of them than it adds: raise max_rank, or sum its free indices "
                "with a trial vector"
            )
        order, rest, commutators = moved_to_ket(move.term, move.group)
        bra, ket, others = split_sides(move.term)
        scale, coefficient = self._as_one_tensor(move.tensors)
        sign, new_ket = intermediate_state(coefficient, move.group, ket, self._name)
        absorbed = Term((bra, new_ket, *(other for other in others if other not in move.tensors)), rest)
        for result, weight in [(absorbed, order * sign * scale), *commutators]:
            yield result if move.term is string else result.adjoint(), weight * value

    def _moves(self, string: Term) -> Iterator[tuple[tuple[int, ...], _Move]]:
        """With their price: first get below the limit, then make few vectors, then prefer what terms can share."""
        for term in (string, string.adjoint()):
            bra, ket, others = split_sides(term)
            orbitals = [operator.orbital for operator in term.operators]
            before = count_active([*orbitals, *bra.indices, *ket.indices])
            candidates = [
                factor
                for factor in others
                if factor.indices and not self._is_too_high(factor) and all(i.space != SPIN for i in factor.indices)
            ]
            for tensors in (each for n in range(len(candidates)) for each in combinations(candidates, n + 1)):
                axes = open_indices(tensors)
                group = [operator for operator in term.operators if operator.orbital in axes]
                labels = [i for i in (axes - set(orbitals)) ^ set(ket.indices) if i.space != SPIN]
                after = count_active([*orbitals, *bra.indices, *labels]) - len(group)
                if group and after < before and (len(tensors) == 1 or count_active(axes) <= self._limit):
                    vectors = prod(self._sizes[label.space] for label in labels)
                    few = self._sizes[orbitals[0].space]
                    created = sum(operator.creates for operator in group)
                    price = max(after, self._limit), max(vectors, few), len(tensors), after, created
                    yield price, _Move(term, tensors, group)

    def _as_one_tensor(self, tensors: tuple[Factor, ...]) -> tuple[Fraction, Factor]:
        (first, *others), axes = tensors, sorted(open_indices(tensors))
        if not others and first.tensor != DELTA and len(axes) == len(first.indices):
            return Fraction(1), first
        named = {axis: axis.space.index(f"axis{n}") for n, axis in enumerate(axes)}
        value = Expression.of(Term(tensors).rename(named)).simplify()
        key, scale, order = signature(value, list(named.values()))
        if key not in self._coefficients:
            self._coefficients[key] = Coefficient(next(self._coefficient_names), value / scale, tuple(order))
        original = {new: old for old, new in named.items()}
        return scale, Factor(self._coefficients[key], tuple(original[axis] for axis in order))

    def _name(self, definition: Term) -> str:
        if definition not in self._states:
            self._states[definition] = next(self._state_names)
        return self._states[definition]


def _as_string(term: Term, factor: Factor) -> Term:
    """The term with the definition of one density in its place. A δ stands for each trace within the density."""
    density, indices = factor
    if not isinstance(density, Density):
        raise ValueError(f"{format_term(term)} has a cumulant above max_rank: write it with from_cumulants() first")
    axes = [Index(i.space, f"#traced{n}") if i in indices[:n] else i for n, i in enumerate(indices)]
    ties = [Factor(DELTA, (old, new)) for old, new in zip(indices, axes, strict=True) if old != new]
    names = {spin: Index(SPIN, f"#inner{n}") for n, spin in enumerate(density.definition.occurrences())}
    sides, operators = density.definition.rename(names | dict(zip(density.axes, axes, strict=True)))
    return Term((*sides, *ties, *(other for other in term.factors if other is not factor)), operators)
