"""PySCF's CI vectors as states for emitted kernels, against PySCF's own densities."""

import numpy as np
import pytest
from pyscf import fci

from generator import emit, load, supply
from mradc_runtime import ci_state
from sqa import SPIN, Kind, Space, State, annihilate, create, excitation, expectation, spin_z
from tests.random_algebra import ACT, TENSORS, arrays

x, y, z, w, p, q = ACT.indices("x y z w p q")
sigma, tau = SPIN.indices("σ τ")
LABEL = Space("n", "n", Kind.LABEL)
g = TENSORS[7]


def vector(*shape):
    values = np.random.default_rng(sum(shape)).normal(size=shape)
    return values / np.linalg.norm(values)


CI, NELEC = vector(4, 6), (3, 2)
REFERENCE = ci_state(CI, 4, NELEC)


def value(operator, axes, given, max_rank=None, averaged=True):
    expression = expectation(operator, averaged=averaged)
    kernel = load(emit({"k": (expression, axes)}, {ACT: 8, LABEL: 2}, max_rank=max_rank)).k
    return kernel(**supply(kernel, given))


@pytest.mark.parametrize("max_rank", [None, 3, 2])
def test_a_contraction_of_the_4rdm(max_rank):
    r, s = ACT.indices("r s")
    operator = g(x, y, z, r) * excitation(x, y, z, w, p, q, r, s)
    dm4 = fci.rdm.reorder_dm1234(*fci.rdm.make_dm1234("FCI4pdm_kern_sf", CI, CI, 4, NELEC))[3]
    found = value(operator, (w, p, q, s), {"ref": REFERENCE, "g_aaaa": arrays(4)["g"]}, max_rank)
    np.testing.assert_allclose(found, np.einsum("xyzr,xyzwpqrs->wpqs", arrays(4)["g"], dm4), atol=1e-12)


def test_spin_orbitals_and_spin_densities():
    (alpha, beta), (same, mixed, _) = fci.direct_spin1.make_rdm12s(CI, 4, NELEC)
    given = {"ref": ci_state(CI.ravel(), 4, 5, spin_orbitals=True)}
    dm2 = value(create(x) * create(z) * annihilate(w) * annihilate(y), (x, y, z, w), given)
    np.testing.assert_allclose(dm2[::2, ::2, ::2, ::2], same, atol=1e-12)
    np.testing.assert_allclose(dm2[::2, ::2, 1::2, 1::2], mixed, atol=1e-12)
    polarization = spin_z(sigma, tau) * create(x, sigma) * annihilate(y, tau)
    np.testing.assert_allclose(
        value(polarization, (x, y), {"ref": REFERENCE}, averaged=False), alpha - beta, atol=1e-12
    )


def test_states_of_an_ion_with_a_label_and_a_spin():
    ions, others, label = [vector(6, 6), vector(6, 6).T], [vector(4, 4)] * 2, LABEL.index("n")
    dyson = State("ion").bra(label, sigma) * annihilate(x, sigma)
    alpha = np.array([[np.vdot(ion, fci.addons.des_a(CI, 4, NELEC, n)) for n in range(4)] for ion in ions])
    beta = np.array([[np.vdot(ion, fci.addons.des_b(CI, 4, NELEC, n)) for n in range(4)] for ion in others])
    both = ci_state(ions, 4, (2, 2), spin=0) + ci_state(others, 4, (3, 1), spin=1)
    np.testing.assert_allclose(value(dyson, (label, x), {"ref": REFERENCE, "ion": both}), alpha + beta, atol=1e-12)
    # No beta operator leads to these electrons.
    assert not value(dyson, (label, x), {"ref": REFERENCE, "ion": ci_state(ions, 4, (2, 2), spin=1)}).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ci_state(CI, 4, (2, 2)), r"shape \(6, 6\), but ci has \(4, 6\)"),
        (lambda: ci_state(CI, 4, (5, 0)), "nelec"),
        (lambda: ci_state(1j * CI, 4, NELEC), "complex"),
        (lambda: ci_state(CI, 4, NELEC, spin=2), "spin=2"),
        (lambda: REFERENCE + ci_state(CI.T, 4, (2, 3)), "same orbitals, labels and electrons"),
        (lambda: value(excitation(x, y), (x, y), {"ref": REFERENCE * 2}), "must be normalized"),
        (lambda: REFERENCE.apply(np.eye(3), "xy,->", "xσ† yσ"), r"shape \(4, 4\)"),
        (lambda: REFERENCE.density(REFERENCE, ",->xy", "x† y"), "spin_orbitals=True"),
        (lambda: REFERENCE.density(REFERENCE, "n|σ,->nx", "xσ"), "1 labels and 1 spin labels"),
    ],
)
def test_a_state_that_does_not_fit_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
