"""Terms as LaTeX."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction

from sqa.printing import display_names
from sqa.spaces import Index
from sqa.tensors import Term

_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
"""Combining characters, as in H̃, which LaTeX cannot read."""
_LETTER = re.compile(f".[{''.join(_ACCENTS)}]?", re.DOTALL)


def to_latex(expression: Iterable[tuple[Term, Fraction]], symbols: Mapping[str, str] | None = None) -> str:
    """An expression as LaTeX for math mode. Repeated indices are summed.

    `symbols` gives the look by tensor or by name, with #1, #2, ... for the indices: {"eri": "(#1#2|#3#4)"}.
    """
    return " ".join(latex_terms(expression, symbols)).removeprefix("+ ") or "0"


def latex_terms(
    expression: Iterable[tuple[Term, Fraction]],
    symbols: Mapping[str, str] | None = None,
    taken: Collection[Index] = (),
    *,
    braces: bool = False,
) -> list[str]:
    """Each term with its sign. No summed index gets the name of one in `taken`."""
    lines = []
    for term, value in expression:
        size = abs(value)
        number = str(size) if size.denominator == 1 else rf"\tfrac{{{size.numerator}}}{{{size.denominator}}}"
        words = _words(term, symbols or {}, taken, braces)
        lines.append(("- " if value < 0 else "+ ") + r"\, ".join(words if size == 1 and words else [number, *words]))
    return lines


def _words(term: Term, symbols: Mapping[str, str], taken: Collection[Index], braces: bool) -> list[str]:
    names = {index: latex_name(name) for index, name in display_names(term, taken).items()}
    words: dict[int, list[str]] = {-1: [], 0: [], 1: []}
    for tensor, indices in term.factors:
        pattern = (
            symbols.get(tensor)
            or symbols.get(tensor.name)
            or tensor.latex
            or _default_pattern(tensor.name, tensor.rank)
        )
        words[tensor.position].append(fill(pattern, [names[index] for index in indices]))
    string = " ".join(
        ("a^\\dagger" if creates else "a") + f"_{{{names[p]}{names[spin] if spin else ''}}}"
        for creates, p, spin in term.operators
    )
    return words[0] + words[-1] + [rf"\{{{string}\}}" if braces else string] * bool(string) + words[1]


def fill(pattern: str, names: list[str]) -> str:
    """Put the names in the places #1, #2, ..."""
    if any(not 0 < int(number) <= len(names) for number in re.findall(r"#(\d+)", pattern)):
        raise ValueError(f"the LaTeX symbol {pattern} asks for an index other than #1 to #{len(names)}")
    return re.sub(r"#(\d+)", lambda match: names[int(match[1]) - 1], pattern)


def places(slots: Iterable[int]) -> str:
    return "".join(f"#{slot + 1}" for slot in slots)


def _default_pattern(name: str, rank: int) -> str:
    symbol = latex_name(name) if len(name) == 1 else rf"\mathrm{{{_escape(name)}}}"
    return f"{symbol}_{{{places(range(rank))}}}" if rank else symbol


def latex_name(name: str) -> str:
    """A letter with its trailing number as a subscript."""
    numbered = re.fullmatch(r"(\D+)(\d+)", name)
    return f"{{{_escape(numbered[1])}_{{{numbered[2]}}}}}" if numbered else _escape(name)


def latex_text(text: str) -> str:
    """Plain text, for use outside math mode."""
    special = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}
    letters = _LETTER.findall(unicodedata.normalize("NFC", text))
    return "".join(
        special.get(c) or (f"${_escape(c)}$" if len(c) > 1 or greek(c) != c or c in "<>|" else _escape(c))
        for c in letters
    )


def _escape(text: str) -> str:
    def letter(match: re.Match[str]) -> str:
        plain = "\\" + match[0][0] if match[0][0] in "_%&$#{}" else greek(match[0][0])
        return rf"\{_ACCENTS[match[0][1]]}{{{plain}}}" if len(match[0]) > 1 else plain

    return _LETTER.sub(letter, text)


def greek(character: str) -> str:
    """The command for a Greek letter; any other character as it is."""
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if not match:
        return character
    name = match[2].lower().replace("lamda", "lambda")
    return f"\\{name.capitalize() if match[1] == 'CAPITAL' else name} "
