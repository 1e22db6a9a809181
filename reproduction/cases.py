"""The cases of the paper, each with the recipe that leads to its reference."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mradc_runtime.files.whole_file import written_whole

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "reproduction" / "data"
FORMAT_VERSION = 1
METHODS = ("mr-adc(2)", "mr-adc(2)-x")


class ReproductionError(Exception):
    """A case cannot be computed, or a data file cannot be read."""


@dataclass(frozen=True)
class Line:
    """An ionization energy or an electron affinity in eV, with the paper's sign, and its intensity for one spin."""

    energy: float
    intensity: float


@dataclass(frozen=True)
class State:
    """A row of the paper. `irreps` names each degenerate component; `miss` says why we differ, if we do."""

    label: str
    irreps: tuple[str, ...]
    paper: dict[str, Line]
    shci: float
    miss: str | None


@dataclass(frozen=True)
class Recipe:
    """The CASSCF starts from the first `orbitals` of each representation, and ends at `energy`.

    They are "rhf", "mp2" (with natural virtual orbitals) or "stored" (in data/orbitals.json).
    """

    group: str
    orbitals: str
    core: dict[str, int]
    active: dict[str, int]
    energy: float


@dataclass(frozen=True)
class Case:
    """`extended_recipe` is set where the paper's (2)-X column rests on another CASSCF solution than its (2) column."""

    name: str
    table: str
    atom: str
    basis: str | dict[str, str]
    kind: str
    nelecas: int
    ncas: int
    recipe: Recipe
    extended_recipe: Recipe | None
    nci: int
    nroots: int
    states: tuple[State, ...]
    tried: str | None

    def at(self, method: str) -> Case:
        """With the recipe for that method."""
        return replace(self, recipe=self.extended_recipe) if self.extended_recipe and method == METHODS[1] else self


def damped(method: str) -> str:
    """The key of the roots with the default damping. The method's own name stands for the paper's, without any."""
    return f"{method}, damped"


def load_cases() -> dict[str, Case]:
    recipes = read_json(DATA / "recipes.json")["cases"]
    return {name: _case(name, given, recipes[name]) for name, given in read_json(DATA / "paper.json")["cases"].items()}


def read_json(path: Path) -> dict[str, Any]:
    content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    if (version := content.pop("format_version", None)) != FORMAT_VERSION:
        raise ReproductionError(
            f"{path} has format version {version}, not {FORMAT_VERSION}: delete build/paper, or restore the file"
        )
    return content


def write_json(path: Path, content: dict[str, Any]) -> None:
    """One line for each innermost list or object."""
    text = json.dumps({"format_version": FORMAT_VERSION} | content, indent=1, ensure_ascii=False)
    text = re.sub(r"[\[{]\n[^\[\]{}]*[\]}]", lambda m: json.dumps(json.loads(m[0]), ensure_ascii=False), text)
    with written_whole(path) as partial:
        partial.write_text(text + "\n", encoding="utf-8")


def _case(name: str, given: dict[str, Any], ours: dict[str, Any]) -> Case:
    states = tuple(
        State(
            label=label,
            irreps=tuple(ours["irreps"][label].split()),
            paper={method: Line(*row[method]) for method in METHODS},
            shci=row["shci"],
            miss=ours.get("misses", {}).get(label),
        )
        for label, row in given["states"].items()
    )
    return Case(
        name=name,
        recipe=Recipe(**ours["casscf"]),
        extended_recipe=Recipe(**ours["casscf for (2)-x"]) if "casscf for (2)-x" in ours else None,
        nci=ours["nci"],
        nroots=ours["nroots"],
        tried=ours.get("tried"),
        states=states,
        **{key: value for key, value in given.items() if key != "states"},
    )
