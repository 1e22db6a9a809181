"""The results that users hold: the records, with methods that print, save, export and plot them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mradc_generated.support import Array
from mradc_runtime.files.measured import read_measured
from mradc_runtime.files.text import StrPath
from mradc_runtime.results import curves, exports, saving, tables
from mradc_runtime.results.records import EnergyRecord, LinesRecord, RootsRecord, SpectrumRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NEVPT2Result(EnergyRecord):
    """The pc-NEVPT2 energy."""

    def save(self, path: StrPath) -> None:
        """To an HDF5 file, which `load` reads."""
        saving.save(path, [self])

    def __repr__(self) -> str:
        return tables.energy_line(self)


class _Lines(LinesRecord, NEVPT2Result):
    def to_json(self, path: StrPath) -> None:
        exports.write_json(path, _document(self))

    def plot(self, path: StrPath | None = None, **style: Any) -> Figure:
        """A Matplotlib figure, which is also written if there is a path. See `plot` for the keywords."""
        return plot([self], path, **style)

    def __repr__(self) -> str:
        caption, cells = tables.captioned(self)
        return "\n".join([*caption, tables.as_text(cells)])

    def _repr_html_(self) -> str:
        return tables.as_html(*tables.captioned(self))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MRADCResult(RootsRecord, _Lines):
    """The lowest roots."""

    def to_csv(self, path: StrPath) -> None:
        exports.write_roots(path, tables.rows(self))

    def to_molden(self, path: StrPath) -> None:
        """The normalized Dyson orbitals, with the intensities as their occupations."""
        exports.write_molden(path, [self])

    def to_cube(self, path: StrPath, index: int = 0, spacing: float = 0.2) -> None:
        """The normalized Dyson orbital of `energies[index]`, on a grid with that spacing in Bohr."""
        exports.write_cube(path, self, index, spacing)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Spectrum(SpectrumRecord, _Lines):
    """A whole spectrum."""


class SpectralFunction:
    """Ionization and attachment together, on the axis ω that has ionization at minus its energy.

    SpectralFunction(MRADC(mc).spectrum((0, 1.5)), MRADC(mc, method_type="ea").spectrum((-0.2, 0.5)))
    """

    def __init__(self, ip: Spectrum, ea: Spectrum) -> None:
        if not all(isinstance(each, Spectrum) for each in (ip, ea)) or ip.method_type == "ea" or ea.method_type != "ea":
            raise ValueError("SpectralFunction needs two results of MRADC.spectrum: for ionization, then attachment")
        if ip.mo_coeff.shape != ea.mo_coeff.shape or abs(ip.e_ref - ea.e_ref) > 1e-7:
            raise ValueError("the two spectra have different references: compute both from the same one")
        self.ip, self.ea = ip, ea
        # Degenerate canonical orbitals need not come out the same in two calculations.
        self._rotation = np.linalg.lstsq(ip.mo_coeff, ea.mo_coeff, rcond=None)[0]

    def density_of_states(self, omega: ArrayLike) -> Array:
        """-Im Tr G(ω) / π for one spin, per Hartree."""
        return self.ip.density_of_states(-np.asarray(omega, dtype=float)) + self.ea.density_of_states(omega)

    def greens_function(self, omega: float) -> NDArray[np.complex128]:
        """The retarded G(ω) over the columns of `ip.mo_coeff`."""
        return self.ip.greens_function(omega) + self._rotation @ self.ea.greens_function(omega) @ self._rotation.T

    def save(self, path: StrPath) -> None:
        """As the parts "ip-spectrum" and "ea-spectrum" of one file."""
        saving.save(path, [self.ip, self.ea])

    def plot(self, path: StrPath | None = None, **style: Any) -> Figure:
        return plot([self], path, **style)

    def __repr__(self) -> str:
        return f"{self.ip!r}\n\n{self.ea!r}"

    def _repr_html_(self) -> str:
        return self.ip._repr_html_() + self.ea._repr_html_()


def plot(
    results: Sequence[Any] | Mapping[str, Any],
    path: StrPath | None = None,
    *,
    fwhm: float | None = None,
    shape: str = "lorentzian",
    window: tuple[float, float] | None = None,
    measured: StrPath | None = None,
    title: str | None = None,
    labels: bool = True,
    reverse: bool = False,
) -> Figure:
    """Overlays results: a list, or a dict that names them. `fwhm` and `window` are in eV, like the axis."""
    from mradc_runtime.results import plots  # Matplotlib is slow to load.

    documents = [_document(each) for each in (results.values() if isinstance(results, Mapping) else results)]
    if not documents:
        raise ValueError("there is nothing to plot: pass at least one result")
    names = list(results) if isinstance(results, Mapping) else [each["method"].upper() for each in documents]
    axis = curves.axis_of(documents)
    figure = plots.spectrum_figure(
        [curves.trace_of(document, axis, name) for document, name in zip(documents, names, strict=True)],
        axis,
        fwhm=fwhm,
        shape=shape,
        window=window,
        measured=[] if measured is None else [("measured", *read_measured(measured))],
        title=title,
        labels=labels,
        reverse=reverse,
    )
    return plots.saved_figure(figure, path)


def _document(result: Any) -> dict[str, Any]:
    if not isinstance(result, MRADCResult | Spectrum | SpectralFunction):
        raise TypeError(f"{type(result).__name__} has no spectrum: pass results of MRADC.kernel or MRADC.spectrum")
    return exports.document([result.ip, result.ea] if isinstance(result, SpectralFunction) else [result])


def load(path: StrPath, part: str | None = None) -> Any:
    """A result that was saved. `part`, such as "ea" or "ip-spectrum", chooses one if the file has several."""
    parts = {saving.part_name(result): result for result in load_all(path)}
    if part is None and len(parts) == 1:
        return next(iter(parts.values()))
    if part not in parts:
        raise ValueError(f"{path} holds {', '.join(map(repr, parts))}: pass one of them as part")
    return parts[part]


def load_all(path: StrPath) -> list[NEVPT2Result]:
    return saving.read(path, {"nevpt2": NEVPT2Result, "roots": MRADCResult, "spectrum": Spectrum})
