"""Removes the densities with more than six active indices, exactly, through an intermediate state.

The rule: where an active integral is summed with three operators of such a density, move them next to a
state and name the result. The commutators of that move are terms of lower rank. Operators that remove an
electron go to the ket and the others to the bra, so the new state always has one electron fewer.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from fractions import Fraction

from sqa import SPIN, Expression, Factor, Operator, State, Term, normal_order
from sqa.canonical import canonical_labelings
from sqa.printing import format_term
from sqa.states import side, split_sides, state_of
from sqa.tensors import parity

from ..spaces import ACTIVE

MAX_ACTIVE_INDICES = 6


def reduce_rank(expression: Expression, *, hermitian: bool = False) -> Expression:
    """The same matrix element, after the rule has been applied to each term that exceeds the limit.

    With `hermitian`, only the sum of the result and its adjoint is kept equal. A term is then replaced
    by its adjoint where that brings the intermediate state to the ket, so the bra stays untouched.
    """
    while excess := expression.select(lambda term: exceeds_limit(term) and _find_move(term)):
        moved = Expression.collect(each for term, value in excess for each in _move(term, value, hermitian))
        expression = expression - excess + moved
    return expression


def exceeds_limit(term: Term) -> bool:
    bra, ket, _ = split_sides(term)
    return len(term.operators) + sum(index.space == ACTIVE for index in bra.indices + ket.indices) > MAX_ACTIVE_INDICES


def require_limit(expression: Expression) -> None:
    if excess := expression.select(exceeds_limit):
        first = format_term(next(iter(excess))[0])
        raise ValueError(f"{len(excess)} terms need a density of more than six active indices, such as {first}")


def _find_move(term: Term) -> tuple[Term, Factor, list[Operator]] | None:
    """The term or its adjoint, whichever lets the operators go to the ket; the integral; and its operators."""
    for oriented in (term, term.adjoint()):
        for factor in split_sides(oriented)[2]:
            group = [operator for operator in oriented.operators if operator.orbital in factor.indices]
            if factor.tensor.name == "eri" and factor.block == "aaaa" and [op.creates for op in group] == [1, 0, 0]:
                return oriented, factor, group
    return None


def _move(term: Term, value: Fraction, hermitian: bool) -> Iterator[tuple[Term, Fraction]]:
    move = _find_move(term)
    assert move
    oriented, factor, group = move
    order, rest, commutators = moved_to_ket(oriented, group)
    bra, ket, others = split_sides(oriented)
    sign, new_ket = intermediate_state(factor, group, ket, lambda _: "w" + state_of(ket).name)
    absorbed = Term((bra, new_ket, *(other for other in others if other is not factor)), rest)
    for result, weight in [(absorbed, Fraction(order * sign)), *commutators]:
        yield result if oriented is term or hermitian else result.adjoint(), weight * value


def moved_to_ket(term: Term, group: list[Operator]) -> tuple[int, tuple[Operator, ...], Expression]:
    """(sign, rest, commutators): the term is sign * rest * group, plus the commutators."""
    rest = tuple(operator for operator in term.operators if operator not in group)
    sign = parity([term.operators.index(operator) for operator in (*rest, *group)])
    return sign, rest, Expression.of(term) - normal_order(Expression.of(Term(term.factors, (*rest, *group)), sign))


def intermediate_state(
    factor: Factor, group: list[Operator], ket: Factor, name: Callable[[Term], str]
) -> tuple[int, Factor]:
    """The ket that includes `factor` and its operators, and its sign. It gets the `name` of its definition."""
    # A state keeps its spin labels open, so that one intermediate state serves each coupling.
    own = tuple(SPIN.anonymous[-1 - n] if index.space == SPIN else index for n, index in enumerate(ket.indices))
    piece = Term((factor, Factor(ket.tensor, own)), tuple(group))
    definition, ((sign, names), *_) = canonical_labelings(piece, ())
    open_indices = sorted((index for index, n in piece.occurrences().items() if n == 1), key=names.__getitem__)
    state = State(name(definition), definition, tuple(names[index] for index in open_indices))
    original = dict(zip(own, ket.indices, strict=True))
    return sign, Factor(side(state, len(open_indices), is_bra=False), tuple(original.get(i, i) for i in open_indices))
