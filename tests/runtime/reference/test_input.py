"""Bad input gets an error that names the cause, and good input is left as it was."""

import io

import numpy as np
import pytest
from pyscf import dft, fci, mcscf, scf

from mradc_runtime import MRADC, ConvergenceWarning, UnsupportedReferenceError, nevpt2
from tests.systems import WATER, assert_same_spectrum, casci, mean_field


@pytest.fixture
def mc():
    return casci(WATER, "6-31g", 4, 4).copy()


def mixed_spin(mc):
    triplet = fci.direct_spin1.kernel(mc.get_h1eff()[0], mc.get_h2eff(), 4, 4, nroots=2)[1][1]
    return mc.set(ci=(mc.ci + triplet) / np.sqrt(2))


def selected_ci(mc):
    return mcscf.CASCI(mc._scf, 4, 4).set(fcisolver=fci.SCI(mc.mol)).run()


REFUSED = {
    "UHF-based": lambda mc: mcscf.UCASCI(scf.UHF(mc.mol).run(), 4, 4).run(),
    "start the CASSCF from RHF": lambda mc: scf.UHF(mc.mol),
    "GHF": lambda mc: scf.GHF(mc.mol),
    "Kohn-Sham": lambda mc: dft.RKS(mc.mol),
    "needs an active space": lambda mc: mean_field(WATER, "sto-3g", spin=2),
    "complex orbitals": lambda mc: mc.set(mo_coeff=mc.mo_coeff * 1j),
    "complex CI": lambda mc: mc.set(ci=mc.ci * 1j),
    "has not been run": lambda mc: mcscf.CASSCF(mc._scf, 4, 4),
    "call its kernel": lambda mc: scf.RHF(mc.mol),
    "mixed spin": mixed_spin,
    "no full CI vector": lambda mc: mc.set(ci=None),
    "SelectedCI": selected_ci,
    "not a vector of": lambda mc: mc.set(ci=mc.ci[:2]),
    "not an eigenstate": lambda mc: mc.set(mo_coeff=mc.mo_coeff[:, ::-1]),
    "Mole is not a reference": lambda mc: mc.mol,
    "PCM": lambda mc: mc.PCM(),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_unsupported_reference(mc, cause):
    reference = REFUSED[cause](mc)
    for run in (nevpt2, lambda given: MRADC(given).kernel()):
        with pytest.raises(UnsupportedReferenceError, match=cause):
            run(reference)


@pytest.mark.parametrize(
    "option",
    [
        {"method": "adc(3)"},
        {"method_type": "ee"},
        {"nci": 0},
        {"nci": 2.5},
        {"eta_s": -1},
        {"eta_d": float("nan")},
        {"tol_residual": 0},
        {"max_cycle": "many"},
        {"exact_t2": "no"},
        {"frozen": [0, 0]},
        {"frozen": 4},
        {"frozen": [4]},
        {"root": 1},
        {"ncvs": 1},
    ],
    ids=str,
)
def test_bad_value_as_keyword_or_attribute(mc, option):
    (name,) = option
    with pytest.raises(ValueError, match=name):
        MRADC(mc, **option).kernel()
    adc = MRADC(mc)
    setattr(adc, name, option[name])
    with pytest.raises(ValueError, match=name):
        adc.kernel()


def test_unknown_option(mc):
    with pytest.raises(TypeError, match="did you mean 'method_type'"):
        MRADC(mc, methodtype="ea")
    with pytest.raises(AttributeError, match=r"kernel\(nroots"):
        MRADC(mc).nroots = 3
    with pytest.raises(TypeError, match="unknown option 'nci'"):
        nevpt2(mc, nci=3)
    with pytest.raises(ValueError, match="nroots"):
        MRADC(mc).kernel(nroots=0)


def test_unconverged_reference_warns(mc):
    unconverged = mcscf.CASSCF(mc._scf, 4, 4).run(max_cycle_macro=1)
    with pytest.warns(ConvergenceWarning, match="reference has not converged"):
        result = MRADC(unconverged, method="mr-adc(1)").kernel(nroots=1)
    assert not result.reference_converged
    assert "has not converged" in result.warnings[0]
    assert result.natural_occupations.sum() == pytest.approx(4)


def test_reference_is_not_changed(mc):
    before, ci, mo_coeff = dict(vars(mc)), mc.ci.copy(), mc.mo_coeff.copy()
    MRADC(mc).kernel(nroots=2)
    assert vars(mc).keys() == before.keys()
    assert all(getattr(mc, name) is value for name, value in before.items())
    assert np.array_equal(mc.ci, ci)
    assert np.array_equal(mc.mo_coeff, mo_coeff)


def test_orbitals_need_not_be_canonical(mc):
    expected = MRADC(mc).kernel(nroots=4)
    rng = np.random.default_rng(0)
    mc.mo_coeff = mc.mo_coeff.copy()
    for columns in (slice(0, 3), slice(7, 13)):
        size = columns.stop - columns.start
        mc.mo_coeff[:, columns] = mc.mo_coeff[:, columns] @ np.linalg.qr(rng.normal(size=(size, size)))[0]
    assert_same_spectrum(MRADC(mc).kernel(nroots=4), expected.energies, expected.spec_factors)


def test_log_follows_verbose(mc):
    mc.stdout = io.StringIO()
    MRADC(mc).kernel(nroots=1)
    assert not mc.stdout.getvalue()
    result = MRADC(mc, verbose=4).kernel(nroots=1)
    assert all(stage in mc.stdout.getvalue() for stage in [*result.timings, repr(result)])
