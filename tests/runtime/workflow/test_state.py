"""The command takes the state that its flags name."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyscf import fci, mcscf, symm
from scipy.spatial.transform import Rotation

from mradc_runtime.ensemble import tasks
from mradc_runtime.ensemble.projection import Template
from mradc_runtime.files.xyz import read_xyz
from mradc_runtime.results.classes import load
from mradc_runtime.workflow.active_space import Space
from mradc_runtime.workflow.settings import Settings
from tests.command import assert_refused, folder, mradc  # noqa: F401
from tests.runtime.workflow.references import FAULTS, job, moved, ring, solve
from tests.systems import N2, WATER

QUICK = {"derandomize": True, "deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
METHANE = "C 0 0 0; H .63 .63 .63; H -.63 -.63 .63; H -.63 .63 -.63; H .63 -.63 -.63"
CATION = {"basis": "sto-3g", "charge": 1, "spin": 1, "cas": (3, 4), "casci": True}


@pytest.mark.parametrize(
    ("file", "flags", "energy"),
    [
        ("ethylene.xyz", {"basis": "sto-3g", "cas": (6, 6), "root": 1}, -76.662006),
        ("water.xyz", {"basis": "6-31g", "cas": (4, 4), "root": 2}, -75.552205),
        ("c2.xyz", {"basis": "6-31g", "cas": (6, 6), "symmetry": False}, -75.385383),
        ("h2.xyz", {"basis": "sto-3g", "cas": (2, 2), "root": 2}, 0.483143),
    ],
)
def test_states_that_pyscf_passes_over(file, flags, energy):
    assert solve(FAULTS / file, casci=True, **flags).energy == pytest.approx(energy, abs=1e-6)


@cache
def spin_square(norb, nelec):
    shape = [fci.cistring.num_strings(norb, count) for count in nelec]
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([fci.spin_op.contract_ss(unit, norb, nelec).ravel() for unit in units])


def dense_levels(mc, irrep=None):
    """Of all determinants, by PySCF's matrix elements alone."""
    norb, nelec, (h, constant) = mc.ncas, tuple(mc.nelecas), mc.get_h1eff()
    occupied, square = [fci.cistring.gen_occslst(range(norb), count) for count in nelec], spin_square(norb, nelec)
    places, matrix = fci.direct_spin1.pspace(h, mc.get_h2eff(), norb, nelec, np=len(square))
    matrix = matrix[np.ix_(np.argsort(places), np.argsort(places))]
    keep = np.arange(len(square))
    if irrep:
        active = mc.mo_coeff[:, mc.ncore : mc.ncore + norb]
        labels = symm.label_orb_symm(mc.mol, mc.mol.irrep_id, mc.mol.symm_orb, active)
        alpha, beta = (np.bitwise_xor.reduce(labels[each], axis=1) for each in occupied)
        keep = np.flatnonzero((alpha[:, None] ^ beta) == symm.irrep_name2id(mc.mol.groupname, irrep))
    values, vectors = np.linalg.eigh(square[np.ix_(keep, keep)])
    spin = (nelec[0] - nelec[1]) / 2
    pure = vectors[:, abs(values - spin * (spin + 1)) < 1e-8]
    return np.linalg.eigvalsh(pure.T @ matrix[np.ix_(keep, keep)] @ pure) + constant


@settings(max_examples=16, **QUICK)
@given(
    atoms=st.sampled_from([WATER, N2, "C 0 0 0; C 0 0 1.8", "O 0 0 0; O 0 0 1.21", ring("H", 6, 1.6)]),
    charge=st.integers(0, 1),
    pairs=st.integers(0, 1),
    root=st.integers(0, 11),
    symmetry=st.booleans(),
)
def test_any_root_of_any_spin_is_that_of_a_dense_diagonalization(atoms, charge, pairs, root, symmetry):
    flags = {"charge": charge, "spin": charge + 2 * pairs, "root": root, "symmetry": symmetry}
    mc, energy, _ = solve(atoms, basis="3-21g", cas=(6 - charge, 6), casci=True, **flags)
    assert energy == pytest.approx(dense_levels(mc)[root], abs=1e-8)


