"""Figures, sized for one column of a journal. No backend or global setting of Matplotlib is touched."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import AutoMinorLocator

from mradc_generated.support import Array
from mradc_runtime.files.text import StrPath
from mradc_runtime.files.whole_file import written_whole
from mradc_runtime.results import curves
from mradc_runtime.results.curves import Label, Trace, Window

SUFFIXES = (".png", ".svg", ".pdf")
# The palette of Okabe and Ito, which stays distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
AXIS_TITLES = {
    "ip": "Ionization energy, $E_{N-1} - E_N$ (eV)",
    "ea": "Attachment energy, $E_{N+1} - E_N$ (eV)",
    "both": r"$\omega$ (eV):  $E_N - E_{N-1}$ and $E_{N+1} - E_N$",
}
DASHES = ("-", "--", "-.", ":")
FONT = 9
_MOST_LABELS = 16

Measured = tuple[str, Array, Array]
"""A name, energies and intensities."""


def new_figure(title: str | None) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.8, 3.1), layout="constrained")
    axes = figure.add_subplot()
    style_axes(axes)
    if title:
        axes.set_title(literal(title), fontsize=FONT + 1)
    return figure, axes


def style_axes(axes: Any) -> None:
    axes.tick_params(which="both", direction="out", labelsize=FONT)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_locator(AutoMinorLocator())
        axis.label.set_fontsize(FONT)


def check_suffix(path: StrPath) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise ValueError(f"cannot tell the format of the plot {path}: end its name in {', '.join(SUFFIXES)}")


def saved_figure(figure: Figure, path: StrPath | None) -> Figure:
    if path is not None:
        check_suffix(path)
        # Journals refuse the Type 3 fonts that a PDF would have otherwise.
        with written_whole(path) as temporary, matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(temporary, dpi=300, format=Path(path).suffix[1:].lower())
    return figure


def title_axes(axes: Any, axis: str, window: Window, top: float, reverse: bool) -> None:
    axes.set(xlim=window[::-1] if reverse else window, ylim=(0, top), xlabel=AXIS_TITLES[axis])
    axes.set_ylabel("Spectral function (eV$^{-1}$)")


def draw_measured(axes: Any, measured: Sequence[Measured], window: Window, height: float) -> None:
    """Each file is scaled to that height. A NaN stands between its regions, which are drawn apart."""
    dashes = cycle(DASHES)
    for name, energies, counts in measured:
        inside = (energies >= window[0]) & (energies <= window[1])
        if not inside.any() or counts[inside].max() <= 0:
            raise ValueError(
                f"the measured spectrum {name} has no signal from {window[0]:.1f} to {window[1]:.1f} eV: "
                "give its energies in eV on the axis of the plot, or set the range"
            )
        scaled = counts * height / counts[inside].max()
        regions = np.split(np.arange(len(energies)), np.flatnonzero(np.isnan(energies)))
        shown = {n: each[~np.isnan(energies[each])] for n, each in enumerate(regions, 1) if inside[each].any()}
        for count, (n, region) in enumerate(shown.items()):
            label = literal(f"{name}, {n}" if len(regions) > 1 else name) if count < len(DASHES) else None
            x, y = energies[region], scaled[region]
            axes.plot(x, y, next(dashes), color="0.35", linewidth=0.8, label=label, zorder=1)
            axes.fill_between(x, y, color="0.5", alpha=0.18 / len(shown), linewidth=0, zorder=0)


def spectrum_figure(
    traces: Sequence[Trace],
    axis: str,
    *,
    fwhm: float | None = None,
    shape: str = "lorentzian",
    window: Window | None = None,
    measured: Sequence[Measured] = (),
    title: str | None = None,
    labels: bool = True,
    reverse: bool = False,
) -> Figure:
    """Curves against the left axis, and sticks against the right one. A measurement is scaled to the first curve."""
    curves.check_style(fwhm, shape, window)
    fwhm = curves.width_for(traces, fwhm)
    window = window or curves.window_for(traces, fwhm)
    grid = curves.grid_for(window, fwhm)
    # A lone stick reaches exactly to the top of its own peak.
    height = float(Trace("", np.zeros((0, 2)), (), np.array([[0.0, 1.0]])).curve(np.zeros(1), fwhm, shape)[0])
    figure, axes = new_figure(title)
    values = [trace.curve(grid, fwhm, shape) for trace in traces]
    top = max(np.nanmax(curve, initial=0) for curve in values) or 1
    draw_measured(axes, measured, window, np.nanmax(values[0], initial=0) or top)
    for n, (trace, curve) in enumerate(zip(traces, values, strict=True)):
        colour = COLOURS[n % len(COLOURS)]
        axes.plot(grid, curve, DASHES[n % 4], color=colour, linewidth=1.2, label=literal(trace.name))
        axes.vlines(trace.roots[:, 0], 0, height * trace.roots[:, 1], color=colour, linewidth=0.8, alpha=0.8)
    has_legend = len(traces) + len(measured) > 1
    title_axes(axes, axis, window, 1.15 * top, reverse)
    if any(len(trace.roots) for trace in traces):
        right = axes.secondary_yaxis("right", functions=(lambda y: y / height, lambda y: y * height))
        style_axes(right)
        right.set_ylabel("Intensity of a line", fontsize=FONT)
    if has_legend:
        add_legend(figure, len(traces) + len(measured))
    if labels:
        _label_lines(figure, axes, traces[0], grid, np.max(np.nan_to_num(values), axis=0))
    return figure


def add_legend(figure: Figure, entries: int) -> None:
    """Outside the axes, where it cannot hide a peak."""
    place = "outside lower center" if figure.axes[0].get_title() else "outside upper center"
    figure.legend(loc=place, ncols=min(entries, 3), frameon=False, fontsize=FONT - 1)  # type: ignore[call-overload]


def literal(text: str) -> str:
    """Matplotlib would read $...$ as a formula, and hide a name that starts with an underscore."""
    return re.sub(r"^_", " _", text.replace("$", r"\$"))


def typeset(label: str) -> str:
    """1b2u, B2u or ⁴Σg⁻, with its subscript."""
    if parts := re.fullmatch(r"([\d⁰¹²³⁴-⁹]*[abeABEΣΠΔΦΓ])(\d?[gu]?)([⁺⁻]?)", label):
        return parts[1] + (rf"$_\mathregular{{{parts[2]}}}$" if parts[2] else "") + parts[3]
    return literal(label).replace('"', "″").replace("'", "′")


def _joined(labels: Sequence[Label]) -> str:
    """The states, above the orbitals."""
    rows = [each.state for each in labels], [each.orbital for each in labels]
    return "\n".join(", ".join(map(typeset, dict.fromkeys(row))) for row in rows if any(row))


def _label_lines(figure: Figure, axes: Any, trace: Trace, grid: Array, envelope: Array) -> None:
    """Strong lines first. A label moves up until it is clear of the others and of the curves."""
    groups: dict[float, list[Label]] = {}
    for label in [each for each in trace.labels if grid[0] <= each.energy <= grid[-1]][:_MOST_LABELS]:
        degenerate = next((other for other in groups if abs(other - label.energy) < 1e-3), label.energy)
        groups.setdefault(degenerate, []).append(label)
    texts = [
        axes.text(energy, 0, _joined(labels), ha="center", va="bottom", fontsize=FONT - 1)
        for energy, labels in groups.items()
    ]
    figure.draw_without_rendering()
    first_top = axes.get_ylim()[1]
    # More room at the top shrinks the scale, which moves the labels together again.
    while True:
        boxes = [text.get_window_extent().transformed(axes.transData.inverted()) for text in texts]
        bottoms = _stacked(boxes, grid, envelope)
        top = max((bottom + 1.4 * box.height for bottom, box in zip(bottoms, boxes, strict=True)), default=0)
        if top <= axes.get_ylim()[1]:
            break
        axes.set_ylim(top=1.02 * top)
        if top > 3 * first_top:
            break
    for energy, text, box, bottom in zip(groups, texts, boxes, bottoms, strict=True):
        peak = np.interp(energy, grid, envelope)
        if bottom - peak > 1.1 * box.height:
            axes.plot([energy] * 2, [peak + 0.22 * box.height, bottom], ":", color="0.5", linewidth=0.5)
        text.set_y(bottom)


def _stacked(boxes: Sequence[Any], grid: Array, envelope: Array) -> list[float]:
    """The lowest place for each box above the curve that those before it leave free."""
    placed: list[tuple[float, float, float, float]] = []
    for box in boxes:
        (left, right), step = sorted(box.intervalx), 1.1 * box.height
        bottom = envelope[(grid >= left) & (grid <= right)].max(initial=0) + 0.2 * step
        for other_bottom, other_top, other_left, other_right in sorted(placed):
            if left < other_right and other_left < right and other_bottom - step < bottom < other_top:
                bottom = other_top
        placed.append((bottom, bottom + step, left, right))
    return [each[0] for each in placed]
