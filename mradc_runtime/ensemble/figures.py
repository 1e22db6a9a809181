"""The plots of an ensemble."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from mradc_generated.support import Array
from mradc_runtime.files.text import StrPath
from mradc_runtime.results import plots
from mradc_runtime.results.curves import Window

_MARKER_AREA = 30
"""In square points, for an intensity of 1."""
_MOST_NAMED = 14

Rows = list[dict[str, Any]]


def average(
    path: StrPath | None,
    curve: tuple[Array, Array, Array],
    axis: str,
    measured: Sequence[plots.Measured],
    title: str | None,
    reverse: bool,
) -> Figure:
    grid, mean, error = curve
    figure, axes = plots.new_figure(title)
    plots.draw_measured(axes, measured, (grid[0], grid[-1]), np.nanmax(mean, initial=0))
    axes.plot(grid, mean, color=plots.COLOURS[0], linewidth=1.2, label="mean")
    if np.isfinite(error).any():
        style = {"color": plots.COLOURS[0], "alpha": 0.25, "linewidth": 0, "label": "± standard error"}
        axes.fill_between(grid, mean - error, mean + error, **style)
    plots.title_axes(
        axes, axis, (grid[0], grid[-1]), 1.08 * np.nanmax(mean + np.nan_to_num(error), initial=0) or 1, reverse
    )
    plots.add_legend(figure, 2 + len(measured))
    return plots.saved_figure(figure, path)


def scan(
    path: StrPath | None,
    rows: Sequence[dict[str, Any]],
    places: Mapping[int, float],
    coordinate: str,
    changed: Sequence[int],
    axis: str,
    window: Window | None,
    title: str | None,
) -> Figure:
    """The area of a marker is the intensity."""
    figure, axes = plots.new_figure(title)
    for n, group in enumerate(_degenerate_states(rows)):
        points = group[0]
        x = [places[row["frame"]] for row in points]
        y = [row["energy_ev"] * (-1 if axis == "both" and row["type"] == "ip" else 1) for row in points]
        colour, dashes = plots.COLOURS[n % len(plots.COLOURS)], plots.DASHES[n // len(plots.COLOURS) % 4]
        label = "\n".join(_name(each[0]) for each in group) if n < _MOST_NAMED else None
        axes.plot(x, y, dashes, color=colour, linewidth=1, label=label)
        areas = [1 + _MARKER_AREA * row["intensity"] for row in points]
        axes.scatter(x, y, areas, color=colour, linewidths=0, zorder=3)
    for n, frame in enumerate(changed):
        axes.axvline(places[frame], color="0.85", linewidth=3, zorder=0, label=None if n else "changed\nactive space")
    axes.set(xlabel=coordinate, ylabel=plots.AXIS_TITLES[axis], ylim=window)
    if coordinate == "Frame":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.xaxis.set_minor_locator(NullLocator())
    figure.legend(loc="outside right upper", frameon=False, fontsize=plots.FONT - 1)
    return plots.saved_figure(figure, path)


def _degenerate_states(rows: Sequence[dict[str, Any]]) -> list[list[Rows]]:
    """The rows of each state. States that lie on one curve share a group, which the longest leads."""
    states: dict[int, Rows] = {}
    for row in rows:
        states.setdefault(row["state"], []).append(row)
    groups: list[list[Rows]] = []
    for points in sorted(states.values(), key=len, reverse=True):
        for group in groups:
            curve = {row["frame"]: row["energy_ev"] for row in group[0]}
            if all(abs(curve.get(row["frame"], np.inf) - row["energy_ev"]) < 1e-3 for row in points):
                group.append(points)
                break
        else:
            groups.append([points])
    return sorted(groups, key=lambda group: group[0][0]["state"])


def _name(row: dict[str, Any]) -> str:
    has_term = row["irrep"] or row["multiplicity"] not in (None, 2)
    return f"{row['state']}: {plots.typeset(row['term'])}" if has_term else f"state {row['state']}"
