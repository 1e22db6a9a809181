"""`contract` equals einsum for every wiring, memory layout and size, and spares large operands a copy."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mradc_generated.contraction import plan_stack
from mradc_generated.support import contract


@st.composite
def products(draw):
    roles = {x: draw(st.sampled_from(["large", "summed", "summed"])) for x in "abcd"[: draw(st.integers(1, 4))]}
    roles |= dict.fromkeys("ef"[: draw(st.integers(0, 2))], "small")
    sizes = {x: draw(st.sampled_from([1, 2, 5] if role == "small" else [1, 3, 30, 30])) for x, role in roles.items()}
    # One long axis makes the operand large enough to be planned for.
    roles["g"] = draw(st.sampled_from(["large", "summed"]))
    sizes["g"] = -(-40_000 // int(np.prod([sizes[x] for x in sizes if x < "e"])))
    words = [
        "".join(draw(st.permutations([x for x in roles if roles[x] != absent])))
        for absent in ("small", "large", "summed")
    ]
    random, operands = np.random.default_rng(0), []
    for word in words[:2]:
        stored = draw(st.permutations(word))
        array = random.standard_normal([sizes[x] for x in stored] + [draw(st.sampled_from([1, 1, 2]))])[..., 0]
        operands.append(array.transpose([stored.index(x) for x in word]))
    step = draw(st.sampled_from([1, -1]))
    return f"{','.join(words[:2][::step])}->{words[2]}", operands[::step]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(products())
def test_equals_einsum(product):
    subscripts, operands = product
    result = contract(subscripts, *operands)
    np.testing.assert_allclose(result, np.einsum(subscripts, *operands), atol=1e-9)
    assert not any(np.shares_memory(result, operand) for operand in operands)


@pytest.mark.parametrize("subscripts", ["ibac,Ribc->Ra", "iacb,Rc->Riab", "ijab,Rjb->Ria", "ijab,Rij->Rba"])
def test_large_operand_is_not_copied(subscripts):
    large, word = np.ones((30,) * 4), subscripts.replace("->", ",").split(",")[1]
    small = np.ones([2 if x == "R" else 30 for x in word])
    tracemalloc.start()
    contract(subscripts, large, small)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.nbytes / 4


@pytest.mark.parametrize(
    ("subscripts", "shapes"), [("i,i->", [(1,), (1,)]), (",->", [(), ()]), ("a,ia->i", [(1,), (1, 1)])]
)
def test_a_single_number_needs_no_plan(subscripts, shapes):
    assert plan_stack(subscripts, False, *shapes, (8,) * len(shapes[1])) is None


@pytest.mark.parametrize(
    "subscripts", ["bc,ijca->ijab", "icja,cb->bjai", "ac,ijca->ij", "ab,ijca->ijcab", "ab,ijaa->ijb"]
)
@pytest.mark.parametrize("beside", [0, 1e-3])
def test_a_diagonal_matrix_is_no_special_case_in_value(subscripts, beside):
    random = np.random.default_rng(0)
    matrix, large = np.diag(random.random(20)) + beside * np.eye(20, k=3), random.random((20,) * 4)
    operands = [matrix if len(word) == 2 else large for word in subscripts.partition("->")[0].split(",")]
    np.testing.assert_allclose(contract(subscripts, *operands), np.einsum(subscripts, *operands), rtol=1e-12)
