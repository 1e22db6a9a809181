"""What each argument of a kernel is, so that the runtime never has to take a name apart."""

from __future__ import annotations

from typing import NamedTuple

from generator.cost import size_name
from generator.program import Diagonal, array_name
from generator.spaces import ION
from sqa import SPIN, Density, Factor, Space
from sqa.states import Side


class Argument(NamedTuple):
    """One row of `mradc_generated.arguments`. templates/support.py.j2 explains the fields."""

    name: str
    kind: str
    tensor: str = ""
    block: str = ""
    slots: tuple[int, ...] = ()
    spaces: str = ""

    @property
    def of_ion(self) -> bool:
        return ION.symbol in self.spaces


def argument(item: Factor | Space) -> Argument:
    """The argument that holds a tensor, a state or the size of a space."""
    if isinstance(item, Space):
        return Argument(size_name(item), "size", block=item.symbol)
    tensor, spaces = item.tensor, "".join(index.space.symbol for index in item.indices if index.space != SPIN)
    if isinstance(tensor, Side):
        return Argument(tensor.state.name, "state", spaces=spaces)
    if isinstance(tensor, Density):
        return Argument(tensor.name, "density", spaces=spaces)
    whole, slots = (tensor.whole, tensor.slots) if isinstance(tensor, Diagonal) else (tensor, tuple(range(tensor.rank)))
    return Argument(array_name(item), "tensor", whole.name, "".join(spaces[axis] for axis in slots), slots, spaces)
