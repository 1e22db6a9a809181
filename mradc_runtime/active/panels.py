"""The tables that the compiled loops read.

A panel is some vectors after the operators of the minor spin have acted: [major string, row, column]. A column is a
label that passes through, with a string of the minor spin. A row is one of the other labels, with a tuple of the minor
spin. The columns of a panel share their irrep, so a major string needs only the rows of one irrep.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.packing import MOST_IRREPS, Packing, SortedByIrrep, direct_product, sort_by_irrep
from mradc_runtime.active.route import Route, Side
from mradc_runtime.active.strings import Integers, strings


class Columns(NamedTuple):
    irrep: int
    labels: Integers
    strings: Integers


class Entries(NamedTuple):
    """panel[string, places[row], column] = signs[t, column] * vectors[lines[string] + labels[row] + offsets[t, column]]

    t is `tuples[row]`. The strings of a row are the `members` of its irrep.
    """

    irreps: Integers
    places: Integers
    labels: Integers
    tuples: Integers
    offsets: Integers
    signs: Array
    lines: Integers
    members: Integers
    starts: Integers


class Rungs(NamedTuple):
    """[string in between, rung]: the `tuples` that lead there, from which `sources`, and with which `signs`.

    A source has the rows `starts[g] : starts[g + 1]` for its irrep g, and `places[tuple, row]` is their share of a
    position in the matrix.
    """

    tuples: Integers
    sources: Integers
    signs: Array
    irreps: Integers
    starts: Integers
    places: Integers


class Face:
    """The bra or the ket of a route. `labels` are the irreps of those labels that do not pass through."""

    def __init__(self, packing: Packing, route: Route, nelec: tuple[int, int], labels: Integers) -> None:
        self.packing, self.route, self.nelec, self.labels = packing, route, nelec, labels
        self.major, self.minor = route.sides(nelec)
        self.rows = np.bitwise_xor.outer(labels, packing.strings(self.minor.rank).irreps).ravel()

    def matrix_axis(self) -> SortedByIrrep:
        """Each tuple of the major spin, with each row."""
        return sort_by_irrep(np.bitwise_xor.outer(self.packing.strings(self.major.rank).irreps, self.rows).ravel())

    def tables(self, columns: Columns, places: Integers) -> tuple[tuple[int, int, int], Entries, Rungs]:
        """The shape of a panel, and its tables. It has no row whose tuple reaches none of its columns."""
        sources, signs, size, lines = self._layout
        signs, whole = signs.take(columns.strings, 1), self.packing.strings(self.major.nelec)
        live = np.flatnonzero(signs.any(axis=1))
        live = (np.arange(len(self.labels))[:, None] * len(signs) + live).ravel()
        rows = sort_by_irrep(self.rows[live] ^ columns.irrep)
        labels, tuples = np.divmod(live, len(signs))
        offsets = sources.take(columns.strings, 1) + columns.labels * (len(self.labels) * size)
        entries = Entries(
            rows.irreps, rows.places, labels * size, tuples, offsets, signs, lines, whole.members, whole.starts
        )
        places = places.reshape(-1, len(self.rows)).take(live[rows.members], 1)
        rungs = Rungs(*_by_string(self.packing.norb, self.major), whole.irreps, rows.starts, places)
        return (len(lines), rows.widest, len(columns.strings)), entries, rungs

    @cached_property
    def _layout(self) -> tuple[Integers, Array, int, Integers]:
        """The minor spin's ladder, with places in a vector; the size of a vector; and the places of major strings."""
        ladder, (height, width) = self.minor.ladder(self.packing.norb), self.packing.shape(self.nelec)
        alpha, beta = np.arange(height) * width, self.packing.strings(self.nelec[1]).places
        lines, within = (beta, alpha) if self.route.major else (alpha, beta)
        return within[ladder.source], ladder.sign, height * width, lines


class BlockedMatrix:
    """A matrix between two faces, as a flat array of its blocks of one irrep."""

    def __init__(self, left: Face, right: Face) -> None:
        rows, columns = left.matrix_axis(), right.matrix_axis()
        heights, widths = np.diff(rows.starts), np.diff(columns.starts)
        starts = np.concatenate([[0], np.cumsum(heights * widths)])
        self.size, self.shape = int(starts[-1]), (len(rows.irreps), len(columns.irreps))
        self.left, self.right = starts[rows.irreps] + rows.places * widths[rows.irreps], columns.places
        self._blocks = [(slice(*starts[g : g + 2]), rows.of(g), columns.of(g)) for g in range(MOST_IRREPS)]
        self._is_whole = self.size == self.shape[0] * self.shape[1]

    def pack(self, matrix: Array) -> Array:
        matrix = matrix.reshape(self.shape)
        if self._is_whole:
            return matrix.ravel()
        return np.concatenate([matrix.take(rows, 0).take(columns, 1).ravel() for _, rows, columns in self._blocks])

    def unpack(self, flat: Array) -> Array:
        if self._is_whole:
            return flat.reshape(self.shape)
        matrix = np.zeros(self.shape)
        for part, rows, columns in self._blocks:
            matrix[np.ix_(rows, columns)] = flat[part].reshape(len(rows), len(columns))
        return matrix


def split_columns(packing: Packing, nelec: int, passing: Integers, most: int) -> Iterator[Columns]:
    """Panels of at most `most` columns. Their strings agree in many orbitals, so that many tuples reach none."""
    irreps = direct_product([packing.strings(nelec).irreps, passing])
    for irrep in np.unique(irreps):
        chosen, labels = np.nonzero(irreps == irrep)
        for part in _halves(strings(packing.norb, nelec)[chosen], 0, len(chosen), most):
            yield Columns(int(irrep), labels[part], chosen[part])


def _halves(patterns: Integers, start: int, stop: int, most: int) -> Iterator[slice]:
    """Cuts sorted bit patterns where their highest bit changes, unless that leaves a sliver."""
    if stop - start <= most:
        yield slice(start, stop)
        return
    bit = max(0, int(patterns[start] ^ patterns[stop - 1]).bit_length() - 1)
    cut = start + int(np.searchsorted(patterns[start:stop], patterns[stop - 1] >> bit << bit))
    if min(cut - start, stop - cut) < most / 3:
        pieces = ceil((stop - start) / most)
        cut = start + (stop - start) * (pieces // 2) // pieces
    yield from _halves(patterns, start, cut, most)
    yield from _halves(patterns, cut, stop, most)


@lru_cache(256)
def _by_string(norb: int, side: Side) -> tuple[Integers, Integers, Array]:
    source, sign, allowed = side.ladder(norb)
    ends = np.arange(len(allowed))[:, None]
    return allowed, source[allowed, ends], sign[allowed, ends]
