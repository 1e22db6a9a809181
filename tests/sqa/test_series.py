"""The series by order, substitution and denominators, against explicit matrices."""

import pickle
from math import factorial

import numpy as np
import pytest

from sqa import (
    Expression,
    MatrixElement,
    Quotient,
    Series,
    State,
    Tensor,
    annihilate,
    antisymmetric,
    create,
    delta,
    evaluate,
    exchange,
    excitation,
    expectation,
    fock_matrix,
    substitute,
)
from tests.random_algebra import ACT, OCC, TENSORS, VIR, arrays, random_operator, seeded

SIZES = {OCC: 2, ACT: 2, VIR: 2}
(i, j, k), (x, y), (a, b, c) = OCC.indices("i j k"), ACT.indices("x y"), VIR.indices("a b c")
u, m, s, _, _, t, v, _, _ = TENSORS


def taylor_coefficient(operator, generator, order):
    """Polynomials in λ are block Toeplitz matrices, on which the exponential is a finite sum."""

    def polynomial(parts, first):
        return sum(
            np.kron(np.eye(order + 1, k=n), fock_matrix(p, arrays(6), SIZES)) for n, p in enumerate(parts, first)
        )

    rotation = polynomial(generator, 1)
    left, right = (
        sum(np.linalg.matrix_power(sign * rotation, n) / factorial(n) for n in range(order + 1)) for sign in (-1, 1)
    )
    return (left @ polynomial(operator, 0) @ right)[:64, -64:]


@seeded(6)
def test_each_order_is_the_taylor_coefficient(rng):
    operator, generator = ([random_operator(rng, list(SIZES), longest=2) for _ in range(2)] for _ in range(2))
    order = rng.randint(2, 3)
    derived = fock_matrix(Series(operator, generator).order(order), arrays(6), SIZES)
    np.testing.assert_allclose(derived, taylor_coefficient(operator, generator, order), atol=1e-8)


SIDES = [
    Expression() + 1,
    annihilate(i),
    create(a) * annihilate(x),
    create(a) * annihilate(i) * annihilate(j),
    create(a) * annihilate(x) + m(a, i) * m(b, x) * create(b) * annihilate(i),
]


@pytest.mark.parametrize("bra", SIDES)
def test_pruning_drops_only_what_the_states_cannot_see(bra):
    single = m(a, i) * create(a) * annihilate(i) + m(x, i) * create(x) * annihilate(i)
    double = t(a, b, i, x) * create(a) * create(b) * annihilate(x) * annihilate(i)
    series = Series([single + single.adjoint(), double.adjoint()], [single - single.adjoint(), double])
    whole = series.order(3)
    for side in SIDES:
        ket = side.rename({index: index.space.index(index.name + "'") for index in side.free})
        pruned = series.order(3, bra, ket)
        assert len(pruned) < len(whole)
        assert expectation(bra.adjoint() * pruned * ket) == expectation(bra.adjoint() * whole * ket)
    # A ket that de-excites vanishes on the reference, but not within a commutator.
    ket = create(k) * annihilate(c)
    both = expectation(bra.adjoint() * whole * ket - bra.adjoint() * ket * whole)
    assert MatrixElement(bra, series, ket, 3, commutator=True).expectation() == both


def test_second_order_moller_plesset():
    doubles = Quotient("t2", -v(a, b, i, j), (a, b, i, j))
    assert doubles(a, b, i, j) == -doubles(b, a, i, j) == doubles(b, a, j, i)
    assert pickle.loads(pickle.dumps(doubles)).numerator == -v(a, b, i, j)
    e = np.array([-2.0, -1.0, 0.0, 0.0, 1.0, 3.0])
    gaps = e[4:, None] - e[:2]
    expected = -np.sum(arrays(6)["v"][4:, 4:, :2, :2] ** 2 / (gaps[:, None, :, None] + gaps[:, None])) / 4
    energy = v(i, j, a, b) * doubles(a, b, i, j) / 4
    assert evaluate(energy, arrays(6) | {"e": e}, SIZES) == pytest.approx(expected)
    with pytest.raises(ZeroDivisionError, match="denominator of t2"):
        evaluate(energy, arrays(6) | {"e": 0 * e}, SIZES)


