"""Text and numbers, however they were saved."""

from __future__ import annotations

import codecs
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

StrPath = str | os.PathLike[str]

LONGEST_LINE = 1_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-") | dict.fromkeys("dD", "e"))
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def check_file(path: StrPath, limit_mb: float, kind: str) -> None:
    """Refuses what is missing, not a regular file, empty, or too large."""
    size = Path(path).stat().st_size
    if not Path(path).is_file():
        raise ValueError(f"{path} is not a regular file: give {kind}")
    if not size:
        raise ValueError(f"{path} is empty: give {kind}")
    if size > limit_mb * 1e6:
        raise ValueError(f"{path} has {size / 1e6:.0f} MB, past the limit of {limit_mb} MB for {kind}")


def open_text(path: StrPath, limit_mb: int, kind: str) -> TextIO:
    """Any line ends, in UTF-8, -16 or -32. Other bytes count as Windows-1252, which only a title can show."""
    check_file(path, limit_mb, kind)
    with open(path, "rb") as file:
        start = file.read(4096)
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 50:
            raise ValueError(f"{path} is not a text file: give {kind}")
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    return open(path, encoding=encoding, errors="mradc-legacy")


def batches_of_lines(file: TextIO, path: StrPath, done: int = 0) -> Iterator[list[str]]:
    """The rest of a file of which `done` lines have been read, without ever holding much of an endless line."""
    while text := file.read(LONGEST_LINE):
        lines = (text + file.readline(LONGEST_LINE + 1)).removesuffix("\n").split("\n")
        done += len(lines)
        if len(lines[-1]) > LONGEST_LINE:
            raise ValueError(
                f"{path}, line {done}: it is longer than the limit of {LONGEST_LINE:,} characters. "
                "Has the file lost its line ends?"
            )
        yield lines


def read_lines(path: StrPath, limit_mb: int, kind: str, most_lines: int) -> list[str]:
    lines: list[str] = []
    with open_text(path, limit_mb, kind) as file:
        for batch in batches_of_lines(file, path):
            # Joined files have a byte-order mark inside, and DOS programs end theirs with Ctrl-Z.
            lines += [line.strip("\ufeff\x1a") for line in batch]
            if len(lines) > most_lines:
                raise ValueError(f"{path} is past the limit of {most_lines:,} lines for {kind}: split it")
    return lines


def plain_numbers(text: str) -> str:
    """Without Fortran exponents and typographic minus signs."""
    return text.translate(_PLAIN)


def to_number(word: str) -> float | None:
    plain = plain_numbers(word).replace("*^", "e")
    return float(plain) if _NUMBER.fullmatch(plain) and math.isfinite(float(plain)) else None


def quoted(text: str) -> str:
    """Short, and harmless on a terminal."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("mradc-legacy", _as_legacy)
