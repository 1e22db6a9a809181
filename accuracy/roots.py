"""Our roots, in the units of the exact values."""

from __future__ import annotations

from typing import Any

from pyscf.data.nist import HARTREE2EV

from accuracy.points import State
from accuracy.targets import AccuracyError
from mradc_runtime import MRADC


def lowest_roots(mc: Any, kind: str, nroots: int, **options: Any) -> list[State]:
    result = MRADC(mc, method_type=kind, **options).kernel(nroots)
    if not result.converged.all():
        raise AccuracyError(f"the {kind.upper()} roots of {mc.mol.atom} have not converged")
    assert result.irreps is not None
    return [
        State(kind, irrep, float(energy * HARTREE2EV), float(intensity))
        for irrep, energy, intensity in zip(result.irreps, result.energies, result.spec_factors, strict=True)
    ]
