"""Photoelectron spectra with MR-ADC, from a PySCF reference."""

from mradc_runtime.active.ci_state import ci_state
from mradc_runtime.api import MRADC, kernel_arguments, nevpt2
from mradc_runtime.base.errors import (
    ConvergenceWarning,
    InsufficientMemoryError,
    MRADCWarning,
    UnsupportedReferenceError,
)
from mradc_runtime.ensemble.runner import run_ensemble
from mradc_runtime.ensemble.summary import EnsembleResult
from mradc_runtime.results.classes import MRADCResult, NEVPT2Result, SpectralFunction, Spectrum, load, plot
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
