"""What decides the results of a job, apart from its file. The names are those of the flags."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pyscf.data.nist import HARTREE2EV

from mradc_runtime.base.log import Log
from mradc_runtime.base.options import Options, Request, implied_damping, is_count, unknown_option
from mradc_runtime.files.basis import BasisSet, read_basis
from mradc_runtime.files.checkpoint import inherited_options, is_of_version_1
from mradc_runtime.results import curves

Basis = str | Mapping[str, str] | None
"""A name or a path, or one for each element, with "default" for the rest."""

UNITS = ("angstrom", "bohr")
RECORDED_OPTIONS = tuple(name for name in Options().recorded() if name != "method_type")
_REFERENCE = (
    *("basis", "ecp", "cartesian", "charge", "spin", "x2c", "density_fit", "symmetry", "wfnsym"),
    *("cas", "active", "avas", "casci", "states", "scf", "correlate", "max_active", "basis_files"),
)
_OF_AUTOMATIC_SPACE = ("method_type", "nroots", "window", "frozen", "ncvs")
_NOT_FLAGS = ("options", "is_of_version_1", "is_automatic", "basis_files")
MOST_ACTIVE = 10


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`cas` is (electrons, orbitals), `active` and `correlate` count from 1, and `window` and `fwhm` are in eV.

    `options` holds those options of `MRADC` that were given. `is_of_version_1` marks a job that release 0.1.0 began.
    `is_automatic` stands for --cas auto. `basis_files` holds what the paths in `basis` and `ecp` led to, for workers
    that cannot see those files.
    """

    basis: Basis = None
    ecp: Basis = None
    cartesian: bool = False
    unit: str | None = None
    charge: int | None = None
    spin: int | None = None
    x2c: bool = False
    density_fit: bool = False
    symmetry: bool = True
    wfnsym: str | None = None
    cas: tuple[int, int] | None = None
    active: Sequence[int] | None = None
    avas: Sequence[str] | None = None
    is_automatic: bool = False
    max_active: int | None = None
    correlate: Sequence[int] | None = None
    casci: bool = False
    states: int | None = None
    scf: bool = False
    reference_cycles: int = 100
    method_type: str = "ip"
    nroots: int = 6
    ion_irrep: str | None = None
    window: tuple[float, float] | None = None
    fwhm: float = curves.DEFAULT_FWHM
    options: Mapping[str, Any] = field(default_factory=dict)
    is_of_version_1: bool = False
    basis_files: Mapping[str, BasisSet] = field(default_factory=dict)

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        for name in keywords:
            if name not in SETTING_NAMES:
                raise TypeError(unknown_option(name, SETTING_NAMES))
        given = {name: value for name, value in keywords.items() if value is not None}
        options = {name: given.pop(name) for name in RECORDED_OPTIONS if name in given}
        if isinstance(cas := given.get("cas"), str) and cas.lower() == "auto":
            given |= {"cas": None, "is_automatic": True}
        names: list[str] = []
        for kind in {"basis", "ecp"} & given.keys():
            if isinstance(given[kind], Mapping):
                given[kind] = {element: os.fspath(name) for element, name in given[kind].items()}
                names += given[kind].values()
            else:
                given[kind] = os.fspath(given[kind])
                names.append(given[kind])
        files = {name: read_basis(name) for name in dict.fromkeys(names) if os.path.isfile(name)}
        return cls(**given, options=options, basis_files=files)

    def __post_init__(self) -> None:
        if isinstance(self.avas, str):
            object.__setattr__(self, "avas", [self.avas])
        curves.check_style(self.fwhm, curves.SHAPES[0], self.window)
        for kind in self.method_types:
            Options(method_type=kind, **self.options)
        has_sizes = self.cas is None or (np.shape(self.cas) == (2,) and all(map(is_count, self.cas)))
        span = self.window[1] - self.window[0] if self.window else 0
        rules = {
            f"--unit {self.unit} is not valid: use {' or '.join(UNITS)}": self.unit in (None, *UNITS),
            "--spin is the number of unpaired electrons, 2S: use 0 or more": is_count(self.spin or 0),
            "--cas needs two counts, of electrons and of orbitals, or 'auto'": has_sizes,
            "--cas auto chooses the active orbitals: leave out --active, --avas and --correlate": not (
                self.is_automatic and (self.active or self.avas or self.correlate)
            ),
            "--max-active limits --cas auto: add that, and allow at least 2 orbitals": self.max_active is None
            or (self.is_automatic and is_count(self.max_active, 2)),
            "--correlate needs --cas ELECTRONS,ORBITALS, and neither --active nor --avas": not self.correlate
            or bool(self.cas and not self.active and not self.avas),
            "--active and --avas both choose the active orbitals: use one": not (self.active and self.avas),
            "--active needs --cas ELECTRONS,ORBITALS": bool(self.cas or not self.active),
            "--wfnsym needs the point group: leave out --no-symmetry": self.symmetry or not self.wfnsym,
            "--ion-irrep needs the point group: leave out --no-symmetry": self.symmetry or not self.ion_irrep,
            "--ion-irrep chooses among the roots: raise --nroots": bool(self.nroots or not self.ion_irrep),
            "--states must be above --root, which counts from 0": is_count(self.nstates, self.root + 1),
            "--reference-cycles must be at least 1": is_count(self.reference_cycles, 1),
            "--nroots must be at least 1, or 0 with --window": is_count(self.nroots, self.window is None),
            f"--fwhm must be at least {span / 5e3:.2g} eV for this --window": span <= 5e3 * self.fwhm,
        }
        for message, holds in rules.items():
            if not holds:
                raise ValueError(message)

    @property
    def method_types(self) -> tuple[str, ...]:
        return ("ip", "ea") if self.method_type == "both" else (self.method_type,)

    @property
    def axis(self) -> str:
        """As `curves.axis_of` names it."""
        return self.method_type.removeprefix("cvs-")

    @property
    def root(self) -> int:
        return self.options.get("root") or 0

    @property
    def nstates(self) -> int:
        return self.root + 1 if self.states is None else self.states

    @property
    def most_active(self) -> int:
        return self.max_active or MOST_ACTIVE

    @property
    def has_partners(self) -> bool:
        """Whether the active space is made of occupied RHF orbitals and their partners from MP2."""
        return self.is_automatic or bool(self.correlate)

    @property
    def averages_components(self) -> bool:
        """Whether a CASSCF takes all components of a degenerate state into its average."""
        return self.states is None and not self.casci and not self.is_of_version_1

    def resumed_in(self, folder: Path | None) -> Self:
        """With the options of the earlier release, if one began this folder."""
        options = {**inherited_options(folder, self.options, Log(), is_open_shell=bool(self.spin)), **self.options}
        return replace(self, options=options, is_of_version_1=self.is_of_version_1 or is_of_version_1(folder))

    def parts(self) -> list[Part]:
        """The calculations on the reference."""
        parts = []
        for kind in self.method_types:
            options = {**self._given_options(), "method_type": kind}
            if self.nroots:
                parts.append(Part(kind, options, Request(self.nroots, irrep=self.ion_irrep)))
            if self.window:
                low, high = (edge / HARTREE2EV for edge in self.window)
                window = (-high, -low) if self.method_type == "both" and kind == "ip" else (low, high)
                parts.append(Part(kind + "-spectrum", options, Request(1, window, self.fwhm / 2 / HARTREE2EV)))
        return parts

    def recorded(self) -> dict[str, Any]:
        """As JSON holds them, with each option of `MRADC` at the value that it has."""
        values = asdict(self)
        # Release 0.1.0 did not record these, and its checkpoints must still match.
        unused = [name for name in ("correlate", "max_active", "ion_irrep") if values[name] is None]
        values = {name: value for name, value in values.items() if name not in (*_NOT_FLAGS, *unused)}
        if self.basis_files:
            values["basis_files"] = {name: each.digest() for name, each in self.basis_files.items()}
        values["cas"] = "auto" if self.is_automatic else self.cas
        options = Options(**self._given_options()).recorded()
        values |= {name: options[name] for name in RECORDED_OPTIONS}
        return json.loads(json.dumps(values, default=lambda value: np.asarray(value).tolist()))

    def of_reference(self) -> dict[str, Any]:
        """Those that decide the reference."""
        states = f"{self.nstates} with their components" if self.averages_components else self.nstates
        names = _REFERENCE + _OF_AUTOMATIC_SPACE * self.is_automatic
        return {name: value for name, value in self.recorded().items() if name in names} | {"states": states}

    def _given_options(self) -> dict[str, Any]:
        """A whole spectrum needs more CASCI states. Its roots take them too, so that they lie under its peaks."""
        implied = {"damping": implied_damping(self.options)} | (
            {"nci": "auto"} if self.window or self.is_automatic else {}
        )
        return implied | dict(self.options)


@dataclass(frozen=True)
class Part:
    """One call of `MRADC`."""

    name: str
    options: dict[str, Any]
    request: Request


SETTING_NAMES = (
    *(each.name for each in fields(Settings) if each.name not in _NOT_FLAGS),
    *RECORDED_OPTIONS,
)
