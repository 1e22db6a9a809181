"""The zeroth order: a tightly converged state of pure spin, and its canonical orbitals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyscf import ao2mo, lib

from mradc_generated import densities
from mradc_generated.support import Array
from mradc_runtime.active.casci import ActiveHamiltonian
from mradc_runtime.active.packing import Packing
from mradc_runtime.active.spin import SpinBasis, raise_spin
from mradc_runtime.active.states import Component, States, Symmetry
from mradc_runtime.active.strings import Integers
from mradc_runtime.base.errors import ConvergenceWarning, UnsupportedReferenceError
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import Options
from mradc_runtime.base.threads import serial_blas
from mradc_runtime.reference import point_group
from mradc_runtime.reference.orbital_spaces import canonical_orbitals, partition, split_edge
from mradc_runtime.reference.pyscf_input import PyscfState, SearchedStates
from mradc_runtime.reference.state_check import check_order, check_spin
from mradc_runtime.reference.state_search import DEGENERATE, ActiveProblem
from mradc_runtime.reference.symmetry import Irreps, is_symmetric, state_irrep

_RESIDUAL = 1e-10
_SPIN_IMPURITY = 1e-3
_SAME_STATE, _SAME_COMPONENT = 0.99, 1 - 1e-8


class ZerothOrder(NamedTuple):
    """The part of a `Reference` that takes time to compute."""

    mo_coeff: Array
    h: Array
    fock: Array
    eri_active: Array
    nelec: tuple[int, int]
    ci: Array
    energy: float


@dataclass(frozen=True)
class Reference:
    """`spaces` gives the columns of `mo_coeff` in each orbital space; `h` and `fock` are over all columns."""

    cas: Any
    ncore: int
    spaces: dict[str, Integers]
    mo_coeff: Array
    h: Array
    fock: Array
    eri_active: Array
    nelec: tuple[int, int]
    ci: Array
    energy: float

    def size(self, space: str) -> int:
        return len(self.spaces[space])

    def state(self) -> States:
        return _state(self.irreps.packing, self.nelec, self.ci)

    def hamiltonian(self, nelec: tuple[int, int]) -> ActiveHamiltonian:
        basis = SpinBasis(self.size("a"), nelec, packing=self.irreps.packing)
        return ActiveHamiltonian(self.block(self.h, "aa"), self.eri_active, nelec, basis)

    def exact_irrep(self, name: str | None) -> int | None:
        if name is not None and not self.irreps.is_known:
            raise UnsupportedReferenceError(
                f"the orbitals or the state of the reference break the symmetry, so no root is exactly {name}: "
                "symmetrize the geometry and converge the reference with symmetry, or ask for the roots of all irreps"
            )
        return None if name is None else point_group.irrep_number(self.cas.mol, name)

    def orbital_energies(self, space: str) -> Array:
        return self.fock.diagonal()[self.spaces[space]]

    def block(self, matrix: Array, spaces: str) -> Array:
        return matrix[np.ix_(self.spaces[spaces[0]], self.spaces[spaces[1]])]

    @cached_property
    def active_energy(self) -> float:
        hamiltonian = self.hamiltonian(self.nelec)
        vector = hamiltonian.basis.from_determinants(self.ci[None])
        return float(np.vdot(vector, hamiltonian.apply(vector)))

    @cached_property
    def orbital_irreps(self) -> Integers | None:
        if not point_group.abelian_group(self.cas.mol):
            return None
        return point_group.pure_irreps(
            point_group.orbital_projectors(self.cas.mol, self.mo_coeff).diagonal(axis1=1, axis2=2)
        )

    @cached_property
    def irreps(self) -> Irreps:
        """The symmetry that holds to rounding. Labels need less."""
        found, active = point_group.irreps_of(self.cas.mol, self.mo_coeff), self.spaces["a"]
        if (
            found is not None
            and is_symmetric(found, self.h, self.fock)
            and is_symmetric(found[active], self.eri_active)
        ):
            state = state_irrep(found[active], self.nelec, self.ci)
            if state is not None:
                return Irreps({space: found[columns] for space, columns in self.spaces.items()}, state, is_known=True)
        return Irreps({space: np.zeros_like(columns) for space, columns in self.spaces.items()})


def zeroth_order(given: PyscfState, options: Options, log: Log) -> ZerothOrder:
    spaces = partition(given.mo_coeff.shape[1], given.ncore, given.ncas, options)
    cas, ncas = given.cas, given.ncas
    core, active = given.mo_coeff[:, : given.ncore], given.mo_coeff[:, spaces["a"]]
    core_density, hcore = 2 * core @ core.T, np.asarray(cas.get_hcore())
    h = hcore + _field(cas, core, np.full(given.ncore, 2.0))
    eri = ao2mo.restore(1, cas.get_h2eff(active), ncas) if ncas else np.zeros((0,) * 4)
    h_active, irreps = active.T @ h @ active, point_group.irreps_of(cas.mol, active)
    if irreps is None or not is_symmetric(irreps, h_active, eri):
        irreps = np.zeros(ncas, dtype=np.int64)
    packing = Packing(tuple(irreps.tolist()))
    nelec, ci, active_energy = _refine(given, h_active, eri, packing, log)
    check_spin(given, nelec, log)
    check_order(given, ActiveProblem(h_active, eri, 0, nelec, irreps), ci, active_energy, log)
    energy = float(cas.energy_nuc() + np.vdot(core_density, hcore + h) / 2 + active_energy)
    if given.converged and abs(energy - given.energy) > 1e-5:
        log.warn(
            f"the reference reports {given.energy:.8f} Eh, but its state has {energy:.8f} Eh in the Hamiltonian of "
            "get_hcore() and get_h2eff(): any other term of its energy is left out"
        )
    occupations, natural = np.linalg.eigh(densities.dm1(ref=_state(packing, nelec, ci)))
    fock = h + _field(cas, active @ natural, occupations.clip(min=0))
    mo_coeff = canonical_orbitals(given, fock, spaces, log)
    h, fock = (mo_coeff.T @ matrix @ mo_coeff for matrix in (h, fock))
    return ZerothOrder(mo_coeff, h, fock, eri, nelec, ci, energy)


def as_reference(given: PyscfState, zeroth: ZerothOrder, options: Options) -> Reference:
    spaces = partition(given.mo_coeff.shape[1], given.ncore, given.ncas, options)
    mo_coeff, h, fock, eri, (alpha, beta), ci, energy = zeroth
    spaces = split_edge(given, mo_coeff, spaces, options)
    return Reference(given.cas, given.ncore, spaces, mo_coeff, h, fock, eri, (int(alpha), int(beta)), ci, float(energy))


def _state(packing: Packing, nelec: tuple[int, int], ci: Array) -> States:
    irrep = state_irrep(np.array(packing.orbitals), nelec, ci) if packing.pays else None
    symmetry = None if irrep is None else Symmetry(packing, np.array(irrep))
    vector = packing.pack(nelec, symmetry.irreps, ci) if symmetry else ci
    return States(packing.norb, (), {(): Component(nelec, vector)}, nelec[0] == nelec[1], symmetry)


def _field(cas: Any, orbitals: Array, occupations: Array) -> Array:
    # With its orbitals attached, a fitted exchange matrix costs a tenth.
    density = lib.tag_array(orbitals * occupations @ orbitals.T, mo_coeff=orbitals, mo_occ=occupations)
    return np.asarray(cas.get_veff(cas.mol, density)) if density.any() else np.zeros(density.shape)


def _refine(
    given: PyscfState, h: Array, eri: Array, packing: Packing, log: Log
) -> tuple[tuple[int, int], Array, float]:
    nelec, vector = _highest_projection(given.ncas, given.nelec, given.ci)
    hamiltonian = ActiveHamiltonian(h, eri, nelec, SpinBasis(given.ncas, nelec, packing=packing))
    start = hamiltonian.basis.from_determinants(vector[None])[0]
    with serial_blas():
        values, vectors, residuals = hamiltonian.refine(start, tolerance=_RESIDUAL)
    overlap = abs(start @ vectors[0])
    if overlap < (_SAME_COMPONENT if isinstance(given.solver, SearchedStates) else _SAME_STATE):
        # Within a degenerate level, rounding decides the exact eigenvectors. The given component stands.
        image = hamiltonian.apply(start[None])[0]
        if np.linalg.norm(image - (start @ image) * start) < DEGENERATE:
            return nelec, hamiltonian.basis.to_determinants(start[None])[0], float(start @ image)
    if overlap < _SAME_STATE:
        raise UnsupportedReferenceError(
            "mc.ci is not an eigenstate of the active Hamiltonian in mc.mo_coeff: "
            "if the orbitals were changed afterwards, run a CASCI on them"
        )
    if residuals[0] > 100 * _RESIDUAL:
        log.warn(f"the CI vector of the reference converged only to {residuals[0]:.0e}", ConvergenceWarning)
    return nelec, hamiltonian.basis.to_determinants(vectors)[0], float(values[0])


def _highest_projection(norb: int, nelec: tuple[int, int], vector: Array) -> tuple[tuple[int, int], Array]:
    """The member of the state's multiplet with Ms = S."""
    raised = raise_spin(norb, nelec, vector)
    projection = (nelec[0] - nelec[1]) / 2
    square = float(np.vdot(raised, raised)) + projection * (projection + 1)
    steps = max(0, round((np.sqrt(0.25 + square) - 0.5) - projection))
    for _ in range(steps):
        vector, nelec = raised / np.linalg.norm(raised), (nelec[0] + 1, nelec[1] - 1)
        raised = raise_spin(norb, nelec, vector)
    spin = projection + steps
    if max(abs(square - spin * (spin + 1)), float(np.vdot(raised, raised))) > _SPIN_IMPURITY:
        raise UnsupportedReferenceError(
            f"the reference is of mixed spin (<S^2> = {square:.4f}): converge it with mc.fix_spin_(ss=S*(S+1))"
        )
    return nelec, vector
