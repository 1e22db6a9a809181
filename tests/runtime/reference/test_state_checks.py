"""What the library measures of a PySCF object, instead of trusting it."""

import numpy as np
import pytest
from pyscf import fci, lib, mcscf

from mradc_runtime import ConvergenceWarning, MRADCWarning, UnsupportedReferenceError, nevpt2
from tests.systems import DATA, WATER, casci, mean_field


def test_spin_of_the_solver():
    mc = mcscf.CASCI(mean_field(str(DATA / "faults" / "water.xyz"), "6-31g"), 4, 4)
    mc.fcisolver.spin = 2
    assert nevpt2(mc.run()).e_tot == pytest.approx(-75.846106, abs=1e-6)


@pytest.mark.parametrize("column", [0, 4, -1])
def test_orbitals_that_are_not_orthonormal(column):
    for reference in (casci(WATER, "6-31g", 4, 4), mean_field(WATER, "6-31g")):
        orbitals = np.array(reference.mo_coeff)
        orbitals[:, column] += 1e-3 * orbitals[:, 2]
        with pytest.raises(UnsupportedReferenceError, match="not orthonormal"):
            nevpt2(reference.copy().set(mo_coeff=orbitals))


def test_loaded_orbitals_are_judged_by_their_gradient(tmp_path):
    def loaded(cycles):
        mf, path = mean_field(WATER, "6-31g"), str(tmp_path / f"{cycles}.chk")
        mcscf.CASSCF(mf, 4, 4).run(chkfile=path, chk_ci=True, max_cycle_macro=cycles)
        mc = mcscf.CASSCF(mf, 4, 4)
        mc.__dict__.update(lib.chkfile.load(path, "mcscf"))
        return mc

    assert nevpt2(loaded(50)).e_ref < -76.02
    with pytest.warns(ConvergenceWarning, match="has not converged"):
        nevpt2(loaded(1).set(converged=True))


def test_another_spin_than_was_asked_for():
    with pytest.warns(MRADCWarning, match="a triplet, not a singlet"):
        nevpt2(casci("O 0 0 0; O 0 0 1.21", "sto-3g", 2, 2))


def test_a_state_that_was_passed_over():
    mc = casci(WATER, "6-31g", 4, 4).copy()
    (h, constant), solver = mc.get_h1eff(), fci.direct_spin1.FCI()
    states = zip(*solver.kernel(h, mc.get_h2eff(), 4, 4, nroots=36, ecore=constant), strict=True)
    singlets = [(energy, vector) for energy, vector in states if fci.spin_square(vector, 4, 4)[0] < 1e-6]
    energies, vectors = zip(*singlets, strict=True)
    nevpt2(mc.set(ci=vectors, e_tot=energies), root=2)
    with pytest.warns(MRADCWarning, match="passed over a singlet"):
        nevpt2(mc.set(ci=vectors[::2], e_tot=energies[::2]), root=1)
