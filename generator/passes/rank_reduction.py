"""Removes the densities with more than six active indices, exactly, through an intermediate state.

The rule: where an active integral is summed with three operators of such a density, move them next to a
state and name the result. The commutators of that move are terms of lower rank. Operators that remove an
electron go to the ket and the others to the bra, so the new state always has one electron fewer.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

from sqa import SPIN, Expression, Factor, Operator, State, Term, normal_order
from sqa.canonical import canonical_labelings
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
    rest = tuple(operator for operator in oriented.operators if operator not in group)
    order = parity([oriented.operators.index(operator) for operator in (*rest, *group)])
    commutators = Expression.of(oriented) - normal_order(Expression.of(Term(oriented.factors, (*rest, *group)), order))

    bra, ket, others = split_sides(oriented)
    sign, new_ket = _intermediate_state(factor, group, ket)
    absorbed = Term((bra, new_ket, *(other for other in others if other is not factor)), rest)
    for result, weight in [(absorbed, Fraction(order * sign)), *commutators]:
        yield result if oriented is term or hermitian else result.adjoint(), weight * value


def _intermediate_state(factor: Factor, group: list[Operator], ket: Factor) -> tuple[int, Factor]:
    """The ket that includes `factor` and its operators, and its sign."""
    # A CASCI state keeps its spin label open, so that one intermediate state serves each coupling.
    own = {index: SPIN.index("own") for index in ket.indices if index.space == SPIN}
    piece = Term((factor, *Term((ket,)).rename(own).factors), tuple(group))
    definition, ((sign, names), *_) = canonical_labelings(piece, ())
    open_indices = sorted((index for index, n in piece.occurrences().items() if n == 1), key=names.__getitem__)
    state = State("w" + state_of(ket).name, definition, tuple(names[index] for index in open_indices))
    original = {new: old for old, new in own.items()}
    return sign, Factor(side(state, len(open_indices), is_bra=False), tuple(original.get(i, i) for i in open_indices))
