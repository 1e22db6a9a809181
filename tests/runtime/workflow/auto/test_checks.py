"""A CASSCF that has broken the symmetry, made on purpose: whether one does so by itself is up to rounding."""

import warnings

import numpy as np
import pytest
from pyscf import gto, mcscf, scf

from mradc_runtime.workflow.active_space import Space
from mradc_runtime.workflow.auto.checks import asymmetry, check_space
from mradc_runtime.workflow.full_symmetry import symmetry_groups
from mradc_runtime.workflow.settings import Settings


@pytest.mark.parametrize("is_harmful", [True, False])
def test_a_broken_symmetry_is_a_fault_only_if_it_moves_electrons(is_harmful):
    mf = scf.RHF(gto.M(atom="O 0 0 0; H 0 0.759 0.588; H 0 -0.759 0.588", basis="sto-3g", verbose=0)).run()
    orbitals, mix = mf.mo_coeff.copy(), np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    orbitals[:, 5:] = orbitals[:, 5:] @ mix
    if is_harmful:
        # Only one of the two bonds is correlated.
        orbitals[:, 2:4] = orbitals[:, 2:4] @ mix
        mc = mcscf.CASSCF(mf, 2, 2).run(orbitals[:, [0, 1, 2, 4, 3, 5, 6]])
    else:
        mc = mcscf.CASCI(mf, 2, 2).run(orbitals)
    space, state = Space(4, 2, (1, 1)), {"mo_coeff": mc.mo_coeff, "ci": mc.ci[None]}
    assert asymmetry(mf.mol, symmetry_groups(mf.mol), space, mc.mo_coeff) > 0.4
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_space(mf, space, state, Settings(symmetry=False))
    assert ["broken the symmetry" in str(each.message) for each in caught] == [True] * is_harmful
