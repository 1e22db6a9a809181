"""Open shells, excited states, frozen orbitals, edges and unusual Hamiltonians."""

import math

import numpy as np
import pytest
from pyscf import adc, ao2mo, fci, gto, mcscf, scf

from mradc_runtime import MRADC, MRADCWarning, nevpt2
from tests.systems import H4, N2, SMALL_SYSTEMS, WATER, assert_same_spectrum, casci, mean_field, small_system

O2 = "O 0 0 0; O 0 0 1.2075"


def assert_same(first, second, **options):
    for kind in ("ip", "ea"):
        expected, result = (MRADC(mc, method_type=kind, **options).kernel(nroots=3) for mc in (first, second))
        assert_same_spectrum(result, expected.energies, expected.spec_factors)
        assert result.e_tot == pytest.approx(expected.e_tot, abs=1e-8)


@pytest.mark.parametrize("nelecas", [(2, 2), (1, 3)])
def test_any_projection_of_a_triplet(nelecas):
    high = small_system("h8-triplet")
    other = mcscf.CASCI(high._scf, 4, nelecas, ncore=2).set(canonicalization=False)
    other.fcisolver = fci.direct_spin1.FCI(high.mol)
    guess = np.random.default_rng(0).normal(size=[math.comb(4, n) for n in nelecas])
    assert_same(high, other.fix_spin_(ss=2, shift=1).run(None, guess))


def test_triplet_oxygen_reached_by_accident():
    mf = mean_field(O2, "sto-3g", spin=2)
    accident = mcscf.CASCI(mf, 6, (4, 4)).set(fcisolver=fci.direct_spin1.FCI(mf.mol)).run()
    assert fci.spin_square(accident.ci, 6, (4, 4))[0] == pytest.approx(2)
    intended = mcscf.CASCI(mf, 6, (5, 3)).run()
    result, expected = (MRADC(mc).kernel(nroots=4) for mc in (accident, intended))
    assert_same_spectrum(result, expected.energies, expected.spec_factors)
    assert result.spins.tolist() == [0.5, 0.5, 1.5, 1.5]


@pytest.mark.parametrize(("kind", "total"), [("ip", 2), ("ea", 2)])
def test_sum_rule_of_an_open_shell(kind, total):
    result = MRADC(casci(H4, "sto-3g", 4, (3, 1), spin=2), method_type=kind, nci=100).kernel(nroots=100)
    assert result.spec_factors.sum() == pytest.approx(total)
    assert set(result.spins) == {0.5, 1.5}


def test_state_averaged_reference():
    averaged = mcscf.CASSCF(mean_field(H4, "6-31g"), 3, 2).fix_spin_(ss=0).state_average_([0.5, 0.5]).run()
    states = mcscf.CASCI(averaged._scf, 3, 2).fix_spin_(ss=0)
    states.fcisolver.nroots = 2
    states.run(averaged.mo_coeff)
    assert_same(averaged, states, root=1)
    assert nevpt2(averaged, root=1).e_ref == pytest.approx(averaged.e_states[1], abs=1e-7)


def test_average_over_different_spins():
    mf = mean_field(H4, "6-31g")
    solvers = [fci.direct_spin1.FCI(mf.mol).set(spin=spin) for spin in (0, 2)]
    averaged = mcscf.state_average_mix(mcscf.CASSCF(mf, 3, 2), solvers, [0.5, 0.5]).run()
    triplet = mcscf.CASCI(mf, 3, (2, 0)).run(averaged.mo_coeff)
    assert nevpt2(averaged, root=1).e_tot == pytest.approx(nevpt2(triplet).e_tot, abs=1e-8)


@pytest.mark.parametrize("kind", ["ip", "ea"])
def test_frozen_list_and_exact_t2_against_pyscf(kind):
    mf, frozen = mean_field(WATER, "6-31g"), [0, 11]
    peer = adc.ADC(mf, frozen=frozen).set(method="adc(2)-x", method_type=kind, conv_tol=1e-13, tol_residual=1e-8)
    energies, _, factors, _ = peer.set(max_cycle=300).kernel(nroots=3)
    result = MRADC(mf, method_type=kind, frozen=frozen, exact_t2=True).kernel(nroots=3)
    assert_same_spectrum(result, energies, factors / 2)
    assert not result.spec_amplitudes[frozen].any()


