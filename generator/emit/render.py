"""The text of a module of mradc_generated, and of the recipes for its states and densities."""

from __future__ import annotations

from typing import NamedTuple

from ..optimize.program import array_name
from ..theory.catalog import Module
from . import listing
from .arguments import Entries, table_entries
from .function import Function
from .recipes import recipe
from .savings import Savings, savings
from .templating import render


class Rendered(NamedTuple):
    text: str
    entries: Entries
    savings: list[Savings]


def render_module(module: Module) -> Rendered:
    functions = list(map(Function, module.kernels()))
    entries: Entries = {}
    for function in functions:
        entries |= table_entries(f"{module.package}.{module.name}.{function.kernel.name}", function.signature)
        for item in function.kernel.recipes():
            inputs = {array_name(factor): factor for factor in listing.recipe_inputs(item)}
            entries |= table_entries(f"densities.{item.name}", inputs) | {("recipe", item.name): recipe(item)}
    return Rendered(render("module.py.j2", module=module, functions=functions), entries, list(map(savings, functions)))
