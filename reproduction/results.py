"""Our roots for every case, as they are kept with the project."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from reproduction.cases import DATA, Case, read_json, write_json
from reproduction.matching import Root, Row, compare

Roots = dict[str, list[Root]]
"""The lowest roots of each method, undamped and damped."""

RESULTS = DATA / "results.json"


def read_roots(stored: dict[str, Any]) -> Roots:
    return {method: [Root(*root) for root in roots] for method, roots in stored.items()}


def load_results(path: Path = RESULTS) -> dict[str, Roots]:
    return {name: read_roots(stored) for name, stored in read_json(path)["cases"].items()}


def store_result(name: str, roots: Roots, path: Path = RESULTS) -> None:
    write_json(path, {"cases": dict(sorted((load_results(path) | {name: roots}).items()))})


def stored_rows(cases: dict[str, Case]) -> list[Row]:
    results = load_results()
    return [row for name, case in cases.items() if name in results for row in compare(case, results[name])]
