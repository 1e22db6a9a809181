"""The Baker-Campbell-Hausdorff series by order of perturbation, and matrix elements of it.

The labels of a state are its holes in occupied spaces and its particles in virtual ones. A normal-ordered string
removes some labels and makes others, so it can join only certain states. Strings that cannot come to join the
wanted ones, whatever commutators are still to follow, are dropped before they are derived.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product

from sqa.expectation_values import to_densities
from sqa.expression import Expression, Scalar, as_expression, total
from sqa.printing import format_term
from sqa.spaces import Kind
from sqa.tensors import Operator
from sqa.wick import commutator, normal_order, trace_closed_spaces

_Labels = tuple[str, ...]
"""The key of a space for each label, sorted."""
_Effect = tuple[_Labels, _Labels]
"""The labels that a string makes, and those that it removes."""
_Sides = frozenset[tuple[_Labels | None, _Labels | None]]
"""The labels of each bra with its ket. None stands for any."""

Operators = Expression | Scalar | Sequence[Expression] | None
"""The operators that make some states from the reference: 1 for the reference itself, and None for all states."""


class Series:
    """exp(-A) O exp(A), for O = operator[0] + λ operator[1] + ... and A = λ generator[0] + λ² generator[1] + ...

    Orders beyond those that are listed are zero.
    """

    def __init__(self, operator: Expression | Sequence[Expression], generator: Expression | Sequence[Expression]):
        self.operator, self.generator = _listed(operator), _listed(generator)
        for part in self.generator:
            if part.free:
                raise ValueError(f"the generator must have all its indices summed, but {sorted(part.free)} are free")
        for part in (*self.operator, *self.generator):
            for term, _ in part.select(lambda term: any(tensor.position for tensor, _ in term.factors)):
                raise ValueError(f"{format_term(term)} names a state, but only operators can be transformed")
        if len({part.free for part in self.operator if part}) > 1:
            raise ValueError("each order of the operator must have the same free indices")
        self._known: dict[tuple[int, _Sides], Expression] = {}

    def order(self, order: int, bra: Operators = None, ket: Operators = None) -> Expression:
        """The coefficient of λ^order, in normal order.

        With `bra` or `ket`, only the strings X that contribute to <0|bra† X ket|0>, which saves most of the time.
        """
        return self._order(order, frozenset(product(_labels(bra), _labels(ket))))

    def _order(self, order: int, sides: _Sides) -> Expression:
        if isinstance(order, bool) or not isinstance(order, int) or order < 0:
            raise ValueError(f"an order of the series is an integer from 0 on, got {order!r}")
        if (order, sides) not in self._known:
            self._known[order, sides] = self._derive(order, sides)
        return self._known[order, sides]

    def _derive(self, order: int, sides: _Sides) -> Expression:
        generators = [_by_effect(part) for part in self.generator[:order]]

        @cache
        def is_useful(effect: _Effect, commutators: int, orders: int) -> bool:
            """Whether so many more commutators, which add so many orders, can make it join a bra and its ket."""
            if not commutators:
                return not orders and any(_joins(effect, *pair) for pair in sides)
            return any(
                is_useful(outcome, commutators - 1, orders - step)
                for step, parts in enumerate(generators[:orders], 1)
                for other in parts
                for outcome in _outcomes(effect, other)
            )

        @cache
        def nested(depth: int, own: int) -> Expression:
            """Horner's scheme: X(depth) = O + [X(depth + 1), A] / (depth + 1), at the order `own`."""

            def keep(string: tuple[Operator, ...]) -> bool:
                return is_useful(_effect(string), depth, order - own)

            parts = [normal_order(part, keep) for part in self.operator[own : own + 1]]
            for step, generator in enumerate(generators[:own], 1):
                inner = _by_effect(nested(depth + 1, own - step)) if generator else {}
                for (effect, left), (other, right) in product(inner.items(), generator.items()):
                    if any(is_useful(outcome, depth, order - own) for outcome in _outcomes(effect, other)):
                        parts.append(commutator(left, right, keep) / (depth + 1))
            return total(parts)

        return nested(0, order)


