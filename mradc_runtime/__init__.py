"""Photoelectron spectra with MR-ADC, from a PySCF reference."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mradc_runtime.active.ci_state import ci_state
from mradc_runtime.api import MRADC, kernel_arguments, nevpt2
from mradc_runtime.base.errors import (
    ConvergenceWarning,
    InsufficientMemoryError,
    MRADCWarning,
    UnsupportedReferenceError,
)
from mradc_runtime.results.classes import MRADCResult, NEVPT2Result, SpectralFunction, Spectrum, load, plot

if TYPE_CHECKING:
    from mradc_runtime.ensemble.runner import run_ensemble
    from mradc_runtime.ensemble.summary import EnsembleResult
    from mradc_runtime.workflow.auto.library import auto_casscf

__all__ = [
    "MRADC",
    "ConvergenceWarning",
    "EnsembleResult",
    "InsufficientMemoryError",
    "MRADCResult",
    "MRADCWarning",
    "NEVPT2Result",
    "SpectralFunction",
    "Spectrum",
    "UnsupportedReferenceError",
    "auto_casscf",
    "ci_state",
    "kernel_arguments",
    "load",
    "nevpt2",
    "plot",
    "run_ensemble",
]

# A small job takes less time than importing these.
_ON_DEMAND = {
    "EnsembleResult": "ensemble.summary",
    "auto_casscf": "workflow.auto.library",
    "run_ensemble": "ensemble.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *_ON_DEMAND]
