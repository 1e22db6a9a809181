"""A user's equations as a LaTeX document."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sqa import Cumulant, Density, Expression, Factor, Index, Quotient, Tensor, Term, from_cumulants, to_latex
from sqa.latex import latex_name, latex_terms, latex_text
from sqa.states import Side, side, state_of

from . import listing
from .names import Equations, require_expression, require_pairs
from .own_module import factors_of, with_inputs
from .templating import render


class Equation(NamedTuple):
    left: str
    terms: list[str]


def latex_document(equations: Equations, title: str = "Equations", symbols: Mapping[str, str] | None = None) -> str:
    """The source of a document with the equations that `emit` takes, which may still have operators here.

    It defines each index letter, density and quotient. `symbols` gives the look of a tensor or of a left side, as
    for `to_latex`. The title is plain text.
    """
    require_pairs(equations)
    looks = symbols or {}
    rows = []
    for name, (expression, axes) in equations.items():
        require_expression(name, expression, axes)
        rows.append(_equation(Factor(Tensor(name, len(axes)), tuple(axes)), expression.simplify(), looks))
    factors = list(with_inputs([factor for expression, _ in equations.values() for factor in factors_of(expression)]))
    definitions = {row.left: row for factor in factors if (row := _definition(factor, looks))}
    indices = [index for expression, _ in equations.values() for term, _ in expression for index in term.occurrences()]
    spaces = {index.space for index in (*indices, *(index for factor in factors for index in factor.indices))}
    return render(
        "own_document.tex.j2",
        title=latex_text(title),
        equations=rows,
        definitions=list(definitions.values()),
        spaces=[
            (", ".join(map(latex_name, s.letters)), s.kind.name.lower()) for s in sorted(spaces, key=lambda s: s.key)
        ],
    )


def _equation(left: Factor, right: Expression, looks: Mapping[str, str]) -> Equation:
    first, *others = latex_terms(sorted(right), looks, left.indices) or ["0"]
    return Equation(to_latex(Expression.of(Term((left,))), looks), [first.removeprefix("+ "), *others])


def _definition(factor: Factor, looks: Mapping[str, str]) -> Equation | None:
    tensor = factor.tensor
    if isinstance(tensor, Quotient):
        left, terms = _equation(Factor(tensor, tensor.axes), tensor.numerator, looks)
        return Equation(rf"\left({_denominator(tensor, looks)}\right) {left}", terms)
    if isinstance(tensor, Cumulant):
        axes = _lettered([index.space.anonymous[n] for n, index in enumerate(factor.indices)])
        return _equation(Factor(tensor, axes), from_cumulants(tensor(*axes)), looks)
    item = state_of(factor) if isinstance(tensor, Side) else tensor if isinstance(tensor, Density) else None
    if item is None or item.definition is None:
        return None
    definition, named = listing.with_letters(item.definition, item.axes)
    symbol = item if isinstance(item, Density) else side(item, len(named), is_bra=False)
    return _equation(Factor(symbol, tuple(named)), Expression.of(definition), looks)


def _lettered(axes: Sequence[Index]) -> tuple[Index, ...]:
    return tuple(listing.with_letters(Term(), axes)[1])


def _denominator(quotient: Quotient, looks: Mapping[str, str]) -> str:
    pairs = sorted(zip(quotient.axes, quotient.signs, strict=True), key=lambda pair: pair[1] < 0)
    return " ".join(
        word for axis, sign in pairs for word in latex_terms(sign * quotient.energies(axis), looks)
    ).removeprefix("+ ")
