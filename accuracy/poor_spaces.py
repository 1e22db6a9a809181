"""The warnings of a poor active space, against the errors that such spaces have."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from accuracy.automatic import errors_at, load_molecules, run
from accuracy.points import Point
from accuracy.targets import Target

WARNINGS = {"split set": "only part of a set", "left out": "strongly correlated", "broken": "broken the symmetry"}
_SIZES = (2, 4, 6)
_OTHER_COMPONENT = {("hf", "B1"): "B2", ("n2", "B2u"): "B3u"}
_REAL_ERROR = 0.1
_FAINT = 0.2


class _Trial(NamedTuple):
    """In eV: the largest error of a line, and the largest gap between two lines that should be equal."""

    point: str
    flags: str
    document: dict[str, Any]
    worst: float
    split: float


def warnings(points: Iterable[Point]) -> list[Target]:
    print(f"{'point':11}{'flags':25}{'worst / eV':>10}{'split':>7}   warnings")
    trials: dict[str, list[_Trial]] = {name: [] for name in (*WARNINGS, "another", "none")}
    for trial in chain(*map(_trials, points), _diffuse_water()):
        messages = trial.document["warnings"]
        names = [name for name, words in WARNINGS.items() if any(words in each for each in messages)]
        for name in (names := names or ["another" if messages else "none"]):
            trials[name].append(trial)
        print(f"{trial.point:11}{trial.flags:25}{trial.worst:10.2f}{trial.split:7.2f}   {', '.join(names)}", flush=True)
    print(f"\n{'worst line / eV':16}{'runs':>5}{'least':>8}{'median':>8}{'largest':>8}")
    for name, some in trials.items():
        sizes = [trial.worst for trial in some]
        figures = (min(sizes), np.median(sizes), max(sizes)) if sizes else ()
        print(f"{name:16}{len(sizes):5}" + "".join(f"{each:8.2f}" for each in figures))
    needless = sum(max(trial.worst, trial.split) < _REAL_ERROR for name in WARNINGS for trial in trials[name])
    return [Target(f"warnings with no line off or split by {_REAL_ERROR} eV", needless, 0, "runs")]


def _trials(point: Point) -> Iterator[_Trial]:
    """The orbitals around the gap, as a first attempt at a space would take them."""
    states = [state for state in point.states if state.kind == "ip"]
    others = {n: _OTHER_COMPONENT.get((point.molecule, state.irrep)) for n, state in enumerate(states)}
    pairs = {n: replace(states[n], irrep=irrep) for n, irrep in others.items() if irrep}
    for size in (size for size in _SIZES if size <= point.nelecas):
        flags = f"--cas {size},{size}"
        document, errors = errors_at(point, [*states, *pairs.values()], f"{flags} --nci auto")
        split = np.abs(np.take(errors, list(pairs)) - errors[len(states) :]).max(initial=0)
        # A line that is missing is as wrong as one can be.
        yield _Trial(point.id, flags, document, float(np.nan_to_num(np.abs(errors), nan=np.inf).max()), split)
    if point.molecule == "h2o":
        flags = f"--basis {point.basis} --frozen {point.frozen}"
        yield from _without_symmetry(point.id, point.atom.split(";"), [state.energy for state in states], flags)


def _diffuse_water() -> Iterator[_Trial]:
    (water,) = (molecule for molecule in load_molecules() if molecule["name"] == "H2O")
    atoms, exact = [" ".join(map(str, atom)) for atom in water["atoms"]], [line["FCI"] for line in water["lines"]]
    yield from _without_symmetry("H2O", atoms, exact, f"--basis aug-cc-pvdz --frozen {water['frozen']} --nroots 3")


def _without_symmetry(name: str, atoms: Sequence[str], exact: Sequence[float], flags: str) -> Iterator[_Trial]:
    """No root has a label, so each line is given the nearest that is not faint. That can only understate its error."""
    for size in _SIZES:
        document = run(atoms, f"{flags} --nci auto {(space := f'--cas {size},{size} --no-symmetry')}")
        energies = np.array([root["energy_ev"] for root in document["roots"] if root["intensity"] > _FAINT])
        yield _Trial(name, space, document, max(abs(energies - each).min(initial=np.inf) for each in exact), 0)
