"""A PySCF checkpoint gives the state that it was made for, or says why not."""

import pytest
from pyscf import gto, mcscf

from tests.command import assert_refused, folder, mradc  # noqa: F401
from tests.runtime.workflow.references import solve
from tests.systems import WATER

FILE = "stored.chk"


def casscf(basis="6-31g", prepare=lambda mf: mf, size=(2, 2), **options):
    mf = prepare(gto.M(atom=WATER, basis=basis, verbose=0, **options).RHF()).set(chkfile=FILE).run()
    return mf.CASSCF(*size).set(chkfile=FILE)


def test_an_unfinished_casscf_is_not_called_converged():
    casscf(size=(4, 4)).run(max_cycle_macro=1)
    status, _, err = mradc(f"run {FILE} --method 'mr-adc(0)' --nroots 1")
    assert status == 3
    assert "has not converged: its orbital gradient is" in err
    assert solve(FILE, casci=True).mc.converged


def test_an_unrestricted_casscf_is_not_called_damaged():
    mcscf.UCASSCF(gto.M(atom=WATER, basis="sto-3g", verbose=0).UHF().run(), 2, 2).run(chkfile=FILE)
    assert_refused(f"run {FILE}", f"{FILE} has unrestricted orbitals: run the CASSCF from")


def test_fitted():
    energy = casscf("cc-pvdz", lambda mf: mf.density_fit(), (4, 4)).run().e_tot
    for flags in ({}, {"density_fit": True}):
        mc, found, _ = solve(FILE, **flags)
        assert mc.converged
        assert found == pytest.approx(energy, abs=1e-8)


def test_fitted_in_a_basis_that_cannot_be_guessed():
    energy = casscf("6-31g", lambda mf: mf.density_fit("cc-pvtz-ri")).run().e_tot
    assert solve(FILE, auxbasis="cc-pvtz-ri").energy == pytest.approx(energy, abs=1e-8)
    mc, _, text = solve(FILE)
    assert mc.converged
    assert "name its auxiliary basis" in text


def test_unequal_weights():
    energies = casscf(size=(3, 4), symmetry=True).fix_spin_(ss=0).state_average_([0.7, 0.3]).run().e_states
    for root, energy in enumerate(energies):
        mc, found, text = solve(FILE, root=root, wfnsym="A1")
        assert mc.converged
        assert found == pytest.approx(energy, abs=1e-7)
        assert "not optimized" not in text
    assert solve(FILE).energy == pytest.approx(energies[0], abs=1e-7)
    assert "not optimized for this state" in solve(FILE, root=1).text


def test_weights_over_several_spins():
    energies = casscf(size=(3, 4)).state_average_([0.5, 0.25, 0.25]).run().e_states
    _, found, text = solve(FILE, root=1)
    assert found == pytest.approx(energies[2], abs=1e-7)
    assert "differs" not in text


@pytest.mark.parametrize(("options", "frozen"), [({"nucmod": "G"}, None), ({"nucmod": {"O": "G"}}, None), ({}, 1)])
def test_gaussian_nuclei_and_frozen_orbitals(options, frozen):
    energy = casscf(**options).run(frozen=frozen).e_tot
    mc, found, _ = solve(FILE)
    assert mc.converged
    assert found == pytest.approx(energy, abs=1e-8)


def test_spin_of_the_solver():
    stored = casscf()
    stored.fcisolver.spin = 2
    energy = stored.run().e_tot
    _, found, text = solve(FILE)
    assert found == pytest.approx(energy, abs=1e-8)
    assert "are for a triplet" in text


def test_an_excited_state_is_not_taken_for_the_lowest():
    energy = casscf().fix_spin_(ss=0).state_specific_(1).run().e_tot
    with pytest.raises(ValueError, match="--root 1"):
        solve(FILE)
    assert solve(FILE, root=1).energy == pytest.approx(energy, abs=1e-7)