@pytest.mark.parametrize("symmetry", [True, False])
def test_the_iterative_search_passes_over_no_state(symmetry):
    mc = solve(FAULTS / "c2.xyz", basis="6-31g", cas=(6, 7), casci=True, root=7, symmetry=symmetry).mc
    assert mc.e_tot == pytest.approx(dense_levels(mc)[:8], abs=1e-8)


@pytest.mark.parametrize(("irrep", "spin", "root"), [("Ag", 0, 3), ("B1u", 0, 1), ("B2g", 2, 2), ("Au", 4, 0)])
def test_root_counts_within_an_irrep_that_is_given(irrep, spin, root):
    mc, energy, text = solve(N2, basis="sto-3g", cas=(6, 6), casci=True, wfnsym=irrep, spin=spin, root=root)
    assert energy == pytest.approx(dense_levels(mc, irrep)[root], abs=1e-8)
    assert f"{irrep}, root {root} of the {irrep}" in text


@pytest.mark.parametrize("symmetry", [True, False])
def test_optimized_state_is_the_root_in_its_own_orbitals(symmetry):
    mc, energy, _ = solve(WATER, basis="6-31g", cas=(4, 4), root=2, symmetry=symmetry)
    assert mc.converged
    assert energy == pytest.approx(dense_levels(mc)[2], abs=1e-8)


def test_the_state_is_printed_and_recorded():
    outcome = mradc("run water.xyz --basis sto-3g --cas 4,4 --casci --spin 2 --root 1 --nroots 1 --save water.h5")
    state = load("water.h5").inputs["reference_state"]
    assert (state["root"], state["multiplicity"], state["spin_square"]) == (1, 3, 2)
    for out in (outcome.out, mradc("show water.h5").out):
        assert f"triplet {state['irrep']}, root 1 of all triplets, <S^2> = 2.0000" in out
        assert "irreps refer to x, y, z along x, y, z of the input" in out


def test_states_that_do_not_exist():
    assert_refused("run water.xyz --basis sto-3g --wfnsym B1", "add --cas")
    with pytest.raises(ValueError, match="no state of this spin and symmetry"):
        solve(WATER, basis="sto-3g", cas=(2, 2), casci=True, wfnsym="A2")


def twisted():
    frames = read_xyz(FAULTS / "twist.xyz")
    return frames, [
        "; ".join(f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in zip(frame.symbols, frame.coordinates, strict=True))
        for frame in frames
    ]


def test_an_irrep_keeps_its_meaning_along_a_scan():
    scan = twisted()[1]
    energies = [solve(atoms, wfnsym="B3", **CATION).energy for atoms in scan]
    assert energies[1] == pytest.approx(-76.745562, abs=1e-6)
    assert energies == pytest.approx([solve(atoms, **CATION).energy for atoms in scan], abs=1e-8)


def test_frames_of_an_ensemble_take_the_axes_of_its_reference():
    frames, flags = twisted()[0], Settings.from_keywords(CATION | {"wfnsym": "B3", "nroots": 1, "method": "mr-adc(0)"})
    arrays = tasks.solve_template(frames[0], flags, share := tasks.Share(4000))
    template = Template(frames[0], Space(6, 4, (2, 1)), arrays["occupied"], arrays["active"])
    frames[1].coordinates[:] = frames[1].coordinates[:, [1, 2, 0]]
    Path("frame.h5").write_bytes(tasks.solve_frame(frames[1], template, flags, share))
    assert load("frame.h5").e_ref == pytest.approx(-76.745562, abs=1e-6)


TURNED = [
    (WATER, {"cas": (4, 4), "casci": True, "root": 1}),
    ("O 0 0 0; H 0 0 0.97", {"cas": (3, 2), "spin": 1}),
    (METHANE, {"cas": (5, 3), "charge": 1, "spin": 1}),
]


