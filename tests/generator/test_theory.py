"""The theory off the path of MR-ADC(2): any order, any states, any charge."""

from dataclasses import replace

import numpy as np
import pytest

from generator import check, emit, load, theory
from generator.checker.compare import random_model
from generator.checker.differences import WholeSpace
from generator.passes.matrix_elements import ION_OPERATOR, liouvillian
from generator.spaces import ACTIVE, CORE, VIRTUAL
from generator.theory import blocks
from generator.theory.operator_class import OperatorClass
from sqa import MatrixElement, Series, excitation, trace_closed_spaces

(i, j), (x, y, z, w), (a, b) = CORE.indices("i j"), ACTIVE.indices("x y z w"), VIRTUAL.indices("a b")
SIZES = {CORE: 2, ACTIVE: 2, VIRTUAL: 1}
PRIMARY = theory.IP.primary
HOLE = PRIMARY.components[0]
SATELLITES = {members.name: members for members in theory.IP.satellites}


def deviation(derived, operator, bra, ket, order, exact_t2=False):
    """The derived operator between determinants, against finite differences of the exponentials."""
    generator = [theory.rotation(n, exact_t2) for n in range(1, order + 1)]
    element, product = MatrixElement(bra, Series(operator, generator), ket, order), bra.adjoint() * derived * ket
    axes = sorted(product.free)
    model = random_model("element", element, axes, sizes=SIZES, electrons=2)
    expected = WholeSpace(model, element).value(axes)
    return (
        np.abs(model.value(trace_closed_spaces(product, ordered=False), axes) - expected).max() / np.abs(expected).max()
    )


def test_the_third_order_of_the_hamiltonian():
    bra, ket = excitation(a, x, b, y), excitation(z, i, w, j)
    third = theory.transformed_hamiltonian(3, bra=bra, ket=ket)
    assert deviation(third, [theory.H0, theory.V], bra, ket, 3) < 1e-9


def test_the_third_order_of_a_probe_with_all_amplitudes():
    probe, bra = theory.IP.probe(b), SATELLITES["ccv"].components[0]
    parts = (theory.transformed_probe(probe, 3, exact_t2, bra=bra, ket=1) for exact_t2 in (False, True))
    assert deviation(sum(parts), [probe], bra, 1, 3, exact_t2=True) < 1e-9


def test_the_second_order_holds_beyond_the_h0_states():
    bra, ket = excitation(a, x), excitation(y, i, z, j)
    assert deviation(theory.transformed_hamiltonian(2), [theory.H0, theory.V], bra, ket, 2) < 1e-9


def test_a_neutral_manifold_has_a_hamiltonian_but_no_probe():
    singles = OperatorClass((i, a), (excitation(a, i),))
    neutral = theory.Manifold("ee", 0, singles, ())
    ((target, block),) = blocks.hamiltonian_block(singles, singles, 1, False, explicit=True).equations
    series = Series([theory.H0, theory.V], theory.A1)
    element = MatrixElement(singles.components[0], series, singles.primed().components[0], 1, commutator=True)
    kernels = load(emit({"m": (block, target.indices)}, SIZES))
    assert check({"m": (element, target.indices)}, kernels, sizes=SIZES)["m"] < 1e-9
    with pytest.raises(ValueError, match="has the charge 0"):
        neutral.probe(i)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(theory.EA, charge=0), "make states of the charge -1"),
        (lambda: replace(theory.IP, charge=2), "make states of the charge 1"),
        (lambda: theory.transformed_hamiltonian(-1), "integer from 0"),
        (lambda: liouvillian(HOLE, theory.V, ION_OPERATOR), "not a State"),
        (lambda: blocks.hamiltonian_block(SATELLITES["ccv"], PRIMARY, 1, False, explicit=False), "transpose"),
        (lambda: blocks.moments(theory.IP, SATELLITES["cva"], 0, False, explicit=True), "cannot be an explicit bra"),
        (lambda: blocks.hamiltonian_block(PRIMARY, SATELLITES["vaa"], 2, False, explicit=False), "six active indices"),
        (lambda: blocks.hamiltonian_block(PRIMARY, SATELLITES["caa"], 2, False, explicit=False), "no eigenstate"),
        (lambda: blocks.hamiltonian_diagonal(SATELLITES["vaa"], 2), "no eigenstate"),
        (lambda: list(blocks.right_hand_sides(theory.SECOND_ORDER_SINGLES, 3)), "orders 1 and 2"),
    ],
)
def test_a_broken_assumption_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
