"""Sums of terms with exact rational coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from functools import cached_property

from sqa.canonical import canonicalize, checked_occurrences
from sqa.latex import to_latex
from sqa.printing import format_sum, format_term
from sqa.spaces import Index
from sqa.tensors import Term

Scalar = int | Fraction


class Expression:
    """An immutable sum of terms that have the same free indices.

    Iterating gives `(term, coefficient)`. Sums merge equal terms at once. Products keep the names of
    their summed indices until `simplify`, so that a third use of a name can be reported.
    """

    def __init__(self, terms: Mapping[Term, Scalar] | None = None) -> None:
        self._terms = {term: _exact(value) for term, value in (terms or {}).items() if value}
        self._canonical = not self._terms
        for term in self._terms:
            checked_occurrences(term)
            _require_same_free(self._first, term)
        _require_one_kind(self._operator_kinds)

    @classmethod
    def _trusted(cls, terms: dict[Term, Fraction], *, canonical: bool = False) -> Expression:
        self = cls.__new__(cls)
        self._terms = {term: value for term, value in terms.items() if value}
        self._canonical = canonical or not self._terms
        return self

    @classmethod
    def of(cls, term: Term, coefficient: Scalar = 1) -> Expression:
        """A single term."""
        return cls({term: coefficient})

    @classmethod
    def collect(cls, terms: Iterable[tuple[Term, Scalar]]) -> Expression:
        """The sum of `(term, coefficient)` pairs, in canonical form.

        This is the tool for writing passes. It alone admits a term that lacks a free index of the others,
        which then stands for a constant along that axis.
        """
        total: dict[Term, Fraction] = {}
        for term, coefficient in terms:
            scale, form = canonicalize(term)
            if scale:
                value = _exact(coefficient) if scale == 1 else _exact(coefficient) * scale
                known = total.get(form)
                total[form] = value if known is None else known + value
        return cls._trusted(total, canonical=True)

    def __iter__(self) -> Iterator[tuple[Term, Fraction]]:
        return iter(self._terms.items())

    def __len__(self) -> int:
        return len(self._terms)

    def __repr__(self) -> str:
        return format_sum(self)

    def _repr_latex_(self) -> str:
        return f"${to_latex(self)}$"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Expression | int | Fraction):
            return NotImplemented
        return self.simplify()._terms == as_expression(other).simplify()._terms

    def __hash__(self) -> int:
        return hash(frozenset(self.simplify()))

    @cached_property
    def free(self) -> frozenset[Index]:
        """The indices that are not summed."""
        return self._first.free()

    @property
    def _first(self) -> Term:
        return next(iter(self._terms), Term())

    @cached_property
    def _operator_kinds(self) -> dict[bool, Term]:
        """A term with spin-orbital operators and one with spin-labelled ones, if there are such."""
        return {operator.spin is None: term for term in self._terms for operator in term.operators}

    @cached_property
    def _density_kind(self) -> dict[bool, Term]:
        """The same for densities. The two kinds share their names, so they would merge."""
        kinds = ((tensor._over_spin_orbitals, term) for term in self._terms for tensor, _ in term.factors)
        return next(({kind: term} for kind, term in kinds if kind is not None), {})

    @cached_property
    def _sides(self) -> dict[int, Term]:
        """By their `position`, a term with a bra and one with a ket, if there are such."""
        return {tensor.position: term for term in self._terms for tensor, _ in term.factors if tensor.position}

    @cached_property
    def _summed(self) -> frozenset[Index]:
        return frozenset(index for term in self._terms for index in term.occurrences()) - self.free

    def simplify(self) -> Expression:
        """Sum over Kronecker deltas and spins, bring each term to canonical form, and merge equal ones."""
        return self if self._canonical else Expression.collect(self)

    def select(self, keep: Callable[[Term], object]) -> Expression:
        """The terms for which `keep` is true."""
        return self._trusted({term: value for term, value in self if keep(term)}, canonical=self._canonical)

    def rename(self, names: Mapping[Index, Index]) -> Expression:
        """Rename free indices, all at once, within spaces of the same kind. Giving two one name sums over it."""
        for old, new in names.items():
            if self and old not in self.free:
                raise ValueError(f"cannot rename {old!r}: it is not a free index of {format_term(self._first)}")
            if not isinstance(new, Index) or new.is_anonymous or new.space.kind != old.space.kind:
                raise ValueError(
                    f"cannot rename {old} to {new!r} in {format_term(self._first)}: "
                    f"give a named index of a space of the kind {old.space.kind.name}"
                )
        return Expression.collect((term.rename(names), value) for term, value in self.simplify())

    def adjoint(self) -> Expression:
        """The Hermitian conjugate. Tensors are real."""
        return Expression.collect((term.adjoint(), value) for term, value in self)

    def __add__(self, other: Expression | Scalar) -> Expression:
        left, right = self.simplify(), as_expression(other).simplify()
        if left and right:
            _require_same_free(left._first, right._first)
            left._require_same_kind(right)
        total = dict(left._terms)
        for term, value in right:
            total[term] = total.get(term, _ZERO) + value
        return self._trusted(total, canonical=True)

    __radd__ = __add__

    def __neg__(self) -> Expression:
        return self * -1

    def __sub__(self, other: Expression | Scalar) -> Expression:
        return self + -as_expression(other)

    def __rsub__(self, other: Scalar) -> Expression:
        return -self + other

    def __truediv__(self, divisor: Scalar) -> Expression:
        return self * (1 / _exact(divisor))

    def __mul__(self, other: Expression | Scalar) -> Expression:
        if not isinstance(other, Expression):
            scale = _exact(other)
            return self._trusted({term: value * scale for term, value in self}, canonical=self._canonical)
        if 1 in self._sides and -1 in other._sides:
            raise ValueError(
                f"{format_term(self._sides[1])} times {format_term(other._sides[-1])} has a ket before a bra, but a "
                "term is one matrix element <bra|operators|ket>: multiply the expectation() of each instead"
            )
        product: dict[Term, Fraction] = {}
        right = list(self.apart(other))
        for (factors, operators), value in self:
            for (more_factors, more_operators), other_value in right:
                term = Term(factors + more_factors, operators + more_operators)
                known = product.get(term)
                product[term] = value * other_value if known is None else known + value * other_value
        return self._trusted(product)

    def __rmul__(self, other: Scalar) -> Expression:
        return self * other

    def apart(self, other: Expression) -> Expression:
        """`other`, with its summed indices renamed where they would collide with those of this expression."""
        self._require_same_kind(other)
        for summed, free in ((self, other), (other, self)):
            for index in sorted(summed._summed & free.free):
                term = next(term for term in summed._terms if index in term.occurrences())
                raise ValueError(
                    f"index {index} would occur three times in {format_term(term)} times "
                    f"{format_term(free._first)}; use another name, or simplify() the first"
                )
        used = self._summed | other._summed
        first = 1 + max((int(index.name[1:]) for index in used if index.is_anonymous), default=-1)
        shared = sorted(self._summed & other._summed)
        if not shared:
            return other
        names = {index: index.space.anonymous[number] for number, index in enumerate(shared, first)}
        return self._trusted({term.rename(names): value for term, value in other})

    def _require_same_kind(self, other: Expression) -> None:
        _require_one_kind(self._operator_kinds | other._operator_kinds)
        smaller, larger = sorted((self, other), key=len)
        if smaller._density_kind:
            _require_one_kind(smaller._density_kind | larger._density_kind)


_ZERO = Fraction(0)


def total(parts: Iterable[Expression]) -> Expression:
    """The sum of many expressions, in pairs: adding them one by one would copy the first terms each time."""
    sums = list(parts)
    while len(sums) > 1:
        sums = [sum(sums[n + 1 : n + 2], sums[n]) for n in range(0, len(sums), 2)]
    return sums[0].simplify() if sums else Expression()


def _require_same_free(first: Term, second: Term) -> None:
    if first is not second and first.free() != second.free():
        left, right = (", ".join(f"{i} in {i.space.symbol}" for i in sorted(t.free())) for t in (first, second))
        raise ValueError(
            f"cannot add {format_term(first)} and {format_term(second)}: "
            f"their free indices differ ({left or 'none'}; against {right or 'none'})"
        )


def _require_one_kind(kinds: Mapping[bool, Term]) -> None:
    if len(kinds) > 1:
        raise ValueError(
            f"{format_term(kinds[True])} has spin orbitals and {format_term(kinds[False])} has spin labels; "
            "use one kind of operator"
        )


def _exact(number: Scalar) -> Fraction:
    if type(number) is Fraction:
        return number
    if not isinstance(number, int | Fraction):
        raise TypeError(f"coefficients are exact: use an int or a fractions.Fraction, not {number!r}")
    return Fraction(number)


def as_expression(value: Expression | Scalar) -> Expression:
    return value if isinstance(value, Expression) else Expression.of(Term(), _exact(value))
