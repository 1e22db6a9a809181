"""--cas auto for a script."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from pyscf import df, gto, mcscf, scf

from mradc_runtime.base.errors import ConvergenceWarning, UnsupportedReferenceError
from mradc_runtime.base.options import Orbitals
from mradc_runtime.reference.point_group import irreps_of
from mradc_runtime.workflow.auto import report
from mradc_runtime.workflow.auto.checks import check_space
from mradc_runtime.workflow.auto.determinant import LARGE_BASIS
from mradc_runtime.workflow.auto.rule import choose
from mradc_runtime.workflow.casscf import solve_active_space
from mradc_runtime.workflow.components import check_symmetry
from mradc_runtime.workflow.observer import Observer
from mradc_runtime.workflow.pyscf_solvers import solve_mean_field
from mradc_runtime.workflow.reference_state import cas_object
from mradc_runtime.workflow.settings import Settings
from mradc_runtime.workflow.system import System


def auto_casscf(
    start: Any,
    *,
    method_type: str = "ip",
    nroots: int = 6,
    frozen: Orbitals = None,
    ncvs: Orbitals = None,
    max_active: int | None = None,
) -> Any:
    """A converged PySCF CASSCF for the ground state, in the active space of `--cas auto`.

    `start` is a molecule, or its RHF or ROHF. The keywords say which spectrum the space is for, as those of `MRADC` do.

        result = MRADC(auto_casscf(mol, nroots=4), nci="auto").kernel(4)
    """
    keywords = {"method_type": method_type, "nroots": nroots, "frozen": frozen, "ncvs": ncvs, "max_active": max_active}
    settings = Settings.from_keywords({"cas": "auto", **keywords})
    mf = _mean_field(start, settings)
    choice = choose(mf, settings, irreps_of(mf.mol, mf.mo_coeff))
    if mf.verbose >= 3:
        print(report.describe(mf.mol, choice), file=mf.stdout)
    space, state = choice.space, solve_active_space(mf, choice.space, choice.orbitals, settings, Observer())
    if not state["converged"]:
        warnings.warn("the CASSCF has not converged: try another max_active", ConvergenceWarning, stacklevel=2)
    check_space(mf, space, state, settings)
    check_symmetry(mf.mol, space, state["mo_coeff"], Observer())
    mc = cas_object(mf, space, mcscf.mc1step.CASSCF).set(frozen=space.ncore or None, converged=bool(state["converged"]))
    mc.set(mo_coeff=state["mo_coeff"], ci=state["ci"][0], e_tot=float(state["energies"][0]))
    # This marks it as optimized. `MRADC` would else judge the average of a degenerate state by one component.
    mc._max_stepsize = mc.max_stepsize
    mc.e_cas = mc.e_tot - mc.get_h1eff()[1]
    mc.mo_energy = np.einsum("pi,pi->i", mc.mo_coeff, mc.get_fock() @ mc.mo_coeff)
    return mc


def _mean_field(start: Any, settings: Settings) -> Any:
    if isinstance(start, gto.Mole):
        mol = start if start._built else start.copy().build()
        system = System(mol, mol.nao, {})
        mf = system.mean_field(settings, mol.max_memory)
        # PySCF's default is one auxiliary basis for all elements, even those that it lacks.
        mf = mf.density_fit(df.make_auxbasis(mol)) if mol.nao >= LARGE_BASIS else mf
    elif isinstance(start, scf.hf.RHF) and not isinstance(start, scf.hf.KohnShamDFT):
        if start.mo_coeff is not None:
            return start
        system, mf = System(start.mol, start.mol.nao, {}), start
    else:
        raise UnsupportedReferenceError(
            f"auto_casscf cannot start from a {type(start).__name__}: pass the molecule, or its RHF or ROHF"
        )
    mf.set(**solve_mean_field(system, mf, settings, Observer()))
    return mf.set(e_tot=float(mf.e_tot), converged=bool(mf.converged))
