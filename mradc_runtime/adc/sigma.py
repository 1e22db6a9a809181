"""Sigma builds: M times trial vectors, for the blocks that are never formed."""

from __future__ import annotations

from math import ceil
from typing import NamedTuple

import numpy as np

from mradc_generated.arguments import arguments_of
from mradc_generated.support import Argument, Array, Block, LinearMap
from mradc_runtime.adc.operator_basis import OperatorBasis
from mradc_runtime.adc.secular_matrix import SecularMatrix
from mradc_runtime.base.storage import batches
from mradc_runtime.base.threads import run_each
from mradc_runtime.kernels.operands import Operands
from mradc_runtime.memory.plan import MemoryPlan

_WIDE = 64
"""From this many active components, a block is bound by its intermediates, so workers can share its vectors."""


class SigmaBuilds(NamedTuple):
    """`maps` hold their constant parts. `h1_diagonal` is the preconditioner of the satellites."""

    maps: list[tuple[Block, LinearMap]]
    h1_diagonal: Array
    plan: MemoryPlan


def sigma_builds(basis: OperatorBasis, operands: Operands, plan: MemoryPlan, *, for_roots: bool) -> SigmaBuilds:
    """Only the search for roots needs the diagonal beyond the zeroth order."""
    blocks = [block for block in basis.manifold.hamiltonian if block.bra != "ion" and block.ket in basis.satellites]
    maps = basis.evaluate(blocks, operands)
    diagonal = {name: each.energies for name, each in basis.satellites.items()}
    for block in blocks:
        if for_roots and block.diagonal and basis.kernels(block):
            values = block.diagonal(
                **{each.name: _counted_once(each, operands) for each in arguments_of(block.diagonal)}
            )
            diagonal[block.ket] = diagonal[block.ket] + basis.satellites[block.ket].pack_diagonal(values)
    return SigmaBuilds(maps, np.concatenate([np.zeros(0), *diagonal.values()]), plan)


def multiply(matrix: SecularMatrix, sigma: SigmaBuilds, vectors: Array) -> Array:
    """M times each row, in the basis of the solvers."""
    basis, (h0_energies, h0_vectors) = matrix.basis, matrix.h0
    h0, h1, places = slice(basis.h0_size), slice(basis.h0_size, None), basis.places
    ion_rows = matrix.ion_rows[:, basis.nprimary :]
    out = vectors * np.concatenate([h0_energies, *(each.energies for each in basis.satellites.values())])
    for rows in batches(len(vectors), sigma.plan.sigma_batch):
        plain = vectors[rows, h0] @ h0_vectors.T
        products = _apply_maps(sigma, basis.expand(vectors[rows], plain), len(plain))
        for name, each in basis.satellites.items():
            out[rows, places[name]] += each.pack(products[name])
        out[rows, h0] += np.hstack([products[basis.primary][..., 0], vectors[rows, h1] @ ion_rows.T]) @ h0_vectors
        out[rows, h1] += plain[:, places["ion"]] @ ion_rows
    return out


def _apply_maps(sigma: SigmaBuilds, trial: dict[str, Array], count: int) -> dict[str, Array]:
    products, workers = {name: np.zeros_like(array) for name, array in trial.items()}, sigma.plan.workers.sigma
    tasks = [(block.bra, block.ket, each.apply) for block, each in sigma.maps]
    tasks += [(block.ket, block.bra, each.apply_transposed) for block, each in sigma.maps if block.bra != block.ket]
    # The blocks between the largest classes take longest, so they start first.
    tasks.sort(key=lambda task: -trial[task[0]].size * trial[task[1]].size)
    wide = {name for name, array in trial.items() if array.shape[-1] >= _WIDE}
    shares = [
        (bra, trial[ket][rows], apply, rows)
        for bra, ket, apply in tasks
        for rows in batches(count, ceil(count / workers) if {bra, ket} <= wide else count)
    ]
    for group in batches(len(shares), 1 if workers == 1 else len(shares)):
        parts = run_each(lambda share: share[2](share[1]), shares[group], workers)
        for (name, _, _, rows), part in zip(shares[group], parts, strict=True):
            products[name][rows] += part
    return products


def _counted_once(argument: Argument, operands: Operands) -> Array:
    """For two equal labels, (ii|jj) and (ij|ij) are the same integral."""
    value = operands[argument.name]
    is_pair = len(set(argument.block)) == 1 and argument.slots in ((0, 0, 1, 1), (0, 1, 0, 1))
    return value - np.diag(value.diagonal()) / 2 if is_pair else value
