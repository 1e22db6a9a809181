"""Orbital spaces with the whole symmetry of a molecule, in which the components of a state are exactly degenerate."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from mradc_generated.support import Array
from mradc_runtime.active.strings import Integers
from mradc_runtime.reference.point_group import irreps_of

_TOLERANCE = 4e-3
"""Bohr. It admits a geometry with three decimals in Angstrom."""
_STEEPEST_SPLITTING = 0.5
"""Hartree by which a distortion of one Bohr may split a level."""
_TURNS = 13
"""So many steps about an axis act on functions up to l = 6 as all angles do."""
_LEAST_GAP, _LEAST_OVERLAP = 0.2, 0.5
_ALL = slice(None)
_BROKEN = 1e-5
"""The weight that an orbital outside a space may have in its average over all operations."""


def centred(mol: Any) -> Array:
    return mol.atom_coords() - np.average(mol.atom_coords(), axis=0, weights=mol.atom_charges())


def atom_images(mol: Any, operation: Array, tolerance: float) -> Integers | None:
    """The atom on which each one lands, or None if the operation is no symmetry."""
    labels, positions = np.array([mol.atom_symbol(n) for n in range(mol.natm)]), centred(mol)
    distances = np.where(labels[:, None] == labels, cdist(positions @ operation.T, positions), np.inf)
    return distances.argmin(axis=1) if distances.min(axis=1).max() < tolerance else None


def degenerate_groups(mol: Any) -> list[list[Array]]:
    """Those of `symmetry_groups` that allow degenerate states."""
    groups = symmetry_groups(mol)
    return [group for group in groups if not all(np.allclose(each @ each, np.eye(3), atol=0.01) for each in group)]


def symmetry_groups(mol: Any) -> list[list[Array]]:
    """Groups of 3 x 3 operations that generate the symmetry, except for the mirrors along a linear molecule."""
    if not mol.natm:
        return []
    positions = centred(mol)
    first = positions[np.linalg.norm(positions, axis=1).argmax()]
    areas = np.linalg.norm(np.cross(first, positions), axis=1)
    if mol.natm == 1 or areas.max() < _TOLERANCE * np.linalg.norm(first):
        axes = np.eye(3) if mol.natm == 1 else [first / np.linalg.norm(first)]
        angles = 2 * np.pi / _TURNS * np.arange(_TURNS)
        inversion = [] if atom_images(mol, -np.eye(3), _TOLERANCE) is None else [[np.eye(3), -np.eye(3)]]
        return [list(Rotation.from_rotvec(np.outer(angles, axis)).as_matrix()) for axis in axes] + inversion
    return [_operations(mol, first, positions[areas.argmax()])]


def representations(mol: Any, groups: list[list[Array]], orbitals: Array) -> list[Array]:
    """For each group, its [operation, orbital, orbital]."""
    if not groups:
        return []
    covariant = orbitals.T @ mol.intor_symmetric("int1e_ovlp")
    return [np.array([covariant @ _on_basis(mol, each) @ orbitals for each in group]) for group in groups]


def averaged(groups: list[Array], matrix: Array, rows: slice = _ALL, columns: slice = _ALL) -> Array:
    """Over all operations of `representations`. The matrix may be a block between two symmetric spaces."""
    # Averaging about three axes in turn converges to the average over all rotations.
    for group in groups * (1 if len(groups) < 3 else 15):
        matrix = np.divide(sum(each[rows, rows] @ matrix @ each[columns, columns].T for each in group), len(group))
    return matrix


def rounding_split(mol: Any) -> float:
    """Hartree by which a geometry with few digits can split a degenerate state."""
    moved = (centred(mol) @ each.T for group in degenerate_groups(mol) for each in group)
    return _STEEPEST_SPLITTING * max((cdist(each, centred(mol)).min(axis=1).max() for each in moved), default=0)


def symmetrized(mol: Any, active: slice, orbitals: Array, irreps: Integers | None) -> Array | None:
    """The nearest orbitals whose core and active spaces are symmetric, or None if one holds only part of a set."""
    if not degenerate_groups(mol):
        return orbitals
    size = orbitals.shape[1]
    rotation, projectors = np.eye(size), _averaged(mol, orbitals, _spaces(active, size), irreps)
    for start, stop, projector in zip((0, active.start), (active.start, active.stop), projectors, strict=True):
        if not start < stop < size:
            continue
        rest, count = rotation[:, start:], stop - start
        weights, vectors = np.linalg.eigh(-rest.T @ projector @ rest)
        inside = vectors[:, :count] @ vectors[:, :count].T
        left, overlaps, right = np.linalg.svd(np.hstack([inside[:, :count], (np.eye(len(inside)) - inside)[:, count:]]))
        if weights[count] - weights[count - 1] < _LEAST_GAP or overlaps.min() < _LEAST_OVERLAP:
            return None
        rotation[:, start:] = rest @ left @ right
    return orbitals @ rotation


def is_symmetric(mol: Any, active: slice, orbitals: Array) -> bool:
    """Whether the core and the active space are, within what convergence and a rounded geometry leave."""
    if not degenerate_groups(mol):
        return True
    spaces = _spaces(active, orbitals.shape[1])
    leaked = _averaged(mol, orbitals, spaces, None).diagonal(axis1=1, axis2=2) * (1 - spaces)
    return bool(leaked.max() < _BROKEN + 10 * rounding_split(mol) ** 2)


def with_partners(mf: Any, active: slice, orbitals: Array) -> Array | None:
    """An ROHF that fills part of a degenerate set lifts the rest far among the virtual orbitals. This fetches it.

    None if no partner is missing, or the active space has no room for whole sets.
    """
    if symmetrized(mf.mol, active, orbitals, None) is not None:
        return None
    irreps = irreps_of(mf.mol, orbitals)
    # Occupations come first and energies second, so the orbitals that are partly filled lie at the gap.
    ranks = (mf.mo_energy - 2 * mf.mo_occ) @ (mf.mo_coeff.T @ mf.get_ovlp() @ orbitals) ** 2
    labels = np.zeros(len(ranks), dtype=np.int64) if irreps is None else irreps
    matrix = _averaged(mf.mol, orbitals, ranks[None], irreps)[0]
    levels, rotation = np.zeros(len(ranks)), np.zeros_like(matrix)
    for members in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        levels[members], rotation[np.ix_(members, members)] = np.linalg.eigh(matrix[np.ix_(members, members)])
    ordered = orbitals @ rotation[:, np.argsort(levels, kind="stable")]
    return ordered if is_symmetric(mf.mol, active, ordered) else None


def _spaces(active: slice, size: int) -> Array:
    """The diagonals of the projectors on the core, and on core and active space together."""
    return (np.arange(size) < [[active.start], [active.stop]]).astype(float)


def _averaged(mol: Any, orbitals: Array, diagonals: Array, irreps: Integers | None) -> Array:
    """Operators that are diagonal in the orbitals, averaged over all operations."""
    groups = representations(mol, degenerate_groups(mol), orbitals)
    matrices = averaged(groups, np.array([np.diag(each) for each in diagonals]))
    return matrices if irreps is None else matrices * (irreps[:, None] == irreps)


def _operations(mol: Any, first: Array, second: Array) -> list[Array]:
    """An operation is known, up to a reflection, by where it takes two atoms."""

    def frame(a: Array, b: Array) -> Array:
        normal = np.cross(a, b)
        axes = np.array([a, np.cross(normal, a), normal])
        return axes / np.linalg.norm(axes, axis=1, keepdims=True)

    positions = centred(mol)
    radii = np.linalg.norm(positions, axis=1)
    firsts, seconds = (positions[abs(radii - np.linalg.norm(each)) < _TOLERANCE] for each in (first, second))
    candidates = (
        frame(a, b).T * (1, 1, handedness) @ frame(first, second)
        for a, b, handedness in product(firsts, seconds, (1, -1))
        if abs(np.linalg.norm(a - b) - np.linalg.norm(first - second)) < _TOLERANCE and np.cross(a, b).any()
    )
    return [each for each in candidates if atom_images(mol, each, _TOLERANCE) is not None]


def _on_basis(mol: Any, operation: Array) -> Array:
    """The matrix that moves the coefficients of an orbital."""
    handedness = np.sign(np.linalg.det(operation))
    parity = np.repeat([handedness ** mol.bas_angular(n) for n in range(mol.nbas)], np.diff(mol.ao_loc))
    turned = mol.ao_rotation_matrix(handedness * operation.T) * parity
    images = atom_images(mol, operation, 4 * _TOLERANCE)
    assert images is not None
    moved = np.zeros_like(turned)
    moved[np.concatenate([np.arange(*mol.aoslice_by_atom()[n, 2:]) for n in images])] = turned
    return moved
