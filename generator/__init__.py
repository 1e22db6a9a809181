"""Turns equations from sqa into NumPy kernels: a user's own with `emit`, and MR-ADC's with `python -m generator`."""

from .checker.compare import CheckError, check
from .emit.own_document import latex_document
from .standalone import emit, load, supply

__all__ = ["CheckError", "check", "emit", "latex_document", "load", "supply"]
