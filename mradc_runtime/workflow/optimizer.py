"""PySCF's orbital optimizers: the problem that they are given, and what follows when the first stalls."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import lib

from mradc_generated.support import Array

_PATIENCE = 25
"""Cycles for each strategy. A CASSCF that is going well needs about ten."""


def without_core(mf: Any, core: Array) -> Any:
    """The Hamiltonian of the other electrons, in the field of a core that is not optimized.

    PySCF's own `frozen` would still build the Coulomb and exchange matrices of the core in every inner step.
    """
    h, density = mf.get_hcore(), 2 * core @ core.T
    coulomb, exchange = mf.get_jk(mf.mol, lib.tag_array(density, mo_coeff=core, mo_occ=np.full(core.shape[1], 2.0)))
    field = coulomb - exchange / 2
    constant = mf.energy_nuc() + np.vdot(density, h + field / 2)
    reduced = mf.copy()
    reduced.mol = mf.mol.copy()
    reduced.mol.nelectron = mf.mol.nelectron - 2 * core.shape[1]
    reduced.get_hcore, reduced.energy_nuc = lambda *_: h + field, lambda: constant
    return reduced


def converge(mc: Any, orbitals: Array, vectors: Any, cycles: int) -> None:
    """The one-step method. It can oscillate about a flat minimum, where the two-step method is slow but sure."""
    if not mc.ncore:
        # Each such matrix that PySCF asks for is that of the core, or acts on it.
        mc.get_jk = lambda _, densities, *__, **___: (np.zeros(np.shape(densities)),) * 2
    for turn, done in enumerate(range(0, cycles, _PATIENCE)):
        mc.max_cycle_macro = min(_PATIENCE, cycles - done)
        (mc.mc2step if turn % 2 else mc.kernel)(orbitals, vectors)
        if mc.converged:
            return
        orbitals, vectors = mc.mo_coeff, mc.ci
