"""Whole spectra by Lanczos, against all roots."""

import numpy as np
import pytest

from mradc_runtime import MRADC, ConvergenceWarning
from tests.systems import WATER, casci


@pytest.mark.parametrize("kind", ["ip", "ea"])
def test_spectrum_matches_full_diagonalization(kind):
    adc = MRADC(casci(WATER, "6-31g", 4, 4), method_type=kind, nci=20)
    roots, spectrum = adc.kernel(nroots=10**6), adc.spectrum((0, 1.6), broadening=0.03)
    assert spectrum.converged
    assert len(spectrum.energies) < roots.dimension

    omega = np.linspace(0, 1.6, 200)
    expected = (0.03 / np.pi / ((omega[:, None] - roots.energies) ** 2 + 0.03**2)) @ roots.spec_factors
    np.testing.assert_allclose(spectrum.density_of_states(omega), expected, rtol=0, atol=1e-3 * expected.max())
    axis = 0.03 * np.sinh(np.linspace(-16, 16, 8001))
    axis = np.union1d(axis, np.arange(-2, 60, 0.01))
    assert np.trapezoid(spectrum.density_of_states(axis), axis) == pytest.approx(roots.spec_factors.sum(), rel=1e-4)

    sign = 1 if kind == "ea" else -1
    exact = (roots.spec_amplitudes / (sign * 0.5 + 0.03j - sign * roots.energies)) @ roots.spec_amplitudes.T
    green = spectrum.greens_function(sign * 0.5)
    np.testing.assert_allclose(green, exact, rtol=0, atol=1e-3 * abs(exact).max())
    assert -green.trace().imag / np.pi == pytest.approx(spectrum.density_of_states(0.5))


def test_unconverged_spectrum_warns():
    with pytest.warns(ConvergenceWarning, match="spectrum still changed"):
        spectrum = MRADC(casci(WATER, "6-31g", 4, 4), max_cycle=1).spectrum((0.3, 2), broadening=0.002)
    assert not spectrum.converged


@pytest.mark.parametrize(("window", "broadening"), [((1, 0), 0.01), (1, 0.01), ((0, np.inf), 0.01), ((0, 1), 0)])
def test_bad_window(window, broadening):
    with pytest.raises(ValueError, match="is not valid"):
        MRADC(casci(WATER, "6-31g", 4, 4)).spectrum(window, broadening)
