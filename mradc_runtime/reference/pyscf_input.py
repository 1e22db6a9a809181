"""Reads a PySCF object, without changing it, and refuses what cannot be a reference."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyscf import fci, mcscf, scf

from mradc_generated.support import Array
from mradc_runtime.active.strings import count_strings
from mradc_runtime.base.errors import UnsupportedReferenceError
from mradc_runtime.reference.gradient import STATIONARY, gradient_norm, orbital_gradient

_ORTHONORMAL = 1e-5


@dataclass(frozen=True)
class PyscfState:
    """One state of a CASCI or CASSCF object. `cas` is a copy of that object, or stands in for an RHF one.

    `solver` is the CI solver of the state, and `energies` are those of all states of the object.
    """

    cas: Any
    mo_coeff: Array
    ncore: int
    ncas: int
    nelec: tuple[int, int]
    ci: Array
    energy: float
    converged: bool
    solver: Any = None
    energies: Array = field(default_factory=lambda: np.zeros(1))


class SearchedStates(fci.direct_spin1.FCISolver):  # type: ignore[misc]
    """Marks states that mradc has found itself: none was passed over, and each component of a level was chosen."""


def check_kind(mc: Any) -> None:
    """Refuse the kinds of object that no calculation can turn into a reference."""
    is_cas = isinstance(mc, mcscf.casci.CASBase)
    if not is_cas and not isinstance(mc, scf.hf.SCF):
        _refuse(f"{type(mc).__name__} is not a reference: pass a PySCF CASSCF, CASCI or RHF object")
    mean_field = mc._scf if is_cas else mc
    if isinstance(mc, scf.uhf.UHF | mcscf.ucasci.UCASBase):
        _refuse("a UHF-based reference is not supported: start the CASSCF from RHF or ROHF")
    # Asked for an attribute that it lacks, a molecule or mean field imports all of PySCF.
    if hasattr(type(mc.mol), "lattice_vectors"):
        _refuse("a periodic cell is not supported: use a molecule")
    if not is_cas and not isinstance(mc, scf.hf.RHF):
        _refuse(f"{type(mc).__name__} is not supported: use RHF, or a CASSCF on RHF or ROHF")
    if not is_cas and mc.mol.spin:
        _refuse("an open-shell mean field needs an active space: pass a CASCI with its singly occupied orbitals")
    if not is_cas and isinstance(mc, scf.hf.KohnShamDFT):
        _refuse("a Kohn-Sham reference is not supported: use RHF, or a CASCI on the Kohn-Sham orbitals")
    for owner in (mc, mean_field):
        if (solvent := vars(owner).get("with_solvent")) is not None:
            _refuse(f"the solvent or embedding model {type(solvent).__name__} is not supported: leave it out")


def read_state(mc: Any, root: int | None, max_memory: float | None = None) -> PyscfState:
    check_kind(mc)
    is_cas = isinstance(mc, mcscf.casci.CASBase)
    if mc.mo_coeff is None or (is_cas and mc.ci is None and not mc.e_tot):
        _refuse("the reference has not been run: call its kernel() first")
    if np.iscomplexobj(mc.mo_coeff):
        _refuse("complex orbitals are not supported: use a real reference")
    _check_orthonormal(np.asarray(mc.mo_coeff), np.asarray((mc._scf if is_cas else mc).get_ovlp()))
    mc = _frugal_copy(mc, max_memory or mc.max_memory)
    return _read_cas(mc, root or 0) if is_cas else _read_mean_field(mc, root or 0)


def _check_orthonormal(orbitals: Array, overlap: Array) -> None:
    # A model Hamiltonian need not define an overlap.
    if len(overlap) == len(orbitals):
        error = abs(orbitals.T @ overlap @ orbitals - np.eye(orbitals.shape[1])).max()
        if not error < _ORTHONORMAL:
            _refuse(
                f"the orbitals are not orthonormal (off by {error:.1e}), as those of another geometry or basis are "
                "not: run the reference again, from mcscf.project_init_guess or lo.orth.vec_lowdin"
            )


def _frugal_copy(mc: Any, max_memory: float) -> Any:
    """PySCF would compute all two-electron integrals and keep them, outside the memory plan, if it lacks them."""
    mc = mc.copy().set(max_memory=max_memory)
    if isinstance(mc, mcscf.casci.CASBase):
        mc._scf = _frugal_copy(mc._scf, max_memory)
    else:
        mc._is_mem_enough = lambda: False
    return mc


def _read_mean_field(mf: Any, root: int) -> PyscfState:
    _check_root(root, 1)
    occupations = np.asarray(mf.mo_occ)
    ncore = int((occupations == 2).sum())
    if not np.array_equal(occupations, np.where(np.arange(len(occupations)) < ncore, 2, 0)):
        _refuse("the RHF occupations are fractional or out of order: sort the orbitals, or use a CASCI")
    cas = mcscf.CASCI(mf, 0, 0)
    return PyscfState(cas, np.array(mf.mo_coeff), ncore, 0, (0, 0), np.ones((1, 1)), mf.e_tot, bool(mf.converged))


def _read_cas(mc: Any, root: int) -> PyscfState:
    vectors = mc.ci if isinstance(mc.ci, list | tuple) else [mc.ci]
    _check_root(root, len(vectors))
    solvers = [solver for solver in getattr(mc.fcisolver, "fcisolvers", ()) for _ in range(solver.nroots)]
    solver = solvers[root] if solvers else mc.fcisolver
    nelec = _electrons(mc, solver, is_mixed=bool(solvers))
    shape = count_strings(mc.ncas, nelec[0]), count_strings(mc.ncas, nelec[1])
    vector = vectors[root] if mc.ncas else np.ones(shape)
    if not isinstance(vector, np.ndarray) or hasattr(vector, "_strs"):
        _refuse(
            f"the CI solver {type(mc.fcisolver).__name__} left no full CI vector in mc.ci: "
            "run a CASCI with PySCF's FCI solver on these orbitals"
        )
    if np.iscomplexobj(vector):
        _refuse("a complex CI vector is not supported: use a real reference")
    if vector.size != shape[0] * shape[1] or not 0 < np.linalg.norm(vector) < np.inf:
        _refuse(f"mc.ci is not a vector of {nelec} electrons in {mc.ncas} orbitals: run the reference again")
    energies = np.ravel(mc.e_states if hasattr(mc, "weights") else mc.e_tot)
    ci = np.array(vector, dtype=float).reshape(shape) / np.linalg.norm(vector)
    mo_coeff = np.array(mc.mo_coeff)
    # `approx_hessian` fits the Coulomb and exchange builds, but nothing that enters the energy.
    cas = mc.undo_df() if isinstance(mc, mcscf.df._DFHessianCASSCF) else mc
    energy = float(energies[root])
    return PyscfState(cas, mo_coeff, mc.ncore, mc.ncas, nelec, ci, energy, _has_converged(cas), solver, energies)


def _has_converged(mc: Any) -> bool:
    """PySCF sets its step size when it optimizes. Without one, the orbitals were loaded, and the flag says nothing."""
    if not isinstance(mc, mcscf.mc1step.CASSCF) or not mc.ncas or getattr(mc, "_max_stepsize", None) is not None:
        return bool(np.all(mc.converged))
    densities = mc.fcisolver.make_rdm12(mc.ci, mc.ncas, mc.nelecas)
    return gradient_norm(orbital_gradient(mc, np.asarray(mc.mo_coeff))(*densities)) < STATIONARY


def _electrons(mc: Any, solver: Any, *, is_mixed: bool) -> tuple[int, int]:
    """A solver's own spin overrides `nelecas`. In `state_average_mix`, it may have a charge too."""
    alpha, beta = (int(n) for n in mc.nelecas)
    total = alpha + beta - is_mixed * (getattr(solver, "charge", None) or 0)
    spin = alpha - beta if getattr(solver, "spin", None) is None else solver.spin
    return (total + spin) // 2, (total - spin) // 2


def _check_root(root: int, count: int) -> None:
    if root >= count:
        raise ValueError(
            f"root={root}, but the reference has {count} state(s): raise its fcisolver.nroots, or lower root"
        )


def _refuse(message: str) -> None:
    raise UnsupportedReferenceError(message)
