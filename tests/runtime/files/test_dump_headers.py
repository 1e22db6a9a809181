"""FCIDUMPs with their orbitals in any order, and with what their headers declare."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci, gto, mcscf
from pyscf.tools import fcidump

from tests.command import assert_refused, column, computed, folder  # noqa: F401
from tests.systems import DATA, WATER

FAULTS = DATA / "faults"
QUICK = "--method 'mr-adc(2)' --nroots 3"


@cache
def solved(atom, spin=0, basis="sto-3g"):
    return gto.M(atom=atom, spin=spin, basis=basis, symmetry="C2v", verbose=0).RHF().run(conv_tol=1e-11)


def write(mf, orbitals, orbsym=None):
    fcidump.from_mo(mf.mol, "FCIDUMP", np.asarray(orbitals), orbsym=orbsym, ms=mf.mol.spin)


def edited(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path("FCIDUMP").write_text(text.replace(old, new))
    return "FCIDUMP"


def warned(document, text):
    return any(text in warning for warning in document["warnings"])


def test_orbitals_that_are_grouped_under_no_label():
    documents = [computed(f"run {FAULTS}/n2{each}.fcidump --cas 6,6 --casci {QUICK}") for each in ("", "-grouped")]
    assert [each["e_ref"] for each in documents] == pytest.approx([-107.622015] * 2, abs=1e-6)
    np.testing.assert_allclose(*map(column, documents), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("atom", "spin", "flags"),
    [
        (WATER, 0, ""),
        (WATER, 0, "--cas 4,4 --casci"),
        (WATER, 0, "--cas 3,3 --casci --charge 1 --spin 1"),
        ("Li 0 0 0; H 0 0 3", 0, "--cas 2,2"),
        ("N 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6", 1, "--cas 3,3 --casci --type ea"),
        ("C 0 0 0; H 0 1 0.45; H 0 -1 0.45", 2, "--cas 4,4 --casci --scf"),
    ],
)
def test_roots_do_not_depend_on_the_order_of_the_orbitals(atom, spin, flags):
    mf = solved(atom, spin)
    write(mf, mf.mo_coeff)
    expected = computed(f"run FCIDUMP {flags} {QUICK}")

    @settings(max_examples=4, derandomize=True, deadline=None, database=None)
    @given(st.randoms(use_true_random=True), st.booleans())
    def check(random, has_labels):
        order = random.sample(range(mf.mol.nao), mf.mol.nao)
        signs = random.choices([1, -1], k=len(order))
        write(mf, np.asarray(mf.mo_coeff)[:, order] * signs, mf.get_orbsym()[order] if has_labels else None)
        document = computed(f"run FCIDUMP {flags} {QUICK}")
        assert document["e_ref"] == pytest.approx(expected["e_ref"], abs=1e-7)
        for key in ("energy_hartree", "intensity"):
            np.testing.assert_allclose(column(document, key), column(expected, key), rtol=0, atol=2e-5)

    check()


def test_casscf_orbitals_keep_their_places_or_are_a_guess():
    mf = solved(WATER, basis="6-31g")
    mc = mcscf.CASSCF(mf, 4, 4).run()
    command = f"run FCIDUMP --cas 4,4 --casci {QUICK}"
    write(mf, mc.mo_coeff)
    document = computed(command)
    assert document["e_ref"] == pytest.approx(mc.e_tot, abs=1e-7)
    assert not warned(document, "active ones")
    write(mf, np.asarray(mc.mo_coeff)[:, ::-1])
    assert warned(computed(command), "are a guess")
    assert computed(command + " --active 7,8,9,10")["e_ref"] == pytest.approx(mc.e_tot, abs=1e-7)
    write(mf, np.asarray(mc.mo_coeff)[:, [3, 1, 2, 0, *range(4, 13)]])
    assert warned(computed(command), "are a guess")


def test_canonical_orbitals_that_were_sorted_on_purpose():
    mf = solved(WATER)
    orbitals = np.asarray(mf.mo_coeff)[:, [0, 1, 4, 2, 3, 5, 6]]
    write(mf, orbitals)
    command = f"run FCIDUMP --cas 4,4 --casci {QUICK}"
    assert warned(computed(command), "add --active 4,5,6,7")
    expected = mcscf.casci.CASCI(mf, 4, 4).kernel(orbitals)[0]
    assert computed(command + " --active 4,5,6,7")["e_ref"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("flags", ["", "--scf"])
def test_isym_of_oxygen(flags):
    document = computed(f"run {FAULTS}/o2.fcidump --cas 8,6 --casci {flags} {QUICK}")
    assert document["e_ref"] == pytest.approx(-147.674879, abs=1e-6)
    state = document["inputs"]["reference_state"]
    assert state["irrep"] == state["among"] == "symmetry 4"


@pytest.mark.parametrize(("isym", "name"), [(1, "A1"), (2, "B1"), (3, "B2"), (4, "A2")])
def test_each_isym(isym, name):
    mf = solved(WATER)
    write(mf, mf.mo_coeff, [fcidump.ORBSYM_MAP["C2v"][irrep] for irrep in mf.get_orbsym()])
    command = f"run {edited('FCIDUMP', 'ISYM=1', f'ISYM={isym}')} --cas 4,4 --casci {QUICK}"
    mc = mcscf.CASCI(mf, 4, 4).set(wfnsym=name)
    mc.fcisolver = fci.direct_spin0_symm.FCI(mf.mol).set(wfnsym=name)
    document = computed(command)
    assert document["e_ref"] == pytest.approx(mc.kernel()[0], abs=1e-7)
    assert warned(document, "the lowest determinant has symmetry 1") == (isym > 1)
    assert computed(command + " --no-symmetry")["e_ref"] < mf.e_tot


@pytest.mark.parametrize(
    ("old", "new"), [("ISYM=4", "ISYM=9"), ("ORBSYM=1,1,1,2", "ORBSYM=1,1,2,1"), ("ORBSYM=", "OTHER=")]
)
def test_isym_that_cannot_be_obeyed(old, new):
    assert_refused(f"run {edited(FAULTS / 'o2.fcidump', old, new)} --cas 8,6 --casci --quiet", "correct the header")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("NELEC=", "NELEC=8,", "one number for NELEC"),
        ("MS2=", "MS=", "give the unpaired electrons as MS2"),
        ("ISYM=", "ECORE=1.5,ISYM=", "give the constant on a last line"),
    ],
)
def test_entries_that_would_be_passed_over(old, new, cause):
    assert_refused(f"run {edited(FAULTS / 'o2.fcidump', old, new)} --cas 8,6 --casci", cause)


def test_a_file_that_is_cut_short_below_its_constant():
    header, end, body = (FAULTS / "n2.fcidump").read_text().partition("&END\n")
    *lines, constant = body.splitlines(keepends=True)
    Path("FCIDUMP").write_text("".join([header, end, constant, *lines[:-3]]))
    assert_refused("run FCIDUMP --cas 6,6 --casci --quiet", "is it cut short")


def test_complex_orbitals_are_refused():
    assert_refused(f"run {FAULTS}/neon-lz.fcidump --method 'mr-adc(2)'", "8-fold symmetry")
    assert_refused(f"run {edited(FAULTS / 'neon-lz.fcidump', 'SYMLZ', 'OTHER')}", "8-fold symmetry")


@pytest.mark.parametrize("flags", ["--scf --cas 4,4", "--cas 4,4"])
def test_hubbard_model(flags):
    hopping, repulsion = -np.eye(4, k=1) - np.eye(4, k=-1), np.zeros((4,) * 4)
    np.fill_diagonal(repulsion, 4)
    neutral, ion = (fci.direct_spin1.kernel(hopping, repulsion, 4, nelec)[0] for nelec in ((2, 2), (2, 1)))
    document = computed(f"run {FAULTS}/hubbard.fcidump {flags} {QUICK}")
    assert (document["e_ref"], column(document)[0]) == pytest.approx((neutral, ion - neutral), abs=1e-8)
    assert warned(document, "has no constant")


def test_part_of_a_model_as_the_active_space():
    document = computed(f"run {FAULTS}/hubbard.fcidump --scf --cas 2,2 {QUICK}")
    assert document["converged"]
    assert -1.953145 < document["e_ref"] < 4 - 2 * np.sqrt(5)
