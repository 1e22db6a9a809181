"""Cheap estimates on one determinant: how much each orbital is correlated, and which is ionized first."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from pyscf import lib, mp, scf
from pyscf.mp import dfmp2_native, dfump2_native

from mradc_generated.support import Array

LARGE_BASIS = 200
"""From this many functions on, integrals are fitted."""
_LEAST_GAP = 0.1
"""Hartree. A broken bond closes the gap, and its amplitudes need only be the largest, not infinite."""


class Determinant:
    """`orbitals` are in the order full, singly occupied, empty. `mf` gives the Hamiltonian and the electrons."""

    def __init__(self, mf: Any, orbitals: Array, nelec: tuple[int, int]) -> None:
        self.mf, self.orbitals, (self.nalpha, self.nbeta) = mf, orbitals, nelec

    @cached_property
    def fock(self) -> Array:
        """[spin, orbital, orbital]."""
        orbitals, counts = self.orbitals, sorted({self.nalpha, self.nbeta}, reverse=True)
        occupations = np.array([np.arange(orbitals.shape[1]) < count for count in counts], dtype=float)
        densities = orbitals * occupations[:, None] @ orbitals.T
        tagged = lib.tag_array(densities, mo_coeff=np.array([orbitals] * len(counts)), mo_occ=occupations)
        coulomb, exchange = self.mf.get_jk(self.mf.mol, tagged)
        return np.asarray(orbitals.T @ (self.mf.get_hcore() + coulomb[0] + coulomb[-1] - exchange[[0, -1]]) @ orbitals)

    @cached_property
    def energies(self) -> Array:
        """Koopmans' energies. A singly occupied orbital has that of its electron, and any other the mean."""
        alpha, beta = (each.diagonal() for each in self.fock)
        numbers = np.arange(len(alpha))
        return np.where((numbers >= self.nbeta) & (numbers < self.nalpha), alpha, (alpha + beta) / 2)

    def ionization_energies(self, first: int) -> Array:
        """Of the occupied orbitals from `first` on: Koopmans' value, less half of what the others gain by relaxing.

        The loss of correlation takes back the other half. Crude as it is, this ranks the 3d shell of a metal and
        the lone pairs among the lowest lines, where they belong.
        """
        occupied, empty = self.orbitals[:, first : self.nalpha], self.orbitals[:, self.nalpha :]
        energies = self.energies[first : self.nalpha]
        gaps = np.maximum(self.energies[self.nalpha :] - energies[:, None], _LEAST_GAP)
        electrons = 1 + (np.arange(first, self.nalpha) < self.nbeta) - np.eye(len(energies))
        fields = occupied.T @ self.mf.get_j(self.mf.mol, np.einsum("pi,qi->ipq", occupied, occupied)) @ empty
        return np.asarray(-energies - np.einsum("ij,ija->i", electrons, fields**2 / gaps) / 2)

    def correlation(self, correlated: Any) -> Array:
        """What MP2 adds to the density, if only these full orbitals and the singly occupied ones are correlated."""
        size = self.orbitals.shape[1]
        change, full = np.zeros((size, size)), np.asarray(correlated, dtype=int)
        if 2 * len(full) + self.nalpha - self.nbeta < 2 or size == self.nalpha:
            return change
        rest, counts = np.setdiff1d(np.arange(self.nbeta), full), (self.nalpha, self.nbeta)
        rotations, energies = np.zeros((2, size, size)), np.zeros((2, size))
        occupations = np.array([np.arange(size) < count for count in counts], dtype=float)
        for spin, count in enumerate(counts):
            blocks = rest, np.concatenate([full, np.arange(self.nbeta, count)]), np.arange(count, size)
            for block, place in zip(blocks, np.split(np.arange(size), [len(rest), count]), strict=True):
                values, vectors = np.linalg.eigh(self.fock[spin][np.ix_(block, block)])
                energies[spin, place], rotations[spin][np.ix_(block, place)] = values, vectors
            gap = energies[spin, count:].min() - energies[spin, len(rest) : count].max(initial=-np.inf)
            energies[spin, count:] += max(0, _LEAST_GAP - gap)
        densities = self._mp2(self.orbitals @ rotations, energies, occupations, len(rest))
        for rotation, density, occupation in zip(rotations, densities, occupations, strict=True):
            change += rotation @ (density - np.diag(occupation)) @ rotation.T
        return change

    def _mp2(self, orbitals: Array, energies: Array, occupations: Array, frozen: int) -> Array:
        """The density of each spin. PySCF's fitted solvers never hold all amplitudes."""
        mol, is_closed = self.mf.mol, self.nalpha == self.nbeta
        mf = (scf.hf.RHF if is_closed else scf.uhf.UHF)(mol).set(verbose=0, max_memory=self.mf.max_memory)
        given = (orbitals[0], energies[0], 2 * occupations[0]) if is_closed else (orbitals, energies, occupations)
        mf.mo_coeff, mf.mo_energy, mf.mo_occ = given
        mf._eri, mf.converged = self.mf._eri, True
        if mol.natm and self.nbeta > frozen and (mf._eri is None or mol.nao >= LARGE_BASIS):
            with (dfmp2_native.DFRMP2 if is_closed else dfump2_native.DFUMP2)(mf, frozen) as solver:
                density = solver.set(verbose=0, max_memory=mf.max_memory).make_rdm1()
        else:
            solver = (mp.mp2.RMP2 if is_closed else mp.ump2.UMP2)(mf, frozen)
            density = solver.make_rdm1(solver.init_amps()[1])
        return np.array([density / 2] * 2 if is_closed else density)
