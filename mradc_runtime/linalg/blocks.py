"""Matrices that fall into blocks: each coordinate has an irrep, and elements between different irreps vanish."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mradc_generated.support import Array

Integers = NDArray[np.int64]


class Eigensystem(NamedTuple):
    eigenvalues: Array
    eigenvectors: Array


def members_of_blocks(irreps: Integers) -> list[Integers]:
    """The coordinates of each irrep that occurs."""
    return [np.flatnonzero(irreps == irrep) for irrep in np.flatnonzero(np.bincount(irreps))]


def blocks_of(irreps: Integers, only: int | None = None) -> list[Integers] | None:
    """As the eigensolver takes them: None stands for one block of all."""
    if only is None and not irreps.any():
        return None
    return [members for members in members_of_blocks(irreps) if only in (None, irreps[members[0]])]


def blocked_eigh(matrix: Array, irreps: Integers) -> Eigensystem:
    """Eigenvector n has the irrep of coordinate n, so the eigenvalues ascend only within an irrep."""
    values, vectors = np.zeros(len(matrix)), np.zeros_like(matrix)
    for members in members_of_blocks(irreps):
        values[members], vectors[np.ix_(members, members)] = np.linalg.eigh(matrix[np.ix_(members, members)])
    return Eigensystem(values, vectors)
