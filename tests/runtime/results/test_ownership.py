"""A result stays what it was, whatever becomes of its inputs, and in every file that holds it."""

import csv
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, mcscf

from mradc_runtime import MRADC, load
from tests.command import folder, mradc  # noqa: F401
from tests.systems import DATA


def lithium_hydride(**options):
    return gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0, **options)


def test_later_changes_of_the_inputs_leave_a_result_alone():
    mol, frozen = lithium_hydride(symmetry=True), [0]
    mc = mcscf.CASCI(mol.RHF().run(), 2, 2).run()
    result = MRADC(mc, frozen=frozen, nci=2).kernel(1)
    arrays = {f.name: np.copy(v) for f in fields(result) if isinstance(v := getattr(result, f.name), np.ndarray)}
    result.to_molden("before.molden")
    for array in (mc.mo_coeff, mc.mo_energy, mc.ci, *mol.symm_orb):
        array[:] = 0
    frozen.append(1)
    mol.set_geom_("Li 0 0 0; H 0 0 2.5").build(basis="6-31g")
    result.to_molden("after.molden")
    assert Path("after.molden").read_text() == Path("before.molden").read_text()
    assert all(np.array_equal(getattr(result, name), array) for name, array in arrays.items())
    assert list(result.options["frozen"]) == [0]
    assert all(functions.any() for functions in result.mol.symm_orb)
    assert not np.shares_memory(replace(result).energies, result.energies)


def in_molden_order(**options):
    """s, p, s on Li, as PySCF's reader of Molden files leaves the sp shells of other programs."""
    mol = lithium_hydride(**options)
    first, second, third = mol._basis["Li"]
    mol.basis, mol._basis["Li"] = {}, [first, third, second]
    return mol.build()


def joined():
    """One element in two bases, of which PySCF's table by element keeps one."""
    first, second = (
        gto.M(atom=f"H 0 {y} 0; H 0 {y} 0.8", basis=basis, verbose=0) for y, basis in enumerate(["6-31g", "sto-3g"])
    )
    return first + second


@pytest.mark.parametrize("make", [in_molden_order, lambda: in_molden_order(symmetry=True), joined])
def test_saved_orbitals_keep_their_shells(make):
    mol = make()
    result = MRADC(mol.RHF().run()).kernel(1)
    result.save("result.h5")
    load("result.h5").save("again.h5")
    loaded, points = load("again.h5"), np.random.default_rng(0).normal(size=(20, 3))
    values = [each.mol.eval_gto("GTOval", points) @ each.mo_coeff for each in (loaded, result)]
    np.testing.assert_allclose(*values, rtol=0, atol=1e-12)
    assert loaded.mol.ao_labels() == mol.ao_labels()


def test_names_stay_text_in_a_spreadsheet():
    names = ["=1+1", "+2", "-3", "@SUM(A1)", " =4", "a=b"]
    result = f"{DATA}/format1/result.json "
    assert mradc(f"plot {result * len(names)} --curve c.csv " + " ".join(f"'--name={n}'" for n in names)).status == 0
    heading, *rows = csv.reader(Path("c.csv").read_text().splitlines())
    assert heading == ["energy_ev", *("'" + name for name in names[:-1]), "a=b"]
    assert np.isfinite(np.array(rows, dtype=float)).all()
