"""The parts of M that are held as matrices: the primary block, and the rows of the CASCI states."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mradc_generated.support import Array, Block
from mradc_runtime.adc.ion_states import BySector, IonSector, Operator, empty_sectors
from mradc_runtime.adc.operator_basis import OperatorBasis
from mradc_runtime.kernels.operands import Operands
from mradc_runtime.kernels.selection import has_ions
from mradc_runtime.linalg.blocks import Eigensystem, Integers, blocked_eigh


@dataclass(frozen=True, eq=False)
class SecularMatrix:
    """`ion_rows` couple each CASCI state to all states of other classes, and `ion_moments` are its row of T.

    The solvers work in a basis in which the h0 block is diagonal. `to_solver` and `from_solver` convert, in place.
    """

    basis: OperatorBasis
    primary: Array
    sectors: tuple[IonSector, ...]
    ion_rows: Array
    ion_moments: Array

    @cached_property
    def h0_block(self) -> Array:
        ions, coupling = np.zeros((self.basis.nion,) * 2), self.ion_rows[:, : self.basis.nprimary]
        for sector in self.sectors:
            ions[np.ix_(sector.places, sector.places)] = sector.vectors @ sector.products.T
        block = np.block([[self.primary, coupling.T], [coupling, ions]])
        return (block + block.T) / 2

    @cached_property
    def h0(self) -> Eigensystem:
        return blocked_eigh(self.h0_block, self.irreps[: self.basis.h0_size])

    @cached_property
    def irreps(self) -> Integers:
        """Of each state, in the solvers' basis too."""
        symmetry, ions = self.basis.symmetry, np.zeros(self.basis.nion, dtype=np.int64)
        for sector in self.sectors:
            ions[list(sector.places)] = sector.irreps_of(sector.vectors)
        satellites = (each.irreps ^ symmetry.state for each in self.basis.satellites.values())
        return np.concatenate(
            [symmetry.of_spaces(self.basis.manifold.primary.labels) ^ symmetry.state, ions, *satellites]
        )

    def irreps_of(self, vectors: Array) -> Integers:
        return self.irreps[abs(vectors).argmax(axis=1)] if len(vectors) else self.irreps[:0]

    def to_solver(self, vectors: Array) -> Array:
        vectors[:, : self.basis.h0_size] = vectors[:, : self.basis.h0_size] @ self.h0.eigenvectors
        return vectors

    def from_solver(self, vectors: Array) -> Array:
        vectors[:, : self.basis.h0_size] = vectors[:, : self.basis.h0_size] @ self.h0.eigenvectors.T
        return vectors

    def ion_part(self, sector: IonSector, vectors: Array) -> Array:
        """The coefficients of the states of one sector."""
        return vectors[:, self.basis.places["ion"]][:, sector.places]


def primary_block(basis: OperatorBasis, operands: Operands) -> Array:
    blocks = (block for block in basis.manifold.hamiltonian if block.bra == block.ket == basis.primary)
    return sum((part[..., 0] for _, part in basis.evaluate(blocks, operands)), np.zeros((basis.nprimary,) * 2))


def without_ions(basis: OperatorBasis, operands: Operands, primary: Array) -> SecularMatrix:
    sectors = empty_sectors(operands, basis.manifold.charge) if has_ions(basis.manifold) else ()
    norb = sum(map(operands.reference.size, basis.manifold.orbital_spaces))
    return SecularMatrix(basis, primary, sectors, np.zeros((0, basis.dimension)), np.zeros((0, norb)))


def ion_operators(basis: OperatorBasis, operands: Operands) -> list[Operator]:
    """Their sum gives M between CASCI states."""
    (block,) = (block for block in basis.manifold.hamiltonian if block.ket == "ion")
    return [operands.call(kernel) for kernel in basis.kernels(block)]


def with_ions(
    matrix: SecularMatrix, operands: Operands, states: BySector, products: BySector, workers: int
) -> SecularMatrix:
    """With more CASCI states. `operands` has their transition densities, and `workers` are those of T."""
    basis, sectors, nion = matrix.basis, [], matrix.basis.nion
    for sector, vectors, applied in zip(matrix.sectors, states, products, strict=True):
        sectors.append(sector.extended(vectors, applied, nion))
        nion += len(vectors)

    def pack(block: Block, part: Array) -> Array:
        return part[..., 0] if block.ket == basis.primary else basis.satellites[block.ket].pack(part)

    rows, places = np.zeros((nion - basis.nion, basis.dimension - basis.nion)), replace(basis, nion=0).places
    for block, part in basis.evaluate(basis.ion_couplings, operands, pack):
        rows[:, places[block.ket]] += part / basis.norm
    moments = basis.evaluate((b for b in basis.manifold.moments if b.bra == "ion"), operands, workers=workers)
    return SecularMatrix(
        replace(basis, nion=nion),
        matrix.primary,
        tuple(sectors),
        np.vstack([matrix.ion_rows, rows]) if basis.nion else rows,
        np.vstack([matrix.ion_moments, sum(part for _, part in moments)]),
    )
