"""Wick's theorem.

Normal order puts annihilators last in active and virtual spaces, and creators last in occupied ones.
Operators of different spaces anticommute, so each space is ordered alone, from a table that depends
only on its pattern of creators and annihilators. Operators of one bundle (see `bundles`) are contracted
by their number, so each diagram arises once, with its weight.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from itertools import product
from math import comb, perm

from sqa.bundles import operator_bundles
from sqa.expression import Expression
from sqa.printing import format_term
from sqa.spaces import SPIN, Kind
from sqa.tensors import DELTA, Factor, Operator, Term, parity

Keep = Callable[[tuple[Operator, ...]], object]
"""Decides from the operators that remain whether a term is wanted, before any work is spent on it."""

_Pairs = tuple[tuple[int, int], ...]
_Ordering = tuple[int, _Pairs, tuple[int, ...]]
"""A signed weight, the contracted pairs of positions, and the remaining positions in normal order."""


def normal_order(expression: Expression, keep: Keep | None = None) -> Expression:
    """The same operator, as a sum of normal-ordered strings."""
    if keep is None and all(is_normal_ordered(term) for term, _ in expression):
        return expression.simplify()
    return Expression.collect(each for term, value in expression for each in _expand(term, value, keep))


def is_normal_ordered(term: Term) -> bool:
    ending = set()
    for creates, orbital, _ in term.operators:
        if creates == (orbital.space.kind is Kind.OCCUPIED):
            ending.add(orbital.space_key)
        elif orbital.space_key in ending:
            return False
    return True


def normal_product(expression: Expression) -> Expression:
    """{...}: each string in normal order, with its sign and without its contractions."""
    return Expression.collect(next(_expand(term, value)) for term, value in expression)


def trace_closed_spaces(expression: Expression, *, ordered: bool = True) -> Expression:
    """The expectation value over the occupied and virtual spaces: an active operator, normal-ordered if `ordered`."""
    return Expression.collect(
        each for term, value in expression for each in _expand(term, value, trace=True, order_active=ordered)
    )


def commutator(left: Expression, right: Expression, keep: Keep | None = None) -> Expression:
    """[left, right], in normal order."""
    return _bracket(left, right, -1, keep)


def anticommutator(left: Expression, right: Expression, keep: Keep | None = None) -> Expression:
    """[left, right]+, in normal order."""
    return _bracket(left, right, 1, keep)


def similarity_transform(
    operator: Expression, generator: Expression, order: int, keep: Keep | None = None
) -> Expression:
    """exp(-generator) operator exp(generator), through `order` nested commutators. `keep` filters each of them."""
    if order < 0:
        raise ValueError(f"the order is a number of commutators, got {order}")
    total = nested = normal_order(operator, keep)
    for depth in range(1, order + 1):
        nested = commutator(nested, generator, keep) / depth
        total += nested
    return total


def coefficient(expression: Expression, string: Expression) -> Expression:
    """A tensor c for which `c * string` is the part of the normal-ordered expression with such operators.

    The string has free indices only. Each term appears once: c is not made antisymmetric.
    """
    ordered = normal_product(string)
    ((pattern, sign), *others) = ordered or [(Term(), 0)]
    if others or not sign or pattern.factors or any(n > 1 or i.space == SPIN for i, n in pattern.occurrences().items()):
        raise ValueError(f"expected one string of spin-orbital operators with distinct indices, got {string}")
    expression.apart(string)
    if shared := expression.free & string.free:
        raise ValueError(f"{sorted(shared)} of {string} are already free in the expression; use other names")

    def shape(term: Term) -> list[tuple[bool, str]]:
        return [(creates, orbital.space_key) for creates, orbital, _ in term.operators]

    def terms() -> Iterator[tuple[Term, Fraction]]:
        wanted = shape(pattern)
        for term, value in normal_order(expression):
            if shape(term) == wanted:
                pairs = zip(pattern.operators, term.operators, strict=True)
                ties = tuple(Factor(DELTA, (new.orbital, old.orbital)) for new, old in pairs)
                yield Term(term.factors + ties), value / sign

    return Expression.collect(terms())


def string_overlap(left: Expression, right: Expression) -> Expression:
    """The scalar product of two operators in which each unique normal-ordered spin-orbital string has norm one."""

    def terms() -> Iterator[tuple[Term, Fraction]]:
        left.apart(right)
        bra = normal_order(left).adjoint()
        for (first, value), (second, other_value) in product(bra, bra.apart(normal_order(right))):
            operators = first.operators + second.operators
            joined = Term(first.factors + second.factors, operators)
            split = len(first.operators)
            allowed = [
                (m, n)
                for m, n in product(range(split), range(split, len(operators)))
                if operators[m].creates != operators[n].creates
                and operators[m].orbital.space_key == operators[n].orbital.space_key
            ]
            for _, pairs in _matchings([((m,), (n,)) for m, n in allowed]):
                if 2 * len(pairs) == len(operators):
                    sign = parity([n for pair in pairs for n in pair])
                    yield Term(joined.factors + _deltas(joined, pairs)), sign * value * other_value

    return Expression.collect(terms())


def _matchings(allowed: Sequence[tuple[Sequence[int], Sequence[int]]]) -> list[tuple[int, _Pairs]]:
    """For each choice of how many lines join the allowed bundles: in how many ways, and one of them. None is first."""
    found: list[tuple[int, _Pairs]] = [(1, ())]
    for first, second in allowed:
        for ways, pairs in found.copy():
            used = {n for pair in pairs for n in pair}
            left, right = ([n for n in bundle if n not in used] for bundle in (first, second))
            lines = tuple(zip(left, right, strict=False))
            found += [
                (ways * comb(len(left), k) * perm(len(right), k), pairs + lines[:k]) for k in range(1, len(lines) + 1)
            ]
    return found


def _bracket(left: Expression, right: Expression, sign: int, keep: Keep | None) -> Expression:
    for term, _ in (*left, *right):
        if not term.operators and any(tensor.position for tensor, _ in term.factors):
            raise ValueError(f"{format_term(term)} is a state, which has no commutator: multiply it with the operator")

    def terms() -> Iterator[tuple[Term, Fraction]]:
        left.apart(right)
        ordered = normal_order(left)
        for (first, value), (second, other_value) in product(ordered, ordered.apart(normal_order(right))):
            factors = first.factors + second.factors
            both_odd = len(first.operators) * len(second.operators) % 2 == 1
            cancels = both_odd == (sign == 1)
            weight = value * other_value
            yield from _expand(Term(factors, first.operators + second.operators), weight, keep, contracted=cancels)
            yield from _expand(
                Term(factors, second.operators + first.operators), weight * sign, keep, contracted=cancels
            )

    return Expression.collect(terms())


@cache
def _orderings(goes_last: tuple[bool, ...], leaders: tuple[int, ...], complete: bool) -> list[_Ordering]:
    """Wick's theorem for the operators of one space."""
    size = len(goes_last)
    if complete and 2 * sum(goes_last) != size:
        return []
    bundles = [[n for n in range(size) if leaders[n] == first] for first in sorted(set(leaders))]
    allowed = [(m, n) for m in bundles for n in bundles if m < n and goes_last[m[0]] and not goes_last[n[0]]]
    table = []
    for ways, pairs in _matchings(allowed):
        contracted = [n for pair in pairs for n in pair]
        rest = sorted((n for n in range(size) if n not in contracted), key=goes_last.__getitem__)
        if not (complete and rest):
            table.append((ways * parity(contracted + rest), pairs, tuple(rest)))
    return table


