"""Turns equations from sqa into NumPy kernels: a user's own with `emit`, and MR-ADC's with `python -m generator`."""

from .standalone import emit, load

__all__ = ["emit", "load"]
