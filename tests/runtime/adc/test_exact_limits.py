"""Single-reference ADC without active orbitals, and FCI with all of them."""

import numpy as np
import pytest
from pyscf import adc, fci, mcscf

from mradc_runtime import MRADC, nevpt2
from tests.systems import H4, WATER, assert_same_spectrum, casci, mean_field


def single_reference(mf, method, kind, nroots):
    peer = adc.ADC(mf).set(method=method, method_type=kind, conv_tol=1e-13, tol_residual=1e-8, max_cycle=300)
    energies, _, factors, _ = peer.kernel(nroots=nroots)
    return energies, factors / 2, peer.e_corr


@pytest.mark.parametrize("kind", ["ip", "ea"])
@pytest.mark.parametrize("method", ["adc(2)", "adc(2)-x"])
def test_no_active_orbitals(method, kind):
    mf = mean_field(WATER, "6-31g")
    energies, factors, e_corr = single_reference(mf, method, kind, 3)
    result = MRADC(mf, method="mr-" + method, method_type=kind).kernel(nroots=3)
    np.testing.assert_allclose(result.energies, energies, rtol=0, atol=1e-7)
    assert result.e_corr_by_class == pytest.approx({"0": e_corr, "0'": 0}, abs=1e-8)
    if method == "adc(2)":
        assert_same_spectrum(result, energies, factors)


@pytest.mark.parametrize("kind", ["ip", "ea"])
@pytest.mark.parametrize("method", ["mr-adc(0)", "mr-adc(2)-x"])
def test_all_orbitals_active(method, kind):
    mc = casci(H4, "sto-3g", 4, 4)
    h, eri = mc.get_h1eff()[0], mc.get_h2eff()
    nelec, probe = ((2, 1), fci.addons.des_b) if kind == "ip" else ((3, 2), fci.addons.cre_a)
    (ground, *_), (reference, *_) = fci.direct_spin1.kernel(h, eri, 4, (2, 2), nroots=2)
    values, vectors = fci.direct_spin1.kernel(h, eri, 4, nelec, nroots=24)
    doublets = [n for n, vector in enumerate(vectors) if fci.spin_square(vector, 4, nelec)[0] < 1]
    dyson = np.array([[np.vdot(vectors[n], probe(reference, 4, (2, 2), p)) for n in doublets] for p in range(4)])

    result = MRADC(mc, method=method, method_type=kind, nci=1000).kernel(nroots=1000)
    np.testing.assert_allclose(result.energies, values[doublets] - ground, rtol=0, atol=1e-9)
    signs = np.sign((result.spec_amplitudes * dyson).sum(axis=0))
    np.testing.assert_allclose(result.spec_amplitudes * signs, dyson, rtol=0, atol=1e-7)
    assert result.spec_factors.sum() == pytest.approx(2)
    assert result.e_corr == 0


@pytest.mark.parametrize("kind", ["ip", "ea"])
@pytest.mark.parametrize(("ncas", "nelecas"), [(0, 0), (2, 0), (2, 4)])
def test_active_space_of_one_determinant(ncas, nelecas, kind):
    mf = mean_field(WATER, "6-31g")
    mc = mcscf.CASCI(mf, ncas, nelecas)
    if ncas:
        mc.run()
    else:
        mc.set(e_tot=mf.e_tot, converged=True)
    koopmans = -mf.mo_energy[4::-1] if kind == "ip" else mf.mo_energy[5:]
    assert MRADC(mc, method="mr-adc(0)", method_type=kind).kernel(3).energies == pytest.approx(koopmans[:3], abs=1e-7)
    result = MRADC(mc, method_type=kind).kernel(1)
    assert result.energies == pytest.approx(MRADC(mf, method_type=kind).kernel(1).energies, abs=0.03)
    assert result.e_corr == pytest.approx(nevpt2(mf).e_corr, abs=0.02)


def test_ion_without_electrons():
    mc = casci("H 0 0 0", "cc-pvdz", 1, 1, spin=1)
    result = MRADC(mc).kernel(nroots=5)
    assert result.energies == pytest.approx([-mc.e_tot], abs=1e-9)
    assert result.spec_factors == pytest.approx([0.5])


def test_no_state_at_all():
    result = MRADC(mean_field("He 0 0 0", "sto-3g"), method_type="ea").kernel(nroots=3)
    assert result.energies.shape == (0,)
    assert result.spec_amplitudes.shape == (1, 0)
