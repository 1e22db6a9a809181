"""Expectation values, generalized normal order and cumulants, against explicit correlated states."""

from functools import cache

import numpy as np
import pytest

from sqa import (
    SPIN,
    Kind,
    Space,
    annihilate,
    create,
    evaluate,
    expectation,
    fock_matrix,
    from_cumulants,
    generalized_normal_order,
    generalized_normal_product,
    normal_order,
    to_cumulants,
)
from sqa import excitation as E
from tests.random_algebra import ACT, OCC, TENSORS, arrays, random_operator, seeded

AXES = ACT.indices("x y z w u v r s")
x, y, z, w, u, v, _, _ = AXES
SIZES = {False: {ACT: 5}, True: {ACT: 3}}
both_kinds = pytest.mark.parametrize("spatial", [False, True])


def string(rank, spatial, axes=AXES):
    if spatial:
        return E(*axes[: 2 * rank])
    operator = 1
    for n in reversed(range(rank)):
        operator = create(axes[n]) * operator * annihilate(axes[rank + n])
    return operator


@cache
def ensemble(spatial):
    """The lowest level of three electrons (with spin, a multiplet), and the arrays with its densities."""
    sizes = SIZES[spatial]
    values = dict(arrays(sizes[ACT]))
    two_body = next(tensor for tensor in TENSORS if tensor.name == ("g" if spatial else "v"))
    number, hamiltonian = (
        fock_matrix(each, values, sizes, spatial=spatial)
        for each in (string(1, spatial, (x, x)), two_body(x, y, z, w) * string(2, spatial))
    )
    energies, vectors = np.linalg.eigh(hamiltonian + 1e3 * (number - 3 * np.eye(len(number))) ** 2)
    level = vectors[:, energies < energies[0] + 1e-8]
    state = level @ level.T / level.shape[1]
    for rank in (1, 2, 3):
        operator = fock_matrix(string(rank, spatial), {}, sizes, AXES[: 2 * rank], spatial=spatial)
        values[f"dm{rank}"] = np.tensordot(operator, state)
    return state, values


def explicit(operator, spatial, axes=()):
    state, values = ensemble(spatial)
    return np.tensordot(fock_matrix(operator, values, SIZES[spatial], axes, spatial=spatial), state)


def derived(expression, spatial, axes=()):
    return evaluate(expression, ensemble(spatial)[1], SIZES[spatial], axes)


@both_kinds
@seeded(15)
def test_expectation_values(spatial, rng):
    operator = random_operator(rng, [ACT], spatial, longest=6, terms=3)
    assert derived(expectation(operator), spatial) == pytest.approx(explicit(operator, spatial), abs=1e-8)


def test_open_spin_labels_are_averaged_over_the_multiplet():
    spins = SPIN.indices("α β γ δ ε ζ")
    operator = 1
    for n, (orbital, spin) in enumerate(zip(AXES, spins, strict=False)):
        operator *= (create if n < 3 else annihilate)(orbital, spin)
    operator *= TENSORS[1](x, w) * TENSORS[1](u, y) * TENSORS[2](z, v)
    values = explicit(operator, True, spins)
    assert np.abs(values).max() > 0.01
    np.testing.assert_allclose(derived(expectation(operator), True, spins), values, atol=1e-9)


@both_kinds
@pytest.mark.parametrize("rank", [1, 2, 3])
def test_generalized_normal_products_have_no_expectation_value(spatial, rank):
    product = generalized_normal_product(string(rank, spatial))
    assert expectation(product) == 0
    if rank < 3:
        np.testing.assert_allclose(explicit(product, spatial, AXES[: 2 * rank]), 0, atol=1e-10)


@both_kinds
@seeded(10)
def test_generalized_normal_order_is_the_same_operator(spatial, rng):
    operator = random_operator(rng, [OCC, ACT, ACT], spatial, longest=6)
    ordered = generalized_normal_order(operator)
    assert ordered.expand() == normal_order(operator)
    assert ordered.strings.select(lambda term: not term.operators) == expectation(operator)


def test_wicks_theorem_for_a_correlated_reference():
    left, right = (generalized_normal_product(create(p) * annihilate(q)) for p, q in ((x, y), (z, w)))
    connected = to_cumulants(expectation(left * right))
    particle_hole = expectation(create(x) * annihilate(w)) * expectation(annihilate(y) * create(z))
    assert repr(connected - particle_hole) == "- cumulant2[w,y,x,z]"


def test_the_spin_free_cumulant_of_two_particles():
    def dm1(p, q):
        return expectation(E(p, q))

    expected = dm1(x, y) * dm1(z, w) - dm1(x, w) * dm1(z, y) / 2
    assert to_cumulants(expectation(E(x, y, z, w)), max_rank=1) == expected


@both_kinds
@pytest.mark.parametrize("rank", [2, 3, 4])
def test_cumulants_and_densities_convert_both_ways(spatial, rank):
    density = expectation(string(rank, spatial))
    assert from_cumulants(to_cumulants(density)) == density
    lower = from_cumulants(to_cumulants(density, max_rank=rank - 1))
    assert max(tensor.rank for term, _ in lower for tensor, _ in term.factors) == 2 * rank - 2


@both_kinds
@pytest.mark.parametrize("rank", [3, 4])
def test_the_decomposition_is_exact_for_a_fragment_beside_a_filled_one(spatial, rank):
    """With four indices in the correlated fragment, cumulants above two particles would have to span both."""
    other = Space("b", "pq", Kind.ACTIVE)
    mixed = [rank, rank + 1, 0, 1] if not spatial else [0, 1, 2, 5]

    def axes(space):
        return [index if n in mixed else space.index(index.name) for n, index in enumerate(AXES[: 2 * rank])]

    sizes = SIZES[spatial] | {OCC: 2}
    values, orbitals = ensemble(spatial)[1], sum(sizes.values())
    whole = {}
    for n in (1, 2):
        whole[f"dm{n}"] = np.zeros((orbitals,) * 2 * n)
        for block in np.ndindex((2,) * 2 * n):
            indices = [(ACT, OCC)[k].index(index.name) for k, index in zip(block, AXES, strict=False)]
            place = tuple((slice(None, -2), slice(-2, None))[k] for k in block)
            whole[f"dm{n}"][place] = evaluate(expectation(string(n, spatial, indices)), values, sizes, indices)
    exact = evaluate(expectation(string(rank, spatial, axes(OCC))), values, sizes, axes(OCC))
    decomposed = from_cumulants(to_cumulants(expectation(string(rank, spatial, axes(other))), max_rank=2))
    assert np.abs(exact).max() > 0.1
    np.testing.assert_allclose(evaluate(decomposed, whole, SIZES[spatial] | {other: 2}, axes(other)), exact, atol=1e-10)
