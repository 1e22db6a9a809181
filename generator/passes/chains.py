"""Matrix elements that no density of rank three can hold, as chains of intermediate states.

The second-order amplitudes have such terms. They are left as products, without normal ordering, and
each tensor is applied with its operators to the state on its right. Terms that start with the same
tensor sum their states first. The states are made for one value of the first label at a time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import count
from typing import NamedTuple

from sqa import SPIN, Expression, Factor, Index, Operator, Term
from sqa.canonical import canonical_labelings
from sqa.tensors import parity

from ..optimize.optimizer import Optimizer, signature
from ..optimize.program import Ref, Statement
from ..spaces import ACTIVE

REFERENCE = Ref("ref", ())


class Link(NamedTuple):
    """target += scale * coefficient * operators |source>; without a coefficient, scale * <ref|operators|source>."""

    target: Ref
    scale: Fraction
    coefficient: Ref | None
    operators: tuple[Operator, ...]
    source: Ref

    @property
    def work(self) -> Statement:
        """A statement that costs what this link does for each determinant."""
        indices = (*self.target.indices, *self.source.indices, *(operator.orbital for operator in self.operators))
        return Statement(Ref("", tuple(index for index in indices if index.space != SPIN)), self.scale, ())


class ChainPlanner:
    """Collects the links of one kernel. `optimizer` gets the coefficients that are products of tensors."""

    def __init__(self, optimizer: Optimizer) -> None:
        self.links: list[Link] = []
        self._optimizer = optimizer
        self._known: dict[object, tuple[str, tuple[int, ...]]] = {}
        self._numbers = count()

    def accumulate(self, target: Ref, element: Expression) -> None:
        """target += <ref| element |ref>, where the operators that no tensor is summed with stand first."""
        self._looped = target.indices[0]
        self._peel(target, element, is_density=True)

    def _peel(self, target: Ref, expression: Expression, *, is_density: bool = False) -> None:
        groups: dict[Term, list[tuple[Term, Fraction]]] = {}
        links: dict[Term, dict[Index, Index]] = {}
        for term, value in sorted(expression):
            sign, head, rest = _split_head(term, is_density)
            form, ((form_sign, names), *_) = canonical_labelings(head, set(target.indices) & head.occurrences().keys())
            shared = (index for index, n in form.occurrences().items() if n == 1 and index.is_anonymous)
            fresh = links.setdefault(
                form, {index: index.space.index(f"~~{next(self._numbers):07d}") for index in shared}
            )
            renamed = rest.rename({old: fresh[new] for old, new in names.items() if new in fresh})
            groups.setdefault(form, []).append((renamed, value * sign * form_sign))
        for form, rests in groups.items():
            if inner := Expression.collect(rests):
                scale, source = self._state(inner)
                head = form.rename(links[form])
                coefficient = None
                if not is_density:
                    head = self._name_summed_operators(head)
                    tensors = Expression.of(Term(head.factors))
                    factor, (coefficient,) = self._optimizer.operand(tensors, sorted(tensors.free))
                    scale *= factor
                self.links.append(Link(target, scale, coefficient, head.operators, source))

    def _name_summed_operators(self, head: Term) -> Term:
        return head.rename({op.orbital: ACTIVE.index(f"~~{next(self._numbers):07d}") for op in head.operators})

    def _state(self, expression: Expression) -> tuple[Fraction, Ref]:
        ((first, value), *_) = expression
        if first == Term():
            return value, REFERENCE
        axes = sorted(expression.free)
        key, scale, order = signature(expression, axes)
        key = key, order.index(self._looped) if self._looped in order else None
        if key not in self._known:
            self._known[key] = f"u{len(self._known)}", tuple(order.index(index) for index in axes)
            self._peel(Ref(self._known[key][0], tuple(axes)), expression / scale)
        name, layout = self._known[key]
        return scale, Ref(name, tuple(order[n] for n in layout))


def _split_head(term: Term, is_density: bool) -> tuple[int, Term, Term]:
    """(sign, head, rest): the head is the leftmost tensor with its operators, or else the unsummed operators."""
    operators = term.operators
    for factors, head in _heads(term, is_density):
        others = [n for n in range(len(operators)) if n not in head]
        # Only operators of the same kind anticommute.
        if all(operators[m].creates == operators[n].creates for n in head for m in others if m < n):
            rest = tuple(factor for factor in term.factors if factor not in factors)
            return parity(head + others), _take(factors, operators, head), _take(rest, operators, others)
    raise ValueError(f"no tensor stands first in {Expression.of(term)}")


def _heads(term: Term, is_density: bool) -> Iterator[tuple[tuple[Factor, ...], list[int]]]:
    owners = [next((f for f in term.factors if op.orbital in f.indices), None) for op in term.operators]
    for owner in [None] if is_density else dict.fromkeys(owners):
        # A tensor without operators, such as the Fock matrix, joins the coefficient of its neighbour.
        attached = (f for f in term.factors if owner and f not in owners and set(f.indices) & set(owner.indices))
        yield (owner, *attached) if owner else (), [n for n, other in enumerate(owners) if other == owner]


def _take(factors: tuple[Factor, ...], operators: Sequence[Operator], positions: list[int]) -> Term:
    return Term(factors, tuple(operators[n] for n in positions))
