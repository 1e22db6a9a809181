"""Numba takes half a second to load, so modules that import this one are themselves imported where they are used."""

from __future__ import annotations

from typing import TypeVar

import numba

T = TypeVar("T")


def compiled(function: T) -> T:
    """Compiles at the first call, keeps the result on disk if it can, and lets other threads run meanwhile."""
    try:
        return numba.njit(nogil=True, cache=True, fastmath=True)(function)
    except RuntimeError:
        # No folder is writable, as in a read-only container.
        return numba.njit(nogil=True, fastmath=True)(function)
