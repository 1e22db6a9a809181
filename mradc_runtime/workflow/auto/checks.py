"""Warnings of a poor active space, whoever chose it. They need only the solved reference."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from pyscf import fci

from mradc_generated.support import Array
from mradc_runtime.base.errors import MRADCWarning
from mradc_runtime.files.checkpoint import Arrays
from mradc_runtime.reference.orbital_spaces import listed_orbitals
from mradc_runtime.workflow.active_space import Space
from mradc_runtime.workflow.auto.determinant import Determinant
from mradc_runtime.workflow.auto.report import characters
from mradc_runtime.workflow.auto.rule import STRONG, VALENCE
from mradc_runtime.workflow.full_symmetry import averaged, representations, symmetrized, symmetry_groups
from mradc_runtime.workflow.settings import Settings

_BROKEN = 0.01
"""Of an orbital, and in electrons. An idle orbital does no harm, and a degenerate state is uneven anyway."""


def check_space(mf: Any, space: Space, state: Arrays, settings: Settings) -> None:
    for message in (_symmetry(mf.mol, space, state, settings), _left_out(mf, space, state, settings)):
        if message:
            warnings.warn(message, MRADCWarning, stacklevel=1)


def asymmetry(mol: Any, groups: list[list[Array]], space: Space, orbitals: Array) -> float:
    """How much of an active orbital the symmetry moves out of the space. Half of a pair gives 0.5."""
    projector = np.diag(np.isin(np.arange(orbitals.shape[1]), np.r_[space.active]).astype(float))
    mean = averaged(representations(mol, groups, orbitals), projector)
    return float(1 - np.linalg.eigvalsh(mean[space.active, space.active])[0])


def _displaced_electrons(mol: Any, groups: list[list[Array]], space: Space, orbitals: Array, vector: Array) -> float:
    """The most by which the density differs from its symmetric average, in any orbital."""
    density = 2 * np.diag((np.arange(orbitals.shape[1]) < space.ncore).astype(float))
    density[space.active, space.active] = fci.direct_spin1.make_rdm1(vector, space.ncas, space.nelec)
    return float(abs(np.linalg.eigvalsh(averaged(representations(mol, groups, orbitals), density) - density)).max())


def most_correlated_outside(mf: Any, space: Space, state: Arrays, settings: Settings) -> tuple[float, Array, bool]:
    """The electrons that MP2 moves, the orbital, and whether it is full. MP2 acts on the leading natural orbitals."""
    orbitals, nelec = np.array(state["mo_coeff"]), (space.ncore + space.nelec[0], space.ncore + space.nelec[1])
    density = fci.direct_spin1.make_rdm1(state["ci"][settings.root], space.ncas, space.nelec)
    orbitals[:, space.active] = orbitals[:, space.active] @ np.linalg.eigh(-density)[1]
    determinant = Determinant(mf, orbitals, nelec)
    energies = determinant.energies
    valence = np.flatnonzero(energies[: nelec[1]] > energies[: nelec[0]].max() - VALENCE)
    change = determinant.correlation(np.setdiff1d(valence, listed_orbitals(settings.options.get("frozen"))))
    outside = np.delete(np.arange(len(change)), space.active)
    is_full = outside < space.ncore
    values, vectors = np.linalg.eigh(change[np.ix_(outside, outside)] * (is_full[:, None] == is_full))
    n = abs(values).argmax()
    return float(abs(values[n])), orbitals[:, outside] @ vectors[:, n], bool(values[n] < 0)


def _symmetry(mol: Any, space: Space, state: Arrays, settings: Settings) -> str | None:
    """A space that holds only part of a degenerate set has a warning of its own."""
    groups, orbitals = symmetry_groups(mol), state["mo_coeff"]
    if asymmetry(mol, groups, space, orbitals) < _BROKEN:
        return None
    if _displaced_electrons(mol, groups, space, orbitals, state["ci"][settings.root]) < _BROKEN:
        return None
    if symmetrized(mol, space.active, orbitals, None) is None:
        return None
    remedy = "raise --max-active" if settings.is_automatic else "use --cas auto"
    return (
        "the active orbitals have broken the symmetry of the molecule, which shifts, splits and mixes its lines: "
        f"choose other orbitals, or {remedy if settings.symmetry else 'leave out --no-symmetry'}"
    )


def _left_out(mf: Any, space: Space, state: Arrays, settings: Settings) -> str | None:
    if space.ncas == state["mo_coeff"].shape[1] or not sum(space.nelec):
        return None
    moved, orbital, is_full = most_correlated_outside(mf, space, state, settings)
    if moved < STRONG:
        return None
    character = characters(mf.mol, orbital[:, None])[0]
    remedy = "raise --max-active" if settings.is_automatic else "enlarge --cas, or use --cas auto"
    return (
        f"a strongly correlated orbital{f' ({character})' if character else ''} lies outside the active space, "
        f"which can shift lines by 0.5 eV and more. MP2 moves {min(moved, 2):.2f} electrons "
        f"{'out of' if is_full else 'into'} it: {remedy}"
    )