def test_quotients_of_one_name_do_not_merge():
    first, second = (Quotient("t", each(a, i), (a, i)) for each in (m, s))
    assert len(first(a, i) - second(a, i)) == 2
    assert first(a, i) == Quotient("t", m(a, i), (a, i))(a, i)


def test_a_quotient_with_active_axes_follows_its_signs():
    quotient = Quotient("q", s(x, y), (x, y), signs=(2, -1), energies="w")
    assert quotient(x, y) != quotient(y, x)
    given = {"s_aa": np.ones((2, 2)), "w_a": np.array([1.0, 3.0])}
    np.testing.assert_allclose(evaluate(quotient(x, y), given, SIZES, (x, y)), 1 / np.array([[1, -1], [5, 3]]))


def test_substitution_equals_the_substituted_array():
    expression = (t(a, b, i, j) * t(a, c, i, k) * m(b, j) + t(c, x, k, y) * m(x, y)).simplify()
    new = m(a, i) * m(b, k) * s(k, j)
    new = new - new.rename({a: b, b: a})
    new = new - new.rename({i: j, j: i})
    given = arrays(6) | {"t_vvoo": evaluate(new, arrays(6), SIZES, (a, b, i, j))}
    substituted = substitute(expression, t(b, a, i, j), -new)
    np.testing.assert_allclose(
        evaluate(substituted, arrays(6), SIZES, (c, k)), evaluate(expression, given, SIZES, (c, k))
    )


def test_substitution_in_all_blocks_at_once():
    operator = s(a, i) * create(a) * annihilate(i) + s(i, j) * s(j, k) * create(i) * annihilate(k)
    doubled = substitute(operator, s, lambda p, q: 2 * s(p, q) + delta(p, q))
    expected = fock_matrix(operator, {"s": 2 * arrays(6)["s"] + np.eye(6)}, SIZES)
    np.testing.assert_allclose(fock_matrix(doubled, arrays(6), SIZES), expected, atol=1e-12)
    assert substitute(operator, s(a, i), 0) == s(i, j) * s(j, k) * create(i) * annihilate(k)
    assert substitute(operator, s, 0) == 0
    density = expectation(excitation(x, y))
    assert substitute(density * m(x, y), density, 2 * delta(x, y)) == 2 * m(x, x)


SERIES = Series(excitation(x, x), m(a, x) * excitation(a, x))
SYMMETRIC, ANTISYMMETRIC = Tensor("g", 2, exchange(2, [0], [1])), Tensor("g", 2, antisymmetric(2, (0, 1)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SERIES.order(-1), "integer from 0"),
        (lambda: SERIES.order(1.5), "integer from 0"),
        (lambda: Series(excitation(x, x), excitation(a, i)), r"\[i, a\] are free"),
        (lambda: Series([create(a), create(b)], []), "same free indices"),
        (lambda: Series(State("ion").ket() * create(a), []), "names a state"),
        (lambda: MatrixElement(1, SERIES, 1, []), "one or several"),
        (lambda: MatrixElement(1, SERIES, State("ion").ket(), 1, commutator=True), "not a State"),
        (lambda: MatrixElement(State("ion").bra(), SERIES, 1, 1), "give each State as its ket"),
        (lambda: substitute(s(i, j), s(i, j), m(i, j)), r"lacks its symmetry s\[i,j\] = s\[j,i\]"),
        (lambda: substitute(ANTISYMMETRIC(i, j), ANTISYMMETRIC, SYMMETRIC), "lacks its symmetry"),
        (lambda: substitute(s(i, a), s, m), "lacks its symmetry"),
        (lambda: substitute(m(i, j), m(i, j), u(i)), "same free indices"),
        (lambda: substitute(m(i, j), m(i, j), excitation(i, j)), "has operators"),
        (lambda: substitute(m(i, j), m(i, i), 0), "distinct indices"),
        (lambda: substitute(m(i, j), u(i) * u(j), 0), "only one tensor"),
        (lambda: substitute(m(i, j), delta(i, j), 0), "no array"),
        (lambda: substitute(Quotient("q", m(a, i), (a, i))(a, i), m, 0), "definition of q"),
        (lambda: Quotient("q", m(a, x), (a, x)), "give the signs"),
        (lambda: Quotient("q", m(a, i), (a,)), "axes must list"),
        (lambda: Quotient("q", excitation(a, i), (a, i)), "has operators"),
        (lambda: Quotient("q", m(a, i), (a, i))(i, a), "block vo only"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
