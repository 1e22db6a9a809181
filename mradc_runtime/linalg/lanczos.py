"""The poles of the propagator Tᵀ (ω - M)⁻¹ T by block Lanczos, which needs no converged root."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.base.storage import Storage
from mradc_runtime.linalg.subspace import Apply, Subspace


class Poles(NamedTuple):
    """`amplitudes` is [row of T, pole]. `change` is what the last steps still did to the spectrum, over its height."""

    energies: Array
    amplitudes: Array
    change: float
    space: Subspace
    coefficients: Array


def lorentzians(energies: Array, weights: Array, omega: Array, broadening: float) -> Array:
    return (broadening / np.pi / ((omega[:, None] - energies) ** 2 + broadening**2)) @ weights


def lanczos_poles(
    apply: Apply,
    moments: Array,
    window: tuple[float, float],
    broadening: float,
    *,
    tolerance: float,
    capacity: int,
    storage: Storage,
    report: Callable[[str], None],
) -> Poles:
    """Grows the Krylov space of the rows of `moments` until the broadened spectrum in the window stands still."""
    space = Subspace(apply, min(capacity, moments.shape[1]), moments.shape[1], storage)
    weights, directions = np.linalg.eigh(moments @ moments.T)
    # A direction of this little intensity cannot show, and each would add a vector to every step.
    added = space.extend(directions[:, weights > 1e-3 * tolerance * weights.max(initial=0)].T @ moments)
    start = space.overlaps(moments)
    omega = np.linspace(*window, 2 + int(3 * (window[1] - window[0]) / broadening))
    previous, checked = np.full_like(omega, np.inf), 0
    while True:
        is_full = space.size + added > space.capacity < space.dimension
        if not added or is_full or space.size >= 1.25 * checked:
            energies, coefficients = space.ritz()
            amplitudes = start @ coefficients[:, : start.shape[1]].T
            curve = lorentzians(energies, (amplitudes**2).sum(axis=0), omega, broadening)
            change = float(abs(curve - previous).max() / max(curve.max(), 1e-300)) if added else 0.0
            report(f"{space.size} vectors, change {change:.0e}")
            if change < tolerance or is_full:
                return Poles(energies, amplitudes, change, space, coefficients)
            previous, checked = curve, space.size
        added = space.extend(space.last_products(added))
