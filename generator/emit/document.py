"""The working equations as a LaTeX document, from the same terms as the kernels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from sqa import REFERENCE, Density, Expression, Factor, Index, State, Tensor, Term, to_latex
from sqa.latex import fill, greek, latex_terms, places
from sqa.states import side, split_sides, state_of
from sqa.tensors import DELTA

from ..optimize.program import Diagonal, Ref
from ..passes.kernels import Kernel
from ..spaces import CORE, EDGE, OUTER_CORE
from ..theory.catalog import Module
from . import listing
from .own_document import Equation
from .parallel import for_each_module
from .templating import render

_SYMBOLS = {"eri": "(#1#2|#3#4)", "inverse_nelec": "n^{-1}"}
_RESULTS = {"metric": "G", "dressing": r"\tilde G", "overlap": "S", "koopmans": "K", "m": "M", "t": "T", "rhs": "b"}


class Section(NamedTuple):
    """The text of one module, and the definitions of the densities and states in it, by their names."""

    text: str
    definitions: dict[str, Equation]


def write_document(chosen: Sequence[Module], path: Path, jobs: int) -> None:
    sections: dict[str, Section] = {}
    for number, (module, section) in enumerate(for_each_module(render_section, chosen, jobs), 1):
        sections[module.path] = section
        print(f"[{number:3}/{len(chosen):3}] {module.path}", flush=True)
    definitions = {name: each for section in sections.values() for name, each in section.definitions.items()}
    text = render(
        "document.tex.j2",
        sections=[(module.package, sections[module.path].text) for module in chosen],
        definitions=sorted(definitions.items()),
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="\n")


def render_section(module: Module) -> Section:
    kernels = module.kernels()
    members = module.members
    operators = [to_latex(_readable(each, members.narrowing)) for each in members.components] if members else []
    text = render(
        "section.tex.j2",
        module=module,
        operators=operators,
        kernels=[(kernel, _prose(kernel.summary), _equations(kernel)) for kernel in kernels],
        strings={kernel.name: _operator_strings(kernel) for kernel in kernels},
    )
    return Section(text, {item.name: _definition(item) for kernel in kernels for item in kernel.recipes()})


def _equations(kernel: Kernel) -> list[Equation]:
    equations = []
    for target, expression in kernel.equations:
        if expression:
            axes = list(map(_lettered, target.indices))
            symbols: dict[str, str] = {tensor: _symbol(tensor) for term, _ in expression for tensor, _ in term.factors}
            terms = _readable(expression, {})
            if kernel.kind == "chain":
                sides = tuple(Factor(side(REFERENCE, 0, is_bra=is_bra), ()) for is_bra in (True, False))
                terms = [(term._replace(factors=term.factors + sides), value) for term, value in terms]
            first, *others = latex_terms(terms, symbols, axes)
            left = fill(_result(kernel, target), [axis.name for axis in axes])
            equations.append(Equation(left, [first.removeprefix("+ "), *others]))
    return equations


def _readable(expression: Expression, narrowing: Mapping[Index, Index]) -> list[tuple[Term, Fraction]]:
    """The same terms, the short ones first, with the factors in one order and letters that tell the space."""

    def rank(factor: Factor) -> tuple[bool, ...]:
        name = factor.tensor.name
        return isinstance(factor.tensor, Density), name.startswith("r_"), name.startswith("t"), factor.tensor != DELTA

    terms = []
    for term, value in expression:
        factors, operators = term.rename({index: _lettered(narrowing.get(index, index)) for index in term.free()})
        terms.append((Term(tuple(sorted(factors, key=rank)), operators), value))
    return sorted(terms, key=lambda pair: (len(pair[0].factors), [tensor for tensor, _ in pair[0].factors], pair))


def _lettered(index: Index) -> Index:
    if index.name == "p":
        return index.space.index(index.space.letters[-1])
    if index.space in (EDGE, OUTER_CORE) and index.name[0] in CORE.letters:
        return index.space.index(index.space.letters[CORE.letters.index(index.name[0])] + index.name[1:])
    return index


def _result(kernel: Kernel, target: Ref) -> str:
    """The symbol of one of the tensors that a kernel fills: its order, and which components it joins."""
    if kernel.kind == "operator":
        return _coefficient(target.array, len(target.indices))
    array, _, part = target.array.partition("_")
    letter = {"sigma": r"\sigma", "x": "X"}.get(array) or _RESULTS[re.split(r"\d", kernel.name)[0]]
    order = "" if kernel.order is None else f"({kernel.order})"
    assert kernel.result
    pairs = kernel.result.exchanges[int(array[1:])] if kernel.result.exchanges else ()
    exchanged = "".join(rf",{_lettered(p)}\leftrightarrow {_lettered(q)}" for p, q in pairs)
    return _subscripted(f"{letter}^{{{order}[{','.join(part)}]{exchanged}}}", range(len(target.indices)))


def _coefficient(name: str, rank: int) -> str:
    return _subscripted(rf"X^{{\mathrm{{{name[2:].strip('_').replace('_', ',')}}}}}", range(rank))


def _subscripted(symbol: str, slots: Iterable[int]) -> str:
    return f"{symbol}_{{{indices}}}" if (indices := places(slots)) else symbol


def _symbol(tensor: Tensor) -> str:
    """The look of a tensor, or nothing where sqa's own will do."""
    name, _, suffix = tensor.name.partition(":")
    slots = range(tensor.rank)
    if suffix == "whole":
        return _coefficient(name, tensor.rank)
    if isinstance(tensor, Diagonal):
        return fill(_symbol(tensor.whole), [places([axis]) for axis in tensor.slots])
    if amplitude := re.fullmatch(r"t(\d)(x?)", name):
        return _subscripted(rf"{{\bar t}}^{{({amplitude[1]})}}" if amplitude[2] else f"t^{{({amplitude[1]})}}", slots)
    if name.startswith("r_"):
        return _subscripted(f"r^{{[{name[2:]}]}}", slots)
    if isinstance(tensor, Density) and not tensor.is_of_reference:
        return _subscripted(rf"D^{{\mathrm{{{name.removeprefix('tdm_').replace('_', ',')}}}}}", slots)
    return _SYMBOLS.get(name) or tensor.latex or (_subscripted(name, slots) if name.isascii() else "")