@dataclass(frozen=True, eq=False)
class MatrixElement:
    """<0|bra† X ket|0>, or with `commutator` <0|bra† [X, ket]|0>, where X is the sum of some `orders` of a series.

    It stays unexpanded, so that a checker can evaluate it without the algebra.
    """

    bra: Expression | Scalar
    series: Series
    ket: Expression | Scalar
    orders: int | Sequence[int]
    commutator: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.series, Series):
            raise TypeError("a MatrixElement takes a Series; for a plain operator, multiply bra.adjoint() * X * ket")
        if isinstance(self.orders, Iterator):
            object.__setattr__(self, "orders", tuple(self.orders))
        if not self.summed_orders or any(not isinstance(n, int) or n < 0 for n in self.summed_orders):
            raise ValueError(f"orders must be one or several integers from 0 on, got {self.orders!r}")
        if -1 in as_expression(self.bra)._sides | as_expression(self.ket)._sides:
            raise ValueError("a MatrixElement takes the adjoint of its bra itself: give each State as its ket()")
        if self.commutator and as_expression(self.ket)._sides:
            raise ValueError("a commutator needs an operator as its ket, not a State: put the State in the bra")

    @property
    def summed_orders(self) -> tuple[int, ...]:
        return tuple(self.orders) if isinstance(self.orders, Iterable) else (self.orders,)

    def active_operator(self) -> Expression:
        """What remains once the occupied and virtual operators are contracted, as from `trace_closed_spaces`."""
        bra, ket = as_expression(self.bra).simplify(), as_expression(self.ket).simplify()
        sides = set(product(_labels(bra), _labels(ket)))
        if self.commutator:
            sides |= set(product(_labels(ket.adjoint() * bra), _labels(1)))
        operator = total(self.series._order(order, frozenset(sides)) for order in self.summed_orders)
        return trace_closed_spaces(bra.adjoint() * (commutator(operator, ket) if self.commutator else operator * ket))

    def expectation(self, *, averaged: bool = True, electrons: int | None = None) -> Expression:
        """Its value in tensors and densities. See `expectation`."""
        return to_densities(self.active_operator(), averaged=averaged, electrons=electrons)


def _listed(parts: Expression | Sequence[Expression]) -> tuple[Expression, ...]:
    return tuple(as_expression(part).simplify() for part in ([parts] if isinstance(parts, Expression) else parts))


def _effect(string: tuple[Operator, ...]) -> _Effect:
    return _effect_of_pattern(tuple([(creates, p.space_key, p.space.kind) for creates, p, _ in string]))


@cache
def _effect_of_pattern(pattern: tuple[tuple[bool, str, Kind], ...]) -> _Effect:
    closed = sorted((key, creates == (kind is Kind.VIRTUAL)) for creates, key, kind in pattern if kind != Kind.ACTIVE)
    return tuple(key for key, makes in closed if makes), tuple(key for key, makes in closed if not makes)


def _by_effect(expression: Expression) -> dict[_Effect, Expression]:
    ordered = normal_order(expression)
    effects = {term: _effect(term.operators) for term, _ in ordered}
    return {
        effect: ordered.select(lambda term, effect=effect: effects[term] == effect)  # type: ignore[misc]
        for effect in dict.fromkeys(effects.values())
    }


def _labels(side: Operators) -> set[_Labels | None]:
    if side is None:
        return {None}
    operators = side if isinstance(side, Sequence) else [side]
    return {made for each in operators for made, removed in _by_effect(as_expression(each)) if not removed}


def _without(labels: _Labels, others: Iterable[str]) -> _Labels:
    return tuple(sorted((Counter(labels) - Counter(others)).elements()))


def _joins(effect: _Effect, bra: _Labels | None, ket: _Labels | None) -> bool:
    made, removed = effect
    if (bra is not None and _without(made, bra)) or (ket is not None and _without(removed, ket)):
        return False
    return bra is None or ket is None or _without(bra, made) == _without(ket, removed)


@cache
def _outcomes(first: _Effect, second: _Effect) -> frozenset[_Effect]:
    """The effects of the terms of their commutator."""

    def of_product(left: _Effect, right: _Effect) -> Iterator[_Effect]:
        possible = Counter(left[1]) & Counter(right[0])
        for numbers in product(*(range(most + 1) for most in possible.values())):
            lines = [key for key, number in zip(possible, numbers, strict=True) for _ in range(number)]
            yield _without(left[0] + right[0], lines), _without(left[1] + right[1], lines)

    return frozenset([*of_product(first, second), *of_product(second, first)])
