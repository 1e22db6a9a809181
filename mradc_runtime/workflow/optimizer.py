"""PySCF's orbital optimizers: the problem that they are given, and what follows when the first stalls."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import lib

from mradc_generated.support import Array
from mradc_runtime.workflow.full_symmetry import averaged, representations, symmetry_groups

_PATIENCE = 25
"""Cycles for each strategy. A CASSCF that is going well needs about ten."""
_LEAK = 1e-3
"""The weight that an operation may move out of a space that counts as symmetric."""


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


def keep_symmetry(mc: Any, orbitals: Array) -> None:
    """Allows only rotations with the whole symmetry of the molecule, if the orbitals have it. There is no core.

    PySCF keeps only a subgroup of D2h. In that, a weak partner can turn into one half of a degenerate pair.
    """
    active, virtual = slice(mc.ncas), slice(mc.ncas, None)
    groups = representations(mc.mol, symmetry_groups(mc.mol), orbitals)
    if not groups or any(((group[:, active, active] ** 2).sum(axis=1) < 1 - _LEAK).any() for group in groups):
        return
    is_free = mc.uniq_var_indices(orbitals.shape[1], 0, mc.ncas, None)[virtual, active]
    derivatives, rotation = mc.gen_g_hop, mc.update_rotate_matrix

    def symmetric(step: Array) -> Array:
        block = np.zeros(is_free.shape)
        block[is_free] = step
        return averaged(groups, block, virtual, active)[is_free]

    def symmetric_derivatives(*arguments: Any) -> tuple[Any, ...]:
        gradient, updated, hessian, diagonal = derivatives(*arguments)

        def product(step: Array) -> Array:
            # The other rotations get a positive curvature, so that the solver has no use for them.
            return symmetric(hessian(allowed := symmetric(step))) + step - allowed

        return symmetric(gradient), lambda *state: symmetric(updated(*state)), product, diagonal

    mc.gen_g_hop, mc.update_rotate_matrix = symmetric_derivatives, lambda step, u0=1: rotation(symmetric(step), u0)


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
