"""What a calculation returns. Energies are in Hartree."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyscf.data.nist import HARTREE2EV

from mradc_generated.support import Array
from mradc_runtime import curves, tables
from mradc_runtime.lanczos import lorentzians

if TYPE_CHECKING:
    from matplotlib.figure import Figure

StrPath = str | os.PathLike[str]

# The modules that write files import this one, and Matplotlib is slow to load, so the methods import them.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NEVPT2Result:
    """The pc-NEVPT2 energy. `timings` holds the seconds of each stage."""

    e_ref: float
    e_corr_by_class: dict[str, float]
    timings: dict[str, float]

    @property
    def e_corr(self) -> float:
        return float(sum(self.e_corr_by_class.values()))

    @property
    def e_tot(self) -> float:
        return self.e_ref + self.e_corr

    def save(self, path: StrPath) -> None:
        """To an HDF5 file, which `load` reads."""
        from mradc_runtime.files import saved

        saved.save(path, [self])

    def __repr__(self) -> str:
        return f"E(reference) = {self.e_ref:.10f}   E(pc-NEVPT2) = {self.e_tot:.10f}   E_corr = {self.e_corr:.10f}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Lines(NEVPT2Result):
    """Energies E(N∓1) - E(N), ascending, with their amplitudes over the columns of `mo_coeff`.

    The fields with a default are filled by the command, which knows how the reference was made.
    """

    energies: Array
    spec_amplitudes: Array
    options: dict[str, Any]
    mol: Any
    mo_coeff: Array
    mo_energy: Array
    mo_irreps: tuple[str, ...] | None
    ncore: int
    ncas: int
    nelecas: tuple[int, int]
    nci: int
    dimension: int
    inputs: dict[str, Any] = field(default_factory=dict)
    natural_occupations: Array | None = None
    reference_converged: bool = True
    warnings: tuple[str, ...] = ()

    @property
    def method(self) -> str:
        return self.options["method"]

    @property
    def method_type(self) -> str:
        return self.options["method_type"]

    @property
    def damping(self) -> float:
        return float(self.options["damping"])

    @property
    def spec_factors(self) -> Array:
        """The intensities, for one spin."""
        return (self.spec_amplitudes**2).sum(axis=0)

    @property
    def orbital_labels(self) -> tuple[str, ...]:
        """Of the columns of `mo_coeff`, such as "3a1", or "MO4" without a point group."""
        return tables.orbital_labels(self.mo_energy, self.mo_irreps)

    def to_json(self, path: StrPath) -> None:
        from mradc_runtime.files import exports

        exports.write_json(path, _document(self))

    def plot(self, path: StrPath | None = None, **style: Any) -> Figure:
        """A Matplotlib figure, which is also written if there is a path. See `plot` for the keywords."""
        return plot([self], path, **style)

    def _caption(self) -> list[str]:
        name = f"{self.method_type}-{self.method}".upper()
        return [f"{name}, damping {self.damping:g} Eh", NEVPT2Result.__repr__(self)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MRADCResult(_Lines):
    """The lowest roots."""

    converged: NDArray[np.bool_]
    spins: Array
    irreps: tuple[str, ...] | None
    h0_energies: Array

    @property
    def dyson_orbitals(self) -> Array:
        """[atomic orbital, root]. The squared norm of each is its intensity."""
        return self.mo_coeff @ self.spec_amplitudes

    @property
    def is_main_line(self) -> NDArray[np.bool_]:
        """Whether a root has at least half the intensity of the weakest line of a pure one-electron process."""
        spin = abs(self.nelecas[0] - self.nelecas[1]) / 2
        # On an open shell, the line of a closed-shell orbital splits into the spins S + 1/2 and S - 1/2.
        return self.spec_factors >= (spin / (2 * spin + 1) if spin else 1) / 2

    def to_csv(self, path: StrPath) -> None:
        from mradc_runtime.files import exports

        exports.write_roots(path, tables.rows(self))

    def to_molden(self, path: StrPath) -> None:
        """The normalized Dyson orbitals, with the intensities as their occupations."""
        from mradc_runtime.files import exports

        exports.write_molden(path, [self])

    def to_cube(self, path: StrPath, index: int = 0, spacing: float = 0.2) -> None:
        """The normalized Dyson orbital of `energies[index]`, on a grid with that spacing in Bohr."""
        from mradc_runtime.files import exports

        exports.write_cube(path, self, index, spacing)

    def __repr__(self) -> str:
        return "\n".join([*self._caption(), tables.as_text(tables.cells(self))])

    def _repr_html_(self) -> str:
        return tables.as_html(self._caption(), tables.cells(self))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Spectrum(_Lines):
    """Lanczos poles. They are not roots: only their sum is converged, within `window` and at `broadening`."""

    window: tuple[float, float]
    broadening: float
    converged: bool

    def density_of_states(self, energies: ArrayLike) -> Array:
        """The spectral function for one spin, per Hartree, on the scale E(N∓1) - E(N) of the roots."""
        points = np.asarray(energies, dtype=float)
        return lorentzians(self.energies, self.spec_factors, points.ravel(), self.broadening).reshape(points.shape)

    def greens_function(self, omega: float) -> NDArray[np.complex128]:
        """This part of the retarded G(ω) over the orbitals. Its poles are at minus the roots for ionization."""
        poles = self.energies if self.method_type == "ea" else -self.energies
        weighted = self.spec_amplitudes / (omega + 1j * self.broadening - poles)
        return np.asarray(weighted @ self.spec_amplitudes.T, dtype=np.complex128)

    def __repr__(self) -> str:
        return "\n".join([*self._caption(), tables.as_text(tables.band_cells(self))])

    def _repr_html_(self) -> str:
        return tables.as_html(self._caption(), tables.band_cells(self))

    def _caption(self) -> list[str]:
        low, high = (edge * HARTREE2EV for edge in self.window)
        extent = f"whole spectrum from {low:g} to {high:g} eV, {2 * self.broadening * HARTREE2EV:.3g} eV wide (FWHM)"
        return [*super()._caption(), extent + ("" if self.converged else ", not converged")]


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
        from mradc_runtime.files import saved

        saved.save(path, [self.ip, self.ea])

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
    from mradc_runtime import plots
    from mradc_runtime.files.measured import read_measured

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
    from mradc_runtime.files import exports

    if not isinstance(result, MRADCResult | Spectrum | SpectralFunction):
        raise TypeError(f"{type(result).__name__} has no spectrum: pass results of MRADC.kernel or MRADC.spectrum")
    return exports.document([result.ip, result.ea] if isinstance(result, SpectralFunction) else [result])
