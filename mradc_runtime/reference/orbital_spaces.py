"""Which orbital belongs to which space, and the rotation that makes core and virtual orbitals canonical."""

from __future__ import annotations

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.strings import Integers
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import Options, Orbitals, is_count
from mradc_runtime.reference import point_group
from mradc_runtime.reference.pyscf_input import PyscfState
from mradc_runtime.reference.symmetry import FORBIDDEN

_FROZEN_MIXING = 1e-3
"""The weight of correlated orbitals in a frozen one, in the canonical basis, above which freezing is in doubt."""


def partition(nmo: int, ncore: int, ncas: int, options: Options) -> dict[str, Integers]:
    """The correlated core (c), the active (a) and the correlated virtual orbitals (v)."""
    everything = np.arange(nmo)
    active = everything[ncore : ncore + ncas]
    frozen = listed_orbitals(options.frozen)
    if any(n >= nmo or n in active for n in frozen) or (is_count(options.frozen) and len(frozen) > ncore):
        raise ValueError(
            f"frozen={options.frozen!r} goes beyond the orbitals that can be frozen: "
            f"the {ncore} core orbitals, and in a list also the virtual ones from {ncore + ncas} to {nmo - 1}"
        )
    spaces = {"c": np.setdiff1d(everything[:ncore], frozen), "a": active}
    spaces["v"] = np.setdiff1d(everything[ncore + ncas :], frozen)
    _check_edge(spaces["c"], options)
    return spaces


def count_orbitals(nmo: int, ncore: int, ncas: int, options: Options) -> dict[str, int]:
    sizes = {space: len(columns) for space, columns in partition(nmo, ncore, ncas, options).items()}
    return sizes | {"k": len(listed_orbitals(options.ncvs))} if options.method_type == "cvs-ip" else sizes


def canonical_orbitals(given: PyscfState, fock: Array, spaces: dict[str, Integers], log: Log) -> Array:
    mo_coeff = given.mo_coeff.copy()
    for columns in (spaces["c"], spaces["v"]):
        orbitals = mo_coeff[:, columns]
        energies, rotation = np.linalg.eigh(orbitals.T @ fock @ orbitals)
        if point_group.abelian_group(given.cas.mol) and len(columns):
            projectors = point_group.orbital_projectors(given.cas.mol, orbitals @ rotation)
            rotation @= _adapted(energies, projectors)
        # An orbital that was canonical already keeps its sign.
        leading = rotation[abs(rotation).argmax(axis=0), np.arange(len(columns))] if len(columns) else 1
        mo_coeff[:, columns] = orbitals @ (rotation * np.sign(leading))
    _check_frozen_core(given, fock, spaces, log)
    return mo_coeff


def _adapted(energies: Array, projectors: Array) -> Array:
    """The rotation that gives each canonical orbital one irrep. Rounding mixes those that are nearly degenerate."""
    rotation = point_group.adapt_degenerate(energies, projectors)
    parts = projectors @ rotation
    irreps = (parts * rotation).sum(axis=1).argmax(axis=0)
    pure = parts[irreps, :, np.arange(len(irreps))].T
    fock = pure.T * energies @ pure
    is_rounding = abs(pure - rotation).max() < 1e-6 and abs(np.triu(fock, 1)).max() < FORBIDDEN
    return pure @ (3 * np.eye(len(pure)) - pure.T @ pure) / 2 if is_rounding else rotation


def split_edge(
    given: PyscfState, mo_coeff: Array, spaces: dict[str, Integers], options: Options
) -> dict[str, Integers]:
    """For core ionization, add the edge (k) and the rest of the core (l), and list the core in that order."""
    if options.method_type != "cvs-ip":
        return spaces
    core, chosen = spaces["c"], listed_orbitals(options.ncvs)
    if is_count(options.ncvs):
        edge = core[chosen]
    else:
        # The list names columns as they were given, which the canonical order may have moved.
        rotation = np.linalg.lstsq(given.mo_coeff[:, core], mo_coeff[:, core], rcond=None)[0]
        weights = (rotation[np.searchsorted(core, chosen)] ** 2).sum(axis=0)
        edge = np.sort(core[np.argsort(-weights, kind="stable")[: len(chosen)]])
    rest = np.setdiff1d(core, edge)
    return spaces | {"k": edge, "l": rest, "c": np.concatenate([edge, rest])}


def listed_orbitals(orbitals: Orbitals) -> Integers:
    given = np.array(0 if orbitals is None else orbitals, dtype=np.int64)
    return given if given.ndim else np.arange(int(given))


def _check_edge(core: Integers, options: Options) -> None:
    edge = listed_orbitals(options.ncvs)
    if options.method_type != "cvs-ip":
        if len(edge):
            raise ValueError(
                f"ncvs applies only to core ionization: set method_type='cvs-ip', not {options.method_type!r}"
            )
    elif not len(edge):
        raise ValueError("method_type='cvs-ip' needs ncvs: the number of core orbitals to ionize, or their list")
    elif len(edge) > len(core) or (not is_count(options.ncvs) and not np.isin(edge, core).all()):
        raise ValueError(
            f"ncvs={options.ncvs!r} must lie within the core orbitals that are not frozen: {core.tolist()}"
        )


def _check_frozen_core(given: PyscfState, fock: Array, spaces: dict[str, Integers], log: Log) -> None:
    occupied = np.arange(given.ncore + given.ncas)
    frozen = np.setdiff1d(occupied[: given.ncore], spaces["c"])
    if len(frozen):
        orbitals = given.mo_coeff[:, occupied]
        weights = (np.linalg.eigh(orbitals.T @ fock @ orbitals)[1][frozen] ** 2).sum(axis=0)
        mixing = 1 - np.sort(weights)[-len(frozen)]
        if mixing > _FROZEN_MIXING:
            log.warn(
                f"the frozen orbitals are mixed with the valence ({mixing:.1%} of one is not canonical core), which "
                "can shift the roots by 0.1 eV and more: correlate all electrons, or keep them out of the CASSCF "
                "with mc.frozen, as --cas auto does"
            )
