"""The warnings of a poor active space, against the errors that such spaces have."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from accuracy.automatic import errors_at
from accuracy.points import Point
from accuracy.targets import Target

WARNINGS = {"split set": "only part of a set", "left out": "strongly correlated", "broken": "broken the symmetry"}
_SIZES = (2, 4, 6)
_OTHER_COMPONENT = {("hf", "B1"): "B2", ("n2", "B2u"): "B3u"}
_REAL_ERROR = 0.1


def warnings(points: Iterable[Point]) -> list[Target]:
    """Each point with the orbitals around its gap, as a first attempt at a space would take them."""
    print(f"{'point':11}{'space':9}{'worst / eV':>10}   warnings")
    errors: dict[str, list[float]] = {name: [] for name in (*WARNINGS, "none")}
    for point in points:
        states = [state for state in point.states if state.kind == "ip"]
        others = ((state, _OTHER_COMPONENT.get((point.molecule, state.irrep))) for state in list(states))
        states += [replace(state, irrep=irrep) for state, irrep in others if irrep]
        for size in (size for size in _SIZES if size <= point.nelecas):
            document, found = errors_at(point, states, f"--cas {size},{size} --nci auto")
            # A line that is missing is as wrong as one can be.
            worst = float(np.nan_to_num(np.abs(found), nan=np.inf).max())
            names = [name for name, words in WARNINGS.items() if any(words in each for each in document["warnings"])]
            for name in names or ["none"]:
                errors[name].append(worst)
            print(f"{point.id:11}{f'({size}e,{size}o)':9}{worst:10.2f}   {', '.join(names)}", flush=True)
    print(f"\n{'worst line / eV':16}{'runs':>5}{'least':>8}{'median':>8}{'largest':>8}")
    for name, sizes in errors.items():
        figures = (min(sizes), np.median(sizes), max(sizes)) if sizes else ()
        print(f"{name:16}{len(sizes):5}" + "".join(f"{each:8.2f}" for each in figures))
    needless = sum(size < _REAL_ERROR for name in WARNINGS for size in errors[name])
    return [Target(f"warnings of a space whose lines are all within {_REAL_ERROR} eV", needless, 0, "runs")]
