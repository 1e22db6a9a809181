"""The lowest states of an active space that have one spin, over all spatial symmetries or within one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from pyscf import ao2mo

from mradc_generated.support import Array
from mradc_runtime.active.casci import ActiveHamiltonian
from mradc_runtime.active.packing import Packing
from mradc_runtime.active.spin import SpinBasis
from mradc_runtime.active.strings import Integers
from mradc_runtime.base.threads import serial_blas
from mradc_runtime.reference.point_group import determinant_irreps

DEGENERATE = 1e-5
"""Hartree between the states of one level."""
_MULTIPLICITIES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")


class ActiveProblem(NamedTuple):
    """`irreps` are those of the orbitals, and all 0 without symmetry. The spin is half the excess of alpha."""

    h: Array
    eri: Array
    constant: float
    nelec: tuple[int, int]
    irreps: Integers


class CasStates(NamedTuple):
    """`vectors` are [state, alpha string, beta string]."""

    energies: Array
    vectors: Array
    irreps: Integers
    converged: bool = True

    def select(self, which: Any) -> CasStates:
        return CasStates(self.energies[which], self.vectors[which], self.irreps[which], self.converged)

    def joined(self, other: CasStates) -> CasStates:
        energies, vectors, irreps = (np.concatenate([self[n], other[n]]) for n in (0, 1, 2))
        return CasStates(energies, vectors, irreps, self.converged and other.converged)

    def in_order(self, tie: float) -> CasStates:
        """By energy, and within `tie` by representation, so that rounding never decides."""
        by_energy = self.select(np.argsort(self.energies, kind="stable"))
        levels = np.cumsum(np.diff(by_energy.energies, prepend=-np.inf) > tie)
        return by_energy.select(np.lexsort((by_energy.irreps, levels)))


def multiplicity_name(twice_spin: int) -> str:
    return _MULTIPLICITIES[twice_spin] if twice_spin < len(_MULTIPLICITIES) else f"{twice_spin + 1}-plet"


def active_problem(cas: Any, orbitals: Array, nelec: tuple[int, int], irreps: Integers | None) -> ActiveProblem:
    """`cas` is a PySCF object with the sizes and the Hamiltonian. `orbitals` and `irreps` include the inactive."""
    active = slice(cas.ncore, cas.ncore + cas.ncas)
    h, constant = cas.get_h1eff(orbitals)
    eri = ao2mo.restore(1, cas.get_h2eff(orbitals), cas.ncas)
    labels = np.zeros(cas.ncas, dtype=np.int64) if irreps is None else irreps[active]
    return ActiveProblem(*allowed_integrals(np.asarray(h), eri, labels), float(constant), nelec, labels)


def allowed_integrals(h: Array, eri: Array, irreps: Integers) -> tuple[Array, Array]:
    """Nearly symmetric orbitals leave forbidden ones. To drop them errs in second order, but to pack them in first."""
    pairs = irreps[:, None] ^ irreps
    return h * (pairs == 0), eri * (pairs[:, :, None, None] == pairs)


def irrep_basis(orbital_irreps: Integers, nelec: tuple[int, int], irrep: int | None) -> SpinBasis | None:
    """None if no state has this representation."""
    packing = Packing(tuple(orbital_irreps.tolist()))
    if irrep is None:
        return SpinBasis(len(orbital_irreps), nelec, packing=packing)
    allowed = determinant_irreps(orbital_irreps, nelec) == irrep
    return SpinBasis(len(orbital_irreps), nelec, allowed, packing) if allowed.any() else None


def lowest_states(
    problem: ActiveProblem,
    count: int,
    irrep: int | None = None,
    *,
    tolerance: float,
    start: Array | None = None,
    width: float = DEGENERATE,
) -> CasStates:
    """`count` states and the rest of their last level of this `width`, or all there are. Each has one irrep."""
    basis = irrep_basis(problem.irreps, problem.nelec, irrep)
    if basis is None:
        return CasStates(np.zeros(0), np.zeros((0, 0, 0)), np.zeros(0, dtype=np.int64))
    hamiltonian = ActiveHamiltonian(problem.h, problem.eri, problem.nelec, basis)
    guess = None if start is None else basis.from_determinants(start)
    with serial_blas():
        pairs = hamiltonian.lowest(min(count, basis.size), tolerance=tolerance, degenerate_gap=width, start=guess)
    labels = np.rint(basis.average(determinant_irreps(problem.irreps, problem.nelec).ravel().astype(float)))
    energies, vectors, irreps = _adapted(pairs.values, pairs.vectors, labels)
    converged = bool((pairs.residuals < 10 * tolerance).all())
    return CasStates(energies + problem.constant, basis.to_determinants(vectors), irreps, converged).in_order(1e-9)


def _adapted(energies: Array, vectors: Array, labels: Array) -> tuple[Array, Array, Integers]:
    """The solver mixes the representations of states that lie close together. This takes them apart."""
    irreps = np.unique(labels)
    spectra = [np.linalg.eigh((part := vectors[:, labels == irrep]) @ part.T) for irrep in irreps]
    heaviest = np.argsort(-np.concatenate([weights for weights, _ in spectra]))[: len(vectors)]
    counts = np.bincount(heaviest // len(vectors), minlength=len(irreps))
    values, adapted = [], []
    for irrep, count, (_, mixing) in zip(irreps, counts, spectra, strict=True):
        span = mixing[:, len(vectors) - count :]
        levels, rotation = np.linalg.eigh(span.T * energies @ span)
        pure = (span @ rotation).T @ vectors * (labels == irrep)
        values.append(levels)
        adapted.append(pure / np.linalg.norm(pure, axis=1, keepdims=True))
    return np.concatenate(values), np.concatenate(adapted), irreps.repeat(counts).astype(np.int64)
