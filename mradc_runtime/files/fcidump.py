"""Hamiltonians in the FCIDUMP format."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from mradc_generated.support import Array
from mradc_runtime.files.text import StrPath, batches_of_lines, open_text, plain_numbers, quoted, to_number

LIMIT_MB = 10_000
MOST_ORBITALS = 200
NEGLIGIBLE = 1e-6
"""Hartree. Integrals that symmetry makes equal, or zero, may be off by this much."""
_KIND = "a FCIDUMP"
_START = re.compile(r"[&$]\s*FCI\b", re.IGNORECASE)
_END = re.compile(r"[&$]\s*END\b|/|[&$]\s*$", re.IGNORECASE)
_HEADER_LINES, _HEADER_LENGTH = 1000, 100_000
_LARGEST = 1e9
_REMEDY = "write real, spin-restricted integrals (pq|rs) over real orbitals"
_UNSUPPORTED = {
    **dict.fromkeys(("UHF", "IUHF", "IGENERAL"), "unrestricted or general integrals"),
    **dict.fromkeys(("TREL", "ICMPLX", "COMPLEX"), "relativistic or complex integrals"),
    "ST": "a Hamiltonian that is not Hermitian",
    "SYMLZ": "complex orbitals, whose integrals lack the 8-fold symmetry",
}
_FOREIGN = {
    **dict.fromkeys(("MS", "SPIN", "MULT", "TWOS"), "give the unpaired electrons as MS2"),
    **dict.fromkeys(("ECORE", "ENUC"), "give the constant on a last line 'E 0 0 0 0'"),
}
_UNSET = re.compile(r"(\d+\*)?(\.?F\w*\.?|[+-]?0+(\.0*)?)")

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Header:
    """`orbsym` and `isym` are as the file has them."""

    norb: int
    nelec: int
    spin: int
    orbsym: tuple[int, ...] = ()
    isym: int = 0


class Integrals(NamedTuple):
    """`eri` is packed by its 8-fold symmetry. A model Hamiltonian may have no constant."""

    constant: float | None
    h: Array
    eri: Array


def is_fcidump(path: StrPath) -> bool:
    with open_text(path, LIMIT_MB, "an XYZ file, a FCIDUMP or a PySCF checkpoint") as file:
        return re.search(r"^\s*" + _START.pattern, file.read(4096), re.IGNORECASE | re.MULTILINE) is not None


def read_header(path: StrPath) -> Header:
    with open_text(path, LIMIT_MB, _KIND) as file:
        return _header(file, path)[0]


def read_integrals(path: StrPath) -> Integrals:
    with open_text(path, LIMIT_MB, _KIND) as file:
        header, done = _header(file, path)
        norb, npair = header.norb, header.norb * (header.norb + 1) // 2
        h, eri, constants = _Packed(npair), _Packed(npair * (npair + 1) // 2), list[float]()
        is_used = np.zeros(norb + 1, dtype=bool)
        for lines in batches_of_lines(file, path, done):
            values, indices, places = _rows(lines, done, norb, path)
            p, q, r, s = indices.T - 1
            if len(constants := constants + values[p < 0].tolist()) > 1:
                raise ValueError(f"{path} has several constants, as unrestricted integrals do: write restricted ones")
            is_used[indices[q >= 0]] = True
            # (pq|rs) and (pq|sr) are equal only if the orbitals are real.
            forms = np.where((p - q) * (r - s) < 0, 2, 1).astype(np.uint8)
            two, one = r >= 0, (r < 0) & (q >= 0)
            for target, rows, packed in ((eri, two, pair(pair(p, q), pair(r, s))), (h, one, pair(p, q))):
                if (differs := target.store(packed[rows], values[rows], forms[rows])).any():
                    n = places[rows][differs][0]
                    raise ValueError(
                        f"{path}, line {done + n + 1}: {quoted(lines[n].strip())} differs from an integral that the "
                        f"8-fold symmetry makes equal to it: {_REMEDY}"
                    )
            done += len(lines)
    # Only a model has a constant of 0, which is how it says that it is whole.
    if constants != [0] and _is_cut_short(h, eri, norb, has_constant=bool(constants)):
        raise ValueError(
            f"{path} lacks {'' if constants else 'the constant and '}some diagonal integrals: is it cut short? If not, "
            + ("list them as 0" if constants else "end it with '0 0 0 0 0'")
        )
    if not is_used[1:].all():
        raise ValueError(f"{path} has NORB={norb}, but no integral of orbital {is_used[1:].argmin() + 1}: correct it")
    if _has_complex_orbitals(eri, npair):
        raise ValueError(f"{path} lists (pq|rs) apart from (pq|sr), and they lack the 8-fold symmetry: {_REMEDY}")
    return Integrals(next(iter(constants), None), h.values[pair(*np.indices((norb, norb)))], eri.values)


def pair(p: Indices, q: Indices) -> Indices:
    """The place in a packed triangle."""
    high = np.maximum(p, q)
    return high * (high + 1) // 2 + np.minimum(p, q)


class _Packed:
    """Integrals, with a bit for each form in which the file lists them."""

    def __init__(self, size: int) -> None:
        self.values, self.forms = np.zeros(size), np.zeros(size, dtype=np.uint8)

    def store(self, places: Indices, values: Array, forms: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Which of the values contradict another."""
        is_new = self.forms[places] == 0
        self.values[places[is_new][::-1]] = values[is_new][::-1]
        np.bitwise_or.at(self.forms, places, forms)
        return abs(self.values[places] - values) > NEGLIGIBLE


