"""The RHF by PySCF, as a stage of a checkpoint, and the checks of a solved reference."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.base.errors import ConvergenceWarning
from mradc_runtime.files.checkpoint import Arrays
from mradc_runtime.workflow.observer import Observer
from mradc_runtime.workflow.settings import Settings
from mradc_runtime.workflow.system import System

_MEAN_FIELD = ("mo_coeff", "mo_occ", "mo_energy", "e_tot", "converged")


def solve_mean_field(
    system: System, mf: Any, settings: Settings, observer: Observer, density: Array | None = None
) -> Arrays:
    """With an active space, a FCIDUMP keeps its own orbitals."""
    if system.dump:
        mf.mo_coeff, mf.converged = np.eye(system.norb), True
        mf.mo_occ, mf.mo_energy = system.dump.occupations, system.dump.filling.energies
        density = mf.make_rdm1()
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
    if system.dump:
        solved.mo_coeff = system.dump.adapted(solved.mo_coeff, solved.mo_energy)
    return {name: np.asarray(getattr(solved, name)) for name in _MEAN_FIELD}


def check_mean_field(mf: Any, settings: Settings) -> None:
    if (settings.casci or settings.has_partners) and not mf.converged:
        warnings.warn("the RHF has not converged: raise --reference-cycles", ConvergenceWarning, stacklevel=1)
