"""What exact and fitted integrals have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from mradc_generated.support import Array
from mradc_runtime.base.storage import Storage
from mradc_runtime.integrals.ladder import Ladder
from mradc_runtime.reference.zeroth_order import Reference

_ORDER = "cav"
_SYMMETRIES = [(*p, *q)[:: step] for p in ((0, 1), (1, 0)) for q in ((2, 3), (3, 2)) for step in (1, -1)]  # fmt: skip


def standard_order(block: str) -> tuple[int, ...]:
    """The axes of a block in the order in which it is stored, which is one of its eight equal forms."""
    return min(_SYMMETRIES, key=lambda order: [_ORDER.index(block[axis]) for axis in order])


def is_large(block: str) -> bool:
    """Whether a block has three or four virtual axes."""
    return sum(space == "v" for space in block) >= 3


class Integrals(ABC):
    """The all-active block is always the reference's own, so that the reference stays its eigenstate."""

    def __init__(self, reference: Reference, storage: Storage) -> None:
        self._storage = storage
        self._orbitals = {space: reference.mo_coeff[:, reference.spaces[space]] for space in _ORDER}
        self._blocks: dict[str, Any] = {"aaaa": reference.eri_active}

    def block(self, spaces: str) -> Any:
        """An array, or a stand-in for one, in standard order."""
        if spaces not in self._blocks:
            if spaces == "vvvv":
                nv = self._orbitals["v"].shape[1]
                self._blocks[spaces] = Ladder(nv, self._ladder_rows, self._storage, self._ladder_cache_limit())
            else:
                self._compute(spaces)
        return self._blocks[spaces]

    def release_large_blocks(self) -> None:
        """Forget those blocks, and what they are made from. They return on demand."""
        self._blocks = {spaces: block for spaces, block in self._blocks.items() if not is_large(spaces)}

    def close(self) -> None:
        self._blocks.clear()

    def shape(self, spaces: str) -> tuple[int, ...]:
        return tuple(self._orbitals[space].shape[1] for space in spaces)

    @abstractmethod
    def _compute(self, spaces: str) -> None:
        """Store that block, and any that come cheaply with it."""

    @abstractmethod
    def _ladder_rows(self) -> Iterator[Array]:
        """(ac|bd) as [c, b, d] with b ≤ a, for one a after the other."""

    @abstractmethod
    def _ladder_cache_limit(self) -> float:
        """The number of elements up to which reading the vvvv integrals from disk beats making them again."""