def _definition(item: Density | State) -> Equation:
    assert item.definition
    definition, axes = listing.with_letters(item.definition, item.axes)
    tensor = item if isinstance(item, Density) else side(item, len(axes), is_bra=False)
    left = to_latex(Expression.of(Term((Factor(tensor, tuple(axes)),))), {tensor.name: _symbol(tensor)})
    return Equation(left, [to_latex(Expression.of(definition), _SYMBOLS)])


def _operator_strings(kernel: Kernel) -> list[str]:
    """The terms of an operator on the active space: each coefficient with its string, acting on |ref>."""
    terms = []
    for name, density in kernel.strings.items():
        definition, axes = listing.with_letters(density.definition, density.axes)
        ket = split_sides(definition)[1]
        symbols = {name: _coefficient(name, len(axes)), ket.tensor.name: _in_place_of_reference(ket)}
        factors = Factor(Tensor(name, len(axes)), tuple(axes)), ket
        terms.append(to_latex(Expression.of(Term(factors, definition.operators)), symbols))
    return terms


def _in_place_of_reference(ket: Factor) -> str:
    return "|" + _subscripted("w(J)" if state_of(ket).definition else "J", range(len(ket.indices))) + r"\rangle"


_MATH = re.compile(r"[\[\]<>|=+⁻\u0303\u0370-\u03ff]|^-$|^[A-Z]$")
_REPLACEMENTS = {
    r"\[([^\] ]*)\]": r"_{\1}",
    r"(τ|h)(μ|ν)": r"\1_\2",
    r"H̃(\d)": r"\\tilde H^{(\1)}",
    r"ã(\d)": r"\\tilde a^{(\1)}",
    r"\}†": r"}{}†",
    r"([HA])(\d)": r"\1^{(\2)}",
    "†": r"^\\dagger ",
    "<": r"\\langle ",
    ">": r"\\rangle ",
    "½": r"\\tfrac12",
    "⁻¹": "^{-1}",
}


def _prose(summary: str) -> str:
    """The summary of a kernel, with its formulas in math mode."""

    def convert(word: str) -> str:
        if not _MATH.search(word):
            return word.replace("_", r"\_")
        formula = word if re.fullmatch(r"\[?H\S*,", word) else word.rstrip(":,")
        ending = word[len(formula) :]
        for pattern, replacement in _REPLACEMENTS.items():
            formula = re.sub(pattern, replacement, formula)
        return f"${''.join(map(greek, formula))}${ending}"

    return " ".join(map(convert, summary.split())).replace("$ $", " ")
