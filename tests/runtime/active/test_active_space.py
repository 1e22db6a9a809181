"""The active-space primitives against PySCF."""

import numpy as np
import pytest
from pyscf import fci

from mradc_generated import densities
from mradc_runtime.active.casci import apply_operator
from mradc_runtime.active.operator_sums import symmetrized_sum
from mradc_runtime.active.spin import SpinBasis
from mradc_runtime.active.states import Component, States

SECTORS = [(4, (2, 2)), (5, (3, 2)), (5, (3, 1)), (3, (3, 3)), (4, (1, 0)), (7, (4, 4))]


def random_state(norb, nelec):
    basis = SpinBasis(norb, nelec)
    coefficients = np.random.default_rng(0).normal(size=(1, basis.size))
    return basis, basis.to_determinants(coefficients / np.linalg.norm(coefficients))[0]


@pytest.mark.parametrize(("norb", "nelec"), SECTORS)
def test_spin_basis_is_pure_and_orthonormal(norb, nelec):
    basis, vector = random_state(norb, nelec)
    spin = (nelec[0] - nelec[1]) / 2
    assert fci.spin_square(vector, norb, nelec)[0] == pytest.approx(spin * (spin + 1), abs=1e-12)
    identity = np.eye(basis.size)
    np.testing.assert_allclose(basis.from_determinants(basis.to_determinants(identity)), identity, atol=1e-13)


@pytest.mark.parametrize(("norb", "nelec"), SECTORS)
def test_densities(norb, nelec):
    _, vector = random_state(norb, nelec)
    state = States(norb, (), {(): Component(nelec, vector)}, flip_symmetric=nelec[0] == nelec[1])
    expected = fci.rdm.reorder_dm123(*fci.rdm.make_dm123("FCI3pdm_kern_sf", vector, vector, norb, nelec))
    for recipe, values in zip((densities.dm1, densities.dm2, densities.dm3), expected, strict=True):
        np.testing.assert_allclose(recipe(ref=state), values, atol=1e-12)


@pytest.mark.parametrize(("norb", "nelec"), SECTORS[:-1])
def test_symmetrized_sum_has_the_symmetric_part_of_the_matrix(norb, nelec):
    rng = np.random.default_rng(0)
    one, two, other, three = (rng.normal(size=(norb,) * rank) for rank in (2, 4, 4, 6))

    def first(state):
        return state * 0.3 + state.apply(one, "yx,->", "xσ† yσ") + state.apply(two, "xwyz,->", "xσ† yτ† zτ wσ")

    def second(state):
        inner = state.apply(two, "yzwx,->x|σ", "yτ† zτ wσ")
        return (
            (state + state.apply(other, "zxyw,->", "xτ† yσ† zτ wσ")) * -2.0
            + state.apply(three, "xvyuzw,->", "xσ† yτ† zρ† wρ uτ vσ")
            + inner.apply(three, "xyzvwu,x|σ->", "yσ† zτ† wρ† uρ vτ")
        )

    basis = SpinBasis(norb, nelec)
    *parts, symmetric = (
        apply_operator(operator, basis, np.eye(basis.size))
        for operator in (first, second, symmetrized_sum([first, second]))
    )
    np.testing.assert_allclose(symmetric, (sum(parts) + sum(parts).T) / 2, atol=1e-11)
