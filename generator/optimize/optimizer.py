"""Turns sums of tensor products into programs of binary contractions.

Terms with a common factor A become A * (B1 + B2 + ...), greedily by the cost that this saves, and
both sides are optimized in turn. Because work on trial vectors weighs more, whatever does not depend
on them collects in the sums, which are then built once. Equal intermediates are built once too.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import count
from math import gcd, inf, lcm
from typing import NamedTuple

from sqa import Expression, Factor, Index, Kind, Term
from sqa.canonical import canonical_labelings
from sqa.printing import format_term
from sqa.tensors import DELTA

from .cost import CostModel, open_indices, partition
from .program import Ref, Statement, array_name

_Terms = dict[Term, Fraction]


class _Split(NamedTuple):
    """A term as (a factor that others may share) * cofactor. Each labeling takes the first to its canonical form."""

    cofactor: Term
    labelings: list[tuple[int, dict[Index, Index]]]
    saving: float


class Optimizer:
    """Collects the statements of one kernel."""

    def __init__(self, costs: CostModel) -> None:
        self.statements: list[Statement] = []
        self._costs = costs
        self._known: dict[object, tuple[str, tuple[int, ...]]] = {}
        self._index_numbers = count()

    def accumulate(self, target: Ref, expression: Expression) -> None:
        """Append the statements for `target += expression`."""
        axes = frozenset(target.indices)
        terms = dict(sorted(expression.simplify()))
        sparse = {term: value for term, value in terms.items() if _pattern(term, axes) != ((), ())}
        pending = {term: value for term, value in terms.items() if _tensors(term)[1:]}

        groups: dict[Term, dict[Term, _Split]] = {}
        commons: dict[Term, list[Term]] = {}
        for term in pending:
            for common, split in self._splits(term, axes):
                groups.setdefault(common, {}).setdefault(term, split)
                commons.setdefault(term, []).append(common)
        offers = {common: self._offer(common, splits, sparse, axes) for common, splits in groups.items()}
        while pending.keys() - sparse.keys():
            common = max((common for common in offers if offers[common][1]), key=lambda common: offers[common][0])
            members = offers[common][1]
            self._emit_group(target, common, {term: (pending.pop(term), split) for term, split in members.items()})
            for term in members:
                del terms[term]
            # Only the groups that have lost a term need a new price.
            for changed in {common for term in members for common in commons[term]}:
                groups[changed] = {term: split for term, split in groups[changed].items() if term in pending}
                offers[changed] = self._offer(changed, groups[changed], sparse, axes)

        # Single tensors remain, and terms that fill only a diagonal or that lack an axis.
        by_pattern: dict[tuple[tuple[Factor, ...], tuple[Index, ...]], _Terms] = {}
        for term, value in terms.items():
            if term in sparse:
                by_pattern.setdefault(_pattern(term, axes), {})[Term(_tensors(term))] = value
            else:
                self.statements.append(Statement(target, value, tuple(map(_input, term.factors))))
        for (deltas, missing), rest in by_pattern.items():
            tied = {q: p for _, (p, q) in deltas}
            view = Ref(target.array, tuple(tied.get(index, index) for index in target.indices))
            absent = {*missing, *tied, *tied.values()}
            scale, operands = self.operand(Expression(rest), [i for i in target.indices if i not in absent])
            self.statements.append(Statement(view, scale, operands))

    def _splits(self, term: Term, axes: frozenset[Index]) -> Iterator[tuple[Term, _Split]]:
        tensors = _tensors(term)
        deltas = tuple(factor for factor in term.factors if factor.tensor == DELTA)
        alone, best = self._costs.best_split(tensors)
        if alone == inf:
            raise ValueError(f"{format_term(term)} cannot be contracted within the limit on active indices")
        alone += self._addition(term)
        everything = range(len(tensors))
        outer = tuple(n for n in everything if not all(map(_is_active, tensors[n].indices)))
        choices = [
            side for chosen in (best, outer) for side in (chosen, tuple(n for n in everything if n not in chosen))
        ]
        for chosen in dict.fromkeys([*choices, *((n,) for n in everything)]):
            common, rest = partition(tensors, chosen)
            if not common or not rest:
                continue
            variants = [(common, Term(rest + deltas))]
            if set(chosen) <= set(outer):
                variants.append(self._untie(common, rest + deltas))
            for shared, cofactor in dict.fromkeys(variants):
                saving = alone - self._costs.best_split(rest)[0] - self._addition(cofactor)
                if saving > -inf:
                    form, labelings = canonical_labelings(Term(shared), open_indices(shared) & axes)
                    yield form, _Split(cofactor, labelings, saving)

    def _untie(self, common: tuple[Factor, ...], rest: tuple[Factor, ...]) -> tuple[tuple[Factor, ...], Term]:
        """Sum each active axis of `common` with the cofactor, through a delta where it is not yet.

        Terms that differ only in how their active indices are wired then have the same common factor.
        """
        linked = open_indices(common) & open_indices(factor for factor in rest if factor.tensor != DELTA)
        copies: dict[Index, list[Index]] = {}

        def copy(index: Index) -> Index:
            if not _is_active(index) or index in linked:
                return index
            copies.setdefault(index, []).append(self._fresh(index))
            return copies[index][-1]

        untied = tuple(Factor(tensor, tuple(map(copy, indices))) for tensor, indices in common)
        ties = tuple(Factor(DELTA, (*new, old)[:2]) for old, new in copies.items())
        return untied, Term(rest + ties)

    def _addition(self, term: Term) -> float:
        diagonals = [indices[0] for tensor, indices in term.factors if tensor == DELTA]
        return self._costs.add([*open_indices(_tensors(term)), *diagonals])

    def _offer(
        self, common: Term, splits: dict[Term, _Split], sparse: _Terms, axes: frozenset[Index]
    ) -> tuple[float, dict[Term, _Split]]:
        """The most that a common factor can save, and the terms that then share it."""
        anchors = [term for term in splits if term not in sparse]
        if not anchors:
            return -inf, {}
        left = open_indices(common.factors)
        right = left ^ axes
        fixed = self._costs.build(common.factors) + self._costs.contract(left, right) + self._costs.add(axes)
        members = {term: split for term, split in splits.items() if split.saving > 0}
        if not any(term in members for term in anchors):
            members = {anchors[0]: splits[anchors[0]]}
        options = [(sum(split.saving for split in members.values()) - fixed - self._costs.store(right), members)]
        for term in anchors:
            cofactor = splits[term].cofactor
            if _tensors(cofactor) == cofactor.factors:
                storage = self._costs.store(right) if cofactor.factors[1:] else 0
                gain = splits[term].saving + self._addition(cofactor) - fixed - storage
                options.append((gain, {term: splits[term]}))
        return max(options, key=lambda option: option[0])

    def _emit_group(self, target: Ref, common: Term, members: dict[Term, tuple[Fraction, _Split]]) -> None:
        counts = common.occurrences()
        links = {index: self._fresh(index) for index, n in counts.items() if n == 1 and index.is_anonymous}
        chosen = []
        for value, split in members.values():
            forms = [
                Expression.of(
                    split.cofactor.rename({old: links[new] for old, new in names.items() if new in links}), sign
                )
                for sign, names in split.labelings
            ]
            chosen += list(value * min((form.simplify() for form in forms), key=sorted))
        cofactors = Expression.collect(chosen)
        if not cofactors:
            return
        # Free axes first and summed axes last, so that a contraction is one GEMM without a transposition.
        own = [index for index in target.indices if index in counts]
        scale, left = self.operand(Expression.of(common.rename(links)), own + list(links.values()))
        summed = [index for index in left[0].indices if index in links.values()]
        other_scale, right = self.operand(cofactors, [i for i in target.indices if i not in counts] + summed)
        self.statements.append(Statement(target, scale * other_scale, left + right))

    def operand(self, expression: Expression, axes: list[Index]) -> tuple[Fraction, tuple[Ref, ...]]:
        """An array, and the scale that makes it equal to the expression. A plain number needs no array."""
        expression = expression.simplify()
        if len(expression) == 1:
            ((term, value),) = expression
            if not term.factors[1:] and _pattern(term, frozenset(axes)) == ((), ()):
                return value, tuple(map(_input, term.factors))
        key, scale, order = signature(expression, axes)
        if key not in self._known:
            name = f"tmp{len(self._known)}"
            self._known[key] = name, tuple(order.index(index) for index in axes)
            self.accumulate(Ref(name, tuple(axes)), expression / scale)
        name, layout = self._known[key]
        return scale, (Ref(name, tuple(order[n] for n in layout)),)

    def _fresh(self, like: Index) -> Index:
        return like.space.index(f"~{next(self._index_numbers):07d}")


def _is_active(index: Index) -> bool:
    return index.space.kind is Kind.ACTIVE


def _input(factor: Factor) -> Ref:
    return Ref(array_name(factor), factor.indices)


def _tensors(term: Term) -> tuple[Factor, ...]:
    return tuple(factor for factor in term.factors if factor.tensor != DELTA)


def _pattern(term: Term, axes: frozenset[Index]) -> tuple[tuple[Factor, ...], tuple[Index, ...]]:
    """The deltas of a term, and the axes that it lacks."""
    deltas = tuple(factor for factor in term.factors if factor.tensor == DELTA)
    return deltas, tuple(sorted(axes - term.occurrences().keys()))


def signature(expression: Expression, axes: list[Index]) -> tuple[object, Fraction, list[Index]]:
    """A key that ignores the scale of an expression and the names and order of its axes; that scale; that order."""
    shapes = [canonical_labelings(term, ()) for term, _ in expression]
    ties: Counter[Term] = Counter()
    for form, labelings in shapes:
        ties[form] += len(labelings)
    rarest = min(ties, key=lambda form: (ties[form], form))
    values = [value for _, value in expression]
    size = Fraction(gcd(*(value.numerator for value in values)), lcm(*(value.denominator for value in values)))
    options = []
    for _, names in (labeling for form, labelings in shapes if form == rarest for labeling in labelings):
        order = sorted(axes, key=lambda index: (index.space_key, names.get(index, index)))
        standard = {index: index.space.index(f"^{n:02d}") for n, index in enumerate(order)}
        terms = sorted(Expression.collect((term.rename(standard), value) for term, value in expression))
        scale = size if terms[0][1] > 0 else -size
        options.append(
            ((tuple(standard.values()), tuple((term, value / scale) for term, value in terms)), scale, order)
        )
    return min(options, key=lambda option: option[0])
