"""Term symbols: in results, tables and plots."""

import pytest

from mradc_runtime import MRADC, load
from tests.systems import H4, N2, WATER, casci, mean_field

O2 = "O 0 0 0; O 0 0 1.2075"
pytestmark = pytest.mark.filterwarnings("ignore:.*above the highest CASCI state")


def texts(result):
    return [text.get_text() for text in result.plot().axes[0].texts]


def test_oxygen(tmp_path):
    result = MRADC(casci(O2, "sto-3g", 6, 8, spin=2, symmetry="D2h"), method="mr-adc(1)", nci=20).kernel(15)
    assert result.terms[:4] == ("²Πg", "²Πg", "⁴Πu", "⁴Πu")
    assert {"⁴Σg⁻", "²Πu", "²Φu", "²Δg", "²Σg⁻"} <= set(result.terms)
    assert "⁴Σg⁻" in repr(result)
    assert "⁴Σ$_\\mathregular{g}$⁻\n3a$_\\mathregular{g}$" in texts(result)
    result.save(tmp_path / "o2.h5")
    assert load(tmp_path / "o2.h5").terms == result.terms


@pytest.mark.parametrize("atom", [N2, "N 0.1 0 0; N 0.734 0.634 0.634"])
def test_satellites_have_the_partners_that_their_labels_say(atom):
    result = MRADC(mean_field(atom, "sto-3g", symmetry=True)).kernel(14)
    assert sorted(result.terms[:4]) == ["²Πu", "²Πu", "²Σg⁺", "²Σu⁺"]
    for energy, term in zip(result.energies[:12], result.terms, strict=False):
        assert term[1] in "ΣΠΔΦ"
        assert (abs(result.energies - energy) < 1e-6).sum() == (1 if term[1] == "Σ" else 2)


def test_a_degenerate_reference():
    mc = casci("O 0 0 0; H 0 0 0.97", "sto-3g", 4, (3, 2), spin=1, symmetry=True)
    assert MRADC(mc, method="mr-adc(1)").kernel(4).terms == ("³Σ⁻", "¹Δ", "¹Δ", "³Π")
    assert MRADC(mc, method="mr-adc(2)", method_type="cvs-ip", ncvs=1).kernel(2).terms == ("³Π", "¹Π")


def test_satellites_of_a_degenerate_reference_claim_no_angular_momentum():
    mc = casci("N 0 0 0; O 0 0 1.15", "sto-3g", 6, (4, 3), spin=1, symmetry=True)
    result = MRADC(mc, method="mr-adc(2)", method_type="cvs-ip", ncvs=1).kernel(12)
    assert result.terms[:2] == ("³Π", "¹Π")
    assert [term[1:] for term in result.terms[2:]] == list(result.irreps[2:])


def test_a_mixture_of_sigma_and_delta_is_no_pi():
    mc = casci("N 0 0 0; O 0 0 1.15", "6-31g", 6, (4, 3), spin=1, symmetry=True)
    result = MRADC(mc, method="mr-adc(2)", nci=30, frozen=2).kernel(12)
    assert {"¹Σ⁺", "³Σ⁺", "³Π", "¹Π"} <= set(result.terms)
    for term, irrep in zip(result.terms, result.irreps, strict=True):
        assert term[1] in {"A": "AΣΔ", "B": "BΠ"}[irrep[0]]


@pytest.mark.parametrize(("symmetry", "letters"), [("D2h", "ΠΠΣ"), ("C2v", "AAB")])
def test_a_molecule_along_x(symmetry, letters):
    # PySCF keeps these axes, so the twofold axis of C2v is not the molecule's.
    result = MRADC(mean_field("N -0.55 0 0; N 0.55 0 0", "sto-3g", symmetry=symmetry), method="mr-adc(1)").kernel(3)
    assert sorted(term[1] for term in result.terms) == list(letters)


def test_a_space_that_cuts_a_pair_keeps_the_labels_of_the_subgroup():
    result = MRADC(mean_field(N2, "sto-3g", symmetry=True), method="mr-adc(1)", frozen=[7]).kernel(3)
    assert result.terms == tuple("²" + irrep for irrep in result.irreps)


def test_molecules_that_are_not_linear():
    water = MRADC(mean_field(WATER, "sto-3g", symmetry=True), method="mr-adc(1)").kernel(2)
    assert water.terms == ("²B1", "²A1")
    assert "term" not in repr(water)
    triplet = MRADC(casci(H4, "sto-3g", 4, (3, 1), spin=2), method="mr-adc(0)", nci="auto")
    assert {text.split("\n")[0] for text in texts(triplet.kernel(6))} == {"²A", "⁴A"}
    spectrum = triplet.spectrum((0, 1))
    assert {text.split("\n")[0] for text in texts(spectrum)} == {"2S+1 = 2", "2S+1 = 4"}
    assert "2S+1" in repr(spectrum)
