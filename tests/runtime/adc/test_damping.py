"""The option `damping`, and what it cures."""

import copy
from functools import cache

import numpy as np
import pytest
from pyscf import mcscf
from pyscf.data.nist import HARTREE2EV

from mradc_runtime import MRADC, MRADCWarning, load, nevpt2
from tests.command import assert_refused, column, computed, folder, mradc  # noqa: F401
from tests.systems import WATER, casci, mean_field, small_system

STRETCHED_WATER = "O 0 0 0; H 0 1.265167 0.979465; H 0 -1.265167 0.979465"


@cache
def valence_casscf(atom):
    return mcscf.CASSCF(mean_field(atom, "6-31g", symmetry=True), 6, 8).run()


@pytest.mark.parametrize(
    ("options", "damping"),
    [
        ({}, 0.01),
        ({"damping": None}, 0.01),
        ({"eta_s": 1e-6}, 0),
        ({"eta_d": 1e-8}, 0),
        ({"eta_s": 1e-4, "damping": 0.01}, 0.01),
        ({"damping": 0.2, "eta_d": 1e-8}, 0.2),
    ],
    ids=str,
)
def test_a_threshold_alone_chooses_the_method_of_the_paper(options, damping):
    mc = small_system("h8")
    by_keywords, by_attributes = MRADC(mc, **options), MRADC(mc)
    untouched = copy.copy(by_attributes)
    for name, value in options.items():
        setattr(by_attributes, name, value)
    assert (by_keywords.damping, by_attributes.damping, untouched.damping) == (damping, damping, 0.01)
    result = by_attributes.kernel(1)
    assert result.damping == result.options["damping"] == damping
    assert MRADC(mc, **result.options).kernel(1).energies == pytest.approx(result.energies, abs=1e-12)


@pytest.mark.parametrize("value", [-0.01, np.nan, np.inf, "0.01", True, False])
def test_bad_damping_is_refused(value):
    adc = MRADC(small_system("h8"))
    adc.damping = value
    for run in (adc.kernel, lambda: MRADC(adc.mc, damping=value)):
        with pytest.raises(ValueError, match="damping=.* at least 0"):
            run()


@pytest.mark.parametrize("command", ["run", "ensemble"])
@pytest.mark.parametrize(("value", "cause"), [("-0.01", "at least 0"), ("nan", "not a number"), ("1e999", "a number")])
def test_bad_flag_is_refused(command, value, cause):
    assert_refused(f"{command} water.xyz --basis sto-3g --damping {value}", cause)


@pytest.mark.parametrize(("flags", "damping"), [("", 0.01), ("--eta-s 1e-5", 0), ("--eta-d 1e-9 --damping 0.1", 0.1)])
def test_the_command_records_the_damping(flags, damping):
    document = computed(f"run water.xyz --basis sto-3g --cas 4,4 --casci --nroots 2 {flags} --save water.h5")
    assert document["damping"] == document["inputs"]["damping"] == load("water.h5").damping == damping
    assert f"IP-MR-ADC(2)-X, damping {damping} Eh" in mradc("show water.h5").out
    expected = MRADC(casci(WATER, "sto-3g", 4, 4), damping=damping, eta_s=document["inputs"]["eta_s"]).kernel(2)
    np.testing.assert_allclose(column(document), expected.energies, rtol=0, atol=1e-6)


def test_correlation_energy_stays_undamped():
    mc = small_system("h8")
    assert MRADC(mc, damping=1).kernel(1).e_corr_by_class == pytest.approx(nevpt2(mc).e_corr_by_class, abs=1e-13)


def test_the_readme_example_is_near_fci_at_any_threshold():
    default, lower = (MRADC(valence_casscf(WATER), damping=0.01, eta_s=eta).kernel(3) for eta in (1e-6, 1e-9))
    np.testing.assert_allclose(default.energies * HARTREE2EV, [11.879, 13.880, 18.763], rtol=0, atol=0.25)
    assert abs(default.energies - lower.energies).max() * HARTREE2EV < 1e-3


@pytest.mark.parametrize("damping", [0, 1e-8])
@pytest.mark.parametrize("atom", [WATER, STRETCHED_WATER])
def test_spoiled_roots_warn_and_name_the_remedy(atom, damping):
    with pytest.warns(MRADCWarning, match="nearly vanish on the reference.*use damping=0.01"):
        spoiled = MRADC(valence_casscf(atom), damping=damping).kernel(3)
    assert abs(spoiled.energies - MRADC(valence_casscf(atom)).kernel(3).energies).max() * HARTREE2EV > 0.5


@pytest.mark.parametrize(("electrons", "orbitals"), [(4, 4), (8, 6)])
def test_state_averaged_reference_against_fci(electrons, orbitals):
    # FCI with a frozen 1s, in eV: three ionizations, and the lowest attachment.
    mf, exact = (
        mean_field("O 0 0 0; H 0 0.7591 0.587679; H 0 -0.7591 0.587679", "6-31g"),
        [11.879, 13.880, 18.763, 5.157],
    )
    mc = mcscf.CASSCF(mf, orbitals, electrons).fix_spin_(ss=0).state_average_([0.5, 0.5]).run(frozen=1)

    def errors(kind, expected, **options):
        result = MRADC(mc, method_type=kind, frozen=1, nci="auto", **options).kernel(len(expected))
        return abs(result.energies * HARTREE2EV - expected)

    assert errors("ip", exact[:3]).max() < 0.4
    assert errors("ea", exact[3:]) < 0.7
    # Undamped, the smaller space has an anion that is bound by 15 eV.
    with pytest.warns(MRADCWarning, match="use damping=0.01"):
        assert errors("ea", exact[3:], damping=0) > 1


def test_ordinary_large_amplitudes_do_not_warn():
    # Twelve stretched bonds give class [0] a norm of 0.9, all of which the reference sees.
    atom = "; ".join(f"H {4 * n} 0 0; H {4 * n} 0 1.6" for n in range(12))
    assert not MRADC(mean_field(atom, "sto-3g"), method="mr-adc(1)", damping=0).kernel(1).warnings


def test_damped_and_undamped_stages_never_mix():
    MRADC(small_system("h8"), checkpoint="saved").kernel(1)
    for options in ({"damping": 0}, {"damping": 0.02}, {"eta_s": 1e-6}):
        with pytest.raises(ValueError, match="made with another damping"):
            MRADC(small_system("h8"), checkpoint="saved", **options).kernel(1)
