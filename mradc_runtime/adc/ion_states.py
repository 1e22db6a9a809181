"""The CASCI states of the ion, and everything that is computed from their vectors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mradc_generated.support import Argument, Array, State
from mradc_runtime.active.casci import ActiveHamiltonian, apply_operator, ion_sectors
from mradc_runtime.active.spin import SpinBasis
from mradc_runtime.active.states import Component, States
from mradc_runtime.base.errors import ConvergenceWarning
from mradc_runtime.base.log import Log
from mradc_runtime.base.storage import batches
from mradc_runtime.base.threads import serial_blas
from mradc_runtime.kernels.operands import Operands

_DEGENERATE_GAP = 1e-5
"""CASCI states closer than this, in Hartree, count as one set."""
_RESIDUAL = 1e-7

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


def empty_sectors(operands: Operands, charge: int) -> tuple[IonSector, ...]:
    sectors = []
    for nelec, sigma, weight in ion_sectors(operands["na"], operands.reference.nelec, charge):
        hamiltonian = ActiveHamiltonian(operands["h_aa"], operands["eri_aaaa"], nelec)
        basis = hamiltonian.basis
        # An intermediate state has one vector for each orbital and spin.
        batch = operands.storage.slab / (2 * basis.norb * basis.shape[0] * basis.shape[1])
        sectors.append(IonSector(hamiltonian, sigma, weight, batch, *np.zeros((2, 0, basis.size))))
    return tuple(each for each in sectors if not operands.spin or each.spin == operands.spin.spin)


def lowest_states(sectors: Sequence[IonSector], nci: int, log: Log) -> BySector:
    """The `nci` lowest states, and any that are degenerate with the last."""
    with serial_blas():
        solved = [
            sector.hamiltonian.lowest(nci, tolerance=_RESIDUAL, degenerate_gap=_DEGENERATE_GAP, report=log.cycle)
            for sector in sectors
        ]
    if (residual := max(pairs.residuals.max() for pairs in solved)) >= _RESIDUAL:
        log.warn(f"the CASCI states of the ion converged only to {residual:.0e}", ConvergenceWarning)
    energies = np.sort(np.concatenate([pairs.values for pairs in solved]))
    count = min(nci, len(energies))
    while count < len(energies) and energies[count] - energies[count - 1] < _DEGENERATE_GAP:
        count += 1
    if count > nci:
        log.note("nci=%d would cut through a degenerate set: taking %d CASCI states", nci, count)
    return [pairs.vectors[pairs.values <= energies[count - 1]] for pairs in solved]


def apply_operators(
    operators: Sequence[Operator], sectors: Sequence[IonSector], states: BySector, log: Log
) -> BySector:
    """The sum of the operators, on each state."""
    products = [np.zeros_like(vectors) for vectors in states]
    for sector, vectors, out in zip(sectors, states, products, strict=True):
        for rows in batches(len(vectors), sector.batch):
            log.progress(f"state {rows.stop} of {len(vectors)}")
            for operator in operators:
                out[rows] += apply_operator(operator, sector.basis, vectors[rows])
    return products


def transition_densities(
    wanted: Sequence[Argument], operands: Operands, sectors: Sequence[IonSector], states: BySector, log: Log
) -> dict[str, Array]:
    """By their names, each with the states of all sectors along its first axis."""
    parts = []
    for sector, vectors in zip(sectors, states, strict=True):
        for rows in batches(len(vectors), sector.batch):
            log.progress(f"state {rows.stop} of {len(vectors)}")
            component = Component(sector.basis.nelec, sector.basis.to_determinants(vectors[rows]) * sector.weight)
            ion = States(sector.basis.norb, (rows.stop - rows.start,), {(sector.sigma,): component})
            parts.append(list(map(operands.with_ion(ion=ion).__getitem__, (each.name for each in wanted))))
    return {each.name: np.concatenate(arrays) for each, *arrays in zip(wanted, *parts, strict=True)}