@pytest.mark.filterwarnings("ignore::mradc_runtime.MRADCWarning")
@pytest.mark.parametrize("symmetry", [True, False])
@pytest.mark.parametrize(("atoms", "flags"), TURNED, ids=["water", "OH", "CH4+"])
def test_roots_do_not_change_when_a_molecule_is_moved_or_turned(atoms, flags, symmetry):
    def energies(geometry):
        result = job(geometry, basis="sto-3g", method="mr-adc(2)", nroots=3, symmetry=symmetry, **flags).results({})[0]
        return [result.e_ref, *result.energies]

    expected = energies(atoms)

    @settings(max_examples=2, **QUICK)
    @given(st.integers(0, 1000))
    def check(seed):
        turn, shift = np.random.default_rng(seed).normal(size=(2, 3))
        assert energies(moved(atoms, Rotation.from_rotvec(turn), 5 * shift)) == pytest.approx(expected, abs=2e-6)

    check()


@pytest.mark.parametrize(
    ("atoms", "flags", "components"),
    [
        ("N 0 0 0; O 0 0 1.15", {"spin": 1, "cas": (1, 2)}, 2),
        ("N 0 0 0; O 0 0 1.15", {"spin": 1, "cas": (1, 2), "wfnsym": "B2"}, 2),
        ("O 0 0 0; H 0 0 0.97", {"spin": 1, "cas": (3, 2), "symmetry": False}, 2),
        ("O 0 0 0", {"spin": 2, "cas": (4, 3)}, 3),
        ("C 0 0 0", {"cas": (2, 3)}, 5),
    ],
)
def test_a_degenerate_state_is_averaged_over_its_components(atoms, flags, components):
    mc, energy, text = solve(atoms, basis="6-31g", **flags)
    assert f"averaged over its {components} components" in text
    assert "badly chosen" not in text
    assert mc.e_tot == pytest.approx([energy] * components, abs=1e-6)
    peer = mcscf.mc1step.CASSCF(mc._scf, mc.ncas, mc.nelecas).fix_spin_(ss=(s := mc.mol.spin / 2) * (s + 1))
    assert peer.state_average_([1 / components] * components).kernel(mc.mo_coeff)[0] == pytest.approx(energy, abs=1e-6)


def test_a_partner_is_fetched_from_among_the_virtual_orbitals():
    assert "averaged over its 5 components" in solve("Sc 0 0 0", basis="6-31g", spin=1, cas=(1, 5)).text


@pytest.mark.filterwarnings("ignore::mradc_runtime.MRADCWarning")
@pytest.mark.parametrize("decimals", [3, 6])
def test_a_geometry_with_few_digits_is_still_degenerate(decimals):
    atoms = moved(METHANE, Rotation.from_rotvec([0.3, 0.5, 0.7]), decimals=decimals)
    result = job(atoms, basis="sto-3g", cas=(5, 3), charge=1, spin=1, method="mr-adc(0)").results({})[0]
    assert result.inputs["reference_state"]["components"] == 3
    assert result.reference_converged


@pytest.mark.parametrize(
    ("atoms", "flags", "words"),
    [
        ("O 0 0 0; H 0 0 0.97", {"spin": 1, "cas": (3, 2), "states": 1}, "lack the full symmetry"),
        ("O 0 0 0; H 0 0 0.97", {"spin": 1, "cas": (3, 2), "casci": True}, "lack the full symmetry"),
        ("O 0 0 0; H 0 0 0.97", {"spin": 1, "cas": (1, 1)}, "holds only part of a set"),
        ("O 0 0 0; O 0 0 1.21", {}, "fills only part of a set"),
    ],
)
def test_orbitals_that_are_not_averaged_are_pointed_out(atoms, flags, words):
    text = solve(atoms, basis="6-31g", **flags).text
    assert words in text
    assert "averaged" not in text
