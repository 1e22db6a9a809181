"""The pass that shares contractions keeps every value, and needs only as many as the rank."""

from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from generator.optimize.cost import CostModel
from generator.optimize.program import Ref, Statement
from generator.optimize.sharing import share_contractions
from generator.spaces import CORE, TRIAL, TYPICAL_SIZES, VIRTUAL

COSTS = CostModel(TYPICAL_SIZES | {CORE: 100}, largest=np.inf)
R, (i, j, k), (a, b) = TRIAL.index("R"), map(CORE.index, "ijk"), map(VIRTUAL.index, "ab")
RANDOM = np.random.default_rng(0)
INPUTS = {name: RANDOM.standard_normal((3,) * 4) for name in ("r", "coulomb", "exchange")}


def ring(shared, matrix, target="sigma", source="r"):
    return [
        Statement(Ref(target, (R, *bra, a)), Fraction(value), (Ref(shared, (j, a, k, b)), Ref(source, (R, *ket, b))))
        for bra, row in zip([(i, j), (j, i)], matrix, strict=True)
        for ket, value in zip([(i, k), (k, i)], row, strict=True)
        if value
    ]


def evaluate(statements):
    arrays = dict(INPUTS)
    for target, coefficient, operands in statements:
        number = {index: n for n, index in enumerate({index for ref in operands for index in ref.indices})}
        arguments = [part for ref in operands for part in (arrays[ref.array], [number[x] for x in ref.indices])]
        term = float(coefficient) * np.einsum(*arguments, [number[x] for x in target.indices])
        arrays[target.array] = arrays.get(target.array, 0) + term
    return arrays["sigma"]


def contractions_after_sharing(statements):
    shared = share_contractions(statements, COSTS)
    np.testing.assert_allclose(evaluate(shared), evaluate(statements), atol=1e-11)
    return sum(len(statement.operands) == 2 for statement in shared)


matrices = st.lists(st.integers(-2, 2), min_size=4, max_size=4).filter(any).map(lambda row: [row[:2], row[2:]])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(matrices, matrices)
def test_each_array_is_read_as_often_as_its_rank(first, second):
    count = contractions_after_sharing(ring("coulomb", first) + ring("exchange", second))
    assert count == np.linalg.matrix_rank(first) + np.linalg.matrix_rank(second)


def test_a_ring_term_needs_two_contractions():
    hoisted = Statement(Ref("tmp0", (j, a, k, b)), Fraction(1), (Ref("exchange", (j, a, k, b)),))
    assert (
        contractions_after_sharing([hoisted, *ring("coulomb", [[-2, 1], [1, 0]]), *ring("tmp0", [[0, 0], [0, -1]])])
        == 2
    )


@settings(max_examples=40, deadline=None, derandomize=True)
@given(matrices, matrices)
def test_a_contraction_that_needs_another_stays_after_it(first, second):
    statements = ring("coulomb", first, target="tmp0") + ring("coulomb", second, source="tmp0")
    assert contractions_after_sharing(statements) <= len(statements)
