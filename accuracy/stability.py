"""The roots of water must vary smoothly with its geometry, and not at all with the overlap threshold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pyscf import gto, mcscf, scf

from accuracy.curves import KINDS
from accuracy.points import Point, casscf, load_points
from accuracy.roots import lowest_roots
from accuracy.targets import Target

_DISTANCES = tuple(0.9 + 0.04 * step for step in range(34))
_HALF_ANGLE = np.radians(104.5 / 2)


def stretch() -> list[Target]:
    """A jump between two geometries shows in the third differences at twice its size, and a smooth curve hardly."""
    print(f"{'r(OH) / Å':9}" + "".join(f"{f'first {kind.upper()} / eV':>16}" for kind in KINDS))
    energies = []
    for distance in _DISTANCES:
        mc = casscf(_water(distance))
        # The spare roots keep nci="auto" from overlooking the lowest.
        first = [lowest_roots(mc, kind, 2, nci="auto", frozen=mc.frozen)[0] for kind in KINDS]
        print(f"{distance:9.2f}" + "".join(f"{root.energy:12.4f} {root.irrep:3}" for root in first))
        energies.append([root.energy for root in first])
    largest = abs(np.diff(energies, 3, axis=0)).max(axis=0)
    return [
        Target(f"stretch of water, largest third difference of the first {kind.upper()}", value, 0.02)
        for kind, value in zip(KINDS, largest, strict=True)
    ]


def threshold() -> list[Target]:
    """The README's example, which correlates all electrons and takes the default number of CASCI states."""
    mol = gto.M(atom=_water(0.96).atom, basis="6-31g", symmetry=True, verbose=0)
    mc = mcscf.CASSCF(scf.RHF(mol).run(), 6, 8).run()
    usual, tight = (lowest_roots(mc, "ip", 3, damping=0.01, eta_s=eta_s) for eta_s in (1e-6, 1e-9))
    shift = max(abs(one.energy - other.energy) for one, other in zip(usual, tight, strict=True))
    print("the README's example:", ", ".join(f"{root.energy:.3f}" for root in usual), "eV")
    return [Target("eta_s from 1e-6 to 1e-9, largest shift of a root", shift, 0.001)]


def _water(distance: float) -> Point:
    """With the basis and the active space of the curves."""
    y, z = distance * np.sin(_HALF_ANGLE), distance * np.cos(_HALF_ANGLE)
    atom = f"O 0 0 0; H 0 {y:.8f} {z:.8f}; H 0 {-y:.8f} {z:.8f}"
    return replace(load_points()["h2o-0.96"], id=f"h2o-{distance:.2f}", atom=atom, e_casscf=None, e_fci=None, states=())
