"""XYZ files with one frame or many."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyscf.data.elements import ELEMENTS
from pyscf.data.radii import COVALENT
from scipy.spatial.distance import pdist

from mradc_generated.support import Array
from mradc_runtime.base.errors import MRADCWarning
from mradc_runtime.files.text import StrPath, quoted, read_lines
from mradc_runtime.files.xyz_columns import (
    Columns,
    columns_of,
    named_columns,
    position_of,
    to_coordinate,
    to_element,
    words_of,
)
from mradc_runtime.files.xyz_title import ANGSTROMS, PAIR, Units, check_state, units_of

LIMIT_MB = 50
MOST_LINES = 2_000_000
MOST_ATOMS = 1000
_COUNT = re.compile(
    r"(\d{1,9})(?:\s+atoms?)?(?:\s+(au|bohrs?|ang|angstroms?))?(?:\s*[#!](.*))?", re.ASCII | re.IGNORECASE
)
_CLOSING = re.compile(r"\*|\$?end|\$molecule|&(end\s+)?coord|units?\s+\S+", re.IGNORECASE)
_GHOST = re.compile(r"[-_]bq|ghost", re.IGNORECASE)
_LONGEST_BOND = 1.4
"""In units of the sum of two covalent radii. Bohr that are read as Angstrom make a bond 1.9 times as long."""


@dataclass(frozen=True, eq=False)
class Frame:
    """One geometry, in the unit of `--unit`, or else in Angstrom."""

    symbols: tuple[str, ...]
    coordinates: Array
    title: str = ""


class _Lines(NamedTuple):
    """Where a frame starts, the lines of its atoms, and its other text. Its format may fix the `columns`."""

    start: int
    rows: list[int]
    title: str
    notes: list[str]
    columns: Columns | None = None


def read_xyz(path: StrPath, unit: str | None = None) -> list[Frame]:
    """In `unit`, which must not contradict the file. Without one, in Angstrom."""
    lines = [line.strip() for line in read_lines(path, LIMIT_MB, "an XYZ file", MOST_LINES)]
    frames, doubts, inherited = [], [], None
    try:
        for found in _turbomole(lines) or _split(lines):
            frame, (declared, mentioned) = _frame(lines, found)
            if unit and declared not in (None, unit):
                raise ValueError(f"line {found.start + 1}: this frame is in {declared}: leave out --unit {unit}")
            inherited = declared or inherited
            if not unit and not declared and (inherited or "angstrom") != (mentioned or "angstrom"):
                doubts.append((found.start + 1, inherited or "angstrom", mentioned or "angstrom"))
            scale = 1 if unit else ANGSTROMS[inherited or "angstrom"]
            with np.errstate(over="ignore"):
                frames.append(Frame(frame.symbols, frame.coordinates * scale, frame.title))
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None
    if not frames:
        raise ValueError(f"{path} has no atoms: give lines such as 'O 0.0 0.0 0.1'")
    for line, taken, other in doubts[:1]:
        message = f"{path}, line {line}: this frame is read in {taken}, but may be in {other}: say which with --unit"
        warnings.warn(message, MRADCWarning, stacklevel=1)
    return frames


def check_states(frames: list[Frame], charge: int | None, spin: int | None) -> None:
    """Two numbers that change from title to title count steps, and are no charge and multiplicity."""
    may_be_pair = len({frame.title for frame in frames}) == 1
    for frame in frames:
        check_state(frame.title, sum(map(ELEMENTS.index, frame.symbols)), charge, spin, may_be_pair=may_be_pair)


def _turbomole(lines: list[str]) -> list[_Lines]:
    """Its group $coord has the element after the position, and Bohr unless it says otherwise."""
    starts = [n for n, line in enumerate(lines) if re.match(r"\$coord\b", line)]
    frames = []
    for start in starts:
        stop = next((n for n in range(start + 1, len(lines)) if lines[n].startswith("$")), len(lines))
        if "frac" in lines[start]:
            raise ValueError(
                f"line {start + 1}: these are fractions of a cell: write the positions in Angstrom or Bohr"
            )
        if rows := [n for n in range(start + 1, stop) if lines[n] and not lines[n].startswith("#")]:
            frames.append(_Lines(start, rows, "", [lines[start]], Columns(3, 0, "bohr")))
    return frames


def _split(lines: list[str]) -> Iterator[_Lines]:
    filled = [n for n, line in enumerate(lines) if line]
    starts = [n for n in filled if _COUNT.fullmatch(lines[n])]
    if not starts:
        yield from _without_header(lines, filled)
        return
    above = filled[: filled.index(starts[0])]
    for n in above:
        if _is_atom(lines[n], Columns()):
            raise ValueError(f"line {n + 1}: an atom comes before the atom count on line {starts[0] + 1}")
    # A title can be a number too, such as that of the frame.
    counts: list[int] = []
    for n in starts:
        if not counts or any(lines[counts[-1] + 1 : n]):
            counts.append(n)
    for start, stop in zip(counts, [*counts[1:], len(lines)], strict=True):
        found = _with_header(lines, start, stop)
        yield found._replace(notes=found.notes + [lines[n] for n in above if start == counts[0]])


def _with_header(lines: list[str], start: int, stop: int) -> _Lines:
    header = _COUNT.fullmatch(lines[start])
    assert header
    count, filled = int(header[1]), [n for n in range(start + 1, stop) if lines[n]]
    title = lines[filled[0]] if filled else ""
    columns = named_columns(title) or Columns()
    # The line after the count is the title, unless the title was left out and the count needs that line.
    is_title_line = bool(filled) and filled[0] == start + 1 and len(filled) == count + 1
    if not filled or (_is_atom(title, columns) and not (is_title_line and not _is_bare_atom(title))):
        title = ""
    rows = [n for n in filled[bool(title) :] if not lines[n].startswith(("#", "!"))]
    if count and len(rows) > count and not any(_may_be_atom(lines[n], lines[rows[0]]) for n in rows[count:]):
        # Programs append frequencies, identifiers or a separator.
        rows = rows[:count]
    notes = [lines[n] for n in sorted({*filled} - {*rows})] + [header[2] or "", header[3] or ""]
    found = _Lines(start, rows, title, notes)
    if len(rows) != count or not count:
        _frame(lines, found)
        raise ValueError(f"line {start + 1}: the atom count is {count}, but {len(rows)} atoms follow: correct it")
    return found


def _without_header(lines: list[str], filled: list[int]) -> Iterator[_Lines]:
    rows = [n for n in filled if not lines[n].startswith(("#", "!")) and not _CLOSING.fullmatch(lines[n])]
    first = lines[rows[0]] if rows else ""
    # A first line with coordinates is an atom with a mistake, never a title.
    is_title = PAIR.fullmatch(first) or sum(to_coordinate(word) is not None for word in words_of(first)) < 2
    if atoms := rows[bool(is_title) :]:
        yield _Lines(filled[0], atoms, first if is_title else "", [lines[n] for n in sorted({*filled} - {*atoms})])


def _frame(lines: list[str], found: _Lines) -> tuple[Frame, Units]:
    """As the file has it."""
    rows = found.rows
    if len(rows) > MOST_ATOMS:
        raise ValueError(f"line {rows[0] + 1}: {len(rows)} atoms are past the limit of {MOST_ATOMS}")
    table = [words_of(lines[n]) for n in rows]
    try:
        units = units_of(found.notes)
        columns = found.columns or named_columns(found.title, len(table[0]) if table else 0) or columns_of(table)
        if found.title.startswith("Atoms. Timestep") and all(words[0].isdecimal() for words in table):
            raise ValueError(
                "LAMMPS has written the types of the atoms: name their elements with 'dump_modify element'"
            )
    except ValueError as error:
        raise ValueError(f"line {found.start + 1}: {error}") from None
    symbols, positions = [], []
    for n, words in zip(rows, table, strict=True):
        if (position := position_of(words, columns)) is None:
            raise ValueError(f"line {n + 1}: {quoted(lines[n])} is not an element with three coordinates")
        is_marked = words[columns.element].endswith(":") and sum(":" in lines[row] for row in rows) < len(rows)
        if is_marked or _GHOST.search(words[columns.element]):
            raise ValueError(f"line {n + 1}: {quoted(words[columns.element])} marks a ghost atom: remove it")
        if (symbol := to_element(words[columns.element])) is None:
            raise ValueError(f"line {n + 1}: unknown element {quoted(words[columns.element])}: use its symbol")
        symbols.append(symbol)
        positions.append(position)
    frame = Frame(tuple(symbols), np.array(positions, dtype=float), found.title)
    if columns.has_charges and not units.mentioned and _has_no_bond(frame):
        units = units._replace(mentioned="bohr")
    return frame, units._replace(declared=units.declared or columns.unit)


def _has_no_bond(frame: Frame) -> bool:
    radii = ANGSTROMS["bohr"] * COVALENT.take([*map(ELEMENTS.index, frame.symbols)], mode="clip")
    bonds = (radii[:, None] + radii)[np.triu_indices(len(radii), 1)]
    return len(radii) > 1 and bool((pdist(frame.coordinates) > _LONGEST_BOND * bonds).all())


def _is_atom(line: str, columns: Columns) -> bool:
    words = words_of(line)
    layouts = [columns, Columns(1, 2)] if words and words[0].isdecimal() else [columns]
    return any(position_of(words, each) and to_element(words[each.element]) for each in layouts)


def _may_be_atom(line: str, first_atom: str) -> bool:
    """Even a damaged one. Numbers alone, such as frequencies, are none if the atoms have symbols."""
    words = words_of(line)
    if sum(to_coordinate(word) is not None for word in words[1:]) < 2:
        return False
    if to_coordinate(words[0]) is None:
        return re.fullmatch(r"[A-Za-z]{1,2}([^A-Za-z].*)?", words[0]) is not None
    return words[0].isdecimal() or not _is_bare_atom(first_atom)


def _is_bare_atom(line: str) -> bool:
    """A title of numbers, such as a step with its energies, can look like an atom. One with a symbol is an atom."""
    return line[0].isalpha()
