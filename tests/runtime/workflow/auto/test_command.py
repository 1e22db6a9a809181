"""--cas auto from end to end, and the warnings of a poor space."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pyscf import gto, lib, scf
from pyscf.tools import fcidump

from mradc_runtime import MRADC, InsufficientMemoryError, UnsupportedReferenceError, auto_casscf, load
from mradc_runtime.base import cgroup
from mradc_runtime.cli.run import default_memory
from tests.command import assert_refused, column, computed, folder, mradc  # noqa: F401

QUICK = "--method mr-adc(1) --nroots 2"
WATER = "run water.xyz --basis 6-31g"


def diatomic(first, second, distance):
    Path("two.xyz").write_text(f"2\n\n{first} 0 0 0\n{second} 0 0 {distance}\n")
    return "run two.xyz"


def test_the_printed_flags_repeat_the_run():
    automatic = f"{WATER} --cas auto --max-active 6 {QUICK} --checkpoint kept"
    out = mradc(automatic).out
    assert out.index("O 2p") < out.index("forecast: roughly") < out.index("E(CASSCF(6e,6o))")
    flags = re.search("to repeat it: (.*)", out)[1]
    resumed, repeated = computed(automatic), computed(f"{WATER} {flags} {QUICK}")
    assert (resumed["inputs"]["automatic_space"], resumed["inputs"]["nci"], resumed["warnings"]) == (flags, "auto", [])
    assert column(repeated) == pytest.approx(column(resumed), abs=1e-7)


def test_the_library_returns_the_converged_casscf_of_the_command():
    mc = auto_casscf(gto.M(atom="water.xyz", basis="6-31g", verbose=0), nroots=2, max_active=6)
    assert mc.converged and np.linalg.norm(mc.get_grad()) < 1e-4
    assert mc.casci(mc.mo_coeff)[0] == pytest.approx(mc.e_tot, abs=1e-7)
    expected = column(computed(f"{WATER} --cas auto --max-active 6 {QUICK}"))
    assert MRADC(mc, method="mr-adc(1)", nci="auto").kernel(2).energies == pytest.approx(expected, abs=1e-5)
    with pytest.raises(UnsupportedReferenceError, match="RHF or ROHF"):
        auto_casscf(scf.UHF(mc.mol))


@pytest.mark.filterwarnings("error::mradc_runtime.MRADCWarning")
def test_the_library_takes_a_linear_radical():
    mol = gto.M(atom="O 0 0 0; H 0 0 0.97", basis="6-31g*", spin=1, cart=True, symmetry=True, verbose=0)
    mc = auto_casscf(mol, nroots=3, max_active=7)
    assert MRADC(mc, method="mr-adc(0)", nci="auto").kernel(3).terms == ("³Σ⁻", "¹Δ", "¹Δ")


def test_the_library_fits_an_atom_that_has_no_auxiliary_basis(monkeypatch):
    atom = gto.M(atom="Be", basis="6-31g", symmetry=True, verbose=0)
    exact = auto_casscf(atom)
    monkeypatch.setattr("mradc_runtime.workflow.auto.library.LARGE_BASIS", 1)
    fitted = auto_casscf(atom)
    assert fitted.with_df and fitted.e_tot == pytest.approx(exact.e_tot, abs=1e-3)


def test_a_fcidump_gets_the_space_of_its_molecule():
    fcidump.from_scf(scf.RHF(gto.M(atom="water.xyz", basis="6-31g", verbose=0)).run(), "FCIDUMP")
    dumped, direct = (computed(f"{start} --cas auto --max-active 4 {QUICK}") for start in ("run FCIDUMP", WATER))
    assert column(dumped) == pytest.approx(column(direct), abs=1e-5)


@pytest.mark.parametrize(
    ("atoms", "flags", "electrons"),
    [
        (("O", "H", 0.97), "--spin 1 --max-active 6", [3, 2]),
        (("H", "H", 1.06), "--spin 1 --charge 1", [1, 0]),
        (("H", "H", 1.5), "--spin 2", [2, 0]),
        (("Li", "H", 1.6), "--type cvs-ip --ncvs 1", [1, 1]),
        (("Li", "H", 1.6), "--type both --density-fit", [1, 1]),
    ],
)
def test_other_kinds_of_molecule_and_spectrum(atoms, flags, electrons):
    document = computed(f"{diatomic(*atoms)} --basis 6-31g --cas auto {flags} {QUICK}")
    assert (document["nelecas"], document["warnings"]) == (electrons, [])


def test_an_ensemble_follows_one_space():
    Path("scan.xyz").write_text("".join(f"2\n\nLi 0 0 0\nH 0 0 {each}\n" for each in (1.6, 2.2)))
    outcome = mradc(f"ensemble scan.xyz --basis 6-31g --cas auto {QUICK} --workers 1 --out scan")
    assert outcome.status == 0, outcome.err
    assert "to repeat it: --cas 2,5 --correlate 2" in outcome.out
    alone = computed(f"{diatomic('Li', 'H', 1.6)} --basis 6-31g --cas auto {QUICK}")
    first, second = (load(f"scan/frame-{n:05}.h5") for n in (1, 2))
    assert first.energies == pytest.approx(column(alone), abs=1e-5)
    assert (second.ncas, second.options["nci"]) == (5, "auto") and second.inputs["active_overlap"] > 0.8


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--cas auto --active 4,5", "leave out --active"),
        ("--cas auto --max-active 1", "at least 2"),
        ("--cas 4,4 --max-active 6", "limits --cas auto"),
        ("--correlate 4,5", "needs --cas"),
        ("--cas 4,4 --correlate 3-5", "2 different occupied"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, cause):
    assert_refused(f"{WATER} {flags}", cause)


@pytest.mark.parametrize(
    ("distance", "flags", "cause"),
    [
        (1.1, "--cas 2,2 --casci", "only part of a set of degenerate"),
        (1.5, "--cas 2,2 --active 5,10", "strongly correlated orbital (N 2p"),
        (1.1, "--cas 6,6", None),
    ],
)
def test_a_poor_space_says_so(distance, flags, cause):
    messages = computed(f"{diatomic('N', 'N', distance)} --basis sto-3g {flags} --method mr-adc(0) --nci auto")[
        "warnings"
    ]
    assert any(cause in each for each in messages) if cause else not messages


def test_lone_pairs_that_stay_full_are_no_fault():
    assert computed(f"run water.xyz --basis sto-3g --cas 8,6 {QUICK}")["warnings"] == []


def test_a_weak_partner_does_not_break_the_symmetry():
    atoms = "H 0 0 0\nB 1.1848 0 0\nH 1.7772 1.026 0\nH 1.7772 -1.026 0"
    Path("bh3.xyz").write_text(f"4\n\n{atoms}\n")
    document = computed("run bh3.xyz --basis cc-pvdz --cas auto --method mr-adc(0) --nroots 2")
    assert np.ptp(column(document, "energy_ev")) < 2e-3 and document["warnings"] == []


def test_a_space_shrinks_to_the_memory_unless_its_size_is_given(monkeypatch):
    def plan(dimensions, options, request):
        if (needed := 1000 * (1 + dimensions.sizes["a"])) > options.max_memory:
            raise InsufficientMemoryError("", needed)
        return SimpleNamespace(needed_mb=needed)

    monkeypatch.setattr("mradc_runtime.workflow.single_point.plan_memory", plan)
    line = f"{WATER} --cas auto {QUICK} --max-memory"
    out = mradc(f"{line} 7500").out
    assert "the whole one needs 9100 MB" in out and "E(CASSCF(6e,6o))" in out
    for flags in ("7500 --max-active 8", "6500"):
        assert "needs 9100 MB" in mradc(f"{line} {flags}").err
    assert_refused(f"{line} 500", "needs 11100 MB")


def test_shells_keep_their_numbers_under_a_core_potential():
    outcome = mradc(diatomic("H", "I", 1.61).replace("run", "orbitals") + " --basis def2-svp --quiet --virtual 1")
    assert outcome.out.count("I 5p 100%") == 2 and not outcome.err


def test_an_automatic_space_may_use_half_of_the_memory(monkeypatch):
    monkeypatch.delenv("PYSCF_MAX_MEMORY", raising=False)
    monkeypatch.setattr(lib.param, "MAX_MEMORY", 500)
    monkeypatch.setattr(cgroup, "memory_limit", lambda: 2.5e9)
    assert (default_memory(is_automatic=True), default_memory(is_automatic=False)) == (1000, 500)
    monkeypatch.setenv("PYSCF_MAX_MEMORY", "500")
    assert default_memory(is_automatic=True) == 500
