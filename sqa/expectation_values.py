"""Expectation values: strings of operators become densities."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

from sqa.expression import Expression
from sqa.printing import format_term
from sqa.spin import multiply_spin_matrices, resolve_spin, spin_projector
from sqa.spin_densities import as_spin_density, marked_lines
from sqa.states import (
    as_density,
    contract_with_reference,
    is_between_references,
    oriented,
    split_sides,
    vanishes_by_number,
)
from sqa.tensors import Term
from sqa.wick import is_normal_ordered, trace_closed_spaces

_Terms = Iterator[tuple[Term, Fraction]]


def expectation(expression: Expression, *, averaged: bool = True, electrons: int | None = None) -> Expression:
    """The value of an operator between the states that its terms name, in terms of densities.

    With spin labels the reference is a singlet, or the equal-weight ensemble of a multiplet. With `averaged=False`
    it is one state of definite Ms, which has spin densities too. Given the number of active `electrons` of the
    reference, densities that would need more are dropped.
    """
    return to_densities(trace_closed_spaces(expression), averaged=averaged, electrons=electrons)


def to_densities(expression: Expression, *, averaged: bool = True, electrons: int | None = None) -> Expression:
    """Replace each normal-ordered active string, with its bra and its ket, by a density. See `expectation`."""
    if electrons is not None and (not isinstance(electrons, int) or electrons < 0):
        raise ValueError(f"electrons counts those in the active spaces, got {electrons!r}")

    densities = _averaged if averaged else _of_one_state

    def terms() -> _Terms:
        for term, value in _with_matrices_multiplied(expression):
            if any(op.orbital.space.is_closed for op in term.operators) or not is_normal_ordered(term):
                raise ValueError(f"{format_term(term)} is no normal-ordered active string; use expectation()")
            if not vanishes_by_number(term, electrons):
                yield from ((each, weight * value) for each, weight in densities(term))

    return _with_matrices_multiplied(Expression.collect(terms()))


def _averaged(term: Term) -> _Terms:
    bra, ket, others = split_sides(term)
    spins = {*bra.indices, *ket.indices, *(operator.spin for operator in term.operators)}
    if any(tensor == spin_projector and not spins.isdisjoint(indices) for tensor, indices in others):
        raise ValueError(
            f"{format_term(term)} has the spin projector, which an average over Ms would drop: pass averaged=False"
        )
    if is_between_references(term):
        yield from contract_with_reference(Term(others, term.operators), range(len(term.operators)))
    else:
        sign, density = as_density(oriented(term))
        yield Term((*others, density)), Fraction(sign)


def _of_one_state(term: Term) -> _Terms:
    others, operators = split_sides(term)[2], term.operators
    if not is_between_references(term):
        yield as_spin_density(oriented(term))
    elif not operators:
        yield Term(others), Fraction(1)
    elif 2 * sum(operator.creates for operator in operators) == len(operators):
        closed = {spin for matrix in marked_lines(term) for spin in matrix.indices}
        for weight, factors, string in resolve_spin(operators, closed):
            result, sign = as_spin_density(Term((*others, *factors), string))
            yield result, weight * sign


def _with_matrices_multiplied(expression: Expression) -> Expression:
    while any(multiply_spin_matrices(term)[1] is not term for term, _ in expression):
        products = ((multiply_spin_matrices(term), value) for term, value in expression)
        expression = Expression.collect((term, scale * value) for (scale, term), value in products)
    return expression
