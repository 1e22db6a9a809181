"""Whether CASSCF orbitals are stationary, for those that come without a convergence test of their own."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from pyscf.mcscf import mc1step

from mradc_generated.support import Array

STATIONARY = 1e-3
"""The norm of the orbital gradient of a converged CASSCF. PySCF's default test asks for 3e-4."""


def orbital_gradient(mc: Any, orbitals: Array) -> Callable[[Array, Array], Array]:
    """A function of the two active densities, which gives the antisymmetric matrix of the gradient."""
    probe = mc.copy().set(mo_coeff=orbitals)
    # The symmetric class wants labels that stored orbitals lack. Its other rotations have no gradient anyway.
    probe.uniq_var_indices = partial(mc1step.CASSCF.uniq_var_indices, probe)
    integrals = probe.ao2mo(orbitals)
    return lambda dm1, dm2: probe.unpack_uniq_var(mc1step.gen_g_hop(probe, orbitals, 1, dm1, dm2, integrals)[0])


def gradient_norm(gradient: Array) -> float:
    return float((gradient**2).sum() / 2) ** 0.5
