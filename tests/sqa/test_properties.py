"""Laws of the algebra on random expressions, symbolically and against matrices in Fock space."""

import numpy as np
import pytest

from sqa import (
    SPIN,
    Expression,
    Factor,
    Term,
    annihilate,
    anticommutator,
    commutator,
    create,
    evaluate,
    fock_matrix,
    normal_order,
    normal_product,
    similarity_transform,
    trace_closed_spaces,
)
from tests.random_algebra import ACT, OCC, VIR, arrays, random_operator, random_term, seeded

SPACES = [OCC, ACT, VIR]
both_kinds = pytest.mark.parametrize("spatial", [False, True])


def matrix(expression, sizes, spatial=False):
    return fock_matrix(expression, arrays(sum(sizes.values())), sizes, spatial=spatial)


def assert_close(left, right):
    np.testing.assert_allclose(left, right, rtol=0, atol=1e-10 * (1 + np.abs(right).max()))


@both_kinds
@seeded(20)
def test_jacobi_identity(spatial, rng):
    a, b, c = (random_operator(rng, rng.sample(SPACES, 2), spatial) for _ in range(3))
    assert sum(commutator(p, commutator(q, r)) for p, q, r in ((a, b, c), (b, c, a), (c, a, b))) == 0


@both_kinds
@seeded(25)
def test_adjoints(spatial, rng):
    a, b = (random_operator(rng, SPACES, spatial) for _ in range(2))
    assert a.adjoint().adjoint() == a
    assert (a * b).adjoint() == b.adjoint() * a.adjoint()
    assert normal_order(a * b).adjoint() == normal_order(b.adjoint() * a.adjoint())


@both_kinds
@seeded(25)
def test_normal_ordering_is_idempotent(spatial, rng):
    ordered = normal_order(random_operator(rng, SPACES, spatial, longest=6))
    # With `keep`, the theorem runs in full even on strings that are in order.
    assert normal_order(ordered, keep=lambda string: True) == normal_order(ordered) == ordered
    assert normal_product(ordered) == ordered


@both_kinds
@seeded(250)
def test_canonical_form_ignores_dummy_names_and_the_order_of_factors_and_slots(spatial, rng):
    spaces = rng.sample(SPACES, rng.randint(1, 2))
    free = spaces[0].indices("e f")[: rng.randint(0, 2)]
    term = random_term(rng, spaces, 2 * rng.randint(0, 3), rng.randint(0, 6), free, spatial)
    summed = [index for index in term.occurrences() if index not in free]
    numbers = rng.sample(range(100), len(summed))
    renamed = term.rename({index: index.space.index(f"d{n}") for index, n in zip(summed, numbers, strict=True)})
    factors, total_sign = [], 1
    for tensor, indices in rng.sample(renamed.factors, len(term.factors)):
        order, sign = rng.choice(tensor.group)
        factors.append(Factor(tensor, tuple(indices[slot] for slot in order)))
        total_sign *= sign
    assert Expression.of(Term(tuple(factors), renamed.operators), total_sign) == Expression.of(term)


@seeded(150)
def test_canonical_form_keeps_the_value_and_finds_each_zero(rng):
    free = ACT.indices("e f")[: rng.randint(0, 2)]
    written = Expression.of(random_term(rng, [ACT], links=rng.randint(1, 5), free=free))
    before, after = (evaluate(each, arrays(6), {ACT: 6}, free) for each in (written, written.simplify()))
    assert_close(after, before)
    assert (written == 0) == (np.abs(before).max() < 1e-9)


@pytest.mark.parametrize(
    ("sizes", "spatial"),
    [
        ({OCC: 2, ACT: 2, VIR: 1}, False),
        ({OCC: 3, VIR: 3}, False),
        ({ACT: 5}, False),
        ({OCC: 1, ACT: 1, VIR: 1}, True),
        ({OCC: 2}, True),
        ({ACT: 2}, True),
    ],
)
@seeded(8)
def test_agreement_with_matrices_in_fock_space(sizes, spatial, rng):
    a, b = (random_operator(rng, list(sizes), spatial) for _ in range(2))
    left, right = (matrix(each, sizes, spatial) for each in (a, b))
    assert_close(matrix(a.adjoint(), sizes, spatial), left.T)
    assert_close(matrix(normal_order(a * b), sizes, spatial), left @ right)
    assert_close(matrix(commutator(a, b), sizes, spatial), left @ right - right @ left)
    assert_close(matrix(anticommutator(a, b), sizes, spatial), left @ right + right @ left)


@seeded(25)
def test_trace_over_closed_spaces_is_a_block_of_the_matrix(rng):
    sizes = {OCC: 2, ACT: 2, VIR: 1}
    a = random_operator(rng, SPACES)
    operator = a.adjoint() * a
    block = np.ix_(*2 * [[0b11 + (active << 2) for active in range(4)]])
    assert_close(matrix(trace_closed_spaces(operator), sizes)[block], matrix(operator, sizes)[block])


@seeded(5)
def test_similarity_transform_is_the_series_of_commutators(rng):
    sizes = {OCC: 2, VIR: 2}
    a, b = random_operator(rng, list(sizes)), random_operator(rng, list(sizes), longest=2)
    h, t = matrix(a, sizes), matrix(b, sizes)
    assert_close(
        matrix(similarity_transform(a, b, 2), sizes), h + h @ t - t @ h + (h @ t @ t + t @ t @ h) / 2 - t @ h @ t
    )


def test_the_matrices_are_those_of_fermions():
    (x,), (sigma,) = ACT.indices("x"), SPIN.indices("σ")
    up, down = (fock_matrix(f(x, sigma), {}, {ACT: 2}, (x, sigma), spatial=True) for f in (create, annihilate))
    up, down = up.reshape(4, 1, 16, 16), down.reshape(4, 16, 16)
    assert_close(up @ down + down @ up, np.eye(4)[:, :, None, None] * np.eye(16))
    assert up[2, 0, 0b101, 0b001] == -1
