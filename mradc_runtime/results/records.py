"""The numbers that a calculation gives, as plain records. Energies are in Hartree."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mradc_generated.support import Array
from mradc_runtime.linalg.lanczos import lorentzians

_RAISED_DIGITS, _RAISED_SIGNS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"), str.maketrans("+-", "⁺⁻")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EnergyRecord:
    """The pc-NEVPT2 energy. `timings` holds the seconds of each stage."""

    e_ref: float
    e_corr_by_class: dict[str, float]
    timings: dict[str, float]

    def __post_init__(self) -> None:
        # The caller may go on to change what it passed, as `mol.set_geom_` does along a scan.
        for name in (each.name for each in fields(self)):
            value = getattr(self, name)
            object.__setattr__(self, name, _own_molecule(value) if name == "mol" else deepcopy(value))

    @property
    def e_corr(self) -> float:
        return float(sum(self.e_corr_by_class.values()))

    @property
    def e_tot(self) -> float:
        return self.e_ref + self.e_corr


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LinesRecord(EnergyRecord):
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
    def multiplets(self) -> bool:
        return bool(self.options["multiplets"])

    @property
    def has_two_spins(self) -> bool:
        """Whether the ion was solved for S - ½ and for S + ½."""
        return self.multiplets and self.nelecas[0] != self.nelecas[1]

    @property
    def averages_spins(self) -> bool:
        """Whether the roots may mix the two spins of an open shell's ion."""
        return not self.multiplets and self.nelecas[0] != self.nelecas[1]

    @property
    def spec_factors(self) -> Array:
        """The intensities, for one spin."""
        return (self.spec_amplitudes**2).sum(axis=0)

    @property
    def orbital_labels(self) -> tuple[str, ...]:
        """Of the columns of `mo_coeff`, such as "3a1", or "MO4" without a point group."""
        return orbital_labels(self.mo_energy, self.mo_irreps)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RootsRecord(LinesRecord):
    """The lowest roots. `linear_irreps` are such as "Σg-", and empty where a root has no such label."""

    converged: NDArray[np.bool_]
    spins: Array
    irreps: tuple[str, ...] | None
    h0_energies: Array
    linear_irreps: tuple[str, ...] | None = None

    @property
    def multiplicities(self) -> tuple[int | None, ...]:
        """2S + 1, or None for a root of mixed spin."""
        # The ion of a singlet is a doublet, which files of format 1 do not say of every root.
        spins = np.full(len(self.spins), 0.5) if self.nelecas[0] == self.nelecas[1] else self.spins
        return tuple(None if np.isnan(spin) else round(2 * spin + 1) for spin in spins.tolist())

    @property
    def terms(self) -> tuple[str, ...]:
        """Term symbols, such as ⁴Σg⁻ and ²A1. Without a point group, every state is A."""
        count = len(self.energies)
        parts = zip(self.multiplicities, self.linear_irreps or [""] * count, self.irreps or "A" * count, strict=True)
        return tuple(
            str(multiplicity or "").translate(_RAISED_DIGITS) + (linear.translate(_RAISED_SIGNS) or irrep)
            for multiplicity, linear, irrep in parts
        )

    @property
    def dyson_orbitals(self) -> Array:
        """[atomic orbital, root]. The squared norm of each is its intensity."""
        return self.mo_coeff @ self.spec_amplitudes

    @property
    def is_main_line(self) -> NDArray[np.bool_]:
        """Whether a root has at least half the intensity of a pure one-electron process to its spin."""
        spin = abs(self.nelecas[0] - self.nelecas[1]) / 2
        # On an open shell, the line of a closed-shell orbital splits into the spins S + 1/2 and S - 1/2.
        # A root of mixed spin is measured against the weaker.
        ions = self.spins if self.multiplets else abs(spin - 0.5)
        return self.spec_factors >= (2 * ions + 1) / (2 * (2 * spin + 1)) / 2


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpectrumRecord(LinesRecord):
    """Lanczos poles. They are not roots: only their sum is converged, within `window` and at `broadening`."""

    window: tuple[float, float]
    broadening: float
    converged: bool
    spins: Array | None = None

    def density_of_states(self, energies: ArrayLike) -> Array:
        """The spectral function for one spin, per Hartree, on the scale E(N∓1) - E(N) of the roots."""
        points = np.asarray(energies, dtype=float)
        return lorentzians(self.energies, self.spec_factors, points.ravel(), self.broadening).reshape(points.shape)

    def greens_function(self, omega: float) -> NDArray[np.complex128]:
        """This part of the retarded G(ω) over the orbitals. Its poles are at minus the roots for ionization."""
        poles = self.energies if self.method_type == "ea" else -self.energies
        weighted = self.spec_amplitudes / (omega + 1j * self.broadening - poles)
        return np.asarray(weighted @ self.spec_amplitudes.T, dtype=np.complex128)


def _own_molecule(mol: Any) -> Any:
    """`deepcopy` would lose the output stream, and `Mole.copy` shares all but the atoms and the basis."""
    own = mol.copy()
    vars(own).update({k: deepcopy(v) for k, v in vars(own).items() if isinstance(v, list | dict | np.ndarray)})
    return own


def orbital_labels(energies: Array, irreps: Sequence[str] | None) -> tuple[str, ...]:
    """Such as 3a1, counted by energy within each representation. Without a point group, the column from 1."""
    if irreps is None:
        return tuple(f"MO{n + 1}" for n in range(len(energies)))
    seen: Counter[str] = Counter()
    labels = {}
    for n in np.argsort(energies, kind="stable"):
        seen[irreps[n]] += 1
        labels[n] = f"{seen[irreps[n]]}{irreps[n].lower()}"
    return tuple(labels[n] for n in range(len(energies)))
