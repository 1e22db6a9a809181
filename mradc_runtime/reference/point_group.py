"""The Abelian point group of a molecule, and the irreducible representations (irreps) of orbitals.

PySCF numbers the irreducible representations so that the product of two is the XOR of their numbers.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyscf import symm

from mradc_generated.support import Array
from mradc_runtime.active.packing import Packing, direct_product
from mradc_runtime.active.strings import Integers

_ABELIAN = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
_DEGENERATE = 1e-8
_PURE = 0.99


def abelian_group(mol: Any) -> str | None:
    return _ABELIAN.get(mol.groupname, mol.groupname) if mol.symmetry and mol.symm_orb is not None else None


def set_axes(mol: Any, group: str, directions: Array) -> Any:
    """Gives a symmetric molecule a group about these x, y and z, which last until it is built again."""
    mol.symm_orb, mol.irrep_id = symm.symm_adapted_basis(mol, group, mol._symm_orig, directions)
    mol.groupname, mol._symm_axes, mol.irrep_name = group, directions, list(irrep_names(group, mol.irrep_id))
    return mol


def irrep_names(group: str, irreps: Iterable[int]) -> tuple[str, ...]:
    return tuple(symm.irrep_id2name(group, int(irrep)) for irrep in irreps)


def irrep_number(mol: Any, name: str) -> int:
    """Of a name in the molecule's Abelian group, in any case of letters."""
    if (group := abelian_group(mol)) is None:
        raise ValueError(f"the irrep {name!r} needs a point group: build the molecule with symmetry")
    table = symm.param.IRREP_ID_TABLE[group]
    numbers = {each.lower(): number for each, number in table.items()}
    if not isinstance(name, str) or name.lower() not in numbers:
        raise ValueError(f"{name!r} is not an irrep of {group}: use one of {', '.join(table)}")
    return int(numbers[name.lower()])


def orbital_projectors(mol: Any, orbitals: Array) -> Array:
    """[irrep, p, q]: the projector on each representation, between orthonormal orbitals."""
    overlap = mol.intor_symmetric("int1e_ovlp")
    projectors = np.zeros((8, orbitals.shape[1], orbitals.shape[1]))
    for irrep, functions in zip(mol.irrep_id, mol.symm_orb, strict=True):
        mixed = functions.T @ overlap @ orbitals
        projectors[irrep % 10] += mixed.T @ np.linalg.pinv(functions.T @ overlap @ functions, hermitian=True) @ mixed
    return projectors


def irreps_of(mol: Any, orbitals: Array) -> Any:
    """PySCF's number for each orbital, or None if there is no point group or the orbitals break it."""
    if not abelian_group(mol):
        return None
    weights = orbital_projectors(mol, orbitals).diagonal(axis1=1, axis2=2)
    return weights.argmax(axis=0) if (weights.max(axis=0) > 1 - 1e-8).all() else None


def adapt_degenerate(energies: Array, projectors: Array) -> Array:
    """The rotation within each degenerate set that gives each member one representation."""
    numbers = np.tensordot(np.arange(len(projectors)), projectors, 1)
    rotation = np.eye(len(energies))
    for members in np.split(np.arange(len(energies)), np.flatnonzero(np.diff(energies) > _DEGENERATE) + 1):
        block = np.ix_(members, members)
        if abs(np.triu(numbers[block], 1)).max(initial=0) > 1e-6:
            rotation[block] = np.linalg.eigh(numbers[block])[1]
    return rotation


def pure_irreps(weights: Array) -> Integers | None:
    """The representation of each column of weights [irrep, n], or None if one of them is a mixture."""
    return weights.argmax(axis=0) if (weights.max(axis=0) > _PURE).all() else None


def determinant_irreps(active: Integers, nelec: tuple[int, int]) -> Integers:
    return direct_product(Packing(tuple(active.tolist())).strings(count).irreps for count in nelec)
