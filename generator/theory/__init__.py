"""MR-ADC: its definitions, the matrix elements of each block, and the catalog of modules."""

from .definitions import *  # noqa: F403
