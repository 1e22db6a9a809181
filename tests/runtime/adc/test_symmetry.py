"""Blocking by the point group changes no number, and is not relied on where the reference breaks it."""

from functools import cache

import numpy as np
import pytest
from pyscf import gto, mcscf, scf

from mradc_runtime import MRADC, UnsupportedReferenceError
from mradc_runtime.adc import calculation
from mradc_runtime.adc.ion_states import lowest_states
from tests.systems import WATER, assert_same_spectrum, casci

pytestmark = pytest.mark.filterwarnings("ignore::mradc_runtime.MRADCWarning")

_OPERATIONS = {"x": (1, -1, -1), "z": (-1, -1, 1), "i": (-1, -1, -1), "m": (1, 1, -1), "v": (1, -1, 1)}
_SITES = (0.5, 0.62, 0.81), (1.5, -0.4, 0.45), (-0.7, 1.4, 1.6), (1.1, 1.5, 1.9)
_GROUPS = {"Ci": "i", "Cs": "m", "C2": "z", "C2v": "zv", "C2h": "zi", "D2": "zx", "D2h": "zxi"}


def cluster(group):
    """Eight hydrogen atoms in general positions."""
    atoms = list(map(np.array, _SITES[: 8 >> len(_GROUPS[group])]))
    for operation in _GROUPS[group]:
        atoms += [each * _OPERATIONS[operation] for each in atoms]
    return "; ".join("H {} {} {}".format(*each) for each in atoms)


@cache
def pair(atom, basis, ncas, nelecas, spin=0, charge=0):
    """One reference, with and without its point group."""
    mol, plain = (gto.M(atom=atom, basis=basis, spin=spin, charge=charge, symmetry=s, verbose=0) for s in (True, False))
    mc = mcscf.CASCI(scf.RHF(mol).run(), ncas, nelecas).fix_spin_(ss=spin * (spin + 2) / 4).run()
    other = mcscf.CASCI(scf.RHF(plain), ncas, nelecas)
    return mc, other.set(mo_coeff=np.asarray(mc.mo_coeff), ci=np.asarray(mc.ci), e_tot=mc.e_tot, converged=True)


def assert_same_roots(references, nroots, **options):
    blocked, plain = (MRADC(mc, **options).kernel(nroots) for mc in references)
    assert blocked.converged.all() and len(set(blocked.irreps)) > 1
    assert_same_spectrum(blocked, plain.energies, plain.spec_factors, 1e-8)
    np.testing.assert_array_equal(blocked.spins, plain.spins)


@pytest.fixture
def packed(monkeypatch):
    monkeypatch.setattr("mradc_runtime.active.packing.SMALL_SPACE", 0)


@pytest.mark.usefixtures("packed")
@pytest.mark.parametrize(("group", "kind"), [*zip(_GROUPS, ["ip", "ea"] * 4, strict=False)])
def test_each_abelian_group_gives_the_roots_without_symmetry(group, kind):
    references = pair(cluster(group), "sto-3g", 4, 4)
    assert references[0].mol.groupname == group
    assert_same_roots(references, 6, method_type=kind, nci=6)


@pytest.mark.usefixtures("packed")
@pytest.mark.parametrize(
    ("system", "nroots", "options"),
    [
        (("N 0 0 0; N 0 0 1.1", "6-31g", 6, 6), 4, {"frozen": 2}),
        (("O 0 0 0; O 0 0 1.2", "sto-3g", 6, 8, 2), 5, {"nci": 100}),
        ((WATER, "6-31g", 4, 5, 1, 1), 4, {"method_type": "ea", "frozen": 1}),
        ((WATER, "6-31g", 4, 5, 1, 1), 6, {"method_type": "cvs-ip", "ncvs": 1, "multiplets": False}),
        ((cluster("C2v"), "sto-3g", 4, 4), 4, {"exact_t2": True}),
    ],
    ids=["linear", "linear triplet", "doublet", "core of a doublet", "exact_t2"],
)
def test_linear_molecules_and_open_shells_give_the_roots_without_symmetry(system, nroots, options):
    assert_same_roots(pair(*system), nroots, **options)


@pytest.mark.parametrize(("nci", "tolerance"), [(10, 1e-8), ("auto", 4e-5)])
@pytest.mark.usefixtures("packed")
def test_the_roots_of_one_irrep_are_those_among_all(nci, tolerance):
    adc = MRADC(pair(WATER, "6-31g", 5, 6)[0], nci=nci, frozen=1)
    everything, chosen = adc.kernel(10), adc.kernel(2, irrep="a1")
    among = np.array(everything.irreps) == "A1"
    assert chosen.irreps == ("A1", "A1")
    np.testing.assert_allclose(chosen.energies, everything.energies[among][:2], rtol=0, atol=tolerance)
    np.testing.assert_allclose(chosen.spec_factors, everything.spec_factors[among][:2], rtol=0, atol=2e-3)


def test_an_irrep_without_states_gives_no_roots():
    assert not len(MRADC(casci("H 0 0 0; H 0 0 0.74", "6-31g", 2, 2, symmetry=True)).kernel(irrep="B1g").energies)


def test_an_irrep_that_the_molecule_lacks_is_refused():
    symmetric, plain = pair(WATER, "6-31g", 5, 6)
    with pytest.raises(ValueError, match="not an irrep of C2v: use one of A1"):
        MRADC(symmetric).kernel(irrep="Ag")
    with pytest.raises(ValueError, match="needs a point group"):
        MRADC(plain).kernel(irrep="A1")


@pytest.mark.usefixtures("packed")
@pytest.mark.parametrize("fault", ["orbitals", "field"])
def test_a_nearly_symmetric_reference_takes_the_general_path(fault):
    symmetric, plain = pair(WATER, "sto-3g", 4, 4)
    orbitals, hcore = np.array(symmetric.mo_coeff), symmetric.get_hcore()
    if fault == "orbitals":
        orbitals[:, [2, 3]] = orbitals[:, [2, 3]] @ np.array([[1, -0.02], [0.02, 1]]) / np.hypot(1, 0.02)
    else:
        hcore = hcore + 0.01 * symmetric.mol.intor("int1e_r")[1]
    solved = mcscf.CASCI(scf.RHF(plain.mol).set(get_hcore=lambda *_: hcore), 4, 4).run(orbitals)
    labelled = mcscf.CASCI(scf.RHF(symmetric.mol).set(get_hcore=lambda *_: hcore), 4, 4)
    labelled.set(mo_coeff=solved.mo_coeff, ci=solved.ci, e_tot=solved.e_tot, converged=True)
    assert_same_roots((labelled, solved), 4)
    with pytest.raises(UnsupportedReferenceError, match="break the symmetry"):
        MRADC(labelled).kernel(irrep="B1")


def test_stored_casci_states_may_mix_irreps(monkeypatch):
    def mixed(*arguments):
        (rows,) = lowest_states(*arguments)
        return [np.linalg.qr(np.random.default_rng(0).random((len(rows),) * 2))[0] @ rows]

    adc = MRADC(pair(WATER, "sto-3g", 4, 4)[0])
    expected = adc.kernel(4)
    monkeypatch.setattr(calculation, "lowest_states", mixed)
    assert_same_spectrum(found := adc.kernel(4), expected.energies, expected.spec_factors, 1e-9)
    assert found.irreps == expected.irreps
