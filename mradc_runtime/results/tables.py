"""What each root is, and how a result prints."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV

from mradc_runtime.results.curves import grid_for
from mradc_runtime.results.records import EnergyRecord, LinesRecord, RootsRecord, SpectrumRecord

DARK = 1e-8
"""Below this intensity, a Dyson orbital is noise."""
KEYS = (
    *("type", "root", "energy_ev", "energy_hartree", "intensity", "irrep", "multiplicity"),
    *("orbital", "orbital_weight", "kind", "converged", "term"),
)


def energy_change(method_type: str) -> str:
    return "E(N+1) - E(N)" if method_type == "ea" else "E(N-1) - E(N)"


def energy_line(result: EnergyRecord) -> str:
    return f"E(reference) = {result.e_ref:.10f}   E(pc-NEVPT2) = {result.e_tot:.10f}   E_corr = {result.e_corr:.10f}"


def captioned(result: LinesRecord) -> tuple[list[str], list[list[str]]]:
    """The caption and the cells of its table."""
    name = f"{result.method_type}-{result.method}".upper()
    averaged = ", spins averaged" * result.averages_spins
    caption = [f"{name}, damping {result.damping:g} Eh{averaged}", energy_line(result)]
    if isinstance(result, RootsRecord):
        return caption, _root_cells(result)
    assert isinstance(result, SpectrumRecord)
    low, high = (edge * HARTREE2EV for edge in result.window)
    extent = f"whole spectrum from {low:g} to {high:g} eV, {2 * result.broadening * HARTREE2EV:.3g} eV wide (FWHM)"
    return [*caption, extent + ("" if result.converged else ", not converged")], _band_cells(result)


def rows(result: RootsRecord) -> list[dict[str, Any]]:
    """For each root, the values of `KEYS`."""
    labels, is_main = result.orbital_labels, result.is_main_line
    multiplicities, terms = result.multiplicities, result.terms
    table = []
    for n, (energy, factor) in enumerate(zip(result.energies.tolist(), result.spec_factors.tolist(), strict=True)):
        weights, is_bright = result.spec_amplitudes[:, n] ** 2, factor >= DARK
        values = (
            *(result.method_type, n + 1, energy * HARTREE2EV, energy, factor),
            result.irreps[n] if result.irreps else None,
            multiplicities[n],
            labels[weights.argmax()] if is_bright else None,
            float(weights.max() / factor) if is_bright else None,
            "main" if is_main[n] else "satellite",
            bool(result.converged[n]),
            terms[n],
        )
        table.append(dict(zip(KEYS, values, strict=True)))
    return table


def state_name(row: dict[str, Any], *, with_spin: bool) -> str:
    """Of a state that is followed along a scan."""
    label = row["term"] if with_spin else row["irrep"]
    return f"{row['state']}:{label}" if label else f"state {row['state']}"


def _root_cells(result: RootsRecord) -> list[list[str]]:
    """The heading, and a line for each root. The term symbol says something new only of a linear molecule."""
    heading = ["root", f"{energy_change(result.method_type)} / eV", "intensity", "irrep", "2S+1"]
    is_linear = any(result.linear_irreps or ())
    return [[*heading, *["term"] * is_linear, "orbital", "line"]] + [
        [
            *(str(row["root"]), f"{row['energy_ev']:.4f}", f"{row['intensity']:.4f}"),
            *(row["irrep"] or "-", str(row["multiplicity"] or "-"), *[row["term"]] * is_linear),
            f"{row['orbital']} ({row['orbital_weight']:4.0%})".replace("( ", " (") if row["orbital"] else "-",
            row["kind"] + ("" if row["converged"] else ", not converged"),
        ]
        for row in rows(result)
    ]


def bands(spectrum: SpectrumRecord) -> list[dict[str, Any]]:
    """The maxima above 2% of the highest, each with the orbital and the spin that give most to it."""
    grid = grid_for(spectrum.window, spectrum.broadening / 2)
    curve = np.concatenate([spectrum.density_of_states(part) for part in np.array_split(grid, 1 + len(grid) // 500)])
    is_peak = (curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]) & (curve[1:-1] > 0.02 * curve.max())
    found, labels = [], spectrum.orbital_labels
    for energy, height in zip(grid[1:-1][is_peak].tolist(), curve[1:-1][is_peak].tolist(), strict=True):
        shares = spectrum.spec_amplitudes**2 / ((energy - spectrum.energies) ** 2 + spectrum.broadening**2)
        band = {"energy_ev": energy * HARTREE2EV, "height_per_ev": height / HARTREE2EV}
        band |= {"orbital": labels[shares.sum(axis=1).argmax()]}
        if spectrum.has_two_spins and spectrum.spins is not None:
            band["multiplicity"] = int(np.bincount((2 * spectrum.spins + 1).astype(int), shares.sum(axis=0)).argmax())
        found.append(band)
    return found


def _band_cells(spectrum: SpectrumRecord) -> list[list[str]]:
    heading = [f"maximum at {energy_change(spectrum.method_type)} / eV", "height / (1/eV)"]
    keys = {"2S+1": "multiplicity"} if spectrum.has_two_spins else {}
    keys |= {"orbital": "orbital"}
    return [[*heading, *keys]] + [
        [f"{band['energy_ev']:.2f}", f"{band['height_per_ev']:.3f}", *(str(band[key]) for key in keys.values())]
        for band in bands(spectrum)
    ]


def as_text(table: Sequence[Sequence[str]]) -> str:
    """The last column is flush left, and the others are flush right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("   ".join([*map(str.rjust, line[:-1], widths), line[-1]]).rstrip() for line in table)


def as_html(caption: Sequence[str], table: Sequence[Sequence[str]]) -> str:
    def line(texts: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = "".join(line(texts, "td") for texts in table[1:])
    title = "<br>".join(map(escape, caption))
    return f"<p>{title}</p><table><thead>{line(table[0], 'th')}</thead><tbody>{body}</tbody></table>"
