"""Which state a job asks for, and the arrays that hold it once it is solved."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from pyscf import fci, mcscf, symm

from mradc_generated.support import Array
from mradc_runtime.active.strings import Integers
from mradc_runtime.files.checkpoint import Arrays
from mradc_runtime.reference import point_group
from mradc_runtime.reference.pyscf_input import SearchedStates
from mradc_runtime.reference.state_search import DEGENERATE, ActiveProblem, CasStates, lowest_states, multiplicity_name
from mradc_runtime.workflow.active_space import Space, canonical
from mradc_runtime.workflow.components import definite_components
from mradc_runtime.workflow.dump import DeclaredSymmetry
from mradc_runtime.workflow.full_symmetry import rounding_split
from mradc_runtime.workflow.settings import Settings

SPLIT = 1e-4
"""Hartree by which the components of a level can drift apart while the orbitals converge."""
_NO_IRREP = -1


class Sector(NamedTuple):
    """The representation of each orbital, if they have one, and the one to which the states are held, if any.

    States within `width` of each other form one level.
    """

    irreps: Integers | None
    wanted: int | None
    width: float = DEGENERATE

    def states(self, problem: ActiveProblem, count: int, *, tolerance: float, start: Array | None = None) -> CasStates:
        states = lowest_states(problem, count, self.wanted, tolerance=tolerance, start=start, width=self.width)
        if (found := len(states.energies)) < count:
            raise ValueError(
                f"the active space has {f'only {found} state(s)' if found else 'no state'} of this spin and symmetry: "
                "change --wfnsym (ISYM in a FCIDUMP), --root or the active space"
            )
        return states


def wanted_irrep(mol: Any, name: str | None) -> int | None:
    known = symm.param.IRREP_ID_TABLE[point_group.abelian_group(mol) or "C1"]
    numbers = {each.lower(): number for each, number in known.items()}
    if name and name.lower() not in numbers:
        raise ValueError(f"--wfnsym {name} is not in the point group: use one of {', '.join(known)}")
    return numbers[name.lower()] if name and mol.symmetry else None


def sector_of(mol: Any, orbitals: Array, settings: Settings, declared: DeclaredSymmetry | None = None) -> Sector:
    if declared:
        weights = (np.arange(8)[:, None] == declared.irreps) @ orbitals**2
        sector = Sector(weights.argmax(axis=0) if weights.max(axis=0).min() > 1 - 1e-8 else None, declared.wanted)
    else:
        width = DEGENERATE + rounding_split(mol)
        sector = Sector(point_group.irreps_of(mol, orbitals), wanted_irrep(mol, settings.wfnsym), width)
    if sector.irreps is None and sector.wanted is not None:
        raise ValueError(
            "the orbitals break the point group, so --wfnsym (ISYM in a FCIDUMP) cannot apply: leave it out"
        )
    return sector


def cas_object(mf: Any, space: Space, kind: Any = mcscf.casci.CASCI) -> Any:
    """PySCF's object for the Hamiltonian of `mf`, fitted if that is."""
    mc = kind(mf, space.ncas, space.nelec, space.ncore)
    return mc.density_fit(with_df=mf.with_df) if getattr(mf, "with_df", None) else mc


def state_arrays(
    mf: Any, space: Space, orbitals: Array, states: CasStates, sector: Sector, count: int | None, *, rotate: bool
) -> Arrays:
    """Of the first `count` states, or all.

    `rotate` makes the orbitals canonical, the active ones too, so that a main line is that of one of them.
    """
    states = definite_components(mf.mol, space, orbitals, states).select(slice(count))
    vectors, mo_coeff = list(states.vectors), np.array(orbitals)
    densities = [fci.direct_spin1.make_rdm1(vector, space.ncas, space.nelec) for vector in vectors]
    if rotate:
        fock = cas_object(mf, space).get_fock(mo_coeff, casdm1=np.mean(densities, axis=0))
        blocks = np.split(mo_coeff, [space.active.start, space.active.stop], axis=1)
        rotations = [canonical(mf.mol, fock, block) for block in blocks]
        mo_coeff = np.hstack([block @ rotation for block, rotation in zip(blocks, rotations, strict=True)])
        vectors = [fci.addons.transform_ci(vector, space.nelec, rotations[1]) for vector in vectors]
    return {
        "mo_coeff": mo_coeff,
        "ci": np.array(vectors),
        "energies": states.energies,
        "irreps": _nearest_irreps(mf.mol, space, mo_coeff, vectors) if sector.irreps is None else states.irreps,
        "occupations": np.clip(np.linalg.eigvalsh(densities)[:, ::-1], 0, 2),
        "converged": states.converged,
        "space": np.array([space.ncore, space.ncas, *space.nelec]),
    }


