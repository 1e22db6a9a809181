"""AVAS labels and the checks of a basis, with and without core potentials."""

import pytest
from pyscf import gto

from mradc_runtime.workflow.minimal_basis import minimal_molecule
from tests.command import assert_refused, folder, mradc  # noqa: F401
from tests.runtime.workflow.references import FAULTS, job, solve, write_xyz

HCL = FAULTS / "hcl.xyz"


def test_avas_takes_the_same_orbitals_under_a_core_potential():
    valence, whole = (solve(HCL, basis=name, avas=["Cl 3p", "H 1s"], casci=True) for name in ("lanl2dz", "6-31g"))
    assert (valence.mc.ncas, valence.mc.nelecas) == (whole.mc.ncas, whole.mc.nelecas)
    correlation = [each.energy - each.mc._scf.e_tot for each in (valence, whole)]
    assert correlation[0] == pytest.approx(correlation[1], rel=0.2)


@pytest.mark.parametrize(
    ("element", "basis", "shells"),
    [
        ("Cl", "lanl2dz", "3s 3p"),
        ("Cu", "lanl2dz", "3s 4s 3p 3d"),
        ("I", "lanl2dz", "5s 5p"),
        ("I", "def2-svp", "4s 5s 4p 5p 4d"),
        ("I", "3-21g", "1s 2s 3s 4s 5s 2p 3p 4p 5p 3d 4d"),
        ("Au", "def2-svp", "5s 6s 5p 5d"),
        ("K", "def2-svp", "1s 2s 3s 4s 2p 3p"),
        ("Cs", "def2-svp", "5s 6s 5p"),
    ],
)
def test_labels_are_the_occupied_shells_outside_the_core(element, basis, shells):
    ecp = {element: basis} if basis != "3-21g" and element != "K" else {}
    minimal = minimal_molecule(gto.M(atom=element, basis=basis, ecp=ecp, spin=None, verbose=0))
    assert " ".join(dict.fromkeys(label[2] for label in minimal.ao_labels(fmt=False))) == shells


def test_an_element_that_the_minimal_basis_lacks():
    mc = solve("K 0 0 0; H 0 0 2.24", basis="def2-svp", avas=["K 4s", "H 1s"], casci=True).mc
    assert (mc.ncas, mc.nelecas) == (2, (1, 1))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--basis lanl2dz --avas 'Cl 2p'", "outside the core potentials"),
        ("--basis lanl2dz --x2c", "Cl has a core potential"),
        ("--basis lanl2dz --ecp none --x2c", "no core functions for Cl"),
        ("--basis gth-dzvp --x2c", "no core functions for Cl"),
    ],
)
def test_refusals(flags, cause):
    assert_refused(f"run {HCL} {flags}", cause)


def test_x2c_does_not_excuse_a_valence_basis():
    line = f"run {HCL} --basis ccecp-cc-pvdz --ecp none"
    assert_refused(line, "no core functions for Cl")
    assert mradc(line + " --x2c") == mradc(line)


@pytest.mark.parametrize("flags", ["def2-svp", "def2-tzvp --x2c", "ma-def2-svp --ecp def2-svp", "pob-tzvp-rev2"])
def test_a_valence_basis_whose_potential_pyscf_lacks(flags, monkeypatch):
    monkeypatch.setattr("mradc_runtime.files.basis._exchange", lambda: None)
    assert_refused(f"run {write_xyz('Yb 0 0 0')} --basis {flags}", "no core functions for Yb")


def test_a_relativistic_basis_holds_the_core():
    assert job("Au 0 0 0; H 0 0 1.52", basis={"Au": "sarc-dkh", "H": "sto-3g"}, x2c=True).mf.mol.nelectron == 80
