"""Orbital spaces with the whole symmetry of a molecule, in which the components of a state are exactly degenerate."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from mradc_generated.support import Array
from mradc_runtime.active.strings import Integers

_TOLERANCE = 1e-3
"""Bohr. It admits a geometry with four decimals."""
_TURNS = 13
"""So many steps about an axis act on functions up to l = 6 as all angles do."""
_LEAST_GAP, _LEAST_OVERLAP = 0.2, 0.5


def centred(mol: Any) -> Array:
    return mol.atom_coords() - np.average(mol.atom_coords(), axis=0, weights=mol.atom_charges())


def atom_images(mol: Any, operation: Array, tolerance: float) -> Integers | None:
    """The atom on which each one lands, or None if the operation is no symmetry."""
    labels, positions = np.array([mol.atom_symbol(n) for n in range(mol.natm)]), centred(mol)
    distances = np.where(labels[:, None] == labels, cdist(positions @ operation.T, positions), np.inf)
    return distances.argmin(axis=1) if distances.min(axis=1).max() < tolerance else None


def degenerate_groups(mol: Any) -> list[list[Array]]:
    """Groups of 3 x 3 operations that generate the symmetry. There are none if it allows no degenerate states."""
    if not mol.natm:
        return []
    positions = centred(mol)
    first = positions[np.linalg.norm(positions, axis=1).argmax()]
    areas = np.linalg.norm(np.cross(first, positions), axis=1)
    if mol.natm == 1 or areas.max() < _TOLERANCE * np.linalg.norm(first):
        axes = np.eye(3) if mol.natm == 1 else [first / np.linalg.norm(first)]
        angles = 2 * np.pi / _TURNS * np.arange(_TURNS)
        return [list(Rotation.from_rotvec(np.outer(angles, axis)).as_matrix()) for axis in axes]
    group = _operations(mol, first, positions[areas.argmax()])
    return [] if all(np.allclose(each @ each, np.eye(3), atol=0.01) for each in group) else [group]


def symmetrized(mol: Any, active: slice, orbitals: Array, irreps: Integers | None) -> Array | None:
    """The nearest orbitals whose core and active spaces are symmetric, or None if one holds only part of a set."""
    if not mol.natm:
        return orbitals
    covariant = orbitals.T @ mol.intor_symmetric("int1e_ovlp")
    groups = [[covariant @ _on_basis(mol, each) @ orbitals for each in group] for group in degenerate_groups(mol)]
    size = orbitals.shape[1]
    rotation = np.eye(size)
    for start, stop in ((0, active.start), (active.start, active.stop)):
        if not groups or not start < stop < size:
            continue
        projector = np.diag(np.arange(size) < stop).astype(float)
        # Averaging about three axes in turn converges to the average over all rotations.
        for group in groups * (1 if len(groups) == 1 else 15):
            projector = np.mean([each @ projector @ each.T for each in group], axis=0)
        if irreps is not None:
            projector *= irreps[:, None] == irreps
        rest, count = rotation[:, start:], stop - start
        weights, vectors = np.linalg.eigh(-rest.T @ projector @ rest)
        inside = vectors[:, :count] @ vectors[:, :count].T
        left, overlaps, right = np.linalg.svd(np.hstack([inside[:, :count], (np.eye(len(inside)) - inside)[:, count:]]))
        if weights[count] - weights[count - 1] < _LEAST_GAP or overlaps.min() < _LEAST_OVERLAP:
            return None
        rotation[:, start:] = rest @ left @ right
    return orbitals @ rotation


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
