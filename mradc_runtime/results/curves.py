"""Lines and their broadened curves, in eV, as plots and tables show them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.base.options import is_positive
from mradc_runtime.linalg.lanczos import lorentzians

SHAPES = ("lorentzian", "gaussian")
DEFAULT_FWHM = 0.5
_WEAKEST_LABEL = 0.05
"""Of the strongest line."""
_GROUP_EV = 4

Window = tuple[float, float]


class Label(NamedTuple):
    """Of a line or a band. `state` is a term symbol or a multiplicity, or empty."""

    energy: float
    orbital: str
    state: str


@dataclass(frozen=True, eq=False)
class Trace:
    """One calculation. `poles` give its curve: those of a whole spectrum if there is one, or else the roots.

    Both arrays have rows of an energy and an intensity. A whole spectrum is converged only in `window`, and
    only down to `fwhm`. The most important `labels` come first.
    """

    name: str
    roots: Array
    labels: Sequence[Label]
    poles: Array
    window: Window | None = None
    fwhm: float | None = None

    def curve(self, grid: Array, fwhm: float, shape: str) -> Array:
        """Per eV, and NaN outside the window. Each line has its intensity as its area."""
        low, high = self.window or (-np.inf, np.inf)
        return np.where((grid >= low - 1e-9) & (grid <= high + 1e-9), self._sum(grid, fwhm, shape), np.nan)

    def _sum(self, grid: Array, fwhm: float, shape: str) -> Array:
        energies, weights = self.poles.T
        parts = np.array_split(grid, 1 + len(grid) * len(energies) // 10**6)
        if shape == "lorentzian":
            return np.concatenate([lorentzians(energies, weights, part, fwhm / 2) for part in parts])
        sigma = fwhm / np.sqrt(8 * np.log(2))
        gaussians = (np.exp(-(((part[:, None] - energies) / sigma) ** 2) / 2) @ weights for part in parts)
        return np.concatenate(list(gaussians)) / (sigma * np.sqrt(2 * np.pi))


def axis_of(documents: Sequence[dict[str, Any]]) -> str:
    """The energy axis: "ip", "ea", or "both", which has ionization at minus its energy."""
    attaches = {entry["type"] == "ea" for each in documents for entry in (*each["roots"], *each["spectra"])}
    return "both" if len(attaches) > 1 else "ea" if True in attaches else "ip"


def trace_of(document: dict[str, Any], axis: str, name: str = "", shift: float = 0) -> Trace:
    """From what `exports.document` gives."""

    def placed(kind: str, energies: Any) -> Array:
        return (-1 if axis == "both" and kind != "ea" else 1) * np.array(energies, dtype=float) + shift

    rows, spectra = document["roots"], document["spectra"]
    roots = np.array([(placed(row["type"], row["energy_ev"]), row["intensity"]) for row in rows], dtype=float)
    roots = roots.reshape(-1, 2)
    order = np.argsort(-roots[:, 1].round(4), kind="stable")
    # Without a point group, a term symbol is worth its place only if it tells two spins apart.
    has_terms = any(row.get("irrep") or row.get("multiplicity") != 2 for row in rows)
    weakest = _WEAKEST_LABEL * roots[:, 1].max(initial=1e-6)
    labels = [
        Label(roots[n, 0], str(rows[n]["orbital"]), str(rows[n].get("term") or "") * has_terms)
        for n in order
        if roots[n, 1] >= weakest
    ]
    if not spectra:
        return Trace(name, roots, labels, roots)
    poles = [np.c_[placed(each["type"], each["pole_energies_ev"]), each["pole_intensities"]] for each in spectra]
    edges = np.concatenate([placed(each["type"], each["window_ev"]) for each in spectra])
    fwhm = max(float(each["fwhm_ev"]) for each in spectra)
    nroots = len(labels)
    for each in spectra:
        maxima = sorted(each["maxima"], key=lambda band: -band["height_per_ev"])
        for band in maxima:
            energy, orbital = float(placed(each["type"], band["energy_ev"])), str(band["orbital"])
            state = f"2S+1 = {band['multiplicity']}" if "multiplicity" in band else ""
            # One label serves a whole group of satellites.
            is_new = all(abs(energy - other) > fwhm for other, *_ in labels)
            is_new &= all(
                abs(energy - other) > _GROUP_EV for other, *texts in labels[nroots:] if texts == [orbital, state]
            )
            if is_new and band["height_per_ev"] >= _WEAKEST_LABEL * maxima[0]["height_per_ev"]:
                labels.append(Label(energy, orbital, state))
    return Trace(name, roots, labels, np.vstack(poles).astype(float), (edges.min(), edges.max()), fwhm)


def check_style(fwhm: float | None, shape: str, window: Window | None) -> None:
    if fwhm is not None and not is_positive(fwhm):
        raise ValueError(f"fwhm={fwhm!r} is not valid: use a positive width in eV")
    if shape not in SHAPES:
        raise ValueError(f"shape={shape!r} is not valid: use {' or '.join(map(repr, SHAPES))}")
    if window is not None and (len(window) != 2 or not is_positive(window[1] - window[0])):
        raise ValueError(f"window={window!r} is not valid: use the lowest and then the highest energy in eV")


def width_for(traces: Sequence[Trace], fwhm: float | None) -> float:
    """Lanczos poles are not states, so a whole spectrum is never drawn sharper than it was converged."""
    least = max((trace.fwhm or 0 for trace in traces), default=0)
    if fwhm is not None and fwhm < least * (1 - 1e-9):
        raise ValueError(f"the whole spectrum is converged for a width of {least:g} eV: run it again for {fwhm:g} eV")
    return fwhm or least or DEFAULT_FWHM


def window_for(traces: Sequence[Trace], fwhm: float) -> Window:
    edges: list[float] = []
    for trace in traces:
        if not trace.window and not len(trace.roots):
            raise ValueError("there is no line to draw: the ion has no state in this basis")
        margin = max(1.5, 4 * fwhm)
        edges += trace.window or (trace.roots[:, 0].min() - margin, trace.roots[:, 0].max() + margin)
    return min(edges), max(edges)


def grid_for(window: Window, fwhm: float) -> Array:
    return np.linspace(*window, int(np.clip(20 * (window[1] - window[0]) / fwhm, 400, 50_000)) + 1)
