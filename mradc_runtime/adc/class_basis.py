"""An orthonormal basis for a class of operators, in which H0 is diagonal."""

from __future__ import annotations

from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from mradc_generated.support import Array, OperatorClass
from mradc_runtime.active.strings import Integers
from mradc_runtime.base.options import Options
from mradc_runtime.base.storage import batches
from mradc_runtime.kernels.operands import Operands
from mradc_runtime.linalg.blocks import blocked_eigh, members_of_blocks

_SEEN = 1e-12
"""An `unseen` below this is rounding, as in class [0]."""
_NULL = 1e-8
"""An eigenvalue of the metric below this belongs to operators that cancel."""
_WORTH_SPARSE = 100
"""The operators from which sparse matrices save more than they cost to set up."""


class Sector(NamedTuple):
    """The combinations that take the given signs when labels are exchanged. `duals` is S times `vectors`.

    `unseen` is the squared norm of an operator, less that of its state, as a matrix between the vectors.
    """

    signs: tuple[int, ...]
    vectors: Array
    duals: Array
    energies: Array
    unseen: Array
    irreps: Integers


class ClassSolution(NamedTuple):
    """`energy` is undamped. `largest` is over the orthonormal states, and `unseen` is a norm; see `Sector`."""

    amplitudes: Array
    energy: float = 0
    largest: float = 0
    unseen: float = 0


class ClassBasis:
    """The arrays of the kernels are indexed by [*labels, operator]; a packed vector has one entry per state."""

    def __init__(self, members: OperatorClass, operands: Operands, options: Options) -> None:
        self.members = members
        self._label_energies = [
            s * operands.reference.orbital_energies(x)
            for s, x in zip(members.energy_signs, members.labels, strict=True)
        ]
        self.shape = tuple(map(len, self._label_energies))
        self._symmetry = operands.reference.irreps
        self._operator_irreps = self._symmetry.of_operators(members)
        metric = operands.call(members.metric)
        self.width = metric.shape[-1]
        self.sectors: list[Sector] = []
        if not all(self.shape) or not self.width:
            return
        dressing = operands.call(members.dressing) if members.dressing else None
        overlap, koopmans = operands.call(members.overlap), operands.call(members.koopmans)
        threshold = options.eta_s if members.dressing else options.eta_d
        for signs in _characters(members.permutations):
            matrices = [
                each if each is None else _combine(each, signs) for each in (metric, dressing, overlap, koopmans)
            ]
            if len((sector := _sector(signs, matrices, self._operator_irreps, threshold)).energies):
                self.sectors.append(sector)

    def solve(self, source: Array, damping: float, slab: float) -> ClassSolution:
        """The amplitudes t with (K + S Δε + damping * unseen) t = -source."""
        amplitudes, energy, largest, squared = np.zeros_like(source), 0.0, 0.0, 0.0
        damped = [
            blocked_eigh(np.diag(s.energies) + damping * s.unseen, s.irreps)
            if damping and s.unseen.max() > _SEEN
            else None
            for s in self.sectors
        ]
        for rows in batches(len(source), min(slab, 1e6) / source[0].size):
            images = [np.ascontiguousarray(source.transpose(*p, len(p))[rows]) for p in self.members.permutations]
            gaps = self._gaps(rows)[..., None]
            for (signs, vectors, _, energies, unseen, _), levels in zip(self.sectors, damped, strict=True):
                couplings = _times(_combine(images, signs), vectors / -len(signs))
                values = couplings / (gaps + energies)
                energy -= np.vdot(couplings, values)
                largest = max(largest, values.max(), -values.min())
                if levels:
                    values = _times(couplings, levels.eigenvectors) / (gaps + levels.eigenvalues)
                    values = _times(values, levels.eigenvectors.T)
                    largest = max(largest, values.max(), -values.min())
                if unseen.max() > _SEEN:
                    squared += np.vdot(values, _times(values, unseen))
                amplitudes[rows] += _times(values, vectors.T)
        if self._operator_irreps.any():
            # Small overlaps amplify the rounding in the elements that symmetry forbids.
            amplitudes *= self._symmetry.of_spaces(self.members.labels)[..., None] == self._operator_irreps
        return ClassSolution(amplitudes, energy, largest, max(squared, 0) ** 0.5)

    def _gaps(self, rows: slice = slice(None)) -> Array:
        first, *others = self._label_energies
        return sum(np.ix_(first[rows], *others), np.zeros(()))

    @cached_property
    def energies(self) -> Array:
        """The zeroth-order energy of each state."""
        return self._concatenate(
            [self._gaps().ravel()[images[0], None] + sector.energies for sector, images, _ in self._orbits]
        )

    @cached_property
    def irreps(self) -> Integers:
        """Of the operator of each state."""
        labels = self._symmetry.of_spaces(self.members.labels).ravel()
        parts = [(labels[images[0], None] ^ sector.irreps).ravel() for sector, images, _ in self._orbits]
        return np.concatenate([np.zeros(0, dtype=np.int64), *parts])

    def expand(self, packed: Array, *, dual: bool = False) -> Array:
        """Packed vectors as coefficients of the operators, or with `dual` as overlaps with them."""
        out = np.zeros((len(packed), prod(self.shape), self.width))
        start = 0
        for (signs, vectors, duals, *_), images, weights in self._orbits:
            size = len(weights) * vectors.shape[1]
            values = _times(
                packed[:, start : start + size].reshape(len(packed), len(weights), vectors.shape[1]),
                (duals if dual else vectors).T,
            )
            start += size
            if len(signs) == 1:
                return values.reshape(len(packed), *self.shape, self.width)
            values *= weights[:, None]
            for sign, image in zip(signs, images, strict=True):
                out[:, image] += sign * values
        return out.reshape(len(packed), *self.shape, self.width)

    def pack(self, arrays: Array) -> Array:
        """The transpose of `expand`."""
        flat = arrays.reshape(len(arrays), prod(self.shape), self.width)
        parts = [np.zeros((len(flat), 0))]
        for (signs, vectors, *_), images, weights in self._orbits:
            values = flat
            if len(signs) > 1:
                values = (
                    sum(sign * flat.take(image, axis=1) for sign, image in zip(signs, images, strict=True))
                    * weights[:, None]
                )
            parts.append(_times(values, vectors).reshape(len(flat), len(weights) * vectors.shape[1]))
        return np.concatenate(parts, axis=1)

    def pack_diagonal(self, blocks: Array) -> Array:
        """The diagonal over the states, from the blocks between operators with the same labels."""
        parts = []
        for (signs, vectors, *_), images, _ in self._orbits:
            values = (_times(_combine(blocks, signs), vectors) * vectors).sum(axis=-2)
            parts.append(values.reshape(prod(self.shape), -1)[images].mean(axis=0))
        return self._concatenate(parts)

    @cached_property
    def _orbits(self) -> list[tuple[Sector, Integers, Array]]:
        """For each sector, the images of one member of each set of exchanged labels, and the norm of their sum."""
        places = np.arange(prod(self.shape)).reshape(self.shape)
        images = np.array([places.transpose(order).ravel() for order in self.members.permutations])
        images = images[:, images[0] == images.max(axis=0, initial=0)]
        orbits = []
        for sector in self.sectors:
            fixed = np.array(sector.signs) @ (images == images[0])
            orbits.append((sector, images[:, fixed > 0], 1 / np.sqrt(len(images) * fixed[fixed > 0])))
        return orbits

    @staticmethod
    def _concatenate(parts: list[Array]) -> Array:
        return np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])


