"""Every route through the compiled loops, with and without spatial symmetry, against plain sums of operators."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import lib
from pyscf.fci import addons

from mradc_runtime.active import primitives
from mradc_runtime.active.packing import Packing, direct_product
from mradc_runtime.active.primitives import Vectors, apply_block, gram_block
from mradc_runtime.active.route import Route, SpinBlock
from mradc_runtime.active.strings import count_strings, strings

NORB = 5


def creators(rank, nelec):
    """[tuple, longer string, string], from PySCF's creation operator, which passes the electrons from the top."""
    matrices = []
    for pattern in strings(NORB, rank):
        matrix, count = np.eye(count_strings(NORB, nelec)), nelec
        for orbital in reversed([p for p in range(NORB) if pattern >> p & 1]):
            columns = [addons.cre_a(column[:, None], NORB, (count, 0), orbital)[:, 0] for column in matrix.T]
            matrix, count = np.array(columns).T * (-1) ** count, count + 1
        matrices.append(matrix)
    return np.array(matrices)


@st.composite
def blocks(draw):
    created, annihilated = (draw(st.tuples(st.integers(0, 3), st.integers(0, 2))) for _ in range(2))
    between = tuple(draw(st.integers(0, NORB - max(pair))) for pair in zip(created, annihilated, strict=True))
    return SpinBlock(created, annihilated, between)


@pytest.mark.parametrize("is_compiled", [False, True])
@settings(max_examples=25, deadline=None, derandomize=True)
@given(block=blocks(), order=st.sampled_from([1, 2, 4, 8]), seed=st.integers(0, 99))
def test_all_routes_agree_with_explicit_operators(is_compiled, block, order, seed):
    rng, order = np.random.default_rng(seed), order if is_compiled else 1
    orbitals, passing, old, new = (rng.integers(order, size=count) for count in (NORB, 3, 2, 2))
    packing = Packing(tuple(orbitals.tolist()))
    alpha, beta = (np.einsum("QaK,PbK->QPab", creators(c, n), creators(d, n)) for c, d, n in zip(*block, strict=True))

    def random_vectors(nelec, irreps):
        packed = packing.pack(nelec, irreps, rng.normal(size=(*irreps.shape, *Packing.plain(NORB).shape(nelec))))
        return packed, packing.unpack(nelec, irreps, packed)

    ranks = block.created[0], block.annihilated[0], block.created[1], block.annihilated[1]
    allowed = direct_product([*(packing.strings(rank).irreps for rank in ranks), new, old]) == 0
    matrix = rng.normal(size=allowed.shape) * allowed
    ket, whole_ket = random_vectors(block.ket, direct_product([passing, old]))
    bra, whole_bra = random_vectors(block.bra, (new ^ passing[0])[None])
    applied = np.einsum("QPqpns,QPab,qpcd,lsbd->lnac", matrix, alpha, beta, whole_ket, optimize=True)
    gram = np.einsum("nac,QPab,qpcd,sbd->QPqpns", whole_bra[0], alpha, beta, whole_ket[0], optimize=True)
    first = np.zeros(1, dtype=np.int64)
    with pytest.MonkeyPatch.context() as patch, lib.with_omp_threads(1 + seed % 3):
        patch.setattr("mradc_runtime.base.threads._SMALL_WORK", 0)
        patch.setattr("mradc_runtime.active.packing.SMALL_SPACE", 0 if is_compiled else NORB)
        patch.setattr(primitives, "_FEWEST_COLUMNS", 4)
        patch.setattr(primitives, "_COLUMNS", 4)
        for major, holes in product((0, 1), product((False, True), repeat=2)):
            patch.setattr(primitives, "_route", lambda *_, route=Route(NORB, block, major, holes): route)  # noqa: B008
            out = apply_block(packing, block, matrix, Vectors(ket, passing, old), new)
            unpacked = packing.unpack(block.bra, direct_product([passing, new]), out)
            np.testing.assert_allclose(unpacked, applied, atol=1e-11)
            sides = Vectors(bra, first, new ^ passing[0]), Vectors(ket[:1], first, old ^ passing[0])
            np.testing.assert_allclose(gram_block(packing, block, *sides), gram, atol=1e-11)
