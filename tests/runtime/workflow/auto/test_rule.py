"""The space that is chosen, without solving it."""

from functools import cache

import numpy as np
import pytest
from pyscf import gto, mp, scf

from mradc_runtime.reference.point_group import irreps_of
from mradc_runtime.workflow.auto.checks import asymmetry
from mradc_runtime.workflow.auto.determinant import Determinant
from mradc_runtime.workflow.auto.rule import choose
from mradc_runtime.workflow.axes import with_point_group
from mradc_runtime.workflow.full_symmetry import symmetry_groups
from mradc_runtime.workflow.settings import Settings

N2 = "N 0 0 0; N 0 0 1.1"
METHANE = "C 0 0 0; H .63 .63 .63; H -.63 -.63 .63; H -.63 .63 -.63; H .63 -.63 -.63"
OH = "O 0 0 0; H 0 0 0.97"
WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"


@cache
def solved(atom, spin=0, basis="6-31g", symmetry=True):
    mol = gto.M(atom=atom, basis=basis, spin=spin, verbose=0)
    return scf.RHF(with_point_group(mol) if symmetry else mol).run(conv_tol=1e-11)


def chosen(mf, **keywords):
    return choose(mf, Settings.from_keywords({"cas": "auto", **keywords}), irreps_of(mf.mol, mf.mo_coeff))


def test_nitrogen_gets_its_outer_valence_and_as_many_partners():
    mf = solved(N2)
    choice = chosen(mf)
    assert (str(choice.space), choice.occupied.tolist()) == ("(8e,8o)", [3, 4, 5, 6])
    assert np.allclose(choice.orbitals.T @ mf.get_ovlp() @ choice.orbitals, np.eye(mf.mol.nao))


@pytest.mark.parametrize("symmetry", [True, False])
@pytest.mark.parametrize(("atom", "spin"), [(N2, 0), (METHANE, 0), (OH, 1), ("C 0 0 0; H 0 0 1.12", 1), ("B 0 0 0", 1)])
def test_no_limit_splits_a_degenerate_set(atom, spin, symmetry):
    mf = solved(atom, spin, symmetry=symmetry)
    for limit in (4, 5, 6, 7, 9):
        choice = chosen(mf, max_active=limit)
        assert choice.space.ncas <= limit
        assert asymmetry(mf.mol, symmetry_groups(mf.mol), choice.space, choice.orbitals) < 0.01


def test_an_open_shell_stays_whole_beyond_the_limit():
    assert str(chosen(solved("N 0 0 0", 3), max_active=2).space) == "(3e,3o)"
    assert str(chosen(solved("C 0 0 0; H 0 0 1.12", 1), max_active=2).space) == "(1e,2o)"


@pytest.mark.parametrize(
    ("keywords", "first"),
    [({"frozen": 4}, 4), ({"frozen": [0, 3]}, 4), ({"frozen": 2, "method_type": "cvs-ip", "ncvs": 2}, 4)],
)
def test_frozen_and_ionized_core_orbitals_stay_outside(keywords, first):
    assert chosen(solved(N2), **keywords).occupied.min() == first


def test_a_window_brings_in_the_inner_valence():
    assert chosen(solved(N2), window=(10, 45)).occupied.min() == 2


def test_a_tight_limit_goes_to_the_stretched_bond():
    choice = chosen(solved("F 0 0 0; F 0 0 2"), max_active=2)
    assert choice.reasons == ("strongly correlated", "correlating partner")
    assert choice.occupations[1] > 0.1


def test_the_estimate_of_a_line_includes_relaxation():
    mf = solved(WATER)
    exact = 11.88 / 27.2114  # FCI
    estimate = Determinant(mf, mf.mo_coeff, (5, 5)).ionization_energies(1)[-1]
    assert abs(estimate - exact) < 0.3 * abs(-mf.mo_energy[4] - exact)


@pytest.mark.parametrize("is_fitted", [False, True])
def test_the_density_is_that_of_mp2(is_fitted):
    mf = solved(WATER)
    expected = mp.MP2(mf, frozen=[0, 2]).run().make_rdm1() - np.diag(mf.mo_occ)
    given = mf.copy().set(_eri=None, _is_mem_enough=lambda: False) if is_fitted else mf
    assert np.allclose(Determinant(given, mf.mo_coeff, (5, 5)).correlation([1, 3, 4]), expected, atol=1e-4)


def test_a_high_spin_metal_keeps_room_for_its_bond():
    choice = chosen(solved("Mn 0 0 0; H 0 0 1.73", 6, "sto-3g"))
    assert (choice.reasons.count("singly occupied"), choice.space.nelec) == (6, (7, 1))