def _sector(signs: tuple[int, ...], matrices: list[Any], irreps: Integers, threshold: float) -> Sector:
    """`irreps` are those of the operators."""
    blocks = members_of_blocks(irreps)
    parts = [_eigenstates([m if m is None else m[np.ix_(rows, rows)] for m in matrices], threshold) for rows in blocks]
    vectors, duals, energies, unseen = zip(*parts, strict=True)
    order = np.argsort(np.concatenate(blocks))
    vectors, duals = (block_diag(*each)[order] for each in (vectors, duals))
    own = np.unique(irreps).repeat([len(each) for each in energies])
    return Sector(signs, vectors, duals, np.concatenate(energies), block_diag(*unseen), own)


def _eigenstates(matrices: list[Any], threshold: float) -> tuple[Array, Array, Array, Array]:
    """The `vectors`, `duals`, `energies` and `unseen` of a sector."""
    metric, dressing, overlap, koopmans = matrices
    basis = _inverse_root(metric)
    if dressing is not None:
        dressing = scipy.sparse.csr_array(dressing) if scipy.sparse.issparse(basis) else dressing
        basis = basis @ (basis.T @ dressing @ basis)
    weights, vectors = np.linalg.eigh(basis.T @ (basis.T @ overlap).T)
    keep = weights > threshold
    vectors = basis @ (vectors[:, keep] / np.sqrt(weights[keep]))
    hamiltonian = vectors.T @ koopmans @ vectors
    values, rotation = np.linalg.eigh((hamiltonian + hamiltonian.T) / 2)
    vectors = vectors @ rotation
    return vectors, overlap @ vectors, values, rotation.T * np.maximum(1 / weights[keep] - 1, 0) @ rotation


def _times(array: Array, matrix: Array) -> Array:
    """A product over the last axis as one GEMM; `@` would make one for each leading index."""
    if matrix.shape == (1, 1):
        return array * matrix[0, 0]
    return (array.reshape(prod(array.shape[:-1]), len(matrix)) @ matrix).reshape(*array.shape[:-1], matrix.shape[1])


def _combine(layers: Array | list[Array], signs: tuple[int, ...]) -> Array:
    return sum((sign * layer for sign, layer in zip(signs[1:], layers[1:], strict=True)), layers[0])


def _characters(group: tuple[tuple[int, ...], ...]) -> list[tuple[int, ...]]:
    """The ways to give each permutation a sign that respect their products."""
    products = [(m, n, group.index(tuple(p[k] for k in q))) for m, p in enumerate(group) for n, q in enumerate(group)]
    return [
        signs
        for signs in product((1, -1), repeat=len(group))
        if all(signs[m] * signs[n] == signs[k] for m, n, k in products)
    ]


def _inverse_root(metric: Array) -> Any:
    """X with XᵀGX = 1 on the range of G. G couples only the few operators that permute the same indices."""
    if len(metric) < _WORTH_SPARSE:
        weights, vectors = np.linalg.eigh(metric)
        return vectors[:, weights > _NULL] / np.sqrt(weights[weights > _NULL])
    labels = connected_components(scipy.sparse.csr_array(metric), directed=False)[1]
    sizes = np.bincount(labels)[labels]
    order = np.argsort(labels, kind="stable")
    rows, columns, values = [], [], []
    for size in np.unique(sizes):
        places = order[sizes[order] == size].reshape(-1, size)
        weights, vectors = np.linalg.eigh(metric[places[:, :, None], places[:, None, :]])
        scaled = vectors * np.where(weights > _NULL, 1 / np.sqrt(np.maximum(weights, _NULL)), 0)[:, None, :]
        rows.append(np.repeat(places, size))
        columns.append(np.repeat(places, size, axis=0).ravel())
        values.append(scaled.ravel())
    root = scipy.sparse.csr_array(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), metric.shape
    )
    return root[:, np.flatnonzero(abs(root).sum(axis=0))]
