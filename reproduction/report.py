"""docs/paper.md, from its template and the stored results."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from statistics import fmean, median
from string import Template

from reproduction.cases import DATA, METHODS, Line
from reproduction.matching import TOLERANCE, Row

_SHORT_NAMES = ("(2)", "(2)-X")
_DAMPED_COLUMNS = ("found", "damped", "undamped")


def page(rows: Sequence[Row]) -> str:
    agreeing = [row for row in rows if row.agrees]
    return Template((DATA / "page.md").read_text(encoding="utf-8")).substitute(
        total=len(rows),
        agreeing=len(agreeing),
        on_one_solution=sum(not row.case.extended_recipe for row in agreeing),
        tolerance=TOLERANCE,
        median=f"{median(row.deviation for row in rows):.3f}",
        intensity=f"{max(_intensity_deviation(row) for row in agreeing):.2f}",
        errors=_error_table(rows),
        damped_errors=_damped_table(rows),
        misses=_misses(rows),
        values="\n\n".join(f"### {title}\n\n{_value_table(part)}" for title, part in by_table(rows).items()),
        references=_reference_table(rows),
    )


def by_table(rows: Iterable[Row]) -> dict[str, list[Row]]:
    tables: dict[str, list[Row]] = {}
    for row in rows:
        tables.setdefault(row.case.table, []).append(row)
    return tables


def shci_errors(rows: Iterable[Row], method: str) -> tuple[list[float], list[float]]:
    """Our errors and the paper's, for the states that we found."""
    found = [(line, row.state) for row in rows if (line := row.ours[method])]
    return (
        [line.energy - state.shci for line, state in found],
        [state.paper[method].energy - state.shci for _, state in found],
    )


def _intensity_deviation(row: Row) -> float:
    return max(abs(line.intensity - row.state.paper[method].intensity) for method, line in row.ours.items() if line)


def _error_table(rows: Sequence[Row]) -> str:
    return _table(
        ["table", "states", "agree", *(f"{name} {who}" for name in _SHORT_NAMES for who in ("mradc", "paper"))],
        (
            [
                title,
                str(len(part)),
                str(sum(row.agrees for row in part)),
                *(f"{fmean(map(abs, errors)):.2f}" for method in METHODS for errors in shci_errors(part, method)),
            ]
            for title, part in by_table(rows).items()
        ),
    )


def _damped_table(rows: Sequence[Row]) -> str:
    return _table(
        ["table", "states", *(f"{name} {what}" for name in _SHORT_NAMES for what in _DAMPED_COLUMNS)],
        (
            [title, str(len(part)), *(text for method in METHODS for text in _damped_cells(part, method))]
            for title, part in (by_table(rows) | {"all": list(rows)}).items()
        ),
    )


def _damped_cells(rows: Sequence[Row], method: str) -> list[str]:
    """Over the states that are found both with and without damping, so that the means compare."""
    pairs = [
        (damped.energy - row.state.shci, undamped.energy - row.state.shci)
        for row in rows
        if (damped := row.by_default[method]) and (undamped := row.ours[method])
    ]
    with_damping, without = zip(*pairs, strict=True)
    means = f"{fmean(map(abs, with_damping)):.2f} ({fmean(with_damping):+z.2f})", f"{fmean(map(abs, without)):.2f}"
    return [str(len(pairs)), *means]


def _misses(rows: Sequence[Row]) -> str:
    """One line for the states of a case that share a cause."""
    groups: dict[tuple[str, str | None], list[Row]] = {}
    for row in rows:
        if not row.agrees:
            groups.setdefault((row.case.name, row.state.miss), []).append(row)
    return _table(
        ["case", "state (difference in eV)", "likely cause", "tried"],
        (
            [
                name,
                ", ".join(f"{row.state.label} ({row.deviation:.2f})" for row in part),
                cause or "**unexplained**",
                part[0].case.tried or "",
            ]
            for (name, cause), part in groups.items()
        ),
    )


def _value_table(rows: Sequence[Row]) -> str:
    return _table(
        ["case", "state", *(f"{name} {who}" for name in _SHORT_NAMES for who in ("mradc", "paper")), "SHCI"],
        (
            [
                row.case.name if row.state is row.case.states[0] else "",
                row.state.label + ("" if row.agrees else " ✗"),
                *(text for m in METHODS for text in (_line(row.ours[m], 3), _line(row.state.paper[m], 2))),
                f"{row.state.shci:.2f}",
            ]
            for row in rows
        ),
    )


def _reference_table(rows: Sequence[Row]) -> str:
    return _table(
        ["case", "space", "group", "start", "active orbitals", "CASSCF / Eh", "`nci`"],
        (
            [
                case.name + (f", {order}" if case.extended_recipe else ""),
                f"{case.nelecas}e, {case.ncas}o",
                case.recipe.group,
                case.recipe.orbitals,
                ", ".join(f"{count} {irrep}" for irrep, count in case.recipe.active.items()),
                f"{case.recipe.energy:.6f}",
                str(case.nci),
            ]
            for both in {row.case.name: row.case for row in rows}.values()
            for order, case in zip(_SHORT_NAMES, map(both.at, METHODS), strict=True)
            if both.extended_recipe or order == _SHORT_NAMES[0]
        ),
    )


def _line(line: Line | None, decimals: int) -> str:
    return f"{line.energy:.{decimals}f} ({line.intensity:.2f})" if line else "not found"


def _table(header: list[str], body: Iterable[list[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *body)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])
