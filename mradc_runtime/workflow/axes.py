"""The Abelian point group of a molecule, with axes that keep their names along a scan.

PySCF names the axes by the moments of inertia and by the full group, and both change from frame to frame.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from pyscf import lib, symm
from scipy.spatial.transform import Rotation

from mradc_generated.support import Array
from mradc_runtime.base.errors import MRADCWarning
from mradc_runtime.reference import point_group
from mradc_runtime.workflow.full_symmetry import atom_images, centred

_NOT_SYMMETRIC = (lib.exceptions.PointGroupSymmetryError, IndexError)
_OFF_AXIS = 1e-4
"""Bohr."""
_INPUT_AXES = Rotation.from_rotvec([0.003, 0.007, 0.013]).as_matrix()
"""Turned a little, so that rounding does not decide between two axes at 45 degrees."""


class Axes(NamedTuple):
    """The rows of `directions` are the group's x, y and z in the coordinates of the input."""

    group: str
    directions: Array


def axes_of(mol: Any) -> Axes | None:
    return Axes(mol.groupname, np.array(mol._symm_axes)) if mol.symmetry else None


def describe_axes(directions: Any) -> str:
    def name(direction: Array) -> str:
        if abs(direction).max() > 1 - 1e-8:
            return "xyz"[abs(direction).argmax()]
        return "(" + ", ".join(f"{each + 0:.3f}" for each in direction.round(3)) + ")"

    return f"irreps refer to x, y, z along {', '.join(map(name, np.array(directions)))} of the input"


def with_point_group(mol: Any, *, as_pyscf: bool = False, suits: Callable[[Any], bool] | None = None) -> Any:
    """In the largest Abelian group that PySCF finds, in which every orbital and state is real.

    A higher group has several such subgroups. The first that `suits` is preferred.
    """
    try:
        symmetric = mol.copy().build(dump_input=False, parse_arg=False, symmetry=True)
        if (group := point_group.abelian_group(symmetric)) != symmetric.groupname:
            symmetric = mol.copy().build(dump_input=False, parse_arg=False, symmetry=True, symmetry_subgroup=group)
    except _NOT_SYMMETRIC:
        message = "the geometry is nearly but not quite symmetric, so nothing is labelled: give it more digits"
        warnings.warn(message, MRADCWarning, stacklevel=1)
        return mol
    if symmetric.groupname == "C1":
        return mol
    ranked = () if as_pyscf else sorted(_orientations(symmetric), key=lambda each: _rank(symmetric, each), reverse=True)
    oriented = (with_axes(symmetric, Axes(symmetric.groupname, each)) for each in ranked)
    return next((each for each in oriented if each is not None and (not suits or suits(each))), symmetric)


def with_axes(mol: Any, axes: Axes) -> Any:
    """None if the molecule lacks this group about these axes."""
    operations = (symm.param.D2H_OPS[name] for name in symm.param.OPERATOR_TABLE[axes.group])
    directions = axes.directions
    if all(atom_images(mol, directions.T @ each @ directions, _OFF_AXIS) is not None for each in operations):
        with suppress(*_NOT_SYMMETRIC):
            return point_group.set_axes(mol.copy(), axes.group, directions)
    return None


def _orientations(mol: Any) -> Iterator[Array]:
    """PySCF's axes and the input's, and PySCF's turned about each of them, with all names. Most are no symmetry."""
    own = np.array(mol._symm_axes)
    frames = [np.eye(3), own]
    for axis in own:
        across = np.cross(axis, np.eye(3)[abs(_INPUT_AXES @ axis).argmin()])
        across /= np.linalg.norm(across)
        frames.append(np.array([np.cross(across, axis), across, axis]))
        frames += [Rotation.from_rotvec(np.radians(angle) * axis).apply(own) for angle in (30, 45, 60)]
    for frame in frames:
        for order in permutations(range(3)):
            x, _, z = (each * np.sign(each[abs(_INPUT_AXES @ each).argmax()]) for each in frame[list(order)])
            yield np.array([x, np.cross(z, x), z])


def _rank(mol: Any, directions: Array) -> tuple[bool, float]:
    """Mulliken's convention where it decides, and otherwise the axes nearest to the input's."""
    x, y, z = (abs(centred(mol) @ directions.T) > _OFF_AXIS).sum(axis=0)
    is_conventional = {"C2v": x == 0, "D2h": x == 0 and z > y}.get(mol.groupname, False)
    return bool(is_conventional), float(((directions * _INPUT_AXES).sum(axis=1) ** 2).sum())
