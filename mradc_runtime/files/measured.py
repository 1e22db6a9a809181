"""Measured spectra: an energy and an intensity on each line."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, zip_longest

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.files.measured_header import Preamble
from mradc_runtime.files.table import Block, Row, decimal_mark, has_word, number_of, read_blocks
from mradc_runtime.files.text import StrPath, quoted, read_lines

LIMIT_MB = 20
MOST_LINES = 500_000
MOST_CURVES = 100
_LARGEST = 1e100
_GAP = 20
"""How many times wider than its neighbours a step between two regions is."""
_PACKED = re.compile(r"##(XYDATA=\s*\(X\+\+|XFACTOR=\s*+(?!1(\.0*)?(E\+?0+)?\s*$))", re.IGNORECASE)
"""In the JCAMP-DX format."""


def read_measured(path: StrPath) -> tuple[Array, Array]:
    """Binding energies in eV, and intensities. Each region or sweep ascends, and a NaN stands between two."""
    lines = read_lines(path, LIMIT_MB, "a measured spectrum", MOST_LINES)
    try:
        curves = list(_curves([unicodedata.normalize("NFKC", line).strip(" ") for line in lines]))
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None
    if not curves:
        raise ValueError(f"{path} has no two columns of numbers: give an energy in eV and an intensity on each line")
    energies, intensities = np.vstack([part for curve in curves for part in (curve, [np.nan] * 2)][:-1]).T
    return energies, intensities


def _curves(lines: list[str]) -> Iterator[Array]:
    if "".join(lines[:1]).startswith("VAMAS"):
        raise ValueError("line 1: the VAMAS format has no column of energies: export the spectrum as text")
    for n, line in enumerate(lines, 1):
        if _PACKED.match(line):
            raise ValueError(f"line {n}: {quoted(line)} packs or scales the numbers: export two plain columns")
    (blocks, separator), preamble, count = read_blocks(lines), Preamble(), 0
    for block, following in zip_longest(blocks, blocks[1:]):
        rows, preamble = block.rows, preamble.updated(block, separator)
        if separator == "," and all(sum(map(bool, row.cells)) > 2 and "." not in row.text for row in rows):
            raise ValueError(
                f"line {rows[0].line}: in {quoted(rows[0].text)}, a comma could be a decimal mark: "
                "separate the columns with semicolons"
            )
        filled = sorted({k for row in rows[:100] for k, number in enumerate(row.numbers) if number is not None})
        if _is_transposed(rows, filled) and not preamble.names:
            raise ValueError(f"line {rows[0].line}: the energies seem to run along a row: put them in a column")
        columns = preamble.columns(filled[_is_numbered(rows, filled) and not preamble.names :])
        _check_edges(block, columns[0][0], columns[0][1][0], following)
        for energy, counts in columns:
            values = _values(rows, [energy, *counts], may_end=len(columns) > 1)
            try:
                if not preamble.tells_kind(energy) and len(filled) > 2 and len(columns) == 1:
                    _check_not_complementary(values)
                energies = preamble.to_binding_ev(energy)(values[:, 0])
            except ValueError as error:
                raise ValueError(f"line {rows[0].line}: {error}") from None
            for sweep in chain(*map(_regions, _sweeps(np.c_[energies, values[:, 1:].sum(axis=1)]))):
                if (count := count + 1) > MOST_CURVES:
                    raise ValueError(
                        f"line {rows[0].line}: more than {MOST_CURVES} sweeps are past the limit: sum them"
                    )
                yield sweep


def _is_numbered(rows: list[Row], filled: list[int]) -> bool:
    """Whether the first column counts the rows, and the second is the one that runs along an axis."""
    if len(filled) < 3:
        return False
    first, second = np.array([[row.number(k) for k in filled[:2]] for row in rows[:100]], dtype=float).T
    return first[0] in (0, 1) and bool((np.diff(first) == 1).all() and abs(np.sign(np.diff(second)).mean()) == 1)


def _is_transposed(rows: list[Row], filled: list[int]) -> bool:
    first = np.array([rows[0].number(k) for k in filled], dtype=float)
    return len(filled) > max(3, len(rows)) and abs(np.sign(np.diff(first)).mean()) == 1


def _values(rows: list[Row], columns: list[int], *, may_end: bool) -> Array:
    """Of curves side by side, some `may_end` before the others."""
    values, marks = [], dict[str, int]()
    for row in rows:
        cells = [row.cells[k] if k < len(row.cells) else "" for k in columns]
        if may_end and not any(cells):
            continue
        numbers = [row.number(k) for k in columns]
        if any(number is None or abs(number) > _LARGEST for number in numbers):
            raise row.refusal()
        values.append(numbers)
        for cell in cells:
            marks.setdefault(decimal_mark(cell), row.line)
    if "." in marks and "," in marks:
        raise ValueError(
            f"there is a decimal point on line {marks['.']} and a decimal comma on line {marks[',']}: "
            "save it with one decimal mark and no thousands separators"
        )
    return np.array(values, dtype=float).reshape(-1, len(columns))


def _check_edges(block: Block, energy: int, intensity: int, following: Block | None) -> None:
    """The line next to a block is a damaged row, if it has only one of the two numbers and no word for the other."""
    first, last = block.rows[0], block.rows[-1]
    # "Sweep 2" has one number too, but the energies start anew after it.
    ends = [row.numbers[energy : energy + 1] for row in (first, last, *(following.rows[:1] if following else ()))]
    goes_on = len(ends) == 3 and (None,) not in ends and ends in (sorted(ends), sorted(ends, reverse=True))
    for row in (*block.above[-1:], *block.below[:1]):
        if not row.cells or row.line not in (first.line - 1, last.line + 1):
            continue
        numbers = [row.number(energy), row.number(intensity)]
        # Instruments put the number of points there, or that of the area or the sweep.
        is_count = row.line < first.line and (
            [n for n in row.numbers if n is not None] == [len(block.rows)]
            or (row.text.isdecimal() and len(block.above) > 1 and not _holds_next_energy(row, block.rows[:2], energy))
        )
        is_title = len(row.cells) != len(first.cells) and has_word(row.text)
        is_inside = row.line > last.line and len(block.below) == 1 and goes_on
        if numbers[0] is not None:
            is_damaged = not is_count and not is_title
        else:
            is_next = _holds_next_energy(row, block.rows[:2] if row.line < first.line else block.rows[:-3:-1], energy)
            is_damaged = numbers[1] is not None and (is_inside or is_next or not any(map(has_word, row.cells)))
        if is_damaged:
            raise row.refusal()


def _holds_next_energy(row: Row, nearest: list[Row], column: int) -> bool:
    """As "about 7.0" does before 7.5 and 8.0."""
    edge, inner = (each.number(column) for each in nearest)
    if edge is None or inner is None:
        return False
    numbers = map(number_of, "".join(row.cells[column : column + 1]).split())
    return any(number is not None and abs(number - 2 * edge + inner) < abs(edge - inner) / 10 for number in numbers)


def _check_not_complementary(values: Array) -> None:
    total = values[:, 0] + values[:, 1]
    if len(values) > 2 and np.ptp(total) < 1e-2 * np.ptp(values[:, 0]):
        raise ValueError(
            f"two columns add up to {total[0]:g}, as kinetic and binding energies do: "
            "name the columns in a line above them, such as 'KE BE counts'"
        )


def _regions(sweep: Array) -> list[Array]:
    """Ascending, and cut at each gap between two evenly spaced runs of energies."""
    sweep = sweep[np.argsort(sweep[:, 0], kind="stable")]
    steps = np.diff(sweep[:, 0])
    around = np.array([steps[:-4], steps[1:-3], steps[3:-1], steps[4:]]) if len(steps) > 4 else np.ones((4, 0))
    is_even = (abs(around[::2] - around[1::2]) < around[::2] / 20).all(axis=0)
    return np.split(sweep, 3 + np.flatnonzero(is_even & (steps[2:-2] > _GAP * around.max(axis=0))))


def _sweeps(points: Array) -> list[Array]:
    """Cuts where the energy turns back. Points in no order, as from a digitized figure, are one curve."""
    starts, direction, energies = [0], 0.0, points[:, 0].tolist()
    for n in range(1, len(energies)):
        step = energies[n] - energies[n - 1]
        if step * direction < 0:
            # A sweep back starts where the last one ended.
            starts.append(n - (energies[n - 1] == energies[n - 2]))
        direction = 0 if starts[-1] == n else (direction or step) if starts[-1] < n - 1 else step
    is_ordered = len(starts) > 1 and (np.diff(starts) >= 3).all()
    sweeps = np.split(points, starts[1:]) if is_ordered else [points]
    # A last point out of its place is no sweep.
    return [points] if len(sweeps) == 2 and len(sweeps[1]) == 1 else [sweep for sweep in sweeps if len(sweep)]
