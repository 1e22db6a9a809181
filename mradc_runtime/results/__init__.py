"""Plain records, and what prints, saves, exports and plots them."""

# Pickles of release 0.1.0 look for their classes here.
from mradc_runtime.results.classes import MRADCResult, NEVPT2Result, SpectralFunction, Spectrum

__all__ = ["MRADCResult", "NEVPT2Result", "SpectralFunction", "Spectrum"]
