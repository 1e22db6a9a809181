"""The compiled inner loops of the primitives. Only large active spaces import this module, and with it Numba."""

from __future__ import annotations

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.packing import SortedByIrrep
from mradc_runtime.active.panels import Entries, Rungs
from mradc_runtime.active.strings import Integers, Ladder
from mradc_runtime.base.compiled import compiled


@compiled
def spread(panel: Array, vectors: Array, entries: Entries) -> None:
    for row in range(len(entries.irreps)):
        irrep, label = entries.irreps[row], entries.labels[row]
        offsets, signs = entries.offsets[entries.tuples[row]], entries.signs[entries.tuples[row]]
        for string in entries.members[entries.starts[irrep] : entries.starts[irrep + 1]]:
            target, line = panel[string, entries.places[row]], vectors[entries.lines[string] + label :]
            for column in range(len(target)):
                target[column] = signs[column] * line[np.uint64(offsets[column])]


@compiled
def collect(panel: Array, vectors: Array, entries: Entries) -> None:
    for row in range(len(entries.irreps)):
        irrep, label = entries.irreps[row], entries.labels[row]
        offsets, signs = entries.offsets[entries.tuples[row]], entries.signs[entries.tuples[row]]
        for string in entries.members[entries.starts[irrep] : entries.starts[irrep + 1]]:
            values, line = panel[string, entries.places[row]], vectors[entries.lines[string] + label :]
            for column in range(len(values)):
                line[np.uint64(offsets[column])] += signs[column] * values[column]


@compiled
def _locate(places: Integers, rungs: Rungs, string: int) -> int:
    """Where the rows of one string are in the matrix, and how many there are."""
    count = 0
    for rung in range(rungs.tuples.shape[1]):
        irrep = rungs.irreps[rungs.sources[string, rung]]
        for place in rungs.places[rungs.tuples[string, rung], rungs.starts[irrep] : rungs.starts[irrep + 1]]:
            places[count] = place
            count += 1
    return count


@compiled
def _gather(rows: Array, panel: Array, rungs: Rungs, string: int) -> None:
    row = 0
    for rung in range(rungs.tuples.shape[1]):
        source, sign = rungs.sources[string, rung], rungs.signs[string, rung]
        irrep = rungs.irreps[source]
        size = (rungs.starts[irrep + 1] - rungs.starts[irrep]) * panel.shape[2]
        target, values = rows[row : row + size], panel[source].reshape(-1)
        for k in range(size):
            target[k] = sign * values[k]
        row += size


@compiled
def _scatter(rows: Array, panel: Array, rungs: Rungs, string: int) -> None:
    row = 0
    for rung in range(rungs.tuples.shape[1]):
        source, sign = rungs.sources[string, rung], rungs.signs[string, rung]
        irrep = rungs.irreps[source]
        size = (rungs.starts[irrep + 1] - rungs.starts[irrep]) * panel.shape[2]
        values, target = rows[row : row + size], panel[source].reshape(-1)
        for k in range(size):
            target[k] += sign * values[k]
        row += size


@compiled
def multiply(out: Array, ket: Array, matrix: Array, left: Rungs, right: Rungs) -> None:
    """out += matrix ket, between two panels."""
    columns, tallest, widest = ket.shape[2], left.tuples.shape[1] * out.shape[1], right.tuples.shape[1] * ket.shape[1]
    rows, cells = np.empty(tallest, np.int64), np.empty(widest, np.int64)
    part, gathered = np.empty(tallest * widest, ket.dtype), np.empty(widest * columns, ket.dtype)
    product = np.empty(tallest * columns, ket.dtype)
    for string in range(len(left.tuples)):
        height, width = _locate(rows, left, string), _locate(cells, right, string)
        if height and width:
            for m in range(height):
                target, line = part[m * width :], matrix[rows[m] :]
                for n in range(width):
                    target[n] = line[np.uint64(cells[n])]
            _gather(gathered, ket, right, string)
            np.dot(
                part[: height * width].reshape(height, width),
                gathered[: width * columns].reshape(width, columns),
                product[: height * columns].reshape(height, columns),
            )
            _scatter(product, out, left, string)


@compiled
def overlap(gram: Array, bra: Array, ket: Array, left: Rungs, right: Rungs) -> None:
    """gram += bra ketᵀ, between two panels."""
    columns, tallest, widest = ket.shape[2], left.tuples.shape[1] * bra.shape[1], right.tuples.shape[1] * ket.shape[1]
    rows, cells = np.empty(tallest, np.int64), np.empty(widest, np.int64)
    part, from_ket = np.empty(tallest * widest, ket.dtype), np.empty(widest * columns, ket.dtype)
    from_bra = np.empty(tallest * columns, ket.dtype)
    for string in range(len(left.tuples)):
        height, width = _locate(rows, left, string), _locate(cells, right, string)
        if height and width:
            _gather(from_bra, bra, left, string)
            _gather(from_ket, ket, right, string)
            np.dot(
                from_bra[: height * columns].reshape(height, columns),
                from_ket[: width * columns].reshape(width, columns).T,
                part[: height * width].reshape(height, width),
            )
            for m in range(height):
                values, line = part[m * width :], gram[rows[m] :]
                for n in range(width):
                    line[np.uint64(cells[n])] += values[n]


@compiled
def turn(
    out: Array,
    ket: Array,
    irreps: Integers,
    alpha: Ladder,
    beta: Ladder,
    rows: SortedByIrrep,
    columns: SortedByIrrep,
    places: Integers,
) -> None:
    """Both ladders act on the same orbital.

    `rows` and `columns` are the strings of `out`, and `places` are those of the ket's beta strings.
    """
    targets, sources, signs = (
        np.empty(out.shape[2], np.uint64),
        np.empty(out.shape[2], np.uint64),
        np.empty(out.shape[2]),
    )
    for n in range(len(out)):
        for orbital in range(len(alpha.sign)):
            for irrep in range(len(rows.starts) - 1):
                count, partner = 0, irrep ^ irreps[n]
                for string in columns.members[columns.starts[partner] : columns.starts[partner + 1]]:
                    if beta.sign[orbital, string]:
                        targets[count], signs[count] = columns.places[string], beta.sign[orbital, string]
                        sources[count] = places[beta.source[orbital, string]]
                        count += 1
                for string in rows.members[rows.starts[irrep] : rows.starts[irrep + 1]]:
                    sign = alpha.sign[orbital, string]
                    if sign:
                        target, line = out[n, string], ket[n, alpha.source[orbital, string]]
                        for k in range(count):
                            target[targets[k]] += sign * signs[k] * line[sources[k]]