def _nearest_irreps(mol: Any, space: Space, orbitals: Array, vectors: list[Array]) -> Integers:
    """Orbitals that were optimized without symmetry keep it only as far as they have converged."""
    if point_group.abelian_group(mol):
        projectors = point_group.orbital_projectors(mol, orbitals[:, space.active])
        if (irreps := point_group.pure_irreps(projectors.diagonal(axis1=1, axis2=2))) is not None:
            labels = point_group.determinant_irreps(irreps, space.nelec).ravel()
            weights = np.array([np.bincount(labels, each.ravel() ** 2, minlength=8) for each in vectors], dtype=float)
            if (found := point_group.pure_irreps(weights.T)) is not None:
                return found
    return np.full(len(vectors), _NO_IRREP)


def as_reference(mf: Any, space: Space, state: Arrays, settings: Settings) -> Any:
    """Made from arrays alone, so that a fresh and a resumed run hand over exactly the same."""
    mc = cas_object(mf, space)
    mc.fcisolver.wfnsym = settings.wfnsym
    # Release 0.1.0 could skip states, so the library checks those that it stored.
    if "irreps" in state:
        mc.fcisolver = SearchedStates(mf.mol)
    converged = bool(state["converged"])
    return mc.set(mo_coeff=state["mo_coeff"], ci=list(state["ci"]), e_tot=state["energies"], converged=converged)


def identity(mol: Any, space: Space, state: Arrays, settings: Settings) -> dict[str, Any]:
    """The state that was taken, as results record it."""
    root, twice_spin = settings.root, space.nelec[0] - space.nelec[1]
    square = float(fci.spin_op.spin_square0(state["ci"][root], space.ncas, space.nelec)[0])
    if abs(square - twice_spin * (twice_spin + 2) / 4) > 1e-3:
        raise ValueError(
            f"the stored reference has <S^2> = {square:.4f}, so it is no {multiplicity_name(twice_spin)}: "
            "choose another checkpoint folder"
        )
    # Each state beyond those that were asked for is a component of the nearest of them.
    asked = state["energies"][: settings.nstates]
    nearest = asked[abs(state["energies"][:, None] - asked).argmin(axis=1)]
    level = abs(nearest - asked[root]) < SPLIT + rounding_split(mol)
    irrep = int(state["irreps"][root]) if "irreps" in state else _NO_IRREP
    return {
        "root": root,
        "multiplicity": twice_spin + 1,
        "spin_square": round(abs(square), 6),
        "irrep": None if irrep == _NO_IRREP else irrep_name(mol, irrep),
        "among": settings.wfnsym and irrep_name(mol, wanted_irrep(mol, settings.wfnsym) or 0),
        "components": int(level.sum()) if settings.averages_components else 1,
    }


def irrep_name(mol: Any, irrep: int) -> str:
    return symm.irrep_id2name(mol.groupname, irrep) if mol.natm else f"symmetry {irrep + 1}"


def describe(state: dict[str, Any]) -> str:
    spin = multiplicity_name(state["multiplicity"] - 1)
    term = f"{spin} {state['irrep']}" if state["irrep"] else spin
    among = f"the {state['among']} {spin}s" if state["among"] else f"all {spin}s"
    line = f"reference state: {term}, root {state['root']} of {among}, <S^2> = {state['spin_square']:.4f}"
    if state["components"] > 1:
        line += (
            f"\nit is degenerate: the orbitals are averaged over its {state['components']} components, "
            "but lines that should be equal can still be split"
        )
    return line
