"""The geometries with exact values, and their CASSCF references."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyscf import gto, mcscf, scf

from accuracy.targets import AccuracyError

DATA = Path(__file__).parent / "data"
_SAME_SOLUTION = 1e-6
"""In Hartree: a CASSCF that ends further from the listed energy has found another solution."""


@dataclass(frozen=True)
class State:
    """E(N∓1) - E(N) in eV, and the intensity for one spin."""

    kind: str
    irrep: str
    energy: float
    intensity: float


@dataclass(frozen=True)
class Point:
    """data/README.md describes the fields. A geometry that is not listed there has no `e_casscf`."""

    id: str
    atom: str
    basis: str
    group: str
    frozen: int
    core: dict[str, int]
    active: dict[str, int]
    nelecas: int
    e_casscf: float | None
    e_fci: float | None
    states: tuple[State, ...]

    @property
    def molecule(self) -> str:
        return self.id.partition("-")[0]

    @property
    def distance(self) -> float:
        return float(self.id.partition("-")[2])


def load_points() -> dict[str, Point]:
    entries = json.loads((DATA / "fci_curves.json").read_text(encoding="utf-8"))
    return {each["id"]: Point(**each | {"states": tuple(State(**s) for s in each["states"])}) for each in entries}


def casscf(point: Point) -> Any:
    """The lowest totally symmetric singlet."""
    mol = gto.M(atom=point.atom, basis=point.basis, symmetry=point.group, verbose=0)
    mean_field = scf.RHF(mol).run(conv_tol=1e-11, max_cycle=200)
    mc = mcscf.CASSCF(mean_field, sum(point.active.values()), point.nelecas)
    mc.set(frozen=point.frozen, conv_tol=1e-10, max_cycle_macro=100)
    mc.fcisolver.wfnsym = 0
    # At a broken bond, states of higher spin come close.
    mc.fix_spin_(ss=0)
    mc.kernel(mc.sort_mo_by_irrep(point.active, point.core))
    if not (mean_field.converged and mc.converged):
        raise AccuracyError(f"the reference of {point.id} has not converged")
    if point.e_casscf is not None and abs(mc.e_tot - point.e_casscf) > _SAME_SOLUTION:
        raise AccuracyError(f"the CASSCF of {point.id} ended at {mc.e_tot:.6f} Eh, not at {point.e_casscf:.6f}")
    return mc
