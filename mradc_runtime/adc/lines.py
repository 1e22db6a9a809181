"""Roots and poles as the lines of a spectrum: with amplitudes and labels, and with both spins in one list."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mradc_generated.support import Array
from mradc_runtime.adc.labels import adapt_roots, common_spin, root_spins
from mradc_runtime.adc.linear_labels import linear_irreps
from mradc_runtime.adc.moments import moments_of
from mradc_runtime.adc.roots import SPECTRUM_TOLERANCE
from mradc_runtime.adc.secular_matrix import SecularMatrix
from mradc_runtime.base.errors import ConvergenceWarning
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import Options
from mradc_runtime.kernels.operands import Operands
from mradc_runtime.linalg.davidson import Eigenpairs
from mradc_runtime.linalg.lanczos import Poles
from mradc_runtime.memory.plan import MemoryPlan


class Lines(NamedTuple):
    """Roots or poles, with their amplitudes over all orbitals. Poles converge together, and have no symmetry."""

    energies: Array
    amplitudes: Array
    converged: NDArray[np.bool_]
    spins: Array
    irreps: tuple[str, ...] | None = None
    linear_irreps: tuple[str, ...] | None = None


def lines_of_roots(roots: Eigenpairs, matrix: SecularMatrix, operands: Operands, plan: MemoryPlan) -> Lines:
    vectors, irreps = adapt_roots(matrix, operands.reference, roots.values, roots.vectors)
    amplitudes = _over_all_orbitals(moments_of(vectors, matrix, operands, plan), matrix, operands)
    converged = roots.residuals < matrix.basis.options.tol_residual
    linear = None if irreps is None else linear_irreps(matrix, operands.reference, vectors, irreps)
    return Lines(roots.values, amplitudes, converged, root_spins(matrix, operands.reference, vectors), irreps, linear)


def lines_of_poles(poles: Poles, matrix: SecularMatrix, operands: Operands, log: Log) -> Lines:
    if not (converged := poles.change < SPECTRUM_TOLERANCE):
        log.warn(
            f"the spectrum still changed by {poles.change:.1%} of its height after {poles.space.size} Lanczos vectors: "
            "raise the broadening or max_cycle, or narrow the window",
            ConvergenceWarning,
        )
    count, spin = len(poles.energies), common_spin(matrix, operands.reference)
    amplitudes = _over_all_orbitals(poles.amplitudes, matrix, operands)
    return Lines(
        poles.energies, amplitudes, np.full(count, converged), np.full(count, np.nan if spin is None else spin)
    )


def merged(parts: Sequence[Lines]) -> Lines:
    """By energy. A label that some of the lines lack is dropped."""
    order = np.argsort(np.concatenate([part.energies for part in parts]), kind="stable")

    def column(values: Sequence[Any]) -> Any:
        if any(each is None for each in values):
            return None
        if isinstance(values[0], tuple):
            return tuple(map(sum(values, ()).__getitem__, order))
        return np.concatenate(values, axis=-1)[..., order]

    return Lines(*map(column, zip(*parts, strict=True)))


def check_convergence(roots: Lines, options: Options, log: Log) -> None:
    if not roots.converged.all():
        log.warn(
            f"roots {(np.flatnonzero(~roots.converged) + 1).tolist()} have not converged to "
            f"tol_residual={options.tol_residual:g} in max_cycle={options.max_cycle} cycles: raise max_cycle",
            ConvergenceWarning,
        )


def check_reach(matrices: Sequence[SecularMatrix], highest: float, what: str, log: Log) -> None:
    """Above the last CASCI state, the lines of those that were left out are missing."""
    is_cut = any(len(sector.vectors) < sector.basis.size for matrix in matrices for sector in matrix.sectors)
    if is_cut and matrices[0].basis.options.nci != "auto":
        reach = np.concatenate([each.h0_block.diagonal()[each.basis.places["ion"]] for each in matrices]).max()
        if highest > reach + 1e-6:
            log.warn(
                f"{what} reaches {highest:.4f} Eh, above the highest CASCI state that was included ({reach:.4f} Eh), "
                "so lines may be missing or shifted there: raise nci, or use nci='auto'"
            )


def _over_all_orbitals(values: Array, matrix: SecularMatrix, operands: Operands) -> Array:
    """Rows for the correlated orbitals, put in the order of `mo_coeff`, with zeros for the frozen ones."""
    out = np.zeros((operands.reference.mo_coeff.shape[1], values.shape[1]))
    out[np.concatenate([operands.reference.spaces[space] for space in matrix.basis.manifold.orbital_spaces])] = values
    return out