def _is_cut_short(h: _Packed, eri: _Packed, norb: int, *, has_constant: bool) -> bool:
    """A model may lack diagonal integrals. A molecule, with exchange between all its orbitals and more, cannot."""
    diagonal, others = pair(*np.diag_indices(norb)), pair(*np.tril_indices(norb, -1))
    exchange = np.count_nonzero(eri.forms[pair(others, others)])
    is_molecule = exchange > len(others) / 2 and np.count_nonzero(eri.forms) > norb + 2 * len(others)
    is_whole = h.forms[diagonal].all() and eri.forms[pair(diagonal, diagonal)].all()
    return bool(is_molecule and not is_whole) or not (has_constant or (h.forms.any() and eri.forms.any()))


def _has_complex_orbitals(eri: _Packed, npair: int) -> bool:
    """Their files list both forms for some pairs of orbitals throughout, and omit one, as zero, for the others."""
    pairs = np.arange(npair)
    is_doubled = eri.forms[pair(pairs, pairs)] == 3
    norb = int((2 * npair) ** 0.5)
    is_mixed = ~np.isin(pairs, pair(*np.diag_indices(norb)))
    if not is_doubled.any():
        return False
    lacks_form = False
    for n in np.flatnonzero(is_mixed):
        row = pair(pairs[n : n + 1], pairs[is_mixed])
        is_single = (eri.forms[row] != 3) & (abs(eri.values[row]) > NEGLIGIBLE)
        if is_doubled[n] and is_single.any():
            return False
        lacks_form |= bool(is_single.any())
    return lacks_form and is_doubled.sum() > 1


def _header(file: TextIO, path: StrPath) -> tuple[Header, int]:
    text, count = "", 0
    while not (start := _START.search(text)) or not _END.search(text, start.end()):
        line = file.readline(_HEADER_LENGTH)
        text, count = text + re.sub("!.*", "", line), count + 1
        if not line or len(text) > _HEADER_LENGTH or len(line) == _HEADER_LENGTH or count > _HEADER_LINES:
            raise ValueError(
                f"{path} has no header from '&FCI' to '&END' or '/' within the limit of {_HEADER_LENGTH:,} characters "
                f"and {_HEADER_LINES} lines, with a line end after it"
            )
    body, rest = _END.split(text[start.end() :], maxsplit=1)
    if len(rest.split()) >= 5:
        raise ValueError(f"{path}, line {count}: integrals follow the header on its line: give each a line of its own")
    _, *parts = re.split(r"\b([A-Z]\w{0,30})\s*=", body.upper())
    entries = {key: value.replace(",", " ").split() for key, value in zip(parts[::2], parts[1::2], strict=True)}

    def integers(key: str, default: str = "") -> list[int]:
        # A namelist writes four equal entries as 4*1.
        found = [
            re.fullmatch(r"(?:([1-9]\d{0,2})\*)?([+-]?\d{1,9})", plain_numbers(word))
            for word in entries.get(key) or [default]
        ]
        if not all(found):
            raise ValueError(f"{path}: the header needs a whole number for {key}")
        return [int(each[2]) for each in found if each for _ in range(int(each[1] or 1))]

    def integer(key: str, default: str = "") -> int:
        if len(values := integers(key, default)) > 1:
            raise ValueError(f"{path}: the header needs one number for {key}, not {len(values)}")
        return values[0]

    given = {key for key, words in entries.items() if not all(map(_UNSET.fullmatch, words))}
    for key, meaning in _UNSUPPORTED.items():
        if key in given:
            raise ValueError(f"{path} has {key} set, which means {meaning}: {_REMEDY}")
    for key, remedy in _FOREIGN.items():
        if key in given and (key, entries[key]) != ("MULT", ["1"]):
            raise ValueError(f"{path} has {key} set, which is no part of the format: remove it, and {remedy}")
    norb, nelec, spin = integer("NORB"), integer("NELEC"), abs(integer("MS2", "0"))
    if not 0 < norb <= MOST_ORBITALS:
        raise ValueError(f"{path} has NORB={norb}, but the limit is 1 to {MOST_ORBITALS} orbitals")
    orbsym = tuple(integers("ORBSYM")) if entries.get("ORBSYM") else ()
    return Header(norb, nelec, spin, orbsym, integer("ISYM", "0")), count


def _rows(lines: list[str], done: int, norb: int, path: StrPath) -> tuple[Array, Indices, Indices]:
    """The values, their orbitals, and their places among the lines."""
    filled = [n for n, line in enumerate(lines) if line.strip().strip("\x1a")]
    if not filled:
        return np.zeros(0), np.zeros((0, 4), dtype=np.int64), np.zeros(0, dtype=np.int64)
    try:
        table = np.loadtxt([plain_numbers(lines[n]) for n in filled], ndmin=2, comments=None)
        table = table.reshape(len(table), 5)
    except ValueError:
        table = np.array([_slow_row(lines[n]) for n in filled])
    indices = table[:, 1:]
    given = indices > 0
    # What is given: nothing for the constant, p for an orbital energy, pq for h, and pqrs.
    is_valid = (given[:, :-1] >= given[:, 1:]).all(axis=1) & (given[:, 2] == given[:, 3])
    is_valid &= (abs(table[:, 0]) < _LARGEST) & np.isin(indices, np.arange(norb + 1)).all(axis=1)
    if not is_valid.all():
        n = filled[int(is_valid.argmin())]
        raise ValueError(
            f"{path}, line {done + n + 1}: {quoted(lines[n].strip())} is not a real number with four orbitals "
            f"from 0 to NORB={norb}"
        )
    return table[:, 0], indices.astype(np.int64), np.array(filled)


def _slow_row(line: str) -> Array:
    # Fortran drops the letter before an exponent of three digits.
    words = re.sub(r"(?<=\d)(?=-\d{3}\b)", "e", line).split()
    return np.array([to_number(word) for word in words] if len(words) == 5 else [None] * 5, dtype=float)
