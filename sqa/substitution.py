"""Putting an expression in the place of a tensor."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import count, product

from sqa.expression import Expression, Scalar, as_expression
from sqa.printing import format_term
from sqa.quotients import Quotient
from sqa.spaces import Index, Space
from sqa.tensors import DELTA, Factor, Tensor, Term

Rule = tuple[Expression, Sequence[Index]]
"""An expression, and its free indices in the order of the slots of the tensor that it replaces."""


def substitute(
    expression: Expression, old: Expression | Tensor, new: Expression | Scalar | Callable[..., Expression | Scalar]
) -> Expression:
    """Replace one block of a tensor, `substitute(e, t(a, i), f(a, i) / 2)`, or all, `substitute(e, t, function)`.

    The function takes the indices of any block, and may be just 0. What replaces a tensor must have its symmetry.
    """
    if isinstance(old, Tensor):
        tensor = old

        def value(axes: tuple[Index, ...]) -> Expression | None:
            images = [(tuple(axes[n] for n in order), sign) for order, sign in tensor.group]
            first, *others = (as_expression(new(*each) if callable(new) else new) * sign for each, sign in images)
            for other, (each, sign) in zip(others, images[1:], strict=True):
                if other != first:
                    raise _asymmetry(tensor, axes, each, sign)
            return first
    else:
        (tensor, slots), scale = _single_factor(old)
        if callable(new):
            raise TypeError(f"to replace {old} give an expression; a function replaces the Tensor {tensor} itself")
        replacement = _checked(tensor, slots, as_expression(new)) / scale

        def value(axes: tuple[Index, ...]) -> Expression | None:
            for order, sign in tensor.group:
                if all(axes[n].space == slot.space for n, slot in zip(order, slots, strict=True)):
                    return replacement.rename({slot: axes[n] for n, slot in zip(order, slots, strict=True)}) * sign
            return None

    if tensor == DELTA or tensor.position:
        raise ValueError(f"{tensor} is no array, so nothing can be substituted for it")

    @cache
    def block(spaces: tuple[Space, ...]) -> Rule | None:
        axes = tuple(space.index(f"slot{n}") for n, space in enumerate(spaces))
        found = value(axes)
        return None if found is None else (_checked(tensor, axes, found), axes)

    def rule(factor: Factor) -> Rule | None:
        if isinstance(factor.tensor, Quotient) and tensor in factor.tensor.inputs:
            raise ValueError(f"{tensor} occurs in the definition of {factor.tensor}: substitute in that numerator")
        return block(tuple(index.space for index in factor.indices)) if factor.tensor == tensor else None

    return replace_factors(expression, rule)


def replace_factors(expression: Expression, rule: Callable[[Factor], Rule | None]) -> Expression:
    """Replace, all at once, each factor for which there is a rule."""

    def choices(factor: Factor, numbers: Iterator[int]) -> list[tuple[tuple[Factor, ...], Fraction]]:
        found = rule(factor)
        if found is None:
            return [((factor,), Fraction(1))]
        replacement, axes = found
        names = {i: Index(i.space, f"#new{next(numbers)}") for term, _ in replacement for i in term.occurrences()}
        names |= zip(axes, factor.indices, strict=True)
        return [(term.rename(names).factors, value) for term, value in replacement]

    def terms() -> Iterator[tuple[Term, Fraction]]:
        for term, value in expression:
            numbers = count()
            for choice in product(*(choices(factor, numbers) for factor in term.factors)):
                factors, weight = tuple[Factor, ...](), value
                for more, scale in choice:
                    factors, weight = factors + more, weight * scale
                yield Term(factors, term.operators), weight

    return Expression.collect(terms())


def _single_factor(old: Expression) -> tuple[Factor, Fraction]:
    terms = list(old)
    if len(terms) != 1 or len(terms[0][0].factors) != 1 or terms[0][0].operators:
        raise ValueError(f"only one tensor can be replaced, such as t(a, i); got {old}")
    ((((factor,), _), scale),) = terms
    if len(set(factor.indices)) < len(factor.indices):
        raise ValueError(f"the tensor to replace needs distinct indices; got {old}")
    return factor, scale


def _checked(tensor: Tensor, axes: tuple[Index, ...], new: Expression) -> Expression:
    shown = format_term(Term((Factor(tensor, axes),)))
    for term, _ in new:
        if term.operators or any(each.position for each, _ in term.factors):
            raise ValueError(f"{format_term(term)} has operators or states, so it cannot replace the tensor {shown}")
    if new and new.free != set(axes):
        raise ValueError(f"what replaces {shown} needs the same free indices, but has {sorted(new.free)}")
    for order, sign in tensor.group:
        names = {axis: axes[n] for axis, n in zip(axes, order, strict=True)}
        if all(old.space == other.space for old, other in names.items()) and new.rename(names) != new * sign:
            raise _asymmetry(tensor, axes, tuple(names.values()), sign)
    return new.simplify()


def _asymmetry(tensor: Tensor, axes: tuple[Index, ...], image: tuple[Index, ...], sign: int) -> ValueError:
    """Terms have merged by this symmetry, so without it the result would depend on which form they kept."""
    left, right = (format_term(Term((Factor(tensor, each),))) for each in (axes, image))
    return ValueError(f"what replaces {left} lacks its symmetry {left} = {'-' * (sign < 0)}{right}: symmetrize it")
