"""Programs and intermediate states as the names, subscripts and shapes that the templates print."""

from __future__ import annotations

import json
import textwrap
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction
from itertools import groupby
from string import ascii_letters
from typing import NamedTuple

from sqa import SPIN, Density, Factor, Index, Space, State, Term
from sqa.states import split_sides
from sqa.tensors import DELTA

from ..optimize.program import Ref, Statement, array_name
from ..passes.chains import REFERENCE, Link


class Step(NamedTuple):
    """One statement. `subscripts` is empty if its single operand is used as it is.

    A new target either takes the value (`creates`), or is allocated first with the axes `zeros`.
    """

    target: str
    creates: bool
    zeros: tuple[Index, ...] | None
    diagonal: str
    coefficient: Fraction
    subscripts: str
    operands: list[str]
    releases: list[str]


class Call(NamedTuple):
    """A call on a state: `apply` with a coefficient, or `density` with a ket."""

    state: str
    method: str
    argument: str
    subscripts: str
    operators: str


class ChainStep(NamedTuple):
    """One link of a chain. A target or coefficient with the looped label is sliced to the `row`."""

    target: str
    creates: bool
    scale: Fraction
    call: Call
    releases: list[str]


def chain_steps(links: Sequence[Link], looped: Index) -> tuple[list[ChainStep], list[ChainStep]]:
    """The steps before the loop over the rows of the result, and those inside it."""

    def sliced(ref: Ref) -> str:
        return f"{ref.array}[{':, ' * ref.indices.index(looped)}row]" if looped in ref.indices else ref.array

    outside, inside = (
        [link for link in links if (looped in link.target.indices) == varies] for varies in (False, True)
    )
    last_use = {link.source.array: link for link in outside + inside}
    made = set()

    def step(link: Link) -> ChainStep:
        target, scale, coefficient, operators, source = link
        first = coefficient.indices if coefficient else ()
        term = Term((Factor(DELTA, first), Factor(DELTA, source.indices)), operators)
        creates = coefficient is not None and target.array not in made
        made.add(target.array)
        is_last = last_use[source.array] is link and source != REFERENCE
        releases = [source.array] if is_last and (looped in source.indices) == (looped in target.indices) else []
        if coefficient:
            call = _call(term, source, "apply", Ref(sliced(coefficient), first), target.indices)
            return ChainStep(target.array, creates, scale, call, releases)
        return ChainStep(
            sliced(target), creates, scale, _call(term, REFERENCE, "density", source, target.indices), releases
        )

    return list(map(step, outside)), list(map(step, inside))


def steps(statements: Sequence[Statement], existing: Collection[str], kept: Collection[str] = ()) -> list[Step]:
    """The steps of a program. Its temporaries are released after their last use, except those `kept`."""
    last_use = {operand.array: n for n, statement in enumerate(statements) for operand in statement.operands}
    made: set[str] = set()
    result = []
    for n, (target, coefficient, operands) in enumerate(statements):
        letter = letters((index for ref in (target, *operands) for index in ref.indices), greek=False)
        inputs = ["".join(letter[index] for index in operand.indices) for operand in operands]
        axes = "".join(letter[index] for index in target.indices)
        filled = "".join(axis for axis in dict.fromkeys(axes) if axis in "".join(inputs))
        broadcast = "".join(axis for axis in dict.fromkeys(axes) if axis not in filled)
        # NumPy broadcasts over leading axes, so the view puts the missing ones first.
        diagonal = "" if broadcast + filled == axes else f"{axes}->{broadcast}{filled}"
        is_new = target.array not in existing and target.array not in made
        if is_new:
            made.add(target.array)
        creates = is_new and filled == axes and bool(operands)
        names = [operand.array for operand in operands]
        result.append(
            Step(
                target.array,
                creates,
                target.indices if is_new and not creates else None,
                diagonal,
                coefficient,
                "" if inputs in ([], [filled]) else f"{','.join(inputs)}->{filled}",
                names,
                [name for name in dict.fromkeys(names) if last_use[name] == n and name in made and name not in kept],
            )
        )
    return result


def letters(indices: Iterable[Index], *, greek: bool = True) -> dict[Index, str]:
    """One letter of its space for each index, in the order of appearance; any other letter if those run out."""
    chosen: dict[Index, str] = {}
    for index in indices:
        if index not in chosen:
            own = (
                letter for letter in index.space.letters if (greek and index.space == SPIN) or letter in ascii_letters
            )
            chosen[index] = next(letter for letter in (*own, *ascii_letters) if letter not in chosen.values())
    return chosen


