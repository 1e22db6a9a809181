"""The geometries of an ensemble, with their weights."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.files.text import StrPath, quoted, to_number
from mradc_runtime.files.xyz import Frame, read_xyz
from mradc_runtime.files.xyz_columns import to_element

Atoms = Sequence[tuple[str, Sequence[float]]]

_WEIGHT = re.compile(r"\bweight\s*[=:]\s*\"?([^\s\";]*)", re.IGNORECASE)


def as_frames(source: StrPath | Sequence[Atoms], unit: str | None = None) -> list[Frame]:
    if isinstance(source, str | os.PathLike):
        return read_xyz(source, unit)
    if not (frames := [_as_frame(n, atoms) for n, atoms in enumerate(source, 1)]):
        raise ValueError("there are no frames: give at least one geometry")
    return frames


def weights_of(frames: Sequence[Frame], given: Sequence[float] | None) -> Array:
    """Those given, or those of the titles, or equal ones."""
    if given is None:
        found = [_WEIGHT.search(frame.title) for frame in frames]
        given = [_title_weight(n, each) for n, each in enumerate(found, 1)] if any(found) else [1.0] * len(frames)
    weights = np.array(given, dtype=float)
    if weights.shape != (len(frames),) or not (weights >= 0).all() or not 0 < weights.sum() < np.inf:
        raise ValueError(f"the weights must be {len(frames)} numbers, none negative and not all zero")
    return weights


def _title_weight(number: int, found: re.Match[str] | None) -> float:
    if not found:
        raise ValueError(f"frame {number} has no weight, but others have: put weight=... in each title, or in none")
    weight = to_number(found[1].rstrip(",").replace(",", "."))
    if weight is None or weight < 0:
        raise ValueError(f"frame {number} has the weight {quoted(found[1])}: use a number of at least 0")
    return weight


def _as_frame(number: int, atoms: Any) -> Frame:
    try:
        symbols = tuple(to_element(str(symbol)) or "" for symbol, _ in atoms)
        coordinates = np.array([position for _, position in atoms], dtype=float)
    except (TypeError, ValueError):
        symbols, coordinates = (), np.zeros(0)
    if not all(symbols) or coordinates.shape != (len(symbols), 3):
        raise ValueError(f"frame {number} is not a list of elements with positions, such as [('H', (0, 0, 0)), ...]")
    return Frame(symbols, coordinates)
