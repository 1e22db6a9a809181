"""nci="auto" against the complete set of CASCI states."""

import numpy as np
import pytest
from pyscf import mcscf
from pyscf.data.nist import HARTREE2EV

from mradc_runtime import MRADC, ConvergenceWarning
from mradc_runtime.base.options import Options
from tests.systems import N2, SMALL_SYSTEMS, WATER, casci, mean_field, small_system

TOLERANCE = 1e-3 / HARTREE2EV


@pytest.mark.filterwarnings("ignore:.*nearly vanish on the reference")
@pytest.mark.parametrize("method", ["mr-adc(0)", "mr-adc(1)", "mr-adc(2)", "mr-adc(2)-x"])
@pytest.mark.parametrize("kind", ["ip", "ea"])
def test_stored_values_of_all_states(kind, method):
    expected = SMALL_SYSTEMS["h8-all-states"][kind][method]
    result = MRADC(small_system("h8-all-states"), method=method, method_type=kind, nci="auto", damping=0).kernel(8)
    np.testing.assert_allclose(result.energies, expected["energies"], rtol=0, atol=TOLERANCE)
    np.testing.assert_allclose(result.spec_factors, expected["spec_factors"], rtol=0, atol=2e-3)
    assert result.nci < 210 / 3


@pytest.mark.parametrize(("kind", "counts"), [("ip", (1, 5, 8)), ("ea", (6,))])
def test_nitrogen_with_its_dark_states(kind, counts):
    # The first ionization mixes an inactive orbital with a high CASCI state: without that state it lies 10 eV higher.
    mc = mcscf.CASSCF(mean_field(N2, "6-31g"), 6, 6).run()
    complete = MRADC(mc, method_type=kind, nci=1000).kernel(max(counts))
    for nroots in counts:
        auto = MRADC(mc, method_type=kind, nci="auto").kernel(nroots)
        assert auto.nci < complete.nci == 210
        np.testing.assert_allclose(auto.energies, complete.energies[:nroots], rtol=0, atol=TOLERANCE)


@pytest.mark.parametrize("kind", ["ip", "ea"])
def test_open_shell_with_exact_t2(kind):
    mc = small_system("h8-triplet")
    auto, complete = (MRADC(mc, method_type=kind, nci=nci, exact_t2=True).kernel(3) for nci in ("auto", 1000))
    np.testing.assert_allclose(auto.energies, complete.energies, rtol=0, atol=TOLERANCE)


def test_spectrum_with_the_inner_valence():
    mc = casci(WATER, "6-31g", 6, 8)
    auto, complete = (MRADC(mc, nci=nci, frozen=1).spectrum((0.3, 1.5), 0.02) for nci in ("auto", 1000))
    assert auto.converged and auto.nci < complete.nci / 2
    omega = np.linspace(0.3, 1.5, 300)
    expected = complete.density_of_states(omega)
    np.testing.assert_allclose(auto.density_of_states(omega), expected, rtol=0, atol=0.03 * expected.max())


def test_nothing_to_grow_without_active_orbitals():
    mf = mean_field(WATER, "sto-3g")
    assert MRADC(mf, nci="auto").kernel(2).energies == pytest.approx(MRADC(mf).kernel(2).energies, abs=1e-10)


def test_a_set_that_cannot_grow_enough_warns(monkeypatch):
    monkeypatch.setattr(Options, "planned_ions", lambda *_, **__: 6)
    with pytest.warns(ConvergenceWarning, match="stopped at 6 vectors"):
        result = MRADC(small_system("h8-all-states"), nci="auto").kernel(nroots=2)
    assert not result.converged.any()
