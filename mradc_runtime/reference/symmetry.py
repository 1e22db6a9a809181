"""The spatial symmetry that a calculation may rely on. It is measured on the reference, not taken from its labels."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from pyscf.symm.param import IRREP_ID_TABLE

from mradc_generated.support import Array, OperatorClass
from mradc_runtime.active.packing import Packing, direct_product, irreps_of_rows
from mradc_runtime.active.strings import Integers
from mradc_runtime.reference.point_group import abelian_group, determinant_irreps

FORBIDDEN = 1e-9
"""Hartree. With a larger integral between different irreps, the reference counts as having no symmetry."""


class Irreps(NamedTuple):
    """Of the orbitals in each space, and of the state. Without symmetry, all are 0."""

    orbitals: dict[str, Integers]
    state: int = 0
    is_known: bool = False

    @property
    def packing(self) -> Packing:
        return Packing(tuple(self.orbitals["a"].tolist()))

    def of_spaces(self, spaces: str) -> Integers:
        """With one axis for each space."""
        return direct_product(self.orbitals[space] for space in spaces)

    def of_operators(self, members: OperatorClass) -> Integers:
        """Of the active part of each operator of a class."""
        return np.concatenate([self.of_spaces("a" * rank).ravel() for rank in members.ranks])


def expected_gain(mol: Any, ncas: int) -> float:
    """By which packing is likely to shorten CI vectors. Irreps differ in size, so not by the order of the group."""
    order = len(IRREP_ID_TABLE[abelian_group(mol) or "C1"])
    return 1 if Packing.plain(ncas).is_small else max(1, 0.75 * order)


def is_symmetric(irreps: Integers, *integrals: Array) -> bool:
    """`irreps` are those of the orbitals along each axis."""
    return all(abs(each[direct_product([irreps] * each.ndim) != 0]).max(initial=0) < FORBIDDEN for each in integrals)


def state_irrep(active: Integers, nelec: tuple[int, int], ci: Array) -> int | None:
    """None for a mixture, as of the components of a degenerate state."""
    found = irreps_of_rows(ci.reshape(1, -1), determinant_irreps(active, nelec).ravel())
    return None if found is None else int(found[0])
