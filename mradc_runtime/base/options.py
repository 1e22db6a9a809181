"""The options of a calculation, and their checks."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np


class Orders(NamedTuple):
    """The highest order in each block of M and of T. Without `m_coupling`, there are no h1 operators."""

    m_h0: int
    m_coupling: int | None
    m_h1: int
    t_h0: int
    t_h1: int


METHODS = {
    "mr-adc(0)": Orders(0, None, 0, 0, 0),
    "mr-adc(1)": Orders(1, None, 0, 1, 0),
    "mr-adc(2)": Orders(2, 1, 0, 2, 1),
    "mr-adc(2)-x": Orders(2, 1, 1, 2, 2),
}
METHOD_TYPES = ("ip", "ea", "cvs-ip")

Orbitals = int | Sequence[int] | None


class Request(NamedTuple):
    """What is wanted: some roots, a whole spectrum in a `window`, or with no roots the pc-NEVPT2 energy alone."""

    nroots: int = 0
    window: tuple[float, float] | None = None
    broadening: float = 0
    irrep: str | None = None


@dataclass(frozen=True)
class Options:
    """A checked snapshot of the options. docs/interface.md describes each."""

    method: str = "mr-adc(2)-x"
    method_type: str = "ip"
    nci: int | str = 10
    damping: float = 0.01
    eta_s: float = 1e-6
    eta_d: float = 1e-10
    ncvs: Orbitals = None
    frozen: Orbitals = None
    root: int | None = None
    exact_t2: bool = False
    multiplets: bool = True
    auxbasis: Any = None
    conv_tol: float = 1e-8
    tol_residual: float = 1e-6
    max_cycle: int = 200
    max_memory: float = 4000
    verbose: int = 3
    checkpoint: str | os.PathLike[str] | None = None
    progress: Callable[[str, str], None] | None = None

    def __post_init__(self) -> None:
        for name in ("method", "method_type"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, value.lower())
        for name, (accepts, expected) in _RULES.items():
            if not accepts(value := getattr(self, name)):
                raise ValueError(f"{name}={value!r} is not valid: use {expected}")

    @property
    def orders(self) -> Orders:
        return METHODS[self.method]

    def splits_spins(self, nelec: tuple[int, int]) -> bool:
        """Whether each spin of the ion is solved on its own. The ion of a singlet has only one."""
        return bool(self.multiplets) and nelec[0] != nelec[1]

    def planned_ions(self, request: Request) -> int:
        """The number of CASCI states for which memory is set aside."""
        automatic = 200 if request.window else 8 * request.nroots + 70
        return automatic if isinstance(self.nci, str) else self.nci + 2

    def lanczos_vectors(self, norb: int) -> int:
        """The size of the Krylov space: a block of vectors for each cycle, up to what can be diagonalized."""
        return min(self.max_cycle * max(norb, 40), 4000 + 2 * norb)

    def recorded(self) -> dict[str, Any]:
        """The options that can change a result, as plain Python values."""
        unrecorded = ("max_memory", "verbose", "checkpoint", "progress")
        values = {name: getattr(self, name) for name in OPTION_NAMES if name not in unrecorded}
        return {name: np.asarray(value).tolist() for name, value in values.items()}


OPTION_NAMES = tuple(field.name for field in fields(Options))
OPTIONS_OF_VERSION_1 = {"damping": 0.0, "multiplets": False}
"""Those that files of format version 1 do not record, at the values that they had."""


def implied_damping(given: Collection[str]) -> float:
    """For a caller who gives these options and no damping. Whoever sets a threshold means the paper's method."""
    return 0.0 if "eta_s" in given or "eta_d" in given else Options.damping


def unknown_option(name: str, known: Sequence[str] = OPTION_NAMES) -> str:
    if name == "nroots":
        return "nroots is not an option: pass it to kernel(nroots=...)"
    close = get_close_matches(name, known, 1)
    return f"unknown option {name!r}: " + (f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}")


def is_count(value: Any, least: int = 0) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def is_positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < np.inf


def _is_orbitals(value: Any) -> bool:
    if isinstance(value, list | tuple | range | np.ndarray):
        return all(map(is_count, value)) and len(set(value)) == len(value)
    return value is None or is_count(value)


_POSITIVE = is_positive, "a positive number"
_SWITCH = (lambda value: isinstance(value, bool | np.bool_)), "True or False"
_THRESHOLD = (lambda value: is_positive(value) and value < 1), "a number between 0 and 1"
_ORBITALS = _is_orbitals, "a count, or a list of different orbital numbers that start at 0"
_RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "method": (lambda value: isinstance(value, str) and value in METHODS, "one of " + ", ".join(map(repr, METHODS))),
    "method_type": (lambda value: value in METHOD_TYPES, "one of " + ", ".join(map(repr, METHOD_TYPES))),
    "nci": (
        lambda value: is_count(value, 1) or (isinstance(value, str) and value == "auto"),
        "a positive integer, or 'auto'",
    ),
    "damping": (
        lambda value: is_positive(value) or (isinstance(value, Real) and value == 0 and value is not False),
        "a finite number of Hartree, at least 0",
    ),
    "eta_s": _THRESHOLD,
    "eta_d": _THRESHOLD,
    "ncvs": _ORBITALS,
    "frozen": _ORBITALS,
    "root": (lambda value: value is None or is_count(value), "the number of a state of the reference, from 0"),
    "exact_t2": _SWITCH,
    "multiplets": _SWITCH,
    "auxbasis": (lambda value: value is None or isinstance(value, str | dict), "a basis as PySCF takes it, or 'auto'"),
    "checkpoint": (lambda value: value is None or isinstance(value, str | os.PathLike), "the path of a folder"),
    "progress": (lambda value: value is None or callable(value), "a function of the stage and of a detail"),
    "conv_tol": _POSITIVE,
    "tol_residual": _POSITIVE,
    "max_cycle": (lambda value: is_count(value, 1), "a positive integer"),
    "max_memory": (is_positive, "a positive number of MB"),
    "verbose": (is_count, "one of PySCF's levels, from 0 (silent) to 9"),
}
