"""Every stored brute-force value."""

import numpy as np
import pytest

from mradc_runtime import MRADC, nevpt2
from tests.systems import DAMPED_SYSTEMS, SMALL_SYSTEMS, assert_same_spectrum, small_system

METHODS = ["mr-adc(0)", "mr-adc(1)", "mr-adc(2)", "mr-adc(2)-x"]
CASES = SMALL_SYSTEMS | DAMPED_SYSTEMS
SPECTRA = [(name, kind) for name, case in CASES.items() for kind in ("ip", "ea", "cvs-ip") if kind in case]


def options(case, *names):
    given = {name: case[name] for name in ("eta_s", "eta_d", "frozen", "root", *names) if name in case}
    return given | {"damping": case.get("damping", 0)}


@pytest.mark.parametrize("name", CASES)
def test_nevpt2_by_class(name):
    case = CASES[name]
    result = nevpt2(small_system(name), **options(case))
    assert result.e_ref == pytest.approx(case["e_ref"], abs=1e-7)
    assert result.e_corr == pytest.approx(case["e_corr"], abs=1e-7)
    # Some cases list an empty class as zero.
    expected = {key: value for key, value in case["e_corr_by_class"].items() if value or key in result.e_corr_by_class}
    assert result.e_corr_by_class == pytest.approx(expected, abs=1e-7)


@pytest.mark.filterwarnings("ignore:.*nearly vanish on the reference")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "kind"), SPECTRA)
def test_spectrum(name, kind, method):
    case = CASES[name]
    chosen = options(case, "nci", "exact_t2", *(["ncvs"] if kind == "cvs-ip" else []))
    chosen["multiplets"] = case.get("multiplets", False)
    result = MRADC(small_system(name), method=method, method_type=kind, **chosen).kernel(nroots=8)
    assert_same_spectrum(result, case[kind][method]["energies"], case[kind][method]["spec_factors"])
    assert result.converged.all()
    if chosen["multiplets"] and method != "mr-adc(0)":
        assert result.spins.tolist() == case[kind][method]["spins"]
    assert result.e_corr == pytest.approx(case["e_corr"], abs=1e-7)
    if "(2)" in method:
        assert result.dimension == case[kind]["dimension"]
    if "(2)" in method and not chosen["multiplets"]:
        np.testing.assert_allclose(result.h0_energies[:20], case[kind]["m00_eigenvalues"], rtol=0, atol=1e-7)