def test_frozen_core_that_is_mixed_with_the_valence_warns():
    mf = mean_field(N2, "6-31g")
    mixed = mf.mo_coeff.copy()
    mixed[:, [0, 2]] = mixed[:, [0, 2]] @ [[0.995, -0.0998749], [0.0998749, 0.995]]
    mc = mcscf.CASCI(mf, 8, 10).set(canonicalization=False).run(mixed)
    with pytest.warns(MRADCWarning, match="mixed with the valence"):
        nevpt2(mc, frozen=2)


def test_edge_of_the_lighter_atom():
    mf = mean_field("C 0 0 0; O 0 0 1.128", "6-31g")
    mc = mcscf.CASCI(mf, 4, 4).set(canonicalization=False).run()
    carbon = MRADC(mc, method_type="cvs-ip", ncvs=[1]).kernel(nroots=2)
    assert carbon.energies[0] == pytest.approx(296.2 / 27.2114, abs=0.15)
    assert abs(carbon.spec_amplitudes[:, 0]).argmax() == 1
    swapped = mc.copy().set(mo_coeff=mc.mo_coeff[:, [1, 0, *range(2, 18)]])
    result = MRADC(swapped, method_type="cvs-ip", ncvs=[0]).kernel(nroots=2)
    np.testing.assert_allclose(result.energies, carbon.energies, rtol=0, atol=1e-8)
    with pytest.raises(ValueError, match="needs ncvs"):
        MRADC(mc, method_type="cvs-ip").kernel()
    with pytest.raises(ValueError, match="not frozen"):
        MRADC(mc, method_type="cvs-ip", ncvs=[0], frozen=1).kernel()


def as_model_hamiltonian(mc):
    """The same reference as bare integrals over its orbitals, with no atoms and no basis."""
    mo, nmo = mc.mo_coeff, mc.mo_coeff.shape[1]
    mol = gto.M(verbose=0).set(nelectron=mc.mol.nelectron, incore_anyway=True)
    mf = scf.RHF(mol).set(mo_coeff=np.eye(nmo), _eri=ao2mo.restore(8, ao2mo.full(mc.mol, mo), nmo))
    h, constant = mo.T @ mc.get_hcore() @ mo, mc.energy_nuc()
    mf.get_hcore, mf.get_ovlp, mf.energy_nuc = lambda *_: h, lambda *_: np.eye(nmo), lambda: constant
    return mcscf.CASCI(mf, mc.ncas, mc.nelecas).run()


def molecule(atom, basis, **options):
    return gto.M(atom=atom, basis=basis, verbose=0, **options)


def without_two_orbitals():
    mc = mcscf.CASCI(mean_field(WATER, "6-31g"), 4, 4)
    return mc.run(mc.mo_coeff[:, :-2])


HAMILTONIANS = {
    "x2c": lambda: molecule("H 0 0 0; Cl 0 0 1.27", "3-21g").RHF().x2c().run().CASCI(4, 4).run(),
    "ecp": lambda: molecule("H 0 0 0; I 0 0 1.6", "lanl2dz", ecp={"I": "lanl2dz"}).RHF().run().CASCI(4, 6).run(),
    "ghost atom": lambda: casci(H4 + "; ghost-H 3 0 0", "6-31g", 2, 2, spin=2),
    "cartesian": lambda: casci(WATER, "6-31g*", 2, 2, cart=True),
    "fewer orbitals": without_two_orbitals,
}


@pytest.mark.parametrize("name", HAMILTONIANS)
def test_hamiltonian_is_the_one_of_the_reference(name):
    mc = HAMILTONIANS[name]()
    assert nevpt2(mc).e_ref == pytest.approx(mc.e_tot, abs=1e-8)
    assert_same(mc, as_model_hamiltonian(mc), method="mr-adc(2)")


def test_root_above_the_casci_states_warns():
    with pytest.warns(MRADCWarning, match="above the highest CASCI state.*nci='auto'"):
        MRADC(small_system("h8"), nci=SMALL_SYSTEMS["h8"]["nci"]).kernel(nroots=8)


@pytest.mark.parametrize("symmetry", ["D2h", "Dooh"])
def test_irreducible_representations(symmetry):
    mc = casci(N2, "6-31g", 6, 6, symmetry=symmetry)
    result = MRADC(mc).kernel(nroots=10)
    assert sorted(result.irreps[:4]) == ["Ag", "B1u", "B2u", "B3u"]
    assert any(result.spec_factors < 1e-12), "a dark root is labelled too"
    for irrep, amplitudes in zip(result.irreps, result.spec_amplitudes.T, strict=True):
        assert abs(amplitudes[np.array(result.mo_irreps) != irrep]).max() < 1e-4
    assert MRADC(casci(N2, "6-31g", 6, 6)).kernel(nroots=1).irreps is None
