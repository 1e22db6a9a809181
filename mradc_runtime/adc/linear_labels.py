"""Σ, Π and Δ: the angular momentum Λ of each root about the axis of a linear molecule.

The generator K of a rotation about the axis is real and antisymmetric, and |K ψ|² = Λ² for a normalized state.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf.fci import direct_nosym

from mradc_generated.support import Array, OperatorClass, split
from mradc_runtime.adc.secular_matrix import SecularMatrix
from mradc_runtime.reference import point_group
from mradc_runtime.reference.zeroth_order import Reference

_LETTERS = "ΣΠΔΦΓ"
_CHANGE_SIGN = ("A2", "B1g", "B2g", "B3g", "Au")
"""Under reflection in a plane through the axis, if the state is Σ."""
_LARGEST_LEAK = 0.25
"""Of |K p|² into the other spaces. Beyond it, the spaces cut through a degenerate pair of orbitals."""


def linear_irreps(
    matrix: SecularMatrix, reference: Reference, vectors: Array, irreps: Sequence[str]
) -> tuple[str, ...]:
    """Such as Σg- and Πu, or empty where the molecule is not linear or a root has no one Λ."""
    generator = _generator(reference)
    if generator is None or not len(vectors):
        return ("",) * len(vectors)
    blocks = {space: reference.block(generator, space * 2) for space in reference.spaces}
    own = _of_determinants(blocks["a"], reference.ci, reference.nelec)
    squares, weights = np.zeros((2, len(vectors)))
    for sector in matrix.sectors:
        for n, part in enumerate(matrix.ion_part(sector, vectors) @ sector.vectors):
            squares[n] += _of_determinants(blocks["a"], sector.basis.to_determinants(part[None])[0], sector.basis.nelec)
            weights[n] += part @ part

    # Each root is judged by a part whose Λ is known, if that is more than half of it.
    if own < 0.5:
        outside = own * (1 - weights) + _of_operators(matrix, blocks, vectors)
        squares, weights = np.where(weights < 0.5, outside, squares), np.maximum(weights, 1 - weights)
    else:
        # The hole or electron of a σ orbital keeps the Λ of the reference. The other operators mix several values.
        primary, block = vectors[:, matrix.basis.places[matrix.basis.primary]], blocks[matrix.basis.primary]
        levels, orbitals = np.linalg.eigh(block.T @ block)
        in_sigma = ((primary @ orbitals[:, levels < 0.25]) ** 2).sum(axis=1)
        squares, weights = squares + own * in_sigma, weights + in_sigma
    even = _even_irreps(reference.cas.mol)
    return tuple(
        _name(square / weight, irrep, is_odd=not irrep.startswith(even)) if weight >= 0.5 else ""
        for square, weight, irrep in zip(squares, weights, irreps, strict=True)
    )


def _name(square: float, irrep: str, *, is_odd: bool) -> str:
    """Σ mixes with Δ, and Π with Φ, since they share representations. One of them must have two thirds of the root."""
    low = int(max(square, is_odd) ** 0.5)
    low -= (low - is_odd) % 2
    share = (square - low**2) / ((low + 2) ** 2 - low**2)
    momentum = low + 2 * (share > 0.5)
    if 1 / 3 < share < 2 / 3 or momentum >= len(_LETTERS):
        return ""
    reflection = "" if momentum else "-" if irrep in _CHANGE_SIGN else "+"
    return _LETTERS[momentum] + irrep.lstrip("AB123") + reflection


def _even_irreps(mol: Any) -> tuple[str, ...]:
    """How the names of those begin that a half turn about the axis leaves as they are."""
    return ("A",) if point_group.abelian_group(mol) == "C2v" else ("A", "B" + "321"[_axis(mol)])


def _axis(mol: Any) -> int:
    """The x, y or z of the point group along which the molecule lies."""
    return int(abs(mol._symm_axes @ (mol.atom_coord(1) - mol.atom_coord(0))).argmax())


def _generator(reference: Reference) -> Array | None:
    """K over the orbitals, if the molecule is linear and its orbital spaces keep that symmetry."""
    mol: Any = reference.cas.mol
    if mol.natm < 2 or point_group.abelian_group(mol) not in ("D2h", "C2v"):
        return None
    _, extents, directions = np.linalg.svd(mol.atom_coords() - mol.atom_coord(0))
    if extents[1] > 1e-4 or (point_group.abelian_group(mol) == "C2v" and _axis(mol) != 2):
        return None
    with mol.with_common_origin(mol.atom_coord(0)):
        over_basis = np.tensordot(directions[0], mol.intor("int1e_cg_irxp"), 1)
    generator = reference.mo_coeff.T @ over_basis @ reference.mo_coeff
    for columns in reference.spaces.values():
        if (np.delete(generator[columns], columns, axis=1) ** 2).sum(axis=1).max(initial=0) > _LARGEST_LEAK:
            return None
    return generator


def _of_determinants(generator: Array, vector: Array, nelec: tuple[int, int]) -> float:
    if not generator.any():
        return 0.0
    return float((direct_nosym.contract_1e(generator, vector, len(generator), nelec) ** 2).sum())


def _of_operators(matrix: SecularMatrix, blocks: dict[str, Array], vectors: Array) -> Array:
    """|K ψ|² of the part outside the CASCI states, with the reference held still."""
    basis, places = matrix.basis, matrix.basis.places
    total = ((vectors[:, places[basis.primary]] @ blocks[basis.primary]) ** 2).sum(axis=1)
    for name, each in basis.satellites.items():
        for n, vector in enumerate(vectors[:, None, places[name]]):
            left, right = (_turned(each.expand(vector, dual=dual)[0], each.members, blocks) for dual in (False, True))
            total[n] += np.vdot(left, right)
    return total


def _turned(coefficients: Array, members: OperatorClass, blocks: dict[str, Array]) -> Array:
    """K acts on each index in turn, on creators and annihilators alike."""
    out, shapes = np.zeros(coefficients.shape), [(len(blocks["a"]),) * rank for rank in members.ranks]
    for rank, part, target in zip(members.ranks, split(coefficients, *shapes), split(out, *shapes), strict=True):
        for axis, space in enumerate(members.labels + "a" * rank):
            target += np.moveaxis(np.tensordot(blocks[space], part, (1, axis)), 0, axis)
    return out
