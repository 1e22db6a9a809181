"""The components of a degenerate state: which of them is the reference, and what is said of the lines that split."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from pyscf.fci import direct_spin1

from mradc_generated.support import Array
from mradc_runtime.base.errors import MRADCWarning
from mradc_runtime.reference.state_search import DEGENERATE, CasStates
from mradc_runtime.workflow.active_space import PART_OF_A_SET, Space
from mradc_runtime.workflow.full_symmetry import degenerate_groups, is_symmetric, symmetrized
from mradc_runtime.workflow.observer import Observer


def definite_components(mol: Any, space: Space, orbitals: Array, states: CasStates) -> CasStates:
    """Rounding would mix the components of one representation, and the spectrum depends on the mixture.

    Those are taken that a vanishing field selects, and the field turns with the molecule.
    """
    if not (groups := shared_levels(states)) or not degenerate_groups(mol):
        return states
    active = orbitals[:, space.active]
    field, vectors = active.T @ _field(mol) @ active, states.vectors.copy()
    for members in groups:
        # Its square also splits a half-filled shell, whose components all have the same density.
        moved = np.array(
            [direct_spin1.contract_1e(field, vectors[n], space.ncas, space.nelec).ravel() for n in members]
        )
        vectors[members] = np.tensordot(np.linalg.eigh(moved @ moved.T)[1].T, vectors[members], 1)
    return states._replace(vectors=vectors)


def shared_levels(states: CasStates) -> list[list[int]]:
    """Each set of several states that have one energy and one representation."""
    sets: dict[int, list[int]] = {}
    for n, (energy, irrep) in enumerate(zip(states.energies, states.irreps, strict=True)):
        alike = (abs(states.energies - energy) < DEGENERATE) & (states.irreps == irrep)
        sets.setdefault(int(alike.argmax()), []).append(n)
    return [members for members in sets.values() if len(members) > 1]


def check_symmetry(mol: Any, space: Space, orbitals: Array, observer: Observer) -> None:
    if is_symmetric(mol, space.active, orbitals):
        return
    if symmetrized(mol, space.active, orbitals, None) is not None:
        observer.note("the orbitals lack the full symmetry of the molecule, which splits lines that should be equal")
        return
    of_rhf = "the RHF fills only part of a set of degenerate orbitals, which splits degenerate lines: add --cas"
    warnings.warn(PART_OF_A_SET if space.ncas else of_rhf, MRADCWarning, stacklevel=1)


def _field(mol: Any) -> Array:
    """A quadrupole along z for an atom. Otherwise a charge on each nucleus, and no two of them equal."""
    if mol.natm == 1:
        with mol.with_common_origin(mol.atom_coord(0)):
            return mol.intor_symmetric("int1e_zz")
    field = np.zeros((mol.nao, mol.nao))
    for n in range(mol.natm):
        with mol.with_rinv_origin(mol.atom_coord(n)):
            field += mol.intor_symmetric("int1e_rinv") / (n + 1)
    return field
