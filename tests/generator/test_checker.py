"""The public checker passes what is right, and finds and locates what is wrong."""

from math import prod

import numpy as np
import pytest

from generator import CheckError, check, emit, load
from sqa import (
    SPIN,
    Kind,
    MatrixElement,
    Series,
    Space,
    State,
    annihilate,
    commutator,
    create,
    excitation,
    expectation,
    generalized_normal_product,
    spin_projector,
    to_cumulants,
)
from tests.random_algebra import ACT, OCC, TENSORS, VIR, random_operator, seeded

SIZES = {OCC: 5, ACT: 8, VIR: 40}
(i, j), (x, y, z, w), (a, b) = OCC.indices("i j"), ACT.indices("x y z w"), VIR.indices("a b")
sigma, tau = SPIN.indices("σ τ")
u, m, s, _, _, t, v, g, _ = TENSORS
LABEL = Space("R", "R", Kind.LABEL)
R = LABEL.index("R")

H = g(x, y, z, w) * excitation(x, y, z, w) + g(i, x, y, j) * excitation(i, x, y, j) + s(x, y) * excitation(x, y)
KOOPMANS = create(x, sigma) * commutator(H, annihilate(y, sigma))
SPIN_FLIP = create(x, sigma) * annihilate(y, tau)
SINGLES = m(a, i) * excitation(a, i) + m(a, x) * excitation(a, x)
SERIES = Series([s(a, b) * excitation(a, b), H + s(a, i) * excitation(i, a)], [SINGLES - SINGLES.adjoint()])
SMALL = {OCC: 1, ACT: 2, VIR: 2}


def kernels(expression, axes):
    return load(emit({"k": (expression, axes)}, SIZES | {LABEL: 3}))


@seeded(15)
def test_random_operators_pass(rng):
    spatial = rng.random() < 0.5
    left, right = (random_operator(rng, [ACT, rng.choice([OCC, VIR])], spatial) for _ in range(2))
    assert check({"k": (left.adjoint() * left + right, ())})["k"] < 1e-11


@pytest.mark.parametrize(
    ("operator", "options"),
    [
        (SPIN_FLIP * excitation(z, w), {"spin": 2}),
        (SPIN_FLIP * excitation(z, w), {"spin": 1, "averaged": False}),
        (spin_projector(sigma, tau) * SPIN_FLIP * excitation(z, w), {"spin": 2, "averaged": False}),
        (State("ion").bra(sigma, R) * annihilate(x, sigma) * H, {}),
        (generalized_normal_product(excitation(x, y)) * excitation(z, w), {}),
        (create(x) * annihilate(y) * u(Space("b", "pq", Kind.ACTIVE).index("p")), {}),
        (m(R, x) * excitation(x, y), {}),
    ],
)
def test_each_kind_of_operator_passes(operator, options):
    assert check({"k": (operator, sorted(operator.free))}, **options)["k"] < 1e-11


def test_cumulants_are_made_from_the_reference():
    operator = excitation(x, y, z, w)
    source = emit({"k": (to_cumulants(expectation(operator)), (x, y, z, w))}, SIZES)
    assert check({"k": (operator, (x, y, z, w))}, source)["k"] < 1e-12


@pytest.mark.parametrize(("block", "factor"), [("g_oaoa", g(i, x, i, z)), ("s_aa", s(x, z))])
def test_a_wrong_term_is_traced_to_its_block(block, factor):
    right, wrong = expectation(KOOPMANS), factor * expectation(excitation(z, y)) / 1000
    with pytest.raises(CheckError, match=rf"k\[x,y\], the block aa, differs .* vanish but {block}") as caught:
        check({"k": (KOOPMANS, (x, y))}, kernels(right + wrong, (x, y)))
    assert caught.value.blocks == {"k": [block]}


def test_a_function_by_hand_is_checked_too():
    operators = {"k": (m(x, z) * excitation(z, y), (x, y))}
    assert check(operators, {"k": lambda m_aa, dm1: m_aa @ dm1})["k"] < 1e-12
    for wrong in (lambda m_aa, dm1: dm1 @ m_aa.T, lambda m_aa, dm1: m_aa @ dm1 * np.nan, lambda dm1: dm1[:1]):
        with pytest.raises(CheckError, match="differs"):
            check(operators, {"k": wrong})
    with pytest.raises(CheckError, match="other_aa is needed"):
        check(operators, {"k": lambda other_aa: other_aa})


def test_a_missing_term_of_high_rank_is_found():
    orbitals = [ACT.index(f"p{n}") for n in range(10)]
    operator = prod(m(*orbitals[n : n + 2]) for n in range(0, 10, 2)) * excitation(*orbitals)
    with pytest.raises(CheckError, match="differs"):
        check({"k": (operator, ())}, {"k": lambda: 0.0}, sizes={ACT: 3})


def test_an_average_over_spin_is_told_from_one_state():
    operators = {"k": (SPIN_FLIP, (x, y, sigma, tau))}
    with pytest.raises(CheckError):
        check(operators, kernels(expectation(SPIN_FLIP), (x, y, sigma, tau)), spin=2, averaged=False)


def test_given_arrays_can_meet_an_assumption_of_the_kernel():
    operators, trace = {"k": (m(x, y) * excitation(x, y), ())}, {"k": lambda dm1: np.trace(dm1)}
    assert check(operators, trace, sizes={ACT: 3}, arrays={"m": np.eye(3)})["k"] < 1e-12


@pytest.mark.parametrize("commutator", [False, True])
def test_finite_differences_confirm_an_order_and_refute_another(commutator):
    bra, ket = annihilate(i, sigma), annihilate(j, sigma)
    second, third = (MatrixElement(bra, SERIES, ket, order, commutator=commutator) for order in (2, 3))
    module = kernels(third.expectation(), (i, j))
    assert check({"k": (third, (i, j))}, module, sizes=SMALL)["k"] < 1e-10
    with pytest.raises(CheckError, match="the block oo"):
        check({"k": (second, (i, j))}, module, sizes=SMALL)


def test_a_series_between_states_with_a_free_index_and_any_generator():
    generator = [u(a) * create(a) + m(x, i) * create(i) * annihilate(x), u(x) * annihilate(x)]
    element = MatrixElement(State("ion").ket(R), Series(annihilate(i), generator), 1, [1, 3])
    assert len(element.expectation()) > 1
    assert check({"k": (element, (R, i))}, sizes=SMALL | {ACT: 4})["k"] < 1e-10


@pytest.mark.parametrize(
    ("operator", "axes", "options", "message"),
    [
        (excitation(x, y, z, w), (x, y, z, w), {"electrons": 1}, "dm2 vanishes with .* would go unchecked"),
        (t(i, j, a, b) * t(i, j, a, b), (), {"sizes": {OCC: 1}}, "t_oovv vanishes"),
        (excitation(x, y), (x,), {}, "axes must list"),
        (excitation(x, y), (x, y), {"sizes": {ACT: 10}}, "smaller sizes"),
        (excitation(x, y), (x, y), {"sizes": {ACT: 0}}, "empty space"),
        (excitation(x, y), (x, y), {"electrons": 9}, "cannot hold 9"),
        (excitation(x, y), (x, y), {"electrons": 3, "spin": 0}, "no state with spin=0"),
        (excitation(x, y), (x, y), {"kernels": {}}, "no function k"),
    ],
)
def test_a_check_that_cannot_work_is_refused(operator, axes, options, message):
    with pytest.raises(ValueError, match=message):
        check({"k": (operator, axes)}, **options)
