"""The text of a module of mradc_generated, and of the recipes for its states and densities."""

from __future__ import annotations

from dataclasses import dataclass

from generator import listing
from generator.arguments import argument
from generator.catalog import Module
from generator.function import Function
from generator.savings import Savings, savings
from generator.templating import macros, render
from sqa import SPIN, Density, Factor, State
from sqa.printing import format_term
from sqa.states import split_sides, state_of


@dataclass(frozen=True)
class Rendered:
    """`entries` is what the module adds to the files that all modules share, by the table and the name of each."""

    text: str
    entries: dict[tuple[str, str], str]
    savings: list[Savings]


def render_module(module: Module) -> Rendered:
    kernels = module.kernels()
    functions = [Function(kernel, *kernel.optimize()) for kernel in kernels]
    sources = [function.source() for function in functions]
    signatures = {f"{module.package}.{module.name}.{each.kernel.name}": each.signature for each in functions}
    entries, rows = {}, macros("rows.j2")
    for item in {item for kernel in kernels for item in kernel.recipes()}:
        assert item.definition
        entries["recipe", item.name] = _recipe(item)
        bra, ket, tensors = split_sides(item.definition)
        inputs = (ket, *tensors) if isinstance(item, State) else (bra, ket)
        signatures[f"densities.{item.name}"] = list(dict.fromkeys(map(argument, inputs)))
    for name, signature in signatures.items():
        entries["signature", name] = rows.signature(name, [row.name for row in signature])
        entries |= {("argument", row.name): rows.argument(row) for row in signature}
    text = render("module.py.j2", module=module, kernels=kernels, functions=sources, code="".join(sources))
    return Rendered(text, entries, list(map(savings, functions)))


def _recipe(item: State | Density) -> str:
    assert item.definition
    definition, axes = listing.with_letters(item.definition, item.axes)
    bra, ket, tensors = split_sides(definition)

    def label(side: Factor) -> str:
        return state_of(side).name + (f"[{','.join(map(str, side.indices))}]" if side.indices else "")

    return render(
        "recipe.py.j2",
        name=item.name,
        axes=",".join(map(str, axes)),
        labels=[index for index in item.axes if index.space != SPIN],
        bra=label(bra),
        string=format_term(definition._replace(factors=tensors)),
        ket=label(ket),
        is_state=isinstance(item, State),
        call=listing.state_call(item) if isinstance(item, State) else listing.density_call(item.definition, item.axes),
    )
