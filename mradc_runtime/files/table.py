"""Blocks of numbers in columns, with the text above each, as spreadsheets and instruments write them."""

from __future__ import annotations

import csv
import re
from collections import Counter
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from mradc_runtime.files.text import quoted, to_number

_GROUPED = {".": re.compile(r"[^,.]{1,4}(,\d{3})+\.\d*"), ",": re.compile(r"[^,.]{1,4}(\.\d{3})+,\d*")}
_SPACED = re.compile(r"[+-]?\d{1,3}([ ']\d{3})+([.,]\d*)?")
# A spreadsheet writes errors such as #N/A, which are no comments.
_COMMENT = re.compile(r"#(?!N/A|(?:DIV/0|VALUE|NUM|REF|NULL|NAME|WERT|ZAHL)[!?])|%|//")
_WORD = re.compile(r"(?<![#\w])(?!nan\b|inf\b|null\b|none\b)[^\W\d]{3}", re.IGNORECASE)
_NEW_BLOCK = re.compile(r"region|sweep|scan|cycle|spectrum|energy|\b[kb]e\b", re.IGNORECASE)
_LONGEST = 20_000


class Row(NamedTuple):
    """`numbers` has None for each cell that is empty or text. A comment has no cells."""

    line: int
    text: str
    cells: tuple[str, ...]
    numbers: tuple[float | None, ...]

    @property
    def is_numeric(self) -> bool:
        return len(self.numbers) - self.numbers.count(None) > 1

    @property
    def words(self) -> frozenset[int]:
        """The places of the cells with text."""
        return frozenset(k for k, number in enumerate(self.numbers) if number is None and self.cells[k])

    def number(self, column: int) -> float | None:
        return self.numbers[column] if column < len(self.numbers) else None

    def refusal(self) -> ValueError:
        return ValueError(
            f"line {self.line}: {quoted(self.text)} is not an energy and an intensity: correct it, or put # before it"
        )


class Block(NamedTuple):
    above: list[Row]
    rows: list[Row]
    below: list[Row]


def read_blocks(lines: list[str]) -> tuple[list[Block], str]:
    """The blocks with at least two rows, and the separator of the columns."""
    filled = [(n, line) for n, line in enumerate(lines, 1) if line.strip(",;\t \"'")]
    # Runs of neighbouring lines, spread over the file.
    sample = [pair for start in range(0, len(filled), 20 + len(filled) // 50) for pair in filled[start : start + 20]]
    # Of equally good separators the comma comes last, since it can also be a decimal mark.
    separator = max(";\t| ,", key=lambda each: _body([_row(*pair, each) for pair in sample])[0])
    rows = [_row(*pair, separator) for pair in filled]
    labels = _body(rows)[1]
    blocks, gap = list[Block](), list[Row]()
    for is_data, group in groupby(rows, lambda row: row.is_numeric and _fits(row, labels)):
        if not is_data:
            gap = list(group)
            if blocks:
                blocks[-1].below.extend(gap)
        elif blocks and not _separates(gap):
            blocks[-1].rows.extend(group)
            blocks[-1].below.clear()
        else:
            blocks.append(Block(gap, list(group), []))
    return _without_strays(blocks), separator


def cells_of(text: str, separator: str) -> list[str]:
    text = text[:_LONGEST].replace("\0", "")
    if separator == " ":
        return [word.strip('"') for word in text.split()]
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True)) if '"' in text else None
    return [cell.strip() for cell in cells or text.split(separator)]


def decimal_mark(cell: str) -> str:
    point, comma = cell.rfind("."), cell.rfind(",")
    return "" if point == comma else "." if point > comma else ","


def has_word(text: str) -> bool:
    return _WORD.search(text) is not None


@lru_cache(maxsize=4096)
def number_of(cell: str) -> float | None:
    if _SPACED.fullmatch(cell):
        cell = re.sub("[ ']", "", cell)
    mark = decimal_mark(cell)
    if mark and _GROUPED[mark].fullmatch(cell):
        cell = cell.replace("," if mark == "." else ".", "")
    return None if cell.endswith(",") else to_number(cell.replace(",", "."))


def _row(line: int, text: str, separator: str) -> Row:
    cells = () if _COMMENT.match(text.lstrip('\t"')) else tuple(cells_of(text, separator))
    return Row(line, text, cells, tuple(map(number_of, cells)))


def _body(rows: list[Row]) -> tuple[int, frozenset[int]]:
    """How much the rows look like a table, and which of its columns hold text, such as the time of day."""
    scores = Counter(row.words for row in rows if row.is_numeric)
    # A preamble can have more lines with two numbers than a short table has, but those have words too.
    if scores[frozenset()] > 1:
        scores[frozenset()] *= 10
    words, score = max(scores.items(), key=lambda pair: (pair[1], -len(pair[0])), default=(frozenset(), 0))
    return score, words


def _fits(row: Row, labels: frozenset[int]) -> bool:
    """A remark may follow the numbers of a row."""
    places = [k for k, number in enumerate(row.numbers) if number is not None]
    return all(k in labels or k > places[1] for k in row.words)


def _separates(gap: list[Row]) -> bool:
    """Whether the lines between two rows of numbers start another block. A damaged row is refused."""
    if all(not row.cells for row in gap):
        return any(_NEW_BLOCK.search(row.text) for row in gap)
    if not any(has_word(row.text) or _NEW_BLOCK.search(row.text) for row in gap) and any(
        character.isdigit() or character == "#" for row in gap for character in row.text
    ):
        raise next(row for row in gap if row.cells).refusal()
    return True


def _without_strays(blocks: list[Block]) -> list[Block]:
    """A lone line of numbers among the text, such as a date, is part of that text."""
    kept, text = [], list[Row]()
    for above, rows, below in blocks:
        if len(rows) > 1:
            kept.append(Block(text + above, rows, below))
            text = []
        else:
            text += above + rows
    return kept