def with_letters(definition: Term, axes: Sequence[Index]) -> tuple[Term, list[Index]]:
    """The definition of a state or density and its axes, with letters for names."""
    named = {index: index.space.index(letter) for index, letter in letters([*axes, *definition.occurrences()]).items()}
    return definition.rename(named), [named[index] for index in axes]


def subscripted(ref: Ref) -> str:
    return f"{ref.array}[{','.join(letters(ref.indices).values())}]"


def size_name(space: Space) -> str:
    return {"I": "nion", "R": "nvec"}.get(space.symbol, "n" + space.symbol)


def shape(axes: Iterable[Index], *last: str) -> str:
    sizes = [size_name(index.space) for index in axes] + list(last)
    return f"({', '.join(sizes)}{',' * (len(sizes) == 1)})"


def shape_check(name: str, axes: Sequence[Index]) -> str:
    """One argument of the function in templates/shapes.py.j2."""
    spaces = [index.space.dimension or index.space.symbol for index in axes]
    fixed = any(index.space.dimension for index in axes)
    return f"{name}=({name}, {literal(spaces) if fixed else json.dumps(''.join(map(str, spaces)))})".replace(" ", "·")


def packed_size(parts: Sequence[Sequence[Index]]) -> str:
    """The length of an axis on which the flattened parts stand side by side, such as "1 + 2 * na**2"."""
    sizes = []
    for part in parts:
        powers = [(name, len(list(run))) for name, run in groupby(size_name(index.space) for index in part)]
        sizes.append(" * ".join(name if n == 1 else f"{name}**{n}" for name, n in powers) or "1")
    runs = [(size, len(list(run))) for size, run in groupby(sizes)]
    return " + ".join(size if n == 1 else str(n) if size == "1" else f"{n} * {size}" for size, n in runs)


def scaling(statements: Iterable[Statement]) -> str:
    """The monomials of an operation count that no other one outgrows, such as "nc^2·nv + na^6"."""
    monomials = {tuple(sorted(size_name(index.space) for index in statement.indices)) for statement in statements}
    powers = list(map(Counter, monomials))
    leading = (own for own in powers if not any(own < other for other in powers))
    words = sorted(" ".join(name if n == 1 else f"{name}^{n}" for name, n in own.items()) for own in leading)
    return " + ".join(word.replace(" ", "·") for word in words) or "1"


def literal(items: Iterable[object], quote: str = '"') -> str:
    return repr(tuple(items)).replace("'", quote)


def wrap(text: str, indent: int) -> str:
    """Lines that fit, of which all but the first are indented. A "·" is a blank at which none is broken."""
    lines = textwrap.wrap(text, 108, break_long_words=False, break_on_hyphens=False)
    return ("\n" + " " * indent).join(lines).replace("·", " ")


def recipe_inputs(item: State | Density) -> tuple[Factor, Factor]:
    """The ket and the tensor from which a state is made, or the bra and the ket of a density."""
    assert item.definition
    bra, ket, tensors = split_sides(item.definition)
    return (ket, tensors[0]) if isinstance(item, State) else (bra, ket)


def recipe_call(item: State | Density) -> Call:
    assert item.definition
    state, argument = (Ref(array_name(factor), factor.indices) for factor in recipe_inputs(item))
    return _call(item.definition, state, "apply" if isinstance(item, State) else "density", argument, item.axes)


def string_call(coefficient: str, density: Density) -> Call:
    """Apply the operators of a density to its ket, summed with a coefficient."""
    ket = recipe_inputs(density)[1]
    return _call(density.definition, Ref(array_name(ket), ket.indices), "apply", Ref(coefficient, density.axes), ())


def _call(term: Term, state: Ref, method: str, argument: Ref, output: Sequence[Index]) -> Call:
    letter = letters([*output, *term.occurrences()])

    def word(indices: Sequence[Index]) -> str:
        labels, spins = ("".join(letter[i] for i in indices if (i.space == SPIN) == spin) for spin in (False, True))
        return f"{labels}|{spins}" if spins else labels

    operators = " ".join(letter[p] + (letter[s] if s else "") + "†" * creates for creates, p, s in term.operators)
    left, ket = (argument, state) if method == "apply" else (state, argument)
    subscripts = f"{word(left.indices)},{word(ket.indices)}->{word(output)}"
    return Call(state.array, method, argument.array, subscripts, operators)
