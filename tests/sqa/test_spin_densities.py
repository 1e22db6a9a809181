"""Expectation values on one member of a multiplet, and the spin projector, against determinants."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from sqa import (
    SPIN,
    State,
    Tensor,
    annihilate,
    create,
    delta,
    evaluate,
    expectation,
    fock_matrix,
    spin_projector,
    spin_z,
)
from sqa import excitation as E
from tests.random_algebra import ACT, OCC

x, y, z, w, u, v = ORBITALS = ACT.indices("x y z w u v")
sigma, tau, rho, kappa, _, _ = SPINS = SPIN.indices("σ τ ρ κ λ μ")
i, j = OCC.indices("i j")
SIZES = {ACT: 3, OCC: 1}
LADDERS = fock_matrix(annihilate(x, sigma), {}, {ACT: 4}, (x, sigma), spatial=True)
"""The three active orbitals, and then the occupied one."""
RAISING = sum(p[0].T @ p[1] for p in LADDERS)
TWICE_MS = sum(p[0].T @ p[0] - p[1].T @ p[1] for p in LADDERS).diagonal()
SPIN_SQUARED = RAISING.T @ RAISING + np.diag(TWICE_MS / 2 * (TWICE_MS / 2 + 1))


def projector(spin):
    values, vectors = np.linalg.eigh(SPIN_SQUARED)
    chosen = vectors[:, abs(values - spin * (spin + 1)) < 1e-6]
    return chosen @ chosen.T


@cache
def multiplet(electrons, spin):
    """A random one with the occupied orbital filled, from Ms = S down."""
    numbers = np.arange(256)
    allowed = (numbers >= 192) & (np.bitwise_count(numbers) == electrons + 2) & (2 * spin == TWICE_MS)
    members = [projector(spin) @ (np.random.default_rng(0).normal(size=256) * allowed)]
    for _ in range(round(2 * spin)):
        members.append(RAISING.T @ members[-1])
    return [each / np.linalg.norm(each) for each in members]


def emptied(state, count):
    """[orbital, spin, orbital, spin, ..., determinant]; the first operator acts first."""
    for _ in range(count):
        state = np.einsum("psde,...e->...psd", LADDERS[:3], state, optimize=True)
    return state


def densities(state, weights=(1, 1)):
    """As docs/sqa.md defines them: the weighted pairs come first."""
    arrays = {}
    for rank in 1, 2, 3:
        prefixes = {"s" * n: [(1, -1)] * n for n in range(rank + 1)} | {"p": [weights]}
        for prefix, marks in prefixes.items():
            total, removed = 0, emptied(state, rank)
            for spins in product((0, 1), repeat=rank):
                part = removed[tuple(each for spin in spins for each in (slice(None), spin))]
                weight = np.prod([mark[spin] for mark, spin in zip(marks, spins, strict=False)])
                total = total + weight * np.tensordot(part, part, (-1, -1))
            arrays[f"{prefix}dm{rank}"] = total.transpose([n + k for n in range(rank) for k in (0, rank)])
    return arrays


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_every_spin_block_on_each_member_of_a_multiplet(rank):
    pairs, string = list(zip(ORBITALS, SPINS, strict=True)), 1
    for n in reversed(range(rank)):
        string = create(*pairs[n]) * string * annihilate(*pairs[rank + n])
    resolved, averaged = expectation(string, averaged=False), expectation(string)
    axes, members = [index for pair in pairs[: 2 * rank] for index in pair], multiplet(4, 1)
    blocks = [np.tensordot(emptied(each, rank), emptied(each, rank), (-1, -1)) for each in members]
    for state, block in zip(members[:2], blocks, strict=False):
        assert evaluate(resolved, densities(state), SIZES, axes) == pytest.approx(block, abs=1e-12)
    assert evaluate(averaged, densities(members[0]), SIZES, axes) == pytest.approx(np.mean(blocks, 0), abs=1e-12)
    assert abs(blocks[0] - np.mean(blocks, 0)).max() > 0.01


def test_only_one_state_has_a_spin_density():
    density = spin_z(sigma, tau) * create(x, sigma) * annihilate(y, tau)
    assert str(expectation(density, averaged=False)) == "sdm1[x,y]"
    assert expectation(density) == 0
    assert expectation(spin_z(sigma, tau) * create(i, sigma) * annihilate(j, tau), averaged=False) == 0
    assert expectation(E(x, y) * E(z, w), averaged=False) == expectation(E(x, y) * E(z, w))
    assert expectation(spin_z(sigma, rho) * spin_z(rho, tau)) == delta(sigma, tau)


def test_the_square_of_ms():
    def twice_ms(orbital, left, right):
        return (spin_z(left, right) * create(orbital, left) * annihilate(orbital, right)).simplify()

    square = expectation(twice_ms(x, sigma, tau) * twice_ms(y, rho, kappa), averaged=False)
    values = [evaluate(square, densities(state), SIZES) for state in multiplet(3, 1.5)]
    assert values == pytest.approx([9, 1, 1, 9])


@pytest.mark.parametrize(("electrons", "spin"), [(3, 0.5), (4, 1), (3, 1.5)])
@pytest.mark.parametrize("step", [0.5, -0.5])
def test_the_projector_gives_the_elements_of_one_total_spin(electrons, spin, step):
    """Between a core hole with an active excitation, and one whose spin is exchanged with an active electron's."""
    members, g = multiplet(electrons, spin), Tensor("g", 4)
    arrays = {"g": np.random.default_rng(1).normal(size=(4,) * 4)}
    operator = g(i, u, v, j) * E(i, u, v, j)
    bra, ket = annihilate(OCC.index("k"), sigma) * E(x, y), annihilate(z, tau) * E(w, OCC.index("l"))
    element = expectation(spin_projector(sigma, tau) * bra.adjoint() * operator * ket, averaged=False) / 2
    k = 1 if step > 0 else -(spin + 1) / spin
    # Removing an alpha electron lowers Ms.
    axes = (x, y, z, w, *OCC.indices("k l"))
    value = evaluate(element, arrays | densities(members[0], (1 - k, 1 + k)), SIZES, axes)[..., 0, 0]

    excitations = np.einsum("psde,qsdf->pqef", LADDERS, LADDERS, optimize=True)
    between = projector(spin + step) @ fock_matrix(operator, arrays, SIZES, spatial=True)
    states = np.transpose(members)
    left = LADDERS[3, 0] @ (excitations[:3, :3] @ states)
    right = between @ (LADDERS[:3, None, 0] @ (excitations[:3, 3] @ states))
    weight = (2 * (spin + step) + 1) / (2 * (2 * spin + 1))
    assert value == pytest.approx(np.einsum("xydm,zwdm->xyzw", left, right) / len(members) / weight, abs=1e-12)
    assert abs(value).max() > 0.01


def test_a_spin_matrix_between_other_states_is_refused():
    string = State("a").bra() * spin_z(sigma, tau) * create(x, sigma) * annihilate(y, tau) * State("b").ket()
    with pytest.raises(ValueError, match="needs the reference as its bra"):
        expectation(string, averaged=False)
    with pytest.raises(ValueError, match="not spin-free"):
        expectation(string)
