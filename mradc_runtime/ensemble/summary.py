"""The frames of an ensemble. They stay on disk, and are read one at a time."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.ensemble.averaging import Mean
from mradc_runtime.ensemble.folder import frame_path
from mradc_runtime.ensemble.following import Follower, Roots
from mradc_runtime.ensemble.projection import overlap_power
from mradc_runtime.files.measured import read_measured
from mradc_runtime.files.text import StrPath
from mradc_runtime.files.whole_file import written_whole
from mradc_runtime.results import curves, exports, tables
from mradc_runtime.results.classes import MRADCResult, load, load_all
from mradc_runtime.workflow.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT, FORMAT_VERSION = "mradc ensemble", 2
LEAST_ACTIVE_OVERLAP = 0.7
"""Below this, some active orbital lies more outside the active space of the reference frame than within it."""
_COLUMNS = ("frame", "weight", "active_overlap", "state", "dyson_overlap", *tables.KEYS)


class EnsembleResult:
    """Indices count from 0, as in any list. Tables, files and messages number the frames from 1."""

    def __init__(self, folder: Path, weights: Array, failures: dict[int, str], settings: Settings) -> None:
        self.folder, self.weights, self.failures, self._settings = folder, weights, failures, settings
        self.overlaps = np.full(len(weights), np.nan)
        self.rows: list[dict[str, Any]] = []
        self._warnings: dict[str, list[int]] = {}
        self._positions: dict[int, Array] = {}
        self._has_two_spins = self._averages_spins = False
        follower = Follower()
        for n, results in self._frames():
            self.overlaps[n] = overlap = results[0].inputs["active_overlap"]
            self._positions[n] = np.array([atom[1:] for atom in results[0].inputs["geometry"]])
            self._has_two_spins, self._averages_spins = results[0].has_two_spins, results[0].averages_spins
            for message in results[0].warnings:
                self._warnings.setdefault(message, []).append(n)
            if parts := [each for each in results if isinstance(each, MRADCResult)]:
                orbitals = overlap_power(parts[0].mol, 0.5) @ np.hstack([each.dyson_orbitals for each in parts])
                roots = Roots([row for each in parts for row in tables.rows(each)], orbitals)
                for row, link in zip(roots.rows, follower.follow(roots), strict=True):
                    self.rows.append(
                        dict(zip(_COLUMNS, (n + 1, float(weights[n]), overlap, *link), strict=False)) | row
                    )

    @property
    def changed(self) -> list[int]:
        """The indices of the frames whose active space has changed its character."""
        return np.flatnonzero(self.overlaps < LEAST_ACTIVE_OVERLAP).tolist()

    def frame(self, index: int, part: str | None = None) -> Any:
        """The result of one frame, as `load` gives it."""
        if (index := range(len(self.weights))[index]) in self.failures:
            raise ValueError(f"frame {index + 1} failed: {self.failures[index]}")
        return load(frame_path(self.folder, index), part)

    def average(
        self, fwhm: float | None = None, shape: str = "lorentzian", window: curves.Window | None = None
    ) -> tuple[Array, Array, Array]:
        """Energies in eV, the weighted mean of the broadened spectra per eV, and its standard error."""
        curves.check_style(fwhm, shape, window)
        if not self._has_weight():
            raise ValueError("there is nothing to average: no frame with a weight has finished")
        mean, grid = Mean(), None
        for n, results in self._frames():
            trace = curves.trace_of(exports.document(results), self._settings.axis)
            if grid is None:
                width = curves.width_for([trace], fwhm or self._settings.fwhm)
                every_root = curves.trace_of({"roots": self.rows, "spectra": []}, self._settings.axis)
                grid = curves.grid_for(window or trace.window or curves.window_for([every_root], width), width)
            mean.add(trace.curve(grid, width, shape), self.weights[n] / self.weights.max())
        assert grid is not None
        return grid, mean.value, mean.error

    def bands(self) -> list[dict[str, Any]]:
        """For each root, counted by energy in each frame: its mean energy, error and spread, and mean intensity.

        Its multiplicity is None unless all frames agree on it.
        """
        means: dict[tuple[str, int], Mean] = {}
        spins: dict[tuple[str, int], int | None] = {}
        for row in (row for row in self.rows if row["weight"]):
            sample = np.array([row["energy_ev"], row["intensity"]])
            band = row["type"], row["root"]
            means.setdefault(band, Mean()).add(sample, row["weight"] / self.weights.max())
            if spins.setdefault(band, row["multiplicity"]) != row["multiplicity"]:
                spins[band] = None
        keys = ("energy_ev", "error_ev", "deviation_ev", "intensity")
        return [
            {"type": kind, "root": root, "multiplicity": spins[kind, root]}
            | dict(zip(keys, _plain([mean.value[0], mean.error[0], mean.deviation[0], mean.value[1]]), strict=True))
            for (kind, root), mean in means.items()
        ]

    def problems(self) -> list[str]:
        """Failures, changed active spaces, and the warnings of the frames."""
        causes: dict[str, list[int]] = {}
        for n, cause in self.failures.items():
            causes.setdefault(cause, []).append(n)
        messages = [f"{_name(indices)} failed: {cause}" for cause, indices in causes.items()]
        if self.changed:
            messages.append(
                f"{_name(self.changed)}: the active space has changed its character (overlap down to "
                f"{np.nanmin(self.overlaps):.2f}). Enlarge it, or choose another reference frame"
            )
        return messages + [f"{_name(indices)}: {message}" for message, indices in self._warnings.items()]

    def to_csv(self, path: StrPath) -> None:
        """One line for each root of each frame."""
        exports.write_csv(path, _COLUMNS, ([row[key] for key in _COLUMNS] for row in self.rows))

    def to_json(self, path: StrPath) -> None:
        head = {"format": FORMAT, "version": FORMAT_VERSION, "mradc": exports.release()}
        head |= {name: self._settings.recorded()[name] for name in ("damping", "multiplets")} | {"bands": self.bands()}
        head |= {"failed": [n + 1 for n in self.failures], "changed": [n + 1 for n in self.changed]}
        rows = iter(self.rows)
        with written_whole(path) as temporary, temporary.open("w", encoding="utf-8") as file:
            file.write(json.dumps(head, allow_nan=False).removesuffix("}") + ', "frames": [')
            for n, weight in enumerate(self.weights.tolist()):
                entry: dict[str, Any] = {"frame": n + 1, "weight": weight, "error": self.failures.get(n)}
                if n not in self.failures:
                    entry |= {"active_overlap": float(self.overlaps[n])} | exports.document(self._load(n))
                    for root, row in zip(entry["roots"], rows, strict=False):
                        root |= {"state": row["state"], "dyson_overlap": row["dyson_overlap"]}
                file.write(",\n"[n == 0 :] + json.dumps(entry, allow_nan=False))
            file.write("\n]}\n")

    def plot(
        self,
        path: StrPath | None = None,
        *,
        fwhm: float | None = None,
        shape: str = "lorentzian",
        window: curves.Window | None = None,
        measured: StrPath | None = None,
        title: str | None = None,
        reverse: bool = False,
    ) -> Figure:
        """The averaged spectrum, with a band of one standard error."""
        from mradc_runtime.ensemble import figures

        overlays = [] if measured is None else [("measured", *read_measured(measured))]
        return figures.average(path, self.average(fwhm, shape, window), self._settings.axis, overlays, title, reverse)

    def plot_scan(
        self,
        path: StrPath | None = None,
        *,
        distance: Sequence[int] | None = None,
        window: curves.Window | None = None,
        title: str | None = None,
    ) -> Figure:
        """Each state against the frame, or against the `distance` between two atoms, which count from 1."""
        from mradc_runtime.ensemble import figures

        if not self.rows:
            raise ValueError("a scan needs roots, and no frame has any")
        places, name = {n + 1: n + 1.0 for n in self._positions}, "Frame"
        if distance is not None:
            check_pair(distance, len(next(iter(self._positions.values()))))
            i, j = distance
            places = {n + 1: float(np.linalg.norm(xyz[i - 1] - xyz[j - 1])) for n, xyz in self._positions.items()}
            name = f"Distance between atoms {i} and {j} (Å)"
        return figures.scan(
            path, self.rows, places, name, [n + 1 for n in self.changed], self._settings.axis, window, title
        )

    def table(self, scan: bool = False) -> str:
        """As the command prints it: the bands, or with `scan` each state in each frame."""
        return "\n".join([self._caption(), tables.as_text(self._state_cells() if scan else self._band_cells())])

    def __repr__(self) -> str:
        return "\n".join([self.table(), *self.problems()])

    def _repr_html_(self) -> str:
        return tables.as_html([self._caption(), *self.problems()], self._band_cells())

    def _has_weight(self) -> bool:
        return any(self.weights[n] for n in self._positions)

    def _load(self, index: int) -> list[Any]:
        return load_all(frame_path(self.folder, index))

    def _frames(self) -> Iterator[tuple[int, list[Any]]]:
        return ((n, self._load(n)) for n in range(len(self.weights)) if n not in self.failures)

    def _caption(self) -> str:
        changes = " and ".join(map(tables.energy_change, self._settings.method_types))
        least = f", least overlap of an active space {np.nanmin(self.overlaps):.3f}" if self._positions else ""
        method = f"damping {self._settings.recorded()['damping']:g} Eh" + ", spins averaged" * self._averages_spins
        return f"{len(self._positions)} of {len(self.weights)} frames, {method}{least}. Energies are {changes} in eV"

    def _band_cells(self) -> list[list[str]]:
        keys = ("energy_ev", "error_ev", "deviation_ev", "intensity")
        heading = ["root", *["2S+1"] * self._has_two_spins, "mean energy", "its error", "standard deviation"]
        return [[*heading, "intensity"]] + [
            [
                f"{band['type']} {band['root']}",
                *[str(band["multiplicity"] or "varies")] * self._has_two_spins,
                *("-" if band[key] is None else f"{band[key]:.3f}" for key in keys),
            ]
            for band in self.bands()
        ]

    def _state_cells(self) -> list[list[str]]:
        names: dict[int, str] = {}
        energies: dict[int, dict[int, str]] = {}
        for row in self.rows:
            names.setdefault(row["state"], tables.state_name(row, with_spin=self._has_two_spins))
            energies.setdefault(row["frame"] - 1, {})[row["state"]] = f"{row['energy_ev']:.3f}"
        notes = dict.fromkeys(self.changed, "changed")
        return [["frame", "overlap", *names.values(), ""]] + [
            [str(n + 1), f"{self.overlaps[n]:.3f}", *(row.get(state, "-") for state in names), notes.get(n, "")]
            for n, row in energies.items()
        ]


def check_pair(pair: Sequence[int], natoms: int) -> None:
    if not len(pair) == len(set(pair) & set(range(1, natoms + 1))) == 2:
        raise ValueError(f"a distance needs two different atoms from 1 to {natoms}")


def _name(indices: Sequence[int]) -> str:
    """Such as "frames 2, 5-9"."""
    runs = np.split(np.array(indices) + 1, np.flatnonzero(np.diff(indices) != 1) + 1)
    listed = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return f"frames {listed}" if len(indices) > 1 else f"frame {listed}"


def _plain(values: Iterable[float]) -> list[float | None]:
    return [None if np.isnan(value) else float(value) for value in values]
