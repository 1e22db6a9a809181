"""A row of the report, and the generated kernels that each need one."""

from __future__ import annotations

import argparse
import inspect
import pkgutil
import re
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import mradc_generated

Kernel = Callable[..., Any]

ROUNDING = 1e-11
"""The tolerance where two results differ by rounding alone."""


@dataclass(frozen=True)
class Row:
    """`errors` measures anew each time that it is called; only its reference values are cached."""

    section: str
    name: str
    tolerance: float
    errors: Callable[[], Iterable[float]]

    def outcome(self) -> tuple[float, str]:
        """The largest error; or NaN, which passes no tolerance, and what went wrong."""
        try:
            errors = list(self.errors())
        except Exception as fault:  # A kernel that raises fails its own row, and the others still run.
            where = traceback.extract_tb(fault.__traceback__)[-1]
            return np.nan, f"{type(fault).__name__}: {fault} ({Path(where.filename).name}:{where.lineno})"
        return (float(np.max(errors)), "") if errors else (np.nan, "nothing was compared")


def deviation(value: ArrayLike, expected: ArrayLike) -> float:
    """The largest difference of two arrays, relative to the largest expected element if that exceeds one."""
    value, expected = np.asarray(value), np.asarray(expected)
    if value.shape != expected.shape:
        raise ValueError(f"the shape is {value.shape} instead of {expected.shape}")
    return float(abs(value - expected).max() / max(1.0, abs(expected).max()))


def name_of(kernel: Kernel) -> str:
    """Such as "ip.m_c_caa.m1"."""
    return f"{kernel.__module__.removeprefix('mradc_generated.')}.{kernel.__name__}"


def generated_kernels() -> dict[str, Kernel]:
    """Every public function in the package but the shared helpers, whether or not a table lists it."""

    def functions() -> Iterator[Kernel]:
        for found in pkgutil.walk_packages(mradc_generated.__path__, "mradc_generated."):
            if found.name.removeprefix("mradc_generated.") not in ("arguments", "contraction", "support"):
                members = (each for name, each in vars(import_module(found.name)).items() if not name.startswith("_"))
                yield from (each for each in members if inspect.isfunction(each) and each.__module__ == found.name)

    return {name_of(kernel): kernel for kernel in functions()}


def regex(text: str) -> re.Pattern[str]:
    """The type of a command-line argument that selects rows."""
    try:
        return re.compile(text)
    except re.error as error:
        raise argparse.ArgumentTypeError(f"{text!r} is not a regular expression: {error}") from None
