"""Which of our roots is which row of the paper. The paper's energies play no part in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from reproduction.cases import METHODS, Case, Line, State, damped

TOLERANCE = 0.03
"""In eV: the largest difference from the paper that counts as agreement."""
_DEGENERATE_EV = 0.025
"""Wide enough for a π level that is split by an active space with more πx than πy orbitals."""
_FAINT = 0.005
"""Intensities closer than this count as equal."""


class Root(NamedTuple):
    """The energy is in eV, with the paper's sign."""

    irrep: str
    energy: float
    intensity: float


@dataclass(frozen=True)
class Row:
    """A state of the paper with our line for each method, or None where no root is like it.

    `ours` are from the paper's method, and `by_default` are with the default damping.
    """

    case: Case
    state: State
    ours: dict[str, Line | None]
    by_default: dict[str, Line | None]

    @property
    def deviation(self) -> float:
        """The larger of the two differences from the paper."""
        return max(
            abs(line.energy - self.state.paper[method].energy) if line else float("inf")
            for method, line in self.ours.items()
        )

    @property
    def agrees(self) -> bool:
        return self.deviation <= TOLERANCE


def compare(case: Case, roots: dict[str, list[Root]]) -> list[Row]:
    ours = {method: match(case.states, method, roots[method]) for method in METHODS}
    by_default = {method: match(case.states, method, roots[damped(method)]) for method in METHODS}
    return [
        Row(case, state, {m: ours[m][n] for m in METHODS}, {m: by_default[m][n] for m in METHODS})
        for n, state in enumerate(case.states)
    ]


def match(states: Sequence[State], method: str, roots: Sequence[Root]) -> list[Line | None]:
    """Each state in turn takes the first free level that has its symmetry, its degeneracy and a like intensity."""
    free = _levels(roots)
    lines: list[Line | None] = []
    for state in states:
        level = next((level for level in free if _is_like(level, state, method)), None)
        if level:
            free.remove(level)
        lines.append(_mean(level) if level else None)
    return lines


def _levels(roots: Sequence[Root]) -> list[list[Root]]:
    """The components of a degenerate level differ in their representation and in nothing else."""
    levels: list[list[Root]] = []
    for root in roots:
        for level in levels:
            if all(
                root.irrep != other.irrep
                and abs(root.energy - other.energy) < _DEGENERATE_EV
                and abs(root.intensity - other.intensity) < _FAINT
                for other in level
            ):
                level.append(root)
                break
        else:
            levels.append([root])
    return levels


def _is_like(level: list[Root], state: State, method: str) -> bool:
    weaker, stronger = sorted([_mean(level).intensity, state.paper[method].intensity])
    return sorted(root.irrep for root in level) == sorted(state.irreps) and stronger < 2 * weaker + _FAINT


def _mean(level: list[Root]) -> Line:
    return Line(fmean(root.energy for root in level), fmean(root.intensity for root in level))
