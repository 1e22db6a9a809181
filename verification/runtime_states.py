"""Converts between vectors over all determinants and the runtime's `States`, on which some kernels act."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import combinations, product
from typing import Any

import numpy as np
import scipy.linalg

from mradc_runtime.active.casci import ion_sectors
from mradc_runtime.active.multiplets import Projected, ion_spins
from mradc_runtime.active.states import Component, States
from verification.determinants import ALPHA, BETA, Array, Bits, Ladder, act


@cache
def _layout(norb: int, nelec: tuple[int, int]) -> tuple[Bits, Array]:
    """The determinant and the sign at each [alpha string, beta string] of the runtime."""
    alpha, beta = (sorted(combinations(range(norb), n), key=lambda string: string[::-1]) for n in nelec)
    made = [
        act((*(Ladder(p, ALPHA, True) for p in a), *(Ladder(p, BETA, True) for p in b)), np.zeros(1, dtype=np.int64))
        for a, b in product(alpha, beta)
    ]
    _, bits, signs = (np.reshape(each, (len(alpha), len(beta))) for each in zip(*made, strict=True))
    return bits, signs


def _component(vectors: Array, norb: int, nelec: tuple[int, int], length: float = 1.0) -> Component:
    """The part of each vector that has these electrons, scaled to a length."""
    bits, signs = _layout(norb, nelec)
    part = np.ascontiguousarray(vectors[..., bits] * signs)
    return Component(nelec, part * length / np.linalg.norm(part, axis=(-2, -1), keepdims=True))


def _highest(electrons: int, twice_spin: int) -> tuple[int, int]:
    return (electrons + twice_spin) // 2, (electrons - twice_spin) // 2


def as_reference(ensemble: Array, norb: int, electrons: int, twice_spin: int) -> States:
    """The runtime holds only the component with Ms = S."""
    component = _component(ensemble, norb, _highest(electrons, twice_spin))
    return States(norb, (), {(): component}, flip_symmetric=twice_spin == 0)


def as_projected(reference: States, charge: int, spin: float) -> Projected:
    (chosen,) = (each for each in ion_spins(reference.components[()].nelec, charge) if each.spin == spin)
    return Projected(reference, chosen)


def as_ions(families: Mapping[int, Array], reference: States, charge: int) -> Iterator[States]:
    """Of each family of ion states, the runtime holds one component, whose weight stands for the sum over all."""
    sectors = ion_sectors(reference.norb, reference.components[()].nelec, charge)
    by_spin = {nelec[0] - nelec[1]: (nelec, sigma, weight) for nelec, sigma, weight in sectors}
    for twice_spin, vectors in families.items():
        nelec, sigma, weight = by_spin[twice_spin]
        component = _component(vectors[:, sigma], reference.norb, nelec, weight)
        yield States(reference.norb, (len(vectors),), {(sigma,): component})


def as_vectors(states: States) -> Array:
    """[*labels, *spins, determinant]"""
    spins = len(next(iter(states.components)))
    vectors = np.zeros((*states.shape, *(2,) * spins, 4**states.norb))
    for key, (nelec, part) in states.components.items():
        bits, signs = _layout(states.norb, nelec)
        place: Any = (..., *key, bits)
        vectors[place] = part * signs
    return vectors


def ion_matrix(operator: Callable[[Any], Any], ions: Iterator[States]) -> Array:
    """The symmetric part of a spin-free operator between ion states."""
    blocks = []
    for family in ions:
        ((nelec, weighted),) = family.components.values()
        unit = weighted / np.linalg.norm(weighted, axis=(-2, -1), keepdims=True)
        states = States(family.norb, family.shape, {(): Component(nelec, unit)})
        blocks.append(as_vectors(states) @ as_vectors(operator(states)).T)
    whole = scipy.linalg.block_diag(*blocks)
    return (whole + whole.T) / 2
