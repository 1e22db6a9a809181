"""The spin and the spatial symmetry of the roots."""

from __future__ import annotations

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.strings import Integers
from mradc_runtime.adc.secular_matrix import SecularMatrix
from mradc_runtime.reference import point_group
from mradc_runtime.reference.symmetry import Irreps
from mradc_runtime.reference.zeroth_order import Reference

_MOST_LABELS = 1000
"""Beyond this many roots, the projectors between them cost more than the roots themselves."""


def root_spins(matrix: SecularMatrix, reference: Reference, vectors: Array) -> Array:
    """Where two spins are averaged, that of the CASCI states that make up more than half of a root, or else NaN."""
    if (spin := common_spin(matrix, reference)) is not None:
        return np.full(len(vectors), spin)
    spins = np.full(len(vectors), np.nan)
    for sector in matrix.sectors:
        spins[(matrix.ion_part(sector, vectors) ** 2).sum(axis=1) > 0.5] = sector.spin
    return spins


def common_spin(matrix: SecularMatrix, reference: Reference) -> float | None:
    """That of every state in the basis, if they have one."""
    if matrix.basis.spin:
        return matrix.basis.spin.spin
    return 0.5 if reference.nelec[0] == reference.nelec[1] else None


def adapt_roots(
    matrix: SecularMatrix, reference: Reference, energies: Array, vectors: Array
) -> tuple[Array, tuple[str, ...] | None]:
    """The roots with degenerate ones adapted to the point group, and their labels if the reference has one."""
    group = point_group.abelian_group(reference.cas.mol)
    if group and reference.irreps.is_known:
        return vectors, point_group.irrep_names(group, matrix.irreps_of(vectors))
    if group is None or reference.orbital_irreps is None or len(vectors) > _MOST_LABELS:
        return vectors, None
    irreps = {space: reference.orbital_irreps[columns] for space, columns in reference.spaces.items()}
    determinants = point_group.determinant_irreps(irreps["a"], reference.nelec)
    own = point_group.pure_irreps(np.bincount(determinants.ravel(), reference.ci.ravel() ** 2).astype(float)[:, None])
    if own is None:
        return vectors, None

    projectors = np.zeros((8, len(vectors), len(vectors)))

    def add(left: Array, right: Array, labels: Integers) -> None:
        left, right, labels = left.reshape(len(vectors), -1), right.reshape(len(vectors), -1), labels.ravel()
        for irrep in np.unique(labels):
            projectors[irrep] += left[:, labels == irrep] @ right[:, labels == irrep].T

    places, primary = matrix.basis.places, matrix.basis.primary
    if len(vectors):
        add(vectors[:, places[primary]], vectors[:, places[primary]], irreps[primary] ^ own)
        for sector in matrix.sectors:
            part = sector.basis.to_determinants(matrix.ion_part(sector, vectors) @ sector.vectors)
            add(part, part, point_group.determinant_irreps(irreps["a"], sector.basis.nelec))
        for name, basis in matrix.basis.satellites.items():
            nearly = Irreps(irreps)
            labels = nearly.of_spaces(basis.members.labels)[..., None] ^ nearly.of_operators(basis.members) ^ own
            add(basis.expand(vectors[:, places[name]]), basis.expand(vectors[:, places[name]], dual=True), labels)
    rotation = point_group.adapt_degenerate(energies, projectors)
    weights = ((projectors @ rotation) * rotation).sum(axis=1)
    return rotation.T @ vectors, point_group.irrep_names(group, weights.argmax(axis=0))
