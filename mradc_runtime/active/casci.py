"""Eigenstates of the active Hamiltonian with a given spin."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from math import sqrt

import numpy as np
from pyscf.fci import direct_spin1
from scipy.linalg import block_diag

from mradc_generated.casci import m_ion_ion
from mradc_generated.support import Array
from mradc_runtime.active.operator_sums import plain_sum
from mradc_runtime.active.spin import SpinBasis
from mradc_runtime.active.states import States
from mradc_runtime.active.strings import Integers
from mradc_runtime.base.storage import batches
from mradc_runtime.linalg.blocks import blocks_of
from mradc_runtime.linalg.davidson import Eigenpairs, Report, follow_eigenpair, lowest_eigenpairs

_MODEL_DETERMINANTS = 600
_BATCH_ELEMENTS = 1.5e6


class ActiveHamiltonian:
    """The active Hamiltonian on the states of one electron count and spin, in their `SpinBasis`."""

    def __init__(self, h: Array, eri: Array, nelec: tuple[int, int], basis: SpinBasis | None = None) -> None:
        self._h, self._eri = h, eri
        self.basis = basis or SpinBasis(len(h), nelec)
        # With vanishing densities, the kernel subtracts no reference energy.
        self._operator = plain_sum([m_ion_ion.m0(dm1=np.zeros_like(h), dm2=np.zeros_like(eri), eri_aaaa=eri, h_aa=h)])

    def apply(self, vectors: Array) -> Array:
        return apply_operator(self._operator, self.basis, vectors, _BATCH_ELEMENTS / self.basis.packed_size)

    def lowest(
        self,
        count: int,
        *,
        tolerance: float,
        degenerate_gap: float,
        start: Array | None = None,
        rivals: Sequence[float] = (),
        irrep: int | None = None,
        report: Report | None = None,
    ) -> Eigenpairs:
        diagonal, places, rotation = self._model

        def rotate(vectors: Array, matrix: Array) -> Array:
            vectors = vectors.copy()
            vectors[:, places] = vectors[:, places] @ matrix
            return vectors

        pairs = lowest_eigenpairs(
            lambda vectors: rotate(self.apply(rotate(vectors, rotation.T)), rotation),
            diagonal,
            count,
            tol_residual=tolerance,
            degenerate_gap=degenerate_gap,
            max_cycle=500,
            start=None if start is None else rotate(start, rotation),
            rivals=rivals,
            blocks=blocks_of(self.basis.irreps, irrep),
            report=report,
        )
        return pairs._replace(vectors=rotate(pairs.vectors, rotation.T))

    def refine(self, vector: Array, *, tolerance: float) -> Eigenpairs:
        """The eigenstate next to an approximate one, which need not be the lowest."""
        return follow_eigenpair(self.apply, self.diagonal, vector, tol_residual=tolerance)

    @cached_property
    def diagonal(self) -> Array:
        """Averaged over each configuration, which is enough for a preconditioner."""
        return self.basis.average(self._diagonal)

    @cached_property
    def _diagonal(self) -> Array:
        if not len(self._h):
            return np.zeros(1)
        return np.asarray(direct_spin1.make_hdiag(self._h, self._eri, len(self._h), self.basis.nelec)).ravel()

    @cached_property
    def _model(self) -> tuple[Array, Integers, Array]:
        """The diagonal after a rotation that diagonalizes the lowest configurations; their places; that rotation."""
        diagonal, places, rotations = self.diagonal.copy(), [], []
        for irrep in np.flatnonzero(np.bincount(self.basis.irreps)):
            states, matrix = self._between_lowest(int(irrep))
            diagonal[states], rotation = np.linalg.eigh(matrix)
            places.append(states)
            rotations.append(rotation)
        return diagonal, np.concatenate(places), block_diag(*rotations)

    def _between_lowest(self, irrep: int) -> tuple[Integers, Array]:
        places, determinants, coupling = self.basis.lowest_configurations(self._diagonal, _MODEL_DETERMINANTS, irrep)
        wanted = np.ones_like(self._diagonal)
        wanted[determinants] = 0
        found, matrix = direct_spin1.pspace(
            self._h, self._eri, len(self._h), self.basis.nelec, wanted, len(determinants)
        )
        np.fill_diagonal(matrix, self._diagonal[found])
        coupling = coupling[np.argsort(determinants)][np.argsort(np.argsort(found))]
        return places, coupling.T @ matrix @ coupling


def apply_operator(
    operator: Callable[[States], States], basis: SpinBasis, vectors: Array, batch: float = np.inf
) -> Array:
    """A spin-free operator on vectors of a spin basis, `batch` at a time. Their parts of each irrep count singly."""
    out = np.zeros_like(vectors)
    if not basis.packing.pays:
        for rows in batches(len(vectors), min(batch, len(vectors))):
            basis.coordinates(operator(basis.states(vectors[rows])), out[rows])
        return out
    parts = [(n, irrep) for n, vector in enumerate(vectors) for irrep in basis.irreps_in(vector)]
    for chosen in batches(len(parts), min(batch, len(parts))):
        origins, irreps = zip(*parts[chosen], strict=True)
        states = basis.projections([vectors[n] for n in origins], np.array(irreps))
        basis.coordinates(operator(states), [out[n] for n in origins])
    return out


def ion_sectors(norb: int, nelec: tuple[int, int], charge: int) -> list[tuple[tuple[int, int], int, float]]:
    """For the spins S + ½ and S - ½ of the ion: its electrons, the spin σ that reaches its highest Ms, and a weight.

    A sum over σ and over the ensemble of the reference equals that one element times the weight (Wigner-Eckart).
    """
    sectors = []
    twice_spin = nelec[0] - nelec[1]
    for sigma in (0, 1):
        ion = nelec[0] - charge * (sigma == 0), nelec[1] - charge * (sigma == 1)
        if norb >= ion[0] >= ion[1] >= 0:
            rises = ion[0] - ion[1] > twice_spin
            sectors.append((ion, sigma, sqrt(2 * (twice_spin + 2) / (twice_spin + 1) if rises else 2)))
    return sectors
