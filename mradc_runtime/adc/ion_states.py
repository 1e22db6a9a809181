"""The CASCI states of the ion, and everything that is computed from their vectors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mradc_generated.support import Argument, Array, State
from mradc_runtime.active.casci import ActiveHamiltonian, apply_operator, ion_sectors
from mradc_runtime.active.spin import SpinBasis
from mradc_runtime.active.states import States
from mradc_runtime.base.errors import ConvergenceWarning
from mradc_runtime.base.log import Log
from mradc_runtime.base.storage import batches
from mradc_runtime.base.threads import serial_blas
from mradc_runtime.kernels.operands import Operands
from mradc_runtime.linalg.blocks import Integers, members_of_blocks
from mradc_runtime.linalg.davidson import Eigenpairs
from mradc_runtime.linalg.subspace import orthonormal_rows, row_norms

_DEGENERATE_GAP = 1e-5
"""CASCI states closer than this, in Hartree, count as one set."""
_RESIDUAL = 1e-7
_LEAST_PART = 0.03
"""Of a unit vector in one irrep. A smaller part is what a solver has left unconverged."""

Operator = Callable[[State], State]
BySector = Sequence[Array]
"""For each sector, some rows in its spin basis."""


@dataclass(frozen=True, eq=False)
class IonSector:
    """The states of one spin that are in the basis: orthonormal `vectors` in the spin basis of `hamiltonian`.

    `places` are their positions among all CASCI states, and `products` are the operator of their block of M applied
    to them. `batch` vectors are worked on at a time. See `ion_sectors` for `sigma` and `weight`.
    """

    hamiltonian: ActiveHamiltonian
    sigma: int
    weight: float
    batch: float
    vectors: Array
    products: Array
    places: tuple[int, ...] = ()

    @property
    def basis(self) -> SpinBasis:
        return self.hamiltonian.basis

    @property
    def spin(self) -> float:
        return (self.basis.nelec[0] - self.basis.nelec[1]) / 2

    def extended(self, vectors: Array, products: Array, first_place: int) -> IonSector:
        vectors, products = np.vstack([self.vectors, vectors]), np.vstack([self.products, products])
        places = *self.places, *range(first_place, first_place + len(vectors) - len(self.vectors))
        return replace(self, vectors=vectors, products=products, places=places)

    def outside(self, vectors: Array) -> Array:
        """The part that is orthogonal to the states in the basis."""
        return vectors - (vectors @ self.vectors.T) @ self.vectors

    def irreps_of(self, vectors: Array) -> Integers:
        return self.basis.irreps[abs(vectors).argmax(axis=1)]

    def new_directions(self, vectors: Array) -> Array:
        """An orthonormal basis of what the rows add, the weightiest first. Each direction has one irrep."""
        norms = row_norms(vectors)
        vectors, directions = vectors[norms > 1e-4] / norms[norms > 1e-4, None], [vectors[:0]]
        for members in members_of_blocks(self.basis.irreps):
            own = vectors.take(members, axis=1)
            if len(own := own[row_norms(own) > _LEAST_PART]):
                known = self.vectors[self.irreps_of(self.vectors) == self.basis.irreps[members[0]]].take(
                    members, axis=1
                )
                for smallest in (1e-6, 1e-2):
                    own = orthonormal_rows(own - own @ known.T @ known, smallest)
                directions.append(np.zeros((len(own), self.basis.size)))
                directions[-1][:, members] = own[::-1]
        return np.vstack(directions)


def empty_sectors(operands: Operands, charge: int) -> tuple[IonSector, ...]:
    sectors = []
    for nelec, sigma, weight in ion_sectors(operands["na"], operands.reference.nelec, charge):
        hamiltonian = operands.reference.hamiltonian(nelec)
        basis = hamiltonian.basis
        # An intermediate state has one vector for each orbital and spin.
        batch = operands.storage.slab / (2 * basis.norb * basis.packed_size)
        sectors.append(IonSector(hamiltonian, sigma, weight, batch, *np.zeros((2, 0, basis.size))))
    return tuple(each for each in sectors if not operands.spin or each.spin == operands.spin.spin)


def lowest_states(sectors: Sequence[IonSector], nci: int, log: Log) -> BySector:
    """The `nci` lowest states, and any that are degenerate with the last."""
    solved: list[Eigenpairs] = []
    with serial_blas():
        for sector in sectors:
            rivals = [value for pairs in solved for value in pairs.values]
            limits: dict[str, Any] = {"tolerance": _RESIDUAL, "degenerate_gap": _DEGENERATE_GAP}
            solved.append(sector.hamiltonian.lowest(nci, **limits, rivals=rivals, report=log.cycle))
    if (residual := max(pairs.residuals.max() for pairs in solved)) >= _RESIDUAL:
        log.warn(f"the CASCI states of the ion converged only to {residual:.0e}", ConvergenceWarning)
    energies = np.sort(np.concatenate([pairs.values for pairs in solved]))
    count = min(nci, len(energies))
    while count < len(energies) and energies[count] - energies[count - 1] < _DEGENERATE_GAP:
        count += 1
    if count > nci:
        log.note("nci=%d would cut through a degenerate set: taking %d CASCI states", nci, count)
    return [pairs.vectors[pairs.values <= energies[count - 1]] for pairs in solved]


def unmixing(sectors: Sequence[IonSector], states: BySector) -> list[Array]:
    """The rotation of each sector's states that gives each one irrep. Those that release 0.1.0 stored may be mixed."""
    numbers = [rows * sector.basis.irreps @ rows.T for sector, rows in zip(sectors, states, strict=True)]
    return [np.linalg.eigh(each)[1].T if abs(np.triu(each, 1)).sum() > 1e-6 else np.eye(len(each)) for each in numbers]


def products_with(
    operator: Callable[[States], States], sectors: Sequence[IonSector], states: BySector, log: Log
) -> BySector:
    products = [np.zeros_like(vectors) for vectors in states]
    for sector, vectors, out in zip(sectors, states, products, strict=True):
        for rows in batches(len(vectors), sector.batch):
            log.progress(f"state {rows.stop} of {len(vectors)}")
            out[rows] = apply_operator(operator, sector.basis, vectors[rows])
    return products


def transition_densities(
    wanted: Sequence[Argument], operands: Operands, sectors: Sequence[IonSector], states: BySector, log: Log
) -> dict[str, Array]:
    """By their names, each with the states of all sectors along its first axis."""
    parts = []
    for sector, vectors in zip(sectors, states, strict=True):
        for rows in batches(len(vectors), sector.batch):
            log.progress(f"state {rows.stop} of {len(vectors)}")
            ion = sector.basis.states(vectors[rows] * sector.weight, (sector.sigma,))
            parts.append(list(map(operands.with_ion(ion=ion).__getitem__, (each.name for each in wanted))))
    return {each.name: np.concatenate(arrays) for each, *arrays in zip(wanted, *parts, strict=True)}
