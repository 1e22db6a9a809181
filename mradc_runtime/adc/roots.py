"""The lowest roots of M, or the poles of a whole spectrum."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mradc_generated.support import Array
from mradc_runtime.adc.labels import adapt_roots, root_spins
from mradc_runtime.adc.moments import moments_of
from mradc_runtime.adc.secular_matrix import SecularMatrix
from mradc_runtime.adc.sigma import SigmaBuilds, multiply
from mradc_runtime.base.errors import ConvergenceWarning
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import Request
from mradc_runtime.base.storage import Storage
from mradc_runtime.base.threads import serial_blas
from mradc_runtime.kernels.operands import Operands
from mradc_runtime.linalg.davidson import Eigenpairs, lowest_eigenpairs
from mradc_runtime.linalg.lanczos import Poles, lanczos_poles
from mradc_runtime.memory.plan import MemoryPlan

SPECTRUM_TOLERANCE = 1e-3
"""Of the height of the spectrum."""


class Lines(NamedTuple):
    """Roots or poles, with their amplitudes over all orbitals. Poles converge together, and have no labels."""

    energies: Array
    amplitudes: Array
    converged: NDArray[np.bool_]
    spins: Array | None = None
    irreps: tuple[str, ...] | None = None


def lowest_roots(
    matrix: SecularMatrix,
    sigma: SigmaBuilds,
    storage: Storage,
    log: Log,
    nroots: int,
    tol_residual: float,
    start: Array | None = None,
    lowering: Array | None = None,
) -> Eigenpairs:
    """`lowering` is subtracted from the diagonal of the h1 block."""
    basis, options, apply = matrix.basis, matrix.basis.options, partial(multiply, matrix, sigma)
    diagonal = np.concatenate([matrix.h0.eigenvalues, sigma.h1_diagonal])
    log.info("%d states, %d of them h0", basis.dimension, basis.h0_size)
    with serial_blas(sigma.plan.workers.setup > 1):
        roots = lowest_eigenpairs(
            apply if lowering is None else lambda vectors: apply(vectors) - lowering * vectors,
            diagonal if lowering is None else diagonal - lowering,
            nroots,
            tol_residual=tol_residual,
            conv_tol=options.conv_tol * max(1, tol_residual / options.tol_residual) ** 2,
            max_cycle=options.max_cycle,
            favoured=basis.h0_size,
            start=None if start is None else matrix.to_solver(start),
            storage=storage,
            report=log.cycle,
        )
    return roots._replace(vectors=matrix.from_solver(roots.vectors))


def lines_of_roots(roots: Eigenpairs, matrix: SecularMatrix, operands: Operands, plan: MemoryPlan, log: Log) -> Lines:
    options = matrix.basis.options
    vectors, irreps = adapt_roots(matrix, operands.reference, roots.values, roots.vectors)
    amplitudes = _over_all_orbitals(moments_of(vectors, matrix, operands, plan), matrix, operands)
    if not (converged := roots.residuals < options.tol_residual).all():
        log.warn(
            f"roots {(np.flatnonzero(~converged) + 1).tolist()} have not converged to "
            f"tol_residual={options.tol_residual:g} in max_cycle={options.max_cycle} cycles: raise max_cycle",
            ConvergenceWarning,
        )
    _check_reach(matrix, roots.values.max(initial=-np.inf), "a root", log)
    return Lines(roots.values, amplitudes, converged, root_spins(matrix, vectors), irreps)


def spectrum_poles(
    matrix: SecularMatrix,
    sigma: SigmaBuilds,
    moments: Array,
    storage: Storage,
    log: Log,
    request: Request,
    tolerance: float,
) -> Poles:
    assert request.window
    return lanczos_poles(
        partial(multiply, matrix, sigma),
        matrix.to_solver(moments),
        request.window,
        request.broadening,
        tolerance=tolerance,
        capacity=matrix.basis.options.lanczos_vectors(len(moments)),
        storage=storage,
        report=log.progress,
    )


def lines_of_poles(poles: Poles, matrix: SecularMatrix, operands: Operands, highest: float, log: Log) -> Lines:
    if not (converged := poles.change < SPECTRUM_TOLERANCE):
        log.warn(
            f"the spectrum still changed by {poles.change:.1%} of its height after {poles.space.size} Lanczos vectors: "
            "raise the broadening or max_cycle, or narrow the window",
            ConvergenceWarning,
        )
    _check_reach(matrix, highest, "the window", log)
    return Lines(poles.energies, _over_all_orbitals(poles.amplitudes, matrix, operands), np.array(converged))


def _over_all_orbitals(values: Array, matrix: SecularMatrix, operands: Operands) -> Array:
    """Rows for the correlated orbitals, put in the order of `mo_coeff`, with zeros for the frozen ones."""
    out = np.zeros((operands.reference.mo_coeff.shape[1], values.shape[1]))
    out[np.concatenate([operands.reference.spaces[space] for space in matrix.basis.manifold.orbital_spaces])] = values
    return out


def _check_reach(matrix: SecularMatrix, highest: float, what: str, log: Log) -> None:
    """Above the last CASCI state, the lines of those that were left out are missing."""
    if matrix.basis.options.nci != "auto" and any(len(each.vectors) < each.basis.size for each in matrix.sectors):
        reach = matrix.h0_block.diagonal()[matrix.basis.places["ion"]].max()
        if highest > reach + 1e-6:
            log.warn(
                f"{what} reaches {highest:.4f} Eh, above the highest CASCI state that was included ({reach:.4f} Eh), "
                "so lines may be missing or shifted there: raise nci, or use nci='auto'"
            )