@lru_cache(maxsize=1 << 15)
def _diagrams(
    string: tuple[tuple[bool, str, Kind], ...], leaders: tuple[int, ...], trace: bool, order_active: bool
) -> list[_Ordering]:
    """Wick's theorem for a string that is given as (creates, space, kind), before any index has a name."""
    positions: dict[tuple[str, Kind], list[int]] = {}
    for n, (_, space, kind) in enumerate(string):
        positions.setdefault((space, kind), []).append(n)
    diagrams: list[_Ordering] = [(parity([n for places in positions.values() for n in places]), (), ())]
    for (_, kind), places in positions.items():
        table: list[_Ordering] = [(1, (), tuple(range(len(places))))]
        if order_active or kind is not Kind.ACTIVE:
            goes_last = tuple([string[n][0] == (kind is Kind.OCCUPIED) for n in places])
            local = tuple([places.index(leaders[n]) for n in places])
            table = _orderings(goes_last, local, trace and kind is not Kind.ACTIVE)
        placed = [
            (weight, tuple([(places[m], places[n]) for m, n in pairs]), tuple([places[n] for n in rest]))
            for weight, pairs, rest in table
        ]
        diagrams = [(old[0] * new[0], old[1] + new[1], old[2] + new[2]) for old in diagrams for new in placed]
    return diagrams


def _expand(
    term: Term,
    value: Fraction,
    keep: Keep | None = None,
    *,
    trace: bool = False,
    contracted: bool = False,
    order_active: bool = True,
) -> Iterator[tuple[Term, Fraction]]:
    """The normal-ordered terms of one string, the uncontracted one first unless `contracted` is set."""
    operators = term.operators
    string = tuple([(creates, p.space_key, p.space.kind) for creates, p, _ in operators])
    for weight, pairs, positions in _diagrams(string, operator_bundles(term), trace, order_active):
        if pairs or not contracted:
            rest = tuple([operators[n] for n in positions])
            if keep is None or keep(rest):
                yield Term(term.factors + _deltas(term, pairs), rest), value if weight == 1 else value * weight


def _deltas(term: Term, pairs: _Pairs) -> tuple[Factor, ...]:
    factors = []
    for m, n in pairs:
        (_, p, first_spin), (_, q, second_spin) = term.operators[m], term.operators[n]
        factors.append(Factor(DELTA, (p, q)))
        if first_spin and second_spin:
            factors.append(Factor(DELTA, (first_spin, second_spin)))
        elif first_spin or second_spin:
            raise ValueError(f"{format_term(term)} mixes spin orbitals with spin-labelled operators; use one kind")
    return tuple(factors)
