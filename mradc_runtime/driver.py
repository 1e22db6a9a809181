"""The public entry points."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mradc_runtime import solve
from mradc_runtime.calculation import Calculation
from mradc_runtime.checkpoint import inherited_options
from mradc_runtime.integrals.fitted import choose_fitting
from mradc_runtime.log import Log
from mradc_runtime.options import (
    OPTION_NAMES,
    Options,
    Orbitals,
    implied_damping,
    is_count,
    is_positive,
    unknown_option,
)
from mradc_runtime.pyscf_input import check_kind, read_state
from mradc_runtime.results import MRADCResult, NEVPT2Result, Spectrum

_NEVPT2_OPTIONS = ("damping", "eta_s", "eta_d", "frozen", "root", "auxbasis", "max_memory", "verbose", "progress")


class MRADC:
    """Ionization or attachment energies with intensities, on a PySCF CASSCF, CASCI or RHF reference.

    Options are keywords and also attributes. `max_memory` and `verbose` default to those of `mc`.

        result = MRADC(mc, method="mr-adc(2)-x", method_type="ip", nci=10).kernel(nroots=6)
    """

    method: str
    method_type: str
    nci: int | str
    eta_s: float
    eta_d: float
    ncvs: Orbitals
    frozen: Orbitals
    root: int | None
    exact_t2: bool
    auxbasis: Any
    conv_tol: float
    tol_residual: float
    max_cycle: int
    max_memory: float
    verbose: int
    checkpoint: str | os.PathLike[str] | None
    progress: Callable[[str, str], None] | None

    def __init__(self, mc: Any, **options: Any) -> None:
        self.mc = mc
        checked = _checked_options(mc, options, OPTION_NAMES)
        vars(self).update({name: getattr(checked, name) for name in OPTION_NAMES if name != "damping"})
        self._given, self._damping = frozenset(options), options.get("damping")

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in (*OPTION_NAMES, "mc") and not name.startswith("_") and type(self) is MRADC:
            raise AttributeError(unknown_option(name))
        super().__setattr__(name, value)
        super().__setattr__("_given", getattr(self, "_given", frozenset()) | {name})

    @property
    def damping(self) -> float:
        """In Hartree. Unless it is set, it is 0.01, or 0 once `eta_s` or `eta_d` has been set."""
        return implied_damping(self._given) if self._damping is None else self._damping

    @damping.setter
    def damping(self, value: float | None) -> None:
        self._damping = value

    def density_fit(self, auxbasis: Any = None) -> Self:
        """Fit the two-electron integrals: by default in the basis of a fitted reference, else in PySCF's for MP2."""
        self.auxbasis = "auto" if auxbasis is None else auxbasis
        return self

    def kernel(self, nroots: int = 6) -> MRADCResult:
        """The `nroots` lowest roots, or all of them if there are fewer."""
        if not is_count(nroots, 1):
            raise ValueError(f"nroots={nroots!r} is not valid: use a positive integer")
        with _calculation(self.mc, self._options(), nroots=nroots) as calculation:
            return solve.roots(calculation, nroots)

    def spectrum(self, window: tuple[float, float], broadening: float = 0.01) -> Spectrum:
        """The propagator, converged for roots within `window` at the half width `broadening`, both in Hartree."""
        if np.shape(window) != (2,) or not is_positive(window[1] - window[0]):
            raise ValueError(f"window={window!r} is not valid: use (lowest, highest) in Hartree")
        if not is_positive(broadening) or window[1] - window[0] > 1e4 * broadening:
            raise ValueError(f"broadening={broadening!r} is not valid: use a half width of at least 1e-4 of the window")
        with _calculation(self.mc, self._options(), nroots=1, is_spectrum=True) as calculation:
            return solve.spectrum(calculation, (float(window[0]), float(window[1])), float(broadening))

    def _options(self) -> Options:
        options = Options(**{name: getattr(self, name) for name in OPTION_NAMES})
        given = () if self._damping is None else ("damping",)
        return replace(options, **inherited_options(options.checkpoint, given, Log()))


def nevpt2(mc: Any, **options: Any) -> NEVPT2Result:
    """The partially contracted NEVPT2 energy. It takes those options of `MRADC` that do not concern the ion."""
    with _calculation(mc, _checked_options(mc, options, _NEVPT2_OPTIONS), nroots=0) as calculation:
        return solve.energy(calculation)


def _checked_options(mc: Any, given: dict[str, Any], known: tuple[str, ...]) -> Options:
    check_kind(mc)
    for name in given:
        if name not in known:
            raise TypeError(unknown_option(name, known))
    if given.get("damping") is None:
        given = given | {"damping": implied_damping(given)}
    return Options(**({"max_memory": mc.max_memory, "verbose": mc.verbose} | given))


def _calculation(mc: Any, options: Options, **task: Any) -> Calculation:
    given = read_state(mc, options.root)
    log = Log(mc.stdout, options.verbose, options.progress)
    return Calculation(given, options, choose_fitting(given.cas, options.auxbasis), log, **task)
