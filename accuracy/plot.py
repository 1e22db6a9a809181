"""Our curves over those of FCI."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from accuracy.curves import KINDS, METHODS, Line

_FORMULAS = {"beh2": "BeH$_2$", "bh": "BH", "h2o": "H$_2$O", "hf": "HF", "n2": "N$_2$"}
_STYLES: dict[str, dict[str, Any]] = {
    "FCI": {"linewidth": 4, "alpha": 0.3, "marker": "o", "markersize": 8, "markeredgewidth": 0},
    "(2)": {"linewidth": 0.9, "linestyle": ":", "marker": "x", "markersize": 4},
    "(2)-X": {"linewidth": 1.1, "marker": "o", "markersize": 3},
}


def plot_curves(lines: Sequence[Line], path: Path) -> None:
    molecules = list(dict.fromkeys(line.point.molecule for line in lines))
    figure = Figure(figsize=(1 + 2.2 * len(molecules), 6.4), layout="constrained")
    grid = figure.subplots(len(KINDS), len(molecules), sharex="col", squeeze=False)
    for (kind, name), panels in zip(KINDS.items(), grid, strict=True):
        for molecule, panel in zip(molecules, panels, strict=True):
            _draw(panel, [line for line in lines if (line.point.molecule, line.exact.kind) == (molecule, kind)])
        panels[0].set_ylabel(f"{name}: E(N{'−' if kind == 'ip' else '+'}1) − E(N) / eV")
    for molecule, panel in zip(molecules, grid[0], strict=True):
        panel.set_title(_FORMULAS.get(molecule, molecule))
    keys = [Line2D([], [], color="black", label=name, **style) for name, style in _STYLES.items()]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False, handlelength=3)
    figure.supxlabel("bond length / Å", fontsize="medium")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def _draw(panel: Axes, lines: Sequence[Line]) -> None:
    """One colour for each symmetry of the ion."""
    for number, irrep in enumerate(sorted({line.exact.irrep for line in lines})):
        curve, color = [line for line in lines if line.exact.irrep == irrep], f"C{number}"
        distances = [line.point.distance for line in curve]
        panel.plot(distances, [line.exact.energy for line in curve], color=color, **_STYLES["FCI"])
        for order in METHODS:
            energies = [line.exact.energy + line.error(order) for line in curve]
            panel.plot(distances, energies, color=color, **_STYLES[order])
        panel.plot([], [], color=color, label=irrep)
    panel.legend(frameon=False, fontsize="small", handlelength=0, handletextpad=0, labelcolor="linecolor")
    panel.spines[["top", "right"]].set_visible(False)
