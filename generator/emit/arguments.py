"""The rows of `mradc_generated.arguments`, with which the runtime never has to take a name apart."""

from __future__ import annotations

from collections.abc import Mapping
from textwrap import fill

from sqa import SPIN, Density, Factor, Space
from sqa.states import Side

from ..optimize.program import Diagonal
from ..spaces import ION
from .listing import literal

Entries = dict[tuple[str, str], str]
"""Text for the files that all modules share, by its table and its name."""


def table_entries(function: str, signature: Mapping[str, Factor | Space]) -> Entries:
    rows = {("argument", name): f"    Argument{literal((name, *_fields(x)))},\n" for name, x in signature.items()}
    names = fill(f'    "{function}": {literal(signature)},', 120, subsequent_indent=8 * " ")
    return rows | {("signature", function): names + "\n"}


def _fields(item: Factor | Space) -> tuple[str, str, str, tuple[int, ...], str, bool]:
    """The kind, tensor, block, slots, spaces and of_ion, which templates/support.py.j2 explains."""
    if isinstance(item, Space):
        return "size", "", item.symbol, (), "", item == ION
    tensor, spaces = item.tensor, "".join(index.space.symbol for index in item.indices if index.space != SPIN)
    if isinstance(tensor, Side | Density):
        return "state" if isinstance(tensor, Side) else "density", "", "", (), spaces, ION.symbol in spaces
    whole, slots = (tensor.whole, tensor.slots) if isinstance(tensor, Diagonal) else (tensor, tuple(range(tensor.rank)))
    return "tensor", whole.name, "".join(spaces[axis] for axis in slots), slots, spaces, False
