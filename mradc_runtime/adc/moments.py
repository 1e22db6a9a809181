"""T, the transition moments between the correlated orbitals and the basis."""

from __future__ import annotations

from typing import Any

import numpy as np

from mradc_generated.support import Array, Block
from mradc_runtime.adc.secular_matrix import SecularMatrix
from mradc_runtime.base.storage import batches
from mradc_runtime.kernels.operands import Operands
from mradc_runtime.memory.plan import MemoryPlan


def moments_of(vectors: Array, matrix: SecularMatrix, operands: Operands, plan: MemoryPlan) -> Array:
    """T times each vector, as [orbital, vector]."""
    basis = matrix.basis

    def project(block: Block, part: Any) -> Array:
        own, members = vectors[:, basis.places[block.bra]], basis.satellites.get(block.bra)
        if members is None or not len(own):
            return own @ part if members is None else np.zeros((0, matrix.ion_moments.shape[1]))
        return np.vstack([part.apply(members.expand(own[rows])) for rows in batches(len(own), plan.sigma_batch)])

    parts = basis.evaluate(
        (b for b in basis.manifold.moments if b.bra != "ion"), operands, project, plan.workers.moments
    )
    return sum((basis.norm * part for _, part in parts), vectors[:, basis.places["ion"]] @ matrix.ion_moments).T


def moment_matrix(matrix: SecularMatrix, operands: Operands, plan: MemoryPlan) -> Array:
    """All of T, with one row for each orbital."""
    basis, identity = matrix.basis, np.eye(matrix.ion_moments.shape[1])

    def columns(block: Block, part: Any) -> Array:
        if (members := basis.satellites.get(block.bra)) is None:
            return part.T
        groups = batches(len(identity), plan.sigma_batch)
        return np.vstack([members.pack(part.apply_transposed(identity[rows])) for rows in groups])

    values = np.zeros((len(identity), basis.dimension))
    values[:, basis.places["ion"]] = matrix.ion_moments.T
    blocks = (block for block in basis.manifold.moments if block.bra != "ion")
    for block, part in basis.evaluate(blocks, operands, columns, plan.workers.moments):
        values[:, basis.places[block.bra]] += basis.norm * part
    return values
