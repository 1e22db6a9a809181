"""The CI solver within PySCF's CASSCF. It keeps the spin and the representation of each state by construction."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import ao2mo, lib
from pyscf.fci import direct_spin1, direct_spin1_symm

from mradc_generated.support import Array
from mradc_runtime.active.casci import ActiveHamiltonian
from mradc_runtime.active.strings import Integers
from mradc_runtime.reference.state_search import allowed_integrals, irrep_basis

_DENSE = 150
_WORTH_SYMMETRY = 10_000
"""Determinants from which PySCF's symmetric product repays its set-up."""


class StateKeeper(direct_spin1.FCISolver):  # type: ignore[misc]
    """Updates given states as the orbitals change. It does not search, so it may overlook one that comes down.

    The first `nlowest` of the states are the lowest of their representations. The others are only followed.
    """

    def __init__(
        self, mol: Any, orbital_irreps: Integers, nelec: tuple[int, int], irreps: Integers, nlowest: int
    ) -> None:
        super().__init__(mol)
        self.conv_tol, self.nroots = 1e-12, len(irreps)
        self._orbital_irreps, self._irreps, self._nlowest = orbital_irreps, irreps, nlowest
        self._bases: dict[int, Any] = {irrep: irrep_basis(orbital_irreps, nelec, irrep) for irrep in set(irreps)}

    def kernel(
        self, h: Array, eri: Array, norb: int, nelec: Any, ci0: Any, ecore: float = 0, tol: Any = None, **_: Any
    ) -> tuple[Any, Any]:
        h, eri = allowed_integrals(np.asarray(h), ao2mo.restore(1, eri, norb), self._orbital_irreps)
        tolerance = (tol or self.conv_tol) ** 0.5
        start = np.reshape(ci0, (len(self._irreps), -1))
        energies, vectors = np.zeros(len(start)), [np.zeros(0)] * len(start)
        for irrep, basis in self._bases.items():
            hamiltonian, members = ActiveHamiltonian(h, eri, basis.nelec, basis), np.flatnonzero(self._irreps == irrep)
            guesses = basis.from_determinants(start[members])
            if members[0] < self._nlowest:
                energies[members], found = self._lowest(hamiltonian, h, eri, irrep, guesses, tolerance)
            else:
                pairs = [hamiltonian.refine(guess, tolerance=tolerance) for guess in guesses]
                energies[members], found = (np.concatenate([pair[n] for pair in pairs]) for n in (0, 1))
            for n, vector in zip(members, basis.to_determinants(found), strict=True):
                vectors[n] = vector
        self.converged = True
        return (energies + ecore, vectors) if len(vectors) > 1 else (energies[0] + ecore, vectors[0])

    def contract_2e(self, eri: Array, vector: Array, norb: int, nelec: Any, irrep: int | None = None) -> Array:
        if vector.size < _WORTH_SYMMETRY or not self._orbital_irreps.any():
            return direct_spin1.contract_2e(eri, vector, norb, nelec)
        irrep = self._irreps[0] if irrep is None else irrep
        return direct_spin1_symm.contract_2e(eri, vector, norb, nelec, None, self._orbital_irreps, int(irrep))

    def _lowest(
        self, hamiltonian: ActiveHamiltonian, h: Array, eri: Array, irrep: int, guesses: Array, tolerance: float
    ) -> tuple[Array, Array]:
        basis, count = hamiltonian.basis, len(guesses)
        if basis.size <= max(_DENSE, 4 * count):
            return hamiltonian.lowest(count, tolerance=tolerance, degenerate_gap=0)[:2]
        absorbed = self.absorb_h1e(h, eri, basis.norb, basis.nelec, 0.5)

        def apply(vector: Array) -> Array:
            product = self.contract_2e(absorbed, basis.to_determinants(vector[None])[0], basis.norb, basis.nelec, irrep)
            return basis.from_determinants(np.asarray(product)[None])[0]

        _, values, vectors = lib.davidson1(
            lambda trials: list(map(apply, trials)),
            list(guesses),
            lib.make_diag_precond(hamiltonian.diagonal, self.level_shift),
            tol=tolerance**2,
            max_cycle=self.max_cycle,
            max_memory=self.max_memory,
            nroots=count,
            verbose=0,
        )
        return values, np.array(vectors)
