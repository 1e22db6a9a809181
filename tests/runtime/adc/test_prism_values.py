"""Core ionization against the values of the only other MR-ADC program, which does not damp its amplitudes."""

import json

import numpy as np
import pytest
from pyscf import mcscf

from mradc_runtime import MRADC
from tests.systems import DATA, mean_field

CASES = {case["id"]: case for case in json.loads((DATA / "prism_cvs.json").read_text())}


def check(case):
    mf = mean_field(case["atom"], case["basis"], symmetry="D2h" if case["id"].startswith("n2") else True)
    mc = mcscf.CASSCF(mf, case["ncas"], case["nelecas"]).run(conv_tol=1e-11, conv_tol_grad=1e-6)
    assert mc.e_tot == pytest.approx(case["e_ref"], abs=1e-7)
    for method in ("mr-adc(2)", "mr-adc(2)-x"):
        energies, factors = (np.array(case["prism"][method][key]) for key in ("energies", "spec_factors"))
        result = MRADC(mc, method=method, method_type="cvs-ip", ncvs=case["ncvs"], damping=0).kernel(len(energies))
        assert result.e_corr == pytest.approx(case["prism"]["e_corr"], abs=1e-6)
        np.testing.assert_allclose(result.spec_factors, factors, rtol=0, atol=1e-3)
        # See data/README.md for the satellite.
        np.testing.assert_allclose(result.energies[factors > 0.1], energies[factors > 0.1], rtol=0, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*nearly vanish on the reference")
@pytest.mark.parametrize("name", ["h2o-4e4o", "n2-6e6o"])
def test_bright_lines(name):
    check(CASES[name])
