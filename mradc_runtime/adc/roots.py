"""The lowest roots of M, or the poles of a whole spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.adc.secular_matrix import SecularMatrix
from mradc_runtime.adc.sigma import SigmaBuilds, multiply
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import Request
from mradc_runtime.base.storage import Storage
from mradc_runtime.base.threads import serial_blas
from mradc_runtime.linalg.blocks import blocks_of
from mradc_runtime.linalg.davidson import Eigenpairs, lowest_eigenpairs
from mradc_runtime.linalg.lanczos import Poles, lanczos_poles

SPECTRUM_TOLERANCE = 1e-3
"""Of the height of the spectrum."""


def lowest_roots(
    matrix: SecularMatrix,
    sigma: SigmaBuilds,
    storage: Storage,
    log: Log,
    nroots: int,
    tol_residual: float,
    start: Array | None = None,
    rivals: Sequence[float] = (),
    irrep: int | None = None,
    lowering: Array | None = None,
) -> Eigenpairs:
    """`rivals` are the other spin's roots, which count too. `lowering` is taken off the h1 block's diagonal."""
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
            rivals=rivals,
            blocks=blocks_of(matrix.irreps, irrep),
            storage=storage,
            report=log.cycle,
        )
    return roots._replace(vectors=matrix.from_solver(roots.vectors))


def lowest_of_all(parts: Sequence[Eigenpairs], nroots: int, tol_residual: float) -> list[Eigenpairs]:
    """Those roots of each spin that are among the lowest of all."""
    values, residuals = np.concatenate([p.values for p in parts]), np.concatenate([p.residuals for p in parts])
    order = np.argsort(values, kind="stable")
    owners = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
    # A root that is left out before it has converged may belong below some that are kept.
    floor = (values - residuals)[order[nroots:]][residuals[order[nroots:]] >= tol_residual].min(initial=np.inf)
    return [
        Eigenpairs(part.values[:n], part.vectors[:n], np.where(part.values > floor, np.inf, part.residuals)[:n])
        for part, n in zip(parts, np.bincount(owners[order[:nroots]], minlength=len(parts)), strict=True)
    ]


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
