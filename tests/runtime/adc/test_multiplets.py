"""Each spin of an open shell's ion on its own. test_small_systems.py has the brute-force values."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyscf import fci

from examples import core_splittings
from mradc_runtime import MRADC, ConvergenceWarning, MRADCWarning, load
from mradc_runtime.adc.roots import lowest_of_all
from mradc_runtime.linalg.davidson import Eigenpairs, lowest_eigenpairs
from tests.command import column, computed, folder, mradc  # noqa: F401
from tests.systems import H4, WATER, casci, small_system

DOUBLET = "damped h7-doublet"
CATION = "water.xyz --basis sto-3g --charge 1 --spin 1 --cas 3,3 --casci --nroots 3"


def test_cut_basis_is_cut_within_each_spin():
    assert MRADC(small_system(DOUBLET), nci=4, eta_s=1e-2, damping=0.01).kernel(1).dimension == 138


@pytest.mark.parametrize("kind", ["ip", "ea"])
def test_all_orbitals_active(kind):
    mc = casci(H4, "sto-3g", 4, (3, 1), spin=2)
    h, eri = mc.get_h1eff()[0], mc.get_h2eff()
    ground, reference = fci.direct_spin1.kernel(h, eri, 4, (3, 1))
    # This probe lowers Ms to S - ½, where both spins have a member.
    nelec, probe = ((2, 1), fci.addons.des_a) if kind == "ip" else ((3, 2), fci.addons.cre_b)
    values, vectors = fci.direct_spin1.kernel(h, eri, 4, nelec, nroots=24)
    spins = np.array([round(fci.spin_square(vector, 4, nelec)[1] - 1) / 2 for vector in vectors])
    factors = np.array([sum(np.vdot(v, probe(reference, 4, (3, 1), p)) ** 2 for p in range(4)) for v in vectors])

    result = MRADC(mc, method_type=kind, nci=1000).kernel(nroots=1000)
    np.testing.assert_allclose(result.energies, values - ground, rtol=0, atol=1e-9)
    assert result.spins.tolist() == spins.tolist()
    # The average over Ms and the other probe: a quartet has a third of its strength in this member.
    np.testing.assert_allclose(result.spec_factors, factors * np.where(spins > 1, 2, 0.5), rtol=0, atol=1e-7)
    assert result.spec_factors.sum() == pytest.approx(2)


@pytest.mark.parametrize("kind", ["ip", "ea"])
def test_both_spins_together_obey_the_sum_rule(kind):
    # Seven electrons in seven orbitals.
    result = MRADC(small_system(DOUBLET), method="mr-adc(0)", method_type=kind, nci=1000).kernel(1000)
    assert result.spec_factors.sum() == pytest.approx(3.5)
    assert set(result.spins) == {0, 1}


def test_a_singlet_does_not_change():
    on, off = (MRADC(small_system("h8"), multiplets=each, checkpoint="saved").kernel(12) for each in (True, False))
    assert (on.energies == off.energies).all()
    assert set(on.spins) == set(off.spins) == {0.5}


def test_a_spin_may_have_no_state():
    result = MRADC(casci("H 0 0 0", "cc-pvdz", 1, 1, spin=1), nci="auto").spectrum((0, 1))
    assert (result.spins.tolist(), result.converged) == ([0], True)


def test_fitting_moves_the_roots_little():
    mc = casci(WATER, "6-31g", 3, (2, 1), charge=1, spin=1)
    exact, fitted = (MRADC(mc, method_type="ea", auxbasis=each).kernel(3) for each in (None, "cc-pvtz-ri"))
    assert exact.spins.tolist() == fitted.spins.tolist() == [0, 1, 0]
    assert 0 < abs(exact.energies - fitted.energies).max() < 3e-4


def test_checkpoint_keeps_each_spin_and_refuses_the_average():
    mc = small_system(DOUBLET)
    first, second = (MRADC(mc, checkpoint="saved").kernel(5) for _ in range(2))
    np.testing.assert_allclose(first.energies, second.energies, rtol=0, atol=1e-12)
    assert len(list(Path("saved").glob("ip.primary-block-of-m-multiplicity-[13].h5"))) == 2
    with pytest.raises(ValueError, match="made with another multiplets"):
        MRADC(mc, checkpoint="saved", multiplets=False).kernel(5)


@pytest.mark.parametrize("given", [{}, {"damping": 0}])
def test_a_run_of_the_first_release_stays_averaged(given):
    mc = small_system(DOUBLET)
    expected = MRADC(mc, damping=0, multiplets=False, checkpoint="saved").kernel(3)
    for path in Path("saved").glob("*.h5"):
        with h5py.File(path, "r+") as file:
            inputs = json.loads(file.attrs["inputs"])
            del inputs["damping"], inputs["multiplets"]
            file.attrs.update(version=1, inputs=json.dumps(inputs))
    with pytest.warns(MRADCWarning, match="goes on with .*multiplets=False"):
        result = MRADC(mc, checkpoint="saved", **given).kernel(3)
    assert not result.multiplets
    np.testing.assert_allclose(result.energies, expected.energies, rtol=0, atol=1e-12)
    with pytest.raises(ValueError, match="another multiplets"):
        MRADC(mc, checkpoint="saved", multiplets=True, damping=0).kernel(3)


def test_the_command_gives_each_root_its_multiplicity():
    document = computed(f"run {CATION} --type cvs-ip --ncvs 1 --csv roots.csv --save roots.h5")
    assert column(document, "multiplicity")[:2].tolist() == [3, 1]
    assert column(document, "kind").tolist() == ["main", "main", "satellite"]
    assert [line.split(",")[6] for line in Path("roots.csv").read_text().splitlines()[:3]] == ["multiplicity", "3", "1"]
    assert document["multiplets"] is document["inputs"]["multiplets"] is load("roots.h5").multiplets is True
    averaged = computed(f"run {CATION} --type cvs-ip --ncvs 1 --no-multiplets --save averaged.h5")
    assert column(document)[0] < column(averaged)[0] < column(document)[1]
    assert "spins averaged" in mradc("show averaged.h5").out


def test_bad_multiplets_are_refused():
    with pytest.raises(ValueError, match="multiplets='no' is not valid: use True or False"):
        MRADC(small_system(DOUBLET), multiplets="no")


def test_rivals_count_towards_the_roots():
    diagonal = np.arange(500.0)
    pairs = lowest_eigenpairs(
        lambda v: v * diagonal, diagonal, 5, tol_residual=1e-8, max_cycle=50, rivals=[0.5, 1.5, 9]
    )
    np.testing.assert_allclose(pairs.values, [0, 1, 2], rtol=0, atol=1e-12)


def test_an_unconverged_root_that_is_left_out_puts_others_in_doubt():
    low = Eigenpairs(np.array([1.0, 2.0]), np.eye(2), np.zeros(2))
    kept, none = lowest_of_all([low, Eigenpairs(np.array([2.1]), np.eye(1), np.array([0.5]))], 2, 1e-6)
    assert (kept.residuals.tolist(), len(none.values)) == ([0, np.inf], 0)


def test_unconverged_roots_are_numbered_over_both_spins():
    mc = casci(WATER, "6-31g", 3, (2, 1), charge=1, spin=1)
    with pytest.warns(ConvergenceWarning, match=r"roots \[1, 2, 3\] have not converged"):
        assert not MRADC(mc, method="mr-adc(2)", method_type="ea", max_cycle=1).kernel(3).converged.any()


def test_core_splittings_are_near_the_measured_ones():
    expected = list(core_splittings.MEASURED.values())
    assert core_splittings.with_open_shell_active() == pytest.approx(expected, abs=0.25)
