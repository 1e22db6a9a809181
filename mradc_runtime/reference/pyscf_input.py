"""Reads a PySCF object, without changing it, and refuses what cannot be a reference."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import mcscf, scf

from mradc_generated.support import Array
from mradc_runtime.active.strings import count_strings
from mradc_runtime.base.errors import UnsupportedReferenceError


@dataclass(frozen=True)
class PyscfState:
    """One state of a CASCI or CASSCF object. `cas` is that object, or stands in for an RHF one."""

    cas: Any
    mo_coeff: Array
    ncore: int
    ncas: int
    nelec: tuple[int, int]
    ci: Array
    energy: float
    converged: bool


def check_kind(mc: Any) -> None:
    """Refuse the kinds of object that no calculation can turn into a reference."""
    is_cas = isinstance(mc, mcscf.casci.CASBase)
    if not is_cas and not isinstance(mc, scf.hf.SCF):
        _refuse(f"{type(mc).__name__} is not a reference: pass a PySCF CASSCF, CASCI or RHF object")
    mean_field = mc._scf if is_cas else mc
    if isinstance(mc, scf.uhf.UHF | mcscf.ucasci.UCASBase):
        _refuse("a UHF-based reference is not supported: start the CASSCF from RHF or ROHF")
    if hasattr(mc.mol, "lattice_vectors"):
        _refuse("a periodic cell is not supported: use a molecule")
    if not is_cas and not isinstance(mc, scf.hf.RHF):
        _refuse(f"{type(mc).__name__} is not supported: use RHF, or a CASSCF on RHF or ROHF")
    if not is_cas and mc.mol.spin:
        _refuse("an open-shell mean field needs an active space: pass a CASCI with its singly occupied orbitals")
    if not is_cas and isinstance(mc, scf.hf.KohnShamDFT):
        _refuse("a Kohn-Sham reference is not supported: use RHF, or a CASCI on the Kohn-Sham orbitals")
    for owner in (mc, mean_field):
        if (solvent := getattr(owner, "with_solvent", None)) is not None:
            _refuse(f"the solvent or embedding model {type(solvent).__name__} is not supported: leave it out")


def read_state(mc: Any, root: int | None) -> PyscfState:
    check_kind(mc)
    is_cas = isinstance(mc, mcscf.casci.CASBase)
    if mc.mo_coeff is None or (is_cas and mc.ci is None and not mc.e_tot):
        _refuse("the reference has not been run: call its kernel() first")
    if np.iscomplexobj(mc.mo_coeff):
        _refuse("complex orbitals are not supported: use a real reference")
    return _read_cas(mc, root or 0) if is_cas else _read_mean_field(mc, root or 0)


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
    nelec = _electrons(mc, root)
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
    return PyscfState(cas, mo_coeff, mc.ncore, mc.ncas, nelec, ci, float(energies[root]), bool(np.all(mc.converged)))


def _electrons(mc: Any, root: int) -> tuple[int, int]:
    """The solver of a state may have a spin of its own, as in `state_average_mix`."""
    solvers = [solver for solver in getattr(mc.fcisolver, "fcisolvers", ()) for _ in range(solver.nroots)]
    solver = solvers[root] if solvers else mc.fcisolver
    alpha, beta = (int(n) for n in mc.nelecas)
    if not solvers:
        return alpha, beta
    total = alpha + beta - (getattr(solver, "charge", None) or 0)
    spin = alpha - beta if getattr(solver, "spin", None) is None else solver.spin
    return (total + spin) // 2, (total - spin) // 2


def _check_root(root: int, count: int) -> None:
    if root >= count:
        raise ValueError(
            f"root={root}, but the reference has {count} state(s): raise its fcisolver.nroots, or lower root"
        )


def _refuse(message: str) -> None:
    raise UnsupportedReferenceError(message)
