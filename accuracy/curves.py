"""Bright lines along dissociation curves, against FCI."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV

from accuracy.points import Point, State, casscf
from accuracy.roots import lowest_roots
from accuracy.targets import Target
from mradc_runtime import nevpt2

METHODS = {"(2)": "mr-adc(2)", "(2)-X": "mr-adc(2)-x"}
KINDS = {"ip": "ionization", "ea": "attachment"}
_BRIGHT = 0.4
"""A root stands for a line only if it has more than this share of the line's intensity."""
ROOT_COUNTS = (6, 12, 24, 48)
"""Tried in turn, since many dark roots can lie below a line."""


@dataclass(frozen=True)
class Line:
    """An exact state with our root at each order, or None where no root is like it.

    `neutral_error` is the pc-NEVPT2 energy of the molecule itself minus that of FCI, in eV.
    """

    point: Point
    neutral_error: float
    exact: State
    ours: dict[str, State | None]

    def error(self, order: str) -> float:
        root = self.ours[order]
        return root.energy - self.exact.energy if root else np.nan


def compare(points: Iterable[Point]) -> list[Line]:
    """Prints each point as soon as it is done."""
    print(f"{'':28}{'error / eV':>30}")
    print(f"{'point':11}{'line':8}{'FCI / eV':>9}" + "".join(f"{name:>10}" for name in (*METHODS, "neutral")))
    lines = []
    for point in points:
        for line in _lines(point):
            state = f"{line.exact.kind.upper()} {line.exact.irrep:5}{line.exact.energy:9.3f}"
            errors = "".join(f"{line.error(o):+10.3f}" if line.ours[o] else f"{'missing':>10}" for o in METHODS)
            print(f"{point.id:11}{state}{errors}{line.neutral_error:+10.3f}")
            lines.append(line)
    return lines


def match(exact: State, roots: Sequence[State]) -> State | None:
    """The lowest bright root of that symmetry. The exact energy plays no part."""
    return next((r for r in roots if r.irrep == exact.irrep and r.intensity > _BRIGHT * exact.intensity), None)


def summary(lines: Sequence[Line]) -> str:
    rows = [f"{'errors / eV':18}{'lines':>6}{'mean':>9}{'mean absolute':>15}{'worst':>9}"]
    for kind, name in KINDS.items():
        for order in METHODS:
            if errors := _errors(lines, kind, order):
                figures = f"{np.mean(errors):+9.3f}{np.abs(errors).mean():15.3f}{max(errors, key=abs):+9.3f}"
                rows.append(f"{name:12}{order:6}{len(errors):6}{figures}")
    return "\n".join(rows)


def targets(lines: Sequence[Line]) -> list[Target]:
    ionization, attachment = (np.abs(_errors(lines, kind, "(2)-X") or np.nan) for kind in KINDS)
    return [
        Target("ionization at (2)-X, mean absolute error", ionization.mean(), 0.12),
        Target("ionization at (2)-X, worst error", ionization.max(), 0.3),
        Target("attachment at (2)-X, worst error", attachment.max(), 0.7),
        Target("missing at either order", sum(not all(line.ours.values()) for line in lines), 0, "lines"),
    ]


def _lines(point: Point) -> list[Line]:
    mc, lines = casscf(point), []
    assert point.e_fci is not None
    neutral_error = (nevpt2(mc, frozen=point.frozen).e_tot - point.e_fci) * HARTREE2EV
    for kind in KINDS:
        states = [state for state in point.states if state.kind == kind]
        found = {order: _find(mc, states, method) for order, method in METHODS.items()}
        for n, state in enumerate(states):
            lines.append(Line(point, neutral_error, state, {order: found[order][n] for order in METHODS}))
    return lines


def _find(mc: Any, states: Sequence[State], method: str) -> list[State | None]:
    for nroots in ROOT_COUNTS:
        roots = lowest_roots(mc, states[0].kind, nroots, method=method, nci="auto", frozen=mc.frozen)
        if all(found := [match(state, roots) for state in states]):
            break
    return found


def _errors(lines: Sequence[Line], kind: str, order: str) -> list[float]:
    return [line.error(order) for line in lines if line.exact.kind == kind and line.ours[order]]
