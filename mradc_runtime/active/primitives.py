"""The two primitives of the active space: apply one spin block of an operator, or form its Gram matrix.

Both take bra and ket to the space in which they meet: a gather, then a GEMM. They loop over the strings of the major
spin, and keep only the orbital tuples that a string allows and the elements that spatial symmetry allows. Small blocks
are done in one piece, without compiled code.
"""

from __future__ import annotations

from collections.abc import Iterable
from importlib import import_module
from math import comb, prod
from typing import Any, NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.packing import Packing
from mradc_runtime.active.panels import BlockedMatrix, Columns, Face, split_columns
from mradc_runtime.active.route import Route, SpinBlock, cheapest_route
from mradc_runtime.active.strings import Integers, count_strings, ladder
from mradc_runtime.base.storage import batches
from mradc_runtime.base.threads import run_shares

PANEL_ELEMENTS = 1.2e7
_COLUMNS = 160
_FEWEST_COLUMNS = 24


class Vectors(NamedTuple):
    """Packed vectors, indexed by [passing label, label, alpha, beta]. The irrep of each is that of both labels."""

    values: Array
    passing: Integers
    labels: Integers


def apply_block(
    packing: Packing, block: SpinBlock, matrix: Array, ket: Vectors, labels: Integers, out: Array | None = None
) -> Array:
    """out[l,n] += Σ matrix[Q,P, q,p, n,s] (Qq)† (Pp) ket[l,s], with alpha tuples Q, P and beta tuples q, p.

    `labels` are the irreps of n. Elements of the matrix that they forbid are not read.
    """
    route = _route(packing, block, (len(labels), len(ket.labels)))
    left, right = Face(packing, route, block.bra, labels), Face(packing, route, block.ket, ket.labels)
    matrix = route.arrange(matrix)
    out = np.zeros((len(ket.passing), len(labels), *packing.shape(block.bra))) if out is None else out
    if packing.is_plain and packing.is_small:
        return _apply_whole(out, matrix, ket.values, left, right)
    loops, blocked = _loops(), BlockedMatrix(left, right)
    flat, values = blocked.pack(matrix), np.ascontiguousarray(ket.values)

    def work(out: Array, values: Array, panels: Iterable[Columns]) -> None:
        for columns in panels:
            bra_shape, bra_entries, bra_rungs = left.tables(columns, blocked.left)
            ket_shape, ket_entries, ket_rungs = right.tables(columns, blocked.right)
            product, source = np.zeros(bra_shape), np.empty(ket_shape)
            loops.spread(source, values.ravel(), ket_entries)
            loops.multiply(product, source, flat, bra_rungs, ket_rungs)
            loops.collect(product, out.ravel(), bra_entries)

    def share(part: int, parts: int) -> Array | None:
        # Threads that share a vector would race, so each of them then fills a copy.
        if len(out) % parts == 0 or len(out) > 7 * parts:
            rows = slice(part * len(out) // parts, (part + 1) * len(out) // parts)
            work(out[rows], values[rows], _panels(left, right, ket.passing[rows]))
            return None
        own = np.zeros_like(out) if part else out
        work(own, values, _share_of(_panels(left, right, ket.passing), part, parts))
        return own if part else None

    for extra in run_shares(share, work=len(out) * _cost(left, right)):
        if extra is not None:
            out += extra
    return out


def gram_block(packing: Packing, block: SpinBlock, bra: Vectors, ket: Vectors) -> Array:
    """gram[Q,P, q,p, m,n] = <bra[m]| (Qq)† (Pp) |ket[n]>, for one passing label of the irrep 0."""
    route = _route(packing, block, (len(bra.labels), len(ket.labels)))
    left, right = Face(packing, route, block.bra, bra.labels), Face(packing, route, block.ket, ket.labels)
    shape = *_matrix_axes(left), *_matrix_axes(right)
    if packing.is_plain and packing.is_small:
        return route.restore((_between(bra.values, left)[0] @ _between(ket.values, right)[0].T).reshape(shape))
    loops, blocked = _loops(), BlockedMatrix(left, right)
    from_bra, from_ket = bra.values.ravel(), ket.values.ravel()

    def share(part: int, parts: int) -> Array:
        gram = np.zeros(blocked.size)
        for columns in _share_of(_panels(left, right, ket.passing), part, parts):
            bra_shape, bra_entries, bra_rungs = left.tables(columns, blocked.left)
            ket_shape, ket_entries, ket_rungs = right.tables(columns, blocked.right)
            bra_panel, ket_panel = np.empty(bra_shape), np.empty(ket_shape)
            loops.spread(bra_panel, from_bra, bra_entries)
            loops.spread(ket_panel, from_ket, ket_entries)
            loops.overlap(gram, bra_panel, ket_panel, bra_rungs, ket_rungs)
        return gram

    first, *others = run_shares(share, work=_cost(left, right))
    for other in others:
        first += other
    return route.restore(blocked.unpack(first).reshape(shape))


def turn_spin(packing: Packing, block: SpinBlock, ket: Vectors) -> Array:
    """`apply_block` for the unit matrix between one alpha and one beta operator, which needs no GEMM."""
    if packing.is_small:
        matrix = np.eye(packing.norb).reshape(*(packing.norb**rank for rank in block.ranks), 1, 1)
        return apply_block(packing, block, matrix, ket, ket.labels)
    out, values = np.zeros((len(ket.passing), *packing.shape(block.bra))), np.ascontiguousarray(ket.values[:, 0])
    ladders = [ladder(packing.norb, end, end - start) for end, start in zip(block.bra, block.ket, strict=True)]
    tables = *ladders, *map(packing.strings, block.bra), packing.strings(block.ket[1]).places

    def share(part: int, parts: int) -> None:
        rows = slice(part * len(out) // parts, (part + 1) * len(out) // parts)
        _loops().turn(out[rows], values[rows], ket.passing[rows], *tables)

    run_shares(share, work=100 * out.size)
    return out


def _loops() -> Any:
    return import_module("mradc_runtime.active.loops")


def _route(packing: Packing, block: SpinBlock, labels: tuple[int, int]) -> Route:
    return cheapest_route(packing.norb, block, labels, packing.order)


def _cost(left: Face, right: Face) -> float:
    multiplied, moved = left.route.work((len(left.labels), len(right.labels)), left.packing.order)
    return multiplied + 10 * moved


def _matrix_axes(face: Face) -> tuple[int, int, int]:
    major, minor = (comb(face.packing.norb, side.rank) for side in (face.major, face.minor))
    return major, len(face.labels), minor


def _panels(left: Face, right: Face, passing: Integers) -> list[Columns]:
    packing, minor = left.packing, left.minor
    per_column = sum(
        count_strings(packing.norb, face.nelec[face.route.major]) * np.bincount(face.rows).max()
        for face in (left, right)
    )
    most = max(_FEWEST_COLUMNS, min(_COLUMNS, int(PANEL_ELEMENTS / per_column)))
    return list(split_columns(packing, minor.between, passing, most))


def _share_of(panels: list[Columns], part: int, parts: int) -> list[Columns]:
    """Dealt out by size, back and forth."""
    by_size = sorted(panels, key=lambda columns: -len(columns.strings))
    return [columns for n, columns in enumerate(by_size) if n % (2 * parts) in (part, 2 * parts - 1 - part)]


def _places(face: Face) -> tuple[Integers, Array]:
    """[major tuple, label, minor tuple, major string, minor string]: the determinant that leads there, and its sign."""
    norb, route = face.packing.norb, face.route
    major, minor = (side.ladder(norb) for side in (face.major, face.minor))
    height, width = face.packing.shape(face.nelec)
    strides = (1, width) if route.major else (width, 1)
    labels = np.arange(len(face.labels))[:, None, None, None] * height * width
    places = strides[0] * major.source[:, None, None, :, None] + labels + strides[1] * minor.source[:, None]
    return places, major.sign[:, None, None, :, None] * minor.sign[:, None]


def _between(vectors: Array, face: Face) -> Array:
    places, signs = _places(face)
    return (vectors.reshape(len(vectors), -1).take(places, 1) * signs).reshape(len(vectors), prod(places.shape[:3]), -1)


def _apply_whole(out: Array, matrix: Array, ket: Array, left: Face, right: Face) -> Array:
    (places, signs), matrix = _places(left), matrix.reshape(prod(matrix.shape[:3]), -1)
    for rows in batches(len(ket), 1e6 / (sum(matrix.shape) * prod(places.shape[3:]))):
        products = (matrix @ _between(ket[rows], right)).reshape(-1, *places.shape) * signs
        for target, product in zip(out[rows], products, strict=True):
            target += np.bincount(places.ravel(), product.ravel(), target.size).reshape(target.shape)
    return out
