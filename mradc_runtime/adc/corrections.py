"""What the CASCI states outside the basis would do to a root.

The residual of the root over the ion's whole active space needs the transposes of the couplings. It is turned into a
correction with the active Hamiltonian alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mradc_generated.support import Argument, Array, LinearMap, split
from mradc_runtime.active.transpose import Pullback
from mradc_runtime.adc.ion_states import BySector, IonSector
from mradc_runtime.adc.operator_basis import OperatorBasis
from mradc_runtime.adc.secular_matrix import SecularMatrix
from mradc_runtime.base.storage import batches
from mradc_runtime.base.threads import serial_blas
from mradc_runtime.kernels.operands import Operands, ion_arguments
from mradc_runtime.linalg.blocks import Integers, members_of_blocks
from mradc_runtime.linalg.subspace import Subspace, row_norms

_RESONANCE_WIDTH = 0.03
_INNER_CYCLES = 7


class Gradient(NamedTuple):
    """From the coefficients of the class `ket` to those of the `densities` that couple it to a CASCI state."""

    ket: str
    densities: list[Argument]
    map: LinearMap


def gradients(basis: OperatorBasis, operands: Operands) -> list[Gradient]:
    couplings = [kernel for block in basis.ion_couplings for kernel in basis.kernels(block)]
    maps = zip(couplings, basis.evaluate(basis.manifold.gradients, operands), strict=True)
    return [Gradient(block.ket, ion_arguments([kernel]), part) for kernel, (block, part) in maps]


def corrections(
    matrix: SecularMatrix, couplings: list[Gradient], operands: Operands, values: Array, vectors: Array
) -> tuple[BySector, Array]:
    """One correction for each root, and how much these are expected to move the roots."""
    if not len(values):
        return [sector.vectors[:0] for sector in matrix.sectors], np.zeros(0)
    # A pole of a spectrum may mix degenerate partners. The other is corrected once they have split.
    irreps = matrix.irreps_of(vectors)
    vectors = vectors * np.equal.outer(irreps, matrix.irreps)
    coefficients = _density_coefficients(couplings, operands, matrix.basis.expand(vectors / matrix.basis.norm))
    solved = []
    with serial_blas():
        for sector in matrix.sectors:
            residuals = matrix.ion_part(sector, vectors) @ sector.products + _pull(sector, operands, coefficients)
            solved.append(_solve(sector, residuals, values + operands.reference.active_energy, irreps))
    return [rows for rows, _ in solved], sum((shifts for _, shifts in solved), np.zeros(len(values)))


def _density_coefficients(couplings: list[Gradient], operands: Operands, trial: dict[str, Array]) -> dict[str, Array]:
    coefficients: dict[str, Array] = {}
    parts = operands.run_each(lambda each: each.map.apply(trial[each.ket]), couplings, ())
    for (_, densities, _), packed in zip(couplings, parts, strict=True):
        shapes = (tuple(map(operands.reference.size, each.spaces[1:])) for each in densities)
        for density, part in zip(densities, split(packed, *shapes), strict=True):
            coefficients[density.name] = coefficients.get(density.name, 0) + part
    return coefficients


def probes(sector: IonSector, operands: Operands, charge: int) -> Array:
    """a_x|0>, or its mirror image."""
    return _pull(sector, operands, {"tdm_ion_d_ref" if charge > 0 else "tdm_ion_c_ref": np.eye(operands["na"])})


def _pull(sector: IonSector, operands: Operands, coefficients: dict[str, Array]) -> Array:
    """Σ coefficient * density, as a function of the CASCI state: a vector in its spin basis."""
    count = len(next(iter(coefficients.values()), []))
    total, backwards = np.zeros((count, sector.basis.size)), operands.with_ion(ion=Pullback(sigma=sector.sigma))
    for rows in batches(count, sector.batch):
        for name, array in coefficients.items():
            sector.basis.coordinates(backwards[name].pull(array[rows]), total[rows])
    return sector.weight * total if count else np.zeros(())


def _solve(sector: IonSector, residuals: Array, energies: Array, irreps: Integers) -> tuple[Array, Array]:
    """Each irrep on its own."""
    solution, shifts = np.zeros_like(residuals), np.zeros(len(residuals))
    for rows in members_of_blocks(irreps):
        if len(members := np.flatnonzero(sector.basis.irreps == irreps[rows[0]])):
            block = np.ix_(rows, members)
            solution[block], shifts[rows] = _solve_within(sector, members, residuals[block], energies[rows])
    return solution, shifts


def _solve_within(sector: IonSector, members: Integers, residuals: Array, energies: Array) -> tuple[Array, Array]:
    """(H0 - energy) δ = -residual outside the set, damped where a state there is resonant."""
    hamiltonian, known = sector.hamiltonian, sector.vectors.take(members, axis=1)
    known = known[known.any(axis=1)]

    def outside(rows: Array) -> Array:
        return rows - rows @ known.T @ known

    def apply(rows: Array) -> Array:
        whole = np.zeros((len(rows), sector.basis.size))
        whole[:, members] = rows
        return outside(hamiltonian.apply(whole).take(members, axis=1))

    space, residuals = Subspace(apply, _INNER_CYCLES * len(residuals), len(members)), outside(residuals)
    scale = np.maximum(abs(hamiltonian.diagonal[members] - energies[:, None]), 0.2)
    solution, shifts, remainder = np.zeros_like(residuals), np.zeros(len(residuals)), residuals
    for _ in range(_INNER_CYCLES):
        open_rows = (row_norms(remainder) > 0.03 * row_norms(residuals)) & (row_norms(residuals) > 1e-4)
        if not space.extend(outside((remainder / scale)[open_rows])):
            break
        levels, rotation = space.ritz()
        gaps, overlaps = levels - energies[:, None], space.overlaps(residuals) @ rotation.T
        weights = -overlaps * gaps / (gaps**2 + _RESONANCE_WIDTH**2)
        solution, remainder = space.expand(energies, weights @ rotation)
        remainder += residuals
        shifts = (overlaps**2 / np.hypot(gaps, _RESONANCE_WIDTH)).sum(axis=1)
    return solution, shifts
