"""RHF and CASSCF by PySCF, each as a stage of a checkpoint."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from pyscf import fci, lib, mcscf, symm

from mradc_generated.support import Array
from mradc_runtime.base.errors import ConvergenceWarning, MRADCWarning
from mradc_runtime.files.checkpoint import Arrays
from mradc_runtime.workflow.active_space import Space, canonical, irreps_of
from mradc_runtime.workflow.observer import Observer
from mradc_runtime.workflow.settings import Settings
from mradc_runtime.workflow.system import System

IDLE_OCCUPATION = 1e-3
"""An active orbital this near to empty or full adds no correlation, and the optimizer can swap it for any other."""
_MEAN_FIELD = ("mo_coeff", "mo_occ", "mo_energy", "e_tot", "converged")


def solve_mean_field(
    system: System, mf: Any, settings: Settings, observer: Observer, density: Array | None = None
) -> Arrays:
    """With an active space, a FCIDUMP keeps its own orbitals."""
    if system.dump:
        mf.mo_coeff, mf.converged = np.eye(system.norb), True
        mf.mo_occ, fock = _occupy(system, mf)
        mf.mo_energy, density = fock.diagonal(), mf.make_rdm1()
        if settings.cas and not settings.scf:
            return {name: getattr(mf, name) for name in _MEAN_FIELD} | {"e_tot": mf.energy_tot(density)}
    stage = "ROHF" if system.mol.spin else "RHF"
    observer.progress(stage)
    mf.callback = lambda state: observer.progress(stage, f"cycle {state['cycle'] + 1}, E = {state['e_tot']:.8f}")
    mf.kernel(density)
    mf.callback, solved = None, mf
    if not mf.converged:
        observer.progress(stage, "second-order solver")
        solved = mf.newton().run(mf.mo_coeff, mf.mo_occ)
    return {name: np.asarray(getattr(solved, name)) for name in _MEAN_FIELD}


def _occupy(system: System, mf: Any) -> tuple[Array, Array]:
    """The first orbitals of a FCIDUMP, or the lowest if it lists them by symmetry, with their Fock matrix."""
    h, (alpha, beta) = mf.get_hcore(), system.mol.nelec
    is_by_symmetry = system.dump is not None and system.dump[1].is_by_symmetry
    filling = (np.arange(system.norb) < alpha) * 1.0 + (np.arange(system.norb) < beta)

    def fock_of(occupations: Array) -> Array:
        coulomb, exchange = mf.get_jk(system.mol, np.diag(occupations))
        return h + coulomb - exchange / 2

    if not is_by_symmetry:
        return filling, fock_of(filling)
    # One pair at a time, each in the field of those before it: the bare nuclei would favour compact virtuals.
    occupations = np.zeros(system.norb)
    for count in filling[:alpha]:
        occupations[np.where(occupations > 0, np.inf, fock_of(occupations).diagonal()).argmin()] = count
    for _ in range(10):
        order = np.argsort(fock_of(occupations).diagonal(), kind="stable")
        occupations[order] = filling
    return occupations, fock_of(occupations)


def solve_active_space(mf: Any, space: Space, orbitals: Array, settings: Settings, observer: Observer) -> Arrays:
    is_fixed = settings.casci or space.ncas == orbitals.shape[1]
    stage = "CASCI" if is_fixed else "CASSCF"
    observer.progress(stage)
    is_symmetric = irreps_of(mf.mol, orbitals) is not None
    mc = _solver(mf, space, settings, is_fixed=is_fixed, is_symmetric=is_symmetric)
    if not is_fixed:
        mc.set(conv_tol=1e-10, conv_tol_grad=2e-5, max_cycle_macro=settings.reference_cycles, chkfile=None)
        mc.callback = lambda state: observer.progress(stage, f"cycle {state['imacro']}, E = {state['e_tot']:.8f}")
    try:
        mc.kernel(orbitals)
    except lib.exceptions.WfnSymmetryError as error:
        raise ValueError(f"the active space has no state of symmetry {settings.wfnsym}: change --wfnsym") from error
    return _summary(mc, space, rotate=not is_fixed)


def continue_casscf(system: System, mf: Any, space: Space, settings: Settings, observer: Observer) -> Arrays:
    """A checkpoint has the orbitals, but seldom the CI vector, and never says which Hamiltonian it is for."""
    assert system.finished
    finished = system.finished
    observer.progress("CASCI on the stored orbitals")
    is_symmetric = bool(settings.wfnsym) and irreps_of(mf.mol, finished.mo_coeff) is not None
    mc = _solver(mf, space, settings, is_fixed=True, is_symmetric=is_symmetric)
    size = np.prod([fci.cistring.num_strings(space.ncas, count) for count in space.nelec])
    has_vector = finished.ci is not None and finished.ci.size == size and settings.nstates == 1
    mc.kernel(finished.mo_coeff, finished.ci if has_vector else None)
    state = _summary(mc, space, rotate=not settings.casci)
    energies = state["energies"]
    if not settings.casci and min(abs(energies.mean() - finished.energy), *abs(energies - finished.energy)) > 1e-6:
        raise ValueError(
            f"the checkpoint reports {finished.energy:.8f} Eh, but its orbitals give {energies.mean():.8f} Eh: "
            "add what it was made with (--x2c, --density-fit, --states, --wfnsym), or --casci to take them as "
            "they are. If all of that agrees, the CASSCF has converged to another spin: repeat it with fix_spin_"
        )
    return state


def as_reference(mf: Any, space: Space, state: Arrays) -> Any:
    """Made from arrays alone, so that a fresh and a resumed run hand over exactly the same."""
    mc = _fitted_like(mf, mcscf.casci.CASCI(mf, space.ncas, space.nelec, space.ncore))
    converged = bool(state["converged"])
    return mc.set(mo_coeff=state["mo_coeff"], ci=list(state["ci"]), e_tot=state["energies"], converged=converged)


def check_mean_field(mf: Any, settings: Settings) -> None:
    if settings.casci and not mf.converged:
        warnings.warn("the RHF has not converged: raise --reference-cycles", ConvergenceWarning, stacklevel=1)


def check_occupations(occupations: Array) -> None:
    if (np.minimum(occupations, 2 - occupations) < IDLE_OCCUPATION).any():
        warnings.warn(
            f"the active space is probably badly chosen: a natural occupation is within {IDLE_OCCUPATION:g} of 0 or 2. "
            "Shrink --cas, or choose other orbitals with --active or --avas",
            MRADCWarning,
            stacklevel=1,
        )


def check_wfnsym(mol: Any, name: str | None) -> None:
    known = list(symm.param.IRREP_ID_TABLE[mol.groupname if mol.symmetry else "C1"])
    if name and name.lower() not in map(str.lower, known):
        raise ValueError(f"--wfnsym {name} is not in the point group: use one of {', '.join(known)}")


def _solver(mf: Any, space: Space, settings: Settings, *, is_fixed: bool, is_symmetric: bool) -> Any:
    if is_fixed:
        kind = mcscf.casci_symm.CASCI if is_symmetric else mcscf.casci.CASCI
    else:
        kind = mcscf.mc1step_symm.CASSCF if is_symmetric else mcscf.mc1step.CASSCF
    mc = _fitted_like(mf, kind(mf, space.ncas, space.nelec, space.ncore))
    mc.canonicalization = not is_fixed
    if settings.wfnsym and mf.mol.symmetry:
        if not is_symmetric:
            raise ValueError("the active orbitals break the point group, so --wfnsym cannot apply: leave it out")
        mc.fcisolver.wfnsym = settings.wfnsym
    elif settings.nstates > 1 or not is_symmetric:
        # PySCF's symmetric solver would give only states of the symmetry of the first.
        mc.fcisolver = fci.direct_spin1.FCI(mf.mol)
    mc.fcisolver.set(conv_tol=1e-12, max_memory=mf.max_memory)
    spin = (space.nelec[0] - space.nelec[1]) / 2
    mc.fix_spin_(shift=0.5, ss=spin * (spin + 1))
    return mc.state_average_([1 / settings.nstates] * settings.nstates) if settings.nstates > 1 else mc


def _fitted_like(mf: Any, mc: Any) -> Any:
    return mc.density_fit(with_df=mf.with_df) if getattr(mf, "with_df", None) else mc


def _summary(mc: Any, space: Space, *, rotate: bool) -> Arrays:
    """`rotate` makes the active orbitals canonical, so that a main line is that of one of them."""
    vectors = list(mc.ci) if isinstance(mc.ci, list | tuple) else [mc.ci]
    densities = [fci.direct_spin1.make_rdm1(vector, space.ncas, space.nelec) for vector in vectors]
    mo_coeff = np.array(mc.mo_coeff)
    if rotate:
        rotation = canonical(mc.mol, mc.get_fock(casdm1=np.mean(densities, axis=0)), mo_coeff[:, space.active])
        mo_coeff[:, space.active] = mo_coeff[:, space.active] @ rotation
        vectors = [fci.addons.transform_ci(vector, space.nelec, rotation) for vector in vectors]
    return {
        "mo_coeff": mo_coeff,
        "ci": np.array(vectors),
        "energies": np.ravel(mc.e_states if len(vectors) > 1 else mc.e_tot),
        "occupations": np.clip(np.linalg.eigvalsh(densities)[:, ::-1], 0, 2),
        "converged": bool(np.all(mc.converged)),
        "space": np.array([space.ncore, space.ncas, *space.nelec]),
    }
