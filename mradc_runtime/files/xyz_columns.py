"""Which columns of a geometry hold the element and the position of each atom."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf.data.elements import ATOMIC_NAMES, ELEMENTS, MASSES

from mradc_runtime.files.text import to_number

_NAMES = {"D": "H", "T": "H"} | dict(zip(ATOMIC_NAMES[1:], ELEMENTS[1:], strict=False))
_AXES, _ELEMENT_NAMES = ("x", "y", "z"), ("element", "symbol", "species", "atom")
_CORES = (0, 2, 10, 18, 28, 36, 46, 54, 60, 68, 78)
"""The electrons that a core potential can replace."""


class Columns(NamedTuple):
    """`has_charges`: the layout is one that some programs write in Angstrom, and others in Bohr."""

    element: int = 0
    position: int = 1
    unit: str | None = None
    has_charges: bool = False


def to_element(word: str) -> str | None:
    """From a symbol or a name in any case, a label such as O1, or an atomic number."""
    if number := re.fullmatch(r"(\d{1,3})(\.0*)?", word, re.ASCII):
        return ELEMENTS[int(number[1])] if 0 < int(number[1]) < len(ELEMENTS) else None
    label = re.fullmatch(r"([A-Za-z]+)([\d_(:'-]\S*)?", word)
    symbol = label[1].capitalize() if label else ""
    return symbol if symbol in ELEMENTS[1:] else _NAMES.get(symbol)


def columns_of(table: list[list[str]]) -> Columns:
    """The layout, where no title names it. Some programs put another number between the element and x."""
    if not table:
        return Columns()
    if all(len(words) > 4 and words[0].isdecimal() and words[1][0].isalpha() for words in table):
        unnumbered = columns_of([words[1:] for words in table])
        return unnumbered._replace(element=1, position=unnumbered.position + 1)
    if not all(position_of(words, Columns()) and position_of(words, Columns(0, 2)) for words in table):
        return Columns()
    if _is_z_matrix(table):
        raise ValueError("the columns are those of a Z-matrix or of MOPAC: give each atom as its element, x, y and z")
    charges = np.array([ELEMENTS.index(to_element(words[0]) or "X") for words in table])
    second = np.array([to_coordinate(words[1]) for words in table])
    # Atoms of one element may well lie in the plane x = Z, with a vector after each.
    has_vectors = len({*charges}) == 1 and all(len(words) == 7 for words in table)
    if (second == charges).all() and not has_vectors:
        if all(len(words) > 5 and words[2].isdecimal() for words in table) and _are_masses(table, 3, charges):
            # ORCA's table in atomic units has the fragment and the mass there too.
            return Columns(0, 4, "bohr")
        # GAMESS has the nuclear charge there. Newton-X, Columbus and SHARC add the mass, and use Bohr.
        return Columns(0, 2, "bohr" if _are_masses(table, 5, charges) else None, has_charges=True)
    is_short = all(_decimals(words[1]) < min(map(_decimals, words[3:5])) for words in table)
    is_plane = not second.any() and all(_decimals(words[1]) for words in table)
    are_labels = is_short and not (second % 1).any() and not is_plane
    are_valences = (second > 0).all() and np.isin(charges - second, _CORES).all() and not has_vectors
    if are_labels or are_valences or (len({*charges}) > 1 and _are_masses(table, 1, charges)):
        raise ValueError(
            "the second column seems to be no coordinate, but a number, a flag or a mass of each atom: remove it. "
            "If it is x, remove the columns after z"
        )
    return Columns()


def _is_z_matrix(table: list[list[str]]) -> bool:
    """With a flag after each coordinate, or with three earlier atoms before the distance and the angles."""
    if any(len(words) < 7 for words in table):
        return False
    has_flags = all(re.fullmatch("[+-]?[01]", word) for words in table for word in words[2:7:2])
    has_atoms = len(table) > 1 and all(
        "".join(words[1:4]).isdecimal() and min(n, 1) <= float(words[1]) <= n for n, words in enumerate(table)
    )
    return (has_flags and any(_decimals(words[5]) for words in table)) or (has_atoms and _decimals(table[1][4]) > 0)


def _are_masses(table: list[list[str]], column: int, charges: NDArray[np.int64]) -> bool:
    """Of any isotope."""
    masses = np.array([to_coordinate("".join(words[column : column + 1])) for words in table], dtype=float)
    usual = np.array(MASSES)[charges]
    return bool(((masses > 0.7 * usual) & (masses < 1.1 * usual + 2.5)).all())


def _decimals(word: str) -> int:
    return len(word.replace(",", ".").partition(".")[2])


def named_columns(title: str, width: int = 0) -> Columns | None:
    """Extended XYZ names its columns, and they can come in any order. So can those under a heading."""
    names = re.sub(r"\([^()]*\)|\[[^][]*\]|/\S*|[#,;]", " ", title[:2000].lower()).split()
    if _AXES in zip(names, names[1:], names[2:], strict=False) and len(names) == width:
        element = next((names.index(name) for name in _ELEMENT_NAMES if name in names), None)
        if element is not None and len(names) > 4:
            return Columns(element, names.index("x"))
    if not (found := re.search(r"\bProperties\s*=\s*\"?((?:\w{1,99}:[A-Z]:\d{1,3}:?)+)", title, re.IGNORECASE)):
        return None
    places, offset = {}, 0
    for name, width in re.findall(r"(\w+):[a-z]:(\d+)", found[1].lower()):
        places[name], offset = offset, offset + int(width)
    element = next((places[name] for name in ("species", "element", "symbols", "z", "numbers") if name in places), 0)
    return Columns(element, places.get("pos", places.get("positions", element + 1)))


def words_of(line: str) -> list[str]:
    words = [word.strip(",") for word in line.replace(";", " ").split() if word.strip(",")]
    return words if len(words) >= 4 else line.replace(",", " ").split()


def to_coordinate(word: str) -> float | None:
    return to_number(word.replace(",", "."))


def position_of(words: list[str], columns: Columns) -> list[float] | None:
    numbers = [x for x in map(to_coordinate, words[columns.position : columns.position + 3]) if x is not None]
    return numbers if len(numbers) == 3 and len(words) > columns.element else None
