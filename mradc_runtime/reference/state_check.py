"""Warns where a PySCF object holds another state than its user has reason to think."""

from __future__ import annotations

from typing import Any

import numpy as np

from mradc_runtime.base.log import Log
from mradc_runtime.reference import point_group
from mradc_runtime.reference.pyscf_input import PyscfState, SearchedStates
from mradc_runtime.reference.state_search import ActiveProblem, lowest_states, multiplicity_name

_APART = 1e-4
"""Hartree by which a state must lie lower to count as another."""


def check_spin(given: PyscfState, nelec: tuple[int, int], log: Log) -> None:
    """`nelec` is that of the member of the multiplet with Ms = S."""
    found, square = nelec[0] - nelec[1], getattr(given.solver, "ss_value", None)
    projection = abs(given.nelec[0] - given.nelec[1])
    expected = (projection, abs(given.cas.mol.spin)) if square is None else (round(np.sqrt(1 + 4 * square)) - 1,)
    if found not in expected:
        log.warn(
            f"the reference is a {multiplicity_name(found)}, not a {multiplicity_name(expected[0])}: PySCF fixes only "
            f"Ms, and fix_spin_ is only a penalty. Use fix_spin_ with a larger shift, or confirm the spin with "
            f"nelecas={nelec}"
        )


def check_order(given: PyscfState, problem: ActiveProblem, vector: Any, energy: float, log: Log) -> None:
    """PySCF's solvers can pass over states and still converge. `energy` is that of `vector` in `problem`."""
    solver, mol = given.solver, given.cas.mol
    is_picked = len(given.energies) == 1 and (getattr(solver, "nroots", 1) > 1 or hasattr(solver, "state"))
    if vector.size == 1 or is_picked or isinstance(solver, SearchedStates):
        return
    irrep = None
    # PySCF itself sets a number, that of the RHF determinant.
    if isinstance(named := getattr(solver, "wfnsym", None), str) or (named and not mol.spin):
        if point_group.abelian_group(mol) != mol.groupname:
            return
        projectors = point_group.orbital_projectors(mol, given.mo_coeff[:, given.ncore : given.ncore + given.ncas])
        if (irreps := point_group.pure_irreps(projectors.diagonal(axis1=1, axis2=2))) is None:
            return
        problem = problem._replace(irreps=irreps)
        irrep = int(point_group.determinant_irreps(irreps, problem.nelec).flat[abs(vector).argmax()])
    known = given.energies[given.energies < given.energy - _APART / 2] - given.energy
    # Each energy of the search is an upper bound, so a loose one raises no false alarm.
    found = lowest_states(problem, len(known) + 1, irrep, tolerance=1e-2, start=vector[None]).energies - energy
    if np.count_nonzero(found < -_APART) > len(known):
        spin = multiplicity_name(problem.nelec[0] - problem.nelec[1])
        remedy = "name its irrep in fcisolver.wfnsym if it is the one that you want, or " * (named is not None)
        log.warn(
            f"the CI solver has passed over a {spin} that lies below the reference: "
            f"{remedy * (irrep is None)}solve for more roots, and choose among them"
        )
