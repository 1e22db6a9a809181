"""XYZ files with one frame or many."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf.data.elements import ELEMENTS, MASSES

from mradc_generated.support import Array
from mradc_runtime.base.errors import MRADCWarning
from mradc_runtime.files.text import StrPath, quoted, read_lines, to_number
from mradc_runtime.files.xyz_title import ANGSTROMS, PAIR, Units, check_state, units_of

LIMIT_MB = 50
MOST_LINES = 2_000_000
MOST_ATOMS = 1000
_ISOTOPES = {"D": "H", "T": "H"}
_CORES = (0, 2, 10, 18, 28, 36, 46, 54, 60, 68, 78)
"""The electrons that a core potential can replace."""
_COUNT = re.compile(
    r"(\d{1,9})(?:\s+atoms?)?(?:\s+(au|bohrs?|ang|angstroms?))?(?:\s*[#!](.*))?", re.ASCII | re.IGNORECASE
)
_CLOSING = re.compile(r"\*|\$?end|units?\s+\S+", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Frame:
    """One geometry, in the unit of `--unit`, or else in Angstrom."""

    symbols: tuple[str, ...]
    coordinates: Array
    title: str = ""


class _Columns(NamedTuple):
    element: int = 0
    position: int = 1
    unit: str | None = None


class _Lines(NamedTuple):
    """Where a frame starts, the lines of its atoms, and its other text."""

    start: int
    rows: list[int]
    title: str
    notes: list[str]


def read_xyz(path: StrPath, unit: str | None = None) -> list[Frame]:
    """In `unit`, which must not contradict the file. Without one, in Angstrom."""
    lines = [line.strip() for line in read_lines(path, LIMIT_MB, "an XYZ file", MOST_LINES)]
    frames, doubts, inherited = [], [], None
    try:
        for found in _split(lines):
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


def to_element(word: str) -> str | None:
    """From a symbol in any case, a label such as O1, or an atomic number."""
    if number := re.fullmatch(r"(\d{1,3})(\.0*)?", word, re.ASCII):
        return ELEMENTS[int(number[1])] if 0 < int(number[1]) < len(ELEMENTS) else None
    label = re.fullmatch(r"([A-Za-z]{1,2})([\d_(:'-]\S*)?", word)
    symbol = label[1].capitalize() if label else ""
    return symbol if symbol in ELEMENTS[1:] else _ISOTOPES.get(symbol)


def _split(lines: list[str]) -> Iterator[_Lines]:
    filled = [n for n, line in enumerate(lines) if line]
    starts = [n for n in filled if _COUNT.fullmatch(lines[n])]
    if not starts:
        yield from _without_header(lines, filled)
        return
    above = filled[: filled.index(starts[0])]
    for n in above:
        if _is_atom(lines[n], _Columns()):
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
    columns = _named_columns(title) or _Columns()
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
    is_title = PAIR.fullmatch(first) or sum(_coordinate(word) is not None for word in _words(first)) < 2
    if atoms := rows[bool(is_title) :]:
        yield _Lines(filled[0], atoms, first if is_title else "", [lines[n] for n in sorted({*filled} - {*atoms})])


def _frame(lines: list[str], found: _Lines) -> tuple[Frame, Units]:
    """As the file has it."""
    rows = found.rows
    if len(rows) > MOST_ATOMS:
        raise ValueError(f"line {rows[0] + 1}: {len(rows)} atoms are past the limit of {MOST_ATOMS}")
    table = [_words(lines[n]) for n in rows]
    try:
        columns, units = _named_columns(found.title) or _columns(table), units_of(found.notes)
    except ValueError as error:
        raise ValueError(f"line {found.start + 1}: {error}") from None
    symbols, positions = [], []
    for n, words in zip(rows, table, strict=True):
        if (position := _position(words, columns)) is None:
            raise ValueError(f"line {n + 1}: {quoted(lines[n])} is not an element with three coordinates")
        if words[columns.element].endswith(":") and sum(":" in lines[row] for row in rows) < len(rows):
            raise ValueError(f"line {n + 1}: {quoted(words[columns.element])} marks a ghost atom: remove it")
        if (symbol := to_element(words[columns.element])) is None:
            raise ValueError(f"line {n + 1}: unknown element {quoted(words[columns.element])}: use its symbol")
        symbols.append(symbol)
        positions.append(position)
    frame = Frame(tuple(symbols), np.array(positions, dtype=float), found.title)
    return frame, units._replace(declared=units.declared or columns.unit)


def _columns(table: list[list[str]]) -> _Columns:
    """The layout, where no title names it. Some programs put another number between the element and x."""
    if not table:
        return _Columns()
    if all(len(words) > 4 and words[0].isdecimal() and words[1][0].isalpha() for words in table):
        unnumbered = _columns([words[1:] for words in table])
        return _Columns(1, unnumbered.position + 1, unnumbered.unit)
    if not all(_position(words, _Columns()) and _position(words, _Columns(0, 2)) for words in table):
        return _Columns()
    charges = np.array([ELEMENTS.index(to_element(words[0]) or "X") for words in table])
    second = np.array([_coordinate(words[1]) for words in table])
    # Atoms of one element may well lie in the plane x = Z, with a vector after each.
    has_vectors = len({*charges}) == 1 and all(len(words) == 7 for words in table)
    if (second == charges).all() and not has_vectors:
        if all(len(words) > 5 and words[2].isdecimal() for words in table) and _are_masses(table, 3, charges):
            # ORCA's table in atomic units has the fragment and the mass there too.
            return _Columns(0, 4, "bohr")
        # GAMESS has the nuclear charge there. Newton-X, Columbus and SHARC add the mass, and use Bohr.
        return _Columns(0, 2, "bohr" if _are_masses(table, 5, charges) else None)
    is_short = all(_decimals(words[1]) < min(map(_decimals, words[3:5])) for words in table)
    is_plane = not second.any() and all(_decimals(words[1]) for words in table)
    are_labels = is_short and not (second % 1).any() and not is_plane
    are_valences = (second > 0).all() and np.isin(charges - second, _CORES).all() and not has_vectors
    if are_labels or are_valences or (len({*charges}) > 1 and _are_masses(table, 1, charges)):
        raise ValueError(
            "the second column seems to be no coordinate, but a number, a flag or a mass of each atom: remove it. "
            "If it is x, remove the columns after z"
        )
    return _Columns()


def _are_masses(table: list[list[str]], column: int, charges: NDArray[np.int64]) -> bool:
    """Of any isotope."""
    masses = np.array([_coordinate("".join(words[column : column + 1])) for words in table], dtype=float)
    usual = np.array(MASSES)[charges]
    return bool(((masses > 0.7 * usual) & (masses < 1.1 * usual + 2.5)).all())


def _decimals(word: str) -> int:
    return len(word.replace(",", ".").partition(".")[2])


def _named_columns(title: str) -> _Columns | None:
    """Extended XYZ names its columns, and they can come in any order."""
    if not (found := re.search(r"\bProperties\s*=\s*\"?((?:\w{1,99}:[A-Z]:\d{1,3}:?)+)", title, re.IGNORECASE)):
        return None
    places, offset = {}, 0
    for name, width in re.findall(r"(\w+):[a-z]:(\d+)", found[1].lower()):
        places[name], offset = offset, offset + int(width)
    element = next((places[name] for name in ("species", "element", "symbols", "z", "numbers") if name in places), 0)
    return _Columns(element, places.get("pos", places.get("positions", element + 1)))


def _words(line: str) -> list[str]:
    words = [word.strip(",") for word in line.replace(";", " ").split() if word.strip(",")]
    return words if len(words) >= 4 else line.replace(",", " ").split()


def _coordinate(word: str) -> float | None:
    return to_number(word.replace(",", "."))


def _position(words: list[str], columns: _Columns) -> list[float] | None:
    numbers = [x for x in map(_coordinate, words[columns.position : columns.position + 3]) if x is not None]
    return numbers if len(numbers) == 3 and len(words) > columns.element else None


def _is_atom(line: str, columns: _Columns) -> bool:
    words = _words(line)
    layouts = [columns, _Columns(1, 2)] if words and words[0].isdecimal() else [columns]
    return any(_position(words, each) and to_element(words[each.element]) for each in layouts)


def _may_be_atom(line: str, first_atom: str) -> bool:
    """Even a damaged one. Numbers alone, such as frequencies, are none if the atoms have symbols."""
    words = _words(line)
    if sum(_coordinate(word) is not None for word in words[1:]) < 2:
        return False
    if _coordinate(words[0]) is None:
        return re.fullmatch(r"[A-Za-z]{1,2}([^A-Za-z].*)?", words[0]) is not None
    return words[0].isdecimal() or not _is_bare_atom(first_atom)


def _is_bare_atom(line: str) -> bool:
    """A title of numbers, such as a step with its energies, can look like an atom. One with a symbol is an atom."""
    return line[0].isalpha()
