"""Basis sets and core potentials from a file. PySCF's reader would evaluate its text, and guess at the element.

NWChem's format is read here. The Basis Set Exchange, if installed, turns the formats of other programs into that one.
"""

from __future__ import annotations

import hashlib
import io
import re
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from mradc_runtime.files.text import StrPath, quoted, read_lines, to_number
from mradc_runtime.files.xyz_columns import to_element

INSTALL_EXCHANGE = "install the Basis Set Exchange with pip install 'mradc[bse]'"
_ANGULAR = "spdfghiklm"
_HEADING = re.compile(rf"([a-z]+)\s+(sp|spd|ul|[{_ANGULAR}]|nelec\s+\d{{1,3}})")
_SECTION = re.compile(r"""(basis|ecp|so|end)(\s+("[^"]*"|'[^']*'|[\w-]+))*""")
_POWERS = 7
"""PySCF lists the terms of a core potential by their power of r, from 0."""
_FORMATS = (
    *("json", "gaussian94", "turbomole", "gamess_us", "molpro", "cfour", "dalton", "molcas_library", "cp2k"),
    *("libmol", "demon2k"),
)


class BasisSet(NamedTuple):
    """By element, in PySCF's layout."""

    shells: dict[str, list[Any]]
    potentials: dict[str, list[Any]]

    def digest(self) -> str:
        """Of the numbers alone, so that the layout of a file may change."""
        return hashlib.sha256(repr([sorted(table.items()) for table in self]).encode()).hexdigest()


class _Block(NamedTuple):
    place: str
    section: str
    symbol: str
    kind: str
    rows: list[list[float]]


def read_basis(path: StrPath) -> BasisSet:
    lines = read_lines(path, 50, "a basis set", 1_000_000)
    texts = (text for line in lines if (text := _content(line)))
    first, second = next(texts, ""), next(texts, "")
    if _HEADING.fullmatch(first) or (_SECTION.fullmatch(first) and _HEADING.fullmatch(second)):
        return _from_nwchem(lines, str(path))
    if not (exchange := _exchange()):
        raise ValueError(f"{path} is no basis set in NWChem's format: for those of other programs, {INSTALL_EXCHANGE}")
    suffix = Path(path).suffix.lower()
    for name in sorted(_FORMATS, key=lambda name: exchange.writers.get_format_extension(name) != suffix):
        try:
            # Its readers raise errors of any type, and some print.
            with redirect_stdout(io.StringIO()):
                data = exchange.read_formatted_basis_str("\n".join(lines), name)
                converted = exchange.write_formatted_basis_str(data, "nwchem").splitlines()
                # Others pass over what they do not understand, such as all the shells or the core potential.
                if _fractions(lines) <= _fractions(converted):
                    return _from_nwchem(converted, str(path))
        except Exception:
            continue
    if any(_HEADING.fullmatch(_content(line)) for line in lines):
        return _from_nwchem(lines, str(path))
    raise ValueError(f"{path} is no basis set in a known format: save it in that of NWChem or Gaussian")


def from_exchange(name: str, symbol: str) -> BasisSet:
    """Empty if the Basis Set Exchange is not installed, or lacks the name or the element."""
    if exchange := _exchange():
        try:
            return _from_nwchem(exchange.get_basis(name, [symbol], fmt="nwchem", header=False).splitlines(), name)
        except KeyError:
            pass
    return BasisSet({}, {})


def is_in_exchange(name: str) -> bool:
    return has_exchange() and name.lower() in map(str.lower, _exchange().get_all_basis_names())


def has_exchange() -> bool:
    return _exchange() is not None


def _exchange() -> Any:
    try:
        import basis_set_exchange
    except ImportError:
        return None
    return basis_set_exchange


def _content(line: str) -> str:
    return re.split("[#!]", line)[0].strip().lower()


def _fractions(lines: Sequence[str]) -> set[float]:
    """The exponents and coefficients, but for those that are whole numbers. A line of prose has none."""
    rows = (re.split(r"[\s,]+", _content(line)) for line in lines)
    numbers = ([to_number(word) for word in row if word not in _ANGULAR] for row in rows)
    return {each for row in numbers if None not in row for each in row if each and each % 1}


def _from_nwchem(lines: Sequence[str], source: str) -> BasisSet:
    found = BasisSet({}, {})
    for place, section, symbol, kind, rows in _blocks(lines, source):
        if kind.startswith("nelec"):
            if symbol in found.potentials:
                raise ValueError(f"{place}: {symbol} has a second core potential: keep one")
            found.potentials[symbol] = [int(kind.split()[1]), []]
        elif not rows:
            raise ValueError(f"{place}: no numbers follow. Has the file been cut short?")
        elif section == "basis":
            found.shells.setdefault(symbol, []).extend(_shells(kind, rows, place))
        elif symbol not in found.potentials:
            raise ValueError(f"{place}: the core potential of {symbol} needs the line '{symbol} nelec N' before it")
        else:
            found.potentials[symbol][1].append(_channel(kind, rows, place))
    if not any(found) or not all(channels for _, channels in found.potentials.values()):
        raise ValueError(f"{source} has no functions, or a core potential without terms. Has it been cut short?")
    return found


def _blocks(lines: Sequence[str], source: str) -> list[_Block]:
    blocks: list[_Block] = []
    section, is_open, has_basis = "basis", False, False
    for number, line in enumerate(lines, 1):
        text, place = _content(line), f"{source}, line {number}"
        numbers = [to_number(word) for word in text.split()]
        if not text:
            continue
        if start := _SECTION.fullmatch(text):
            if start[1] == "basis" and has_basis:
                raise ValueError(f"{place}: a second basis set begins: keep one")
            is_open, has_basis = start[1] != "end", has_basis or start[1] == "basis"
            section = start[1] if is_open else "basis"
        elif (heading := _HEADING.fullmatch(text)) and (symbol := to_element(heading[1])):
            section = "ecp" if heading[2].startswith("nelec") else section
            blocks.append(_Block(place, section, symbol, heading[2], []))
        elif blocks and None not in numbers:
            blocks[-1].rows.append([each for each in numbers if each is not None])
        else:
            raise ValueError(f"{place}: {quoted(line.strip())} is neither a shell, such as 'O S', nor its numbers")
    if is_open:
        raise ValueError(f"{source} lacks its last END. Has it been cut short?")
    # The method has no spin-orbit coupling.
    return [block for block in blocks if block.section != "so"]


def _shells(kind: str, rows: list[list[float]], place: str) -> list[Any]:
    exponents, *columns = zip(*rows, strict=False)
    is_table = len({len(row) for row in rows}) == 1 and columns and len(kind) in (1, len(columns))
    if kind == "ul" or not is_table or not all(0 < each < 1e15 for each in exponents) or not all(map(any, columns)):
        raise ValueError(f"{place}: each row of this shell needs a positive exponent and as many coefficients")
    if len(kind) == 1:
        return [[_ANGULAR.index(kind), *rows]]
    return [[angular, *([row[0], row[1 + angular]] for row in rows)] for angular in range(len(kind))]


def _channel(kind: str, rows: list[list[float]], place: str) -> list[Any]:
    if kind.startswith("sp") or not all(len(row) in (3, 4) and row[0] in range(_POWERS) for row in rows):
        raise ValueError(f"{place}: each row of a core potential needs a power of r, an exponent and a coefficient")
    terms = [[row[1:3] for row in rows if row[0] == power] for power in range(_POWERS)]
    return [-1 if kind == "ul" else _ANGULAR.index(kind), terms]
