"""The functions that make a density or an intermediate state from other states."""

from __future__ import annotations

from sqa import SPIN, Density, State
from sqa.printing import format_term
from sqa.states import split_sides

from ..optimize.program import array_name
from . import listing
from .templating import render


def recipe(item: State | Density, name: str = "") -> str:
    assert item.definition
    definition, axes = listing.with_letters(item.definition, item.axes)
    bra, ket, tensors = split_sides(definition)
    return render(
        "recipe.py.j2",
        name=name or item.name,
        axes=axes,
        labels=[index for index in item.axes if index.space != SPIN],
        sides=[array_name(side) + f"[{','.join(map(str, side.indices))}]" * bool(side.indices) for side in (bra, ket)],
        string=format_term(definition._replace(factors=tensors)),
        call=listing.recipe_call(item),
    )
