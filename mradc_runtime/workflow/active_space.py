"""The size of the active space, and the orbitals from which it starts."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyscf.mcscf import avas

from mradc_generated.support import Array
from mradc_runtime.active.strings import count_strings
from mradc_runtime.base.errors import MRADCWarning
from mradc_runtime.reference import point_group
from mradc_runtime.workflow.full_symmetry import with_partners
from mradc_runtime.workflow.minimal_basis import minimal_molecule
from mradc_runtime.workflow.settings import Settings
from mradc_runtime.workflow.system import System

PART_OF_A_SET = (
    "the active space holds only part of a set of degenerate orbitals, which splits degenerate lines: "
    "take the whole set, as 'mradc orbitals' lists it, or use --cas auto"
)
_LEAST_AVAS_WEIGHT = 0.01


class Space(NamedTuple):
    ncore: int
    ncas: int
    nelec: tuple[int, int]

    def __str__(self) -> str:
        return f"({sum(self.nelec)}e,{self.ncas}o)"

    @property
    def active(self) -> slice:
        return slice(self.ncore, self.ncore + self.ncas)


def planned_space(system: System, settings: Settings) -> Space:
    """Checked before any integral. Where the size is yet to be chosen, this is the least that it can be."""
    mol = system.mol
    if settings.avas:
        _check_labels(mol, settings.avas)
    if system.finished:
        space = _fitting_space(system, sum(system.finished.nelecas), system.finished.ncas)
        return space._replace(nelec=system.finished.nelecas)
    if settings.is_automatic:
        return _fitting_space(system, mol.spin, mol.spin)
    if not settings.cas and not settings.avas and mol.spin:
        raise ValueError(f"an open shell needs an active space: add --cas auto or at least --cas {mol.spin},{mol.spin}")
    space = _fitting_space(system, *(settings.cas or (mol.spin, mol.spin)))
    if (active := settings.active) and not len(set(active) & set(range(1, system.norb + 1))) == len(
        active
    ) == space.ncas:
        raise ValueError(f"--active needs {space.ncas} different orbitals from 1 to {system.norb}, as --cas says")
    if (given := settings.correlate) and not len(set(given) & set(range(1, system.norb + 1))) == len(
        given
    ) == space.nelec[0]:
        raise ValueError(f"--correlate needs {space.nelec[0]} different occupied orbitals, as --cas says")
    if settings.cas or not settings.avas:
        alpha, beta = (count_strings(space.ncas, n) for n in space.nelec)
        higher = count_strings(space.ncas, space.nelec[0] + 1) * count_strings(space.ncas, space.nelec[1] - 1)
        if settings.nstates > alpha * beta - higher:
            raise ValueError(
                f"the active space has {alpha * beta - higher} states of this spin: lower --root or --states"
            )
    return space


def _fitting_space(system: System, electrons: int, orbitals: int) -> Space:
    total, spin = system.mol.nelectron, system.mol.spin
    ncore, alpha = (total - electrons) // 2, (electrons + spin) // 2
    causes = {
        f"the molecule has only {total} electrons": electrons > total,
        f"it leaves an odd number of the {total} electrons outside": (total - electrons) % 2,
        f"it must hold all {spin} unpaired electrons": electrons < spin,
        f"{orbitals} orbitals cannot hold {alpha} electrons of one spin": alpha > orbitals,
        f"only {system.norb - ncore} orbitals lie above the core": ncore + orbitals > system.norb,
    }
    for cause, holds in causes.items():
        if holds:
            raise ValueError(f"the active space ({electrons}e,{orbitals}o) does not fit: {cause}. Change --cas")
    return Space(ncore, orbitals, (alpha, electrons - alpha))


def starting_orbitals(system: System, mf: Any, space: Space, settings: Settings) -> tuple[Space, Array]:
    """In the order core, active, virtual."""
    if settings.avas:
        return _by_avas(system, mf, space, settings)
    # The orbitals of a FCIDUMP keep the numbers of the file, so the occupied ones need not be the first.
    order = np.argsort(-mf.mo_occ, kind="stable")
    if system.dump and not settings.scf:
        order = system.dump.filling.order
    if settings.active:
        active = np.array(settings.active) - 1
        held = round(mf.mo_occ[active].sum())
        if held != sum(space.nelec):
            raise ValueError(
                f"the orbitals of --active hold {held} electrons, but --cas says {sum(space.nelec)}: "
                "'mradc orbitals' lists them"
            )
        rest = order[~np.isin(order, active)]
        order = np.concatenate([rest[: space.ncore], active, rest[space.ncore :]])
    orbitals = mf.mo_coeff[:, order]
    may_change = settings.averages_components and not settings.active
    if may_change and (completed := with_partners(mf, space.active, orbitals)) is not None:
        return space, completed
    _check_degenerate(mf.mo_energy[order], space)
    return space, orbitals


def _check_degenerate(energies: Array, space: Space) -> None:
    inactive = np.delete(energies, space.active)
    if (abs(energies[space.active, None] - inactive) < 1e-7).any():
        warnings.warn(PART_OF_A_SET, MRADCWarning, stacklevel=1)


def canonical(mol: Any, fock: Array, orbitals: Array) -> Array:
    """The rotation that diagonalizes `fock` among some orbitals, and gives each one representation if it can."""
    energies, rotation = np.linalg.eigh(orbitals.T @ fock @ orbitals)
    if point_group.abelian_group(mol):
        rotation = rotation @ point_group.adapt_degenerate(
            energies, point_group.orbital_projectors(mol, orbitals @ rotation)
        )
    return rotation


def canonical_blocks(mf: Any, blocks: Sequence[Array]) -> Array:
    """The blocks side by side, each canonical in the mean field."""
    covariant = mf.get_ovlp() @ mf.mo_coeff
    fock = (covariant * mf.mo_energy) @ covariant.T
    return np.hstack([block @ canonical(mf.mol, fock, block) for block in blocks])


def _check_labels(mol: Any, labels: Sequence[str]) -> None:
    minimal = minimal_molecule(mol)
    for label in labels:
        if not re.fullmatch(r"[\w ^-]+", label) or not len(minimal.search_ao_label(label)):
            example = " ".join(minimal.ao_labels()[-1].split()[1:])
            outside = " outside the core potentials" if mol.has_ecp() else ""
            raise ValueError(
                f"--avas {label!r} matches no orbital of a minimal basis{outside}: use labels such as {example!r}"
            )


def _by_avas(system: System, mf: Any, space: Space, settings: Settings) -> tuple[Space, Array]:
    """With --cas, that many of the orbitals in which the labels weigh most."""
    labels, minimal = list(settings.avas or ()), minimal_molecule(mf.mol).basis
    chooser = avas.AVAS(mf, labels, minao=minimal, openshell_option=3, canonicalize=False, verbose=0)
    ncas, electrons, orbitals = chooser.kernel()
    nbeta, nalpha = sorted(system.mol.nelec)
    if not settings.cas:
        space = _fitting_space(system, int(electrons), int(ncas))
    weights = np.concatenate([chooser.occ_weights, chooser.vir_weights])
    virtual = nalpha + np.argsort(-weights[nalpha:], kind="stable")
    order = np.concatenate([np.arange(nalpha), virtual])
    if not space.ncas or weights[order[space.active]].min() < _LEAST_AVAS_WEIGHT:
        raise ValueError(f"the labels of --avas span ({electrons}e,{ncas}o), not {space}: change them or --cas")
    edges = [space.ncore, nbeta, nalpha, space.ncore + space.ncas]
    return space, canonical_blocks(mf, np.split(orbitals[:, order], edges, axis=1))
