"""CASCI and CASSCF for the state that the settings name. PySCF optimizes the orbitals, and mradc finds the states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyscf import mcscf

from mradc_generated.support import Array
from mradc_runtime.files.checkpoint import Arrays
from mradc_runtime.reference.state_search import DEGENERATE, ActiveProblem, CasStates, active_problem, lowest_states
from mradc_runtime.workflow.active_space import Space
from mradc_runtime.workflow.ci_solver import StateKeeper
from mradc_runtime.workflow.components import shared_levels
from mradc_runtime.workflow.dump import DeclaredSymmetry
from mradc_runtime.workflow.full_symmetry import degenerate_groups, symmetrized
from mradc_runtime.workflow.observer import Observer
from mradc_runtime.workflow.optimizer import converge, keep_symmetry, without_core
from mradc_runtime.workflow.reference_state import SPLIT, Sector, cas_object, sector_of, state_arrays
from mradc_runtime.workflow.settings import Settings

_RESTARTS = 4
_RIVAL_WINDOW, _MOST_RIVALS = 0.04, 2
"""A state of another representation that starts this many Hartree above the lowest may end below it."""
_MOST_STATES_BELOW = 64
"""How far up the components of a state of a given representation are sought."""


@dataclass(frozen=True, eq=False)
class _Job:
    mf: Any
    space: Space
    sector: Sector
    settings: Settings
    observer: Observer

    def problem(self, orbitals: Array) -> ActiveProblem:
        return active_problem(cas_object(self.mf, self.space), orbitals, self.space.nelec, self.sector.irreps)

    def symmetrized(self, orbitals: Array) -> Array | None:
        if not self.settings.averages_components:
            return orbitals
        return symmetrized(self.mf.mol, self.space.active, orbitals, self.sector.irreps)


class _Average(NamedTuple):
    """The first `nlowest` states are the lowest of their sector. The others are their components outside it."""

    orbitals: Array
    states: CasStates
    nlowest: int


def solve_active_space(
    mf: Any,
    space: Space,
    orbitals: Array,
    settings: Settings,
    observer: Observer,
    declared: DeclaredSymmetry | None = None,
) -> Arrays:
    job = _Job(mf, space, sector_of(mf.mol, orbitals, settings, declared), settings, observer)
    if settings.casci or space.ncas == orbitals.shape[1]:
        observer.progress("CASCI")
        states = job.sector.states(job.problem(orbitals), settings.nstates, tolerance=1e-7)
        return state_arrays(mf, space, orbitals, states, job.sector, settings.nstates, rotate=False)
    observer.progress("CASSCF")
    best = _optimized(job, orbitals, job.sector)
    for irrep in _rivals(job, orbitals, best.states):
        rival = _optimized(job, orbitals, job.sector._replace(wanted=irrep))
        if rival.states.energies[0] < best.states.energies[0] - DEGENERATE:
            best = _optimized(job, rival.orbitals, job.sector)
    return state_arrays(mf, space, best.orbitals, best.states, job.sector, None, rotate=True)


def _rivals(job: _Job, orbitals: Array, found: CasStates) -> list[int]:
    """The starting orbitals favour one state, and so do those that are optimized for it."""
    if job.settings.nstates > 1 or job.sector.irreps is None or job.sector.wanted is not None or not found.converged:
        return []
    symmetric = job.symmetrized(orbitals)
    states = lowest_states(job.problem(orbitals if symmetric is None else symmetric), 4, tolerance=3e-3)
    is_new_level = np.diff(states.energies, prepend=-np.inf) > SPLIT + job.sector.width
    near = states.irreps[is_new_level & (states.energies < states.energies[0] + _RIVAL_WINDOW)]
    return [irrep for irrep in dict.fromkeys(near.tolist()) if irrep not in found.irreps][:_MOST_RIVALS]


def _optimized(job: _Job, orbitals: Array, sector: Sector) -> _Average:
    """Starts again for as long as a search in the optimized orbitals finds other states than those that were kept."""
    count, symmetric, split, before = job.settings.nstates, job.symmetrized(orbitals), SPLIT + sector.width, np.inf
    for _ in range(_RESTARTS):
        start = _chosen(job, orbitals if symmetric is None else symmetric, sector)
        orbitals, kept, nlowest = _converged(job, start)
        own, others = kept.select(slice(nlowest)), kept.select(slice(nlowest, None))
        tolerance = 1e-7 if shared_levels(own) else 1e-6
        found = sector.states(job.problem(orbitals), nlowest, tolerance=tolerance, start=own.vectors)
        found = found.select(slice(nlowest))
        # States that are nearly degenerate may come out mixed. Only the lowest have the lowest mean, mixed or not.
        are_lowest = abs(found.energies.mean() - own.energies.mean()) < 1e-7
        is_one_level = found.energies[-1] - found.energies[count - 1] < split
        states = (found.in_order(split) if nlowest > count else found).joined(others)
        # An active space that lacked the partner of an orbital may have gained it.
        was_symmetric, symmetric = symmetric is not None, job.symmetrized(orbitals)
        is_settled = is_one_level and (was_symmetric or symmetric is None)
        # Idle active orbitals can break the symmetry of an average, and then do so at every start.
        if not kept.converged or (are_lowest and (is_settled or abs(kept.energies.mean() - before) < DEGENERATE)):
            break
        before = kept.energies.mean()
    return _Average(orbitals, states._replace(converged=states.converged and bool(are_lowest)), nlowest)


def _chosen(job: _Job, orbitals: Array, sector: Sector) -> _Average:
    problem, count = job.problem(orbitals), job.settings.nstates
    states = sector.states(problem, count, tolerance=1e-5)
    if not job.settings.averages_components:
        return _Average(orbitals, states.select(slice(count)), count)
    if sector.wanted is None or (job.mf.mol.natm and not degenerate_groups(job.mf.mol)):
        return _Average(orbitals, states, len(states.energies))
    while True:
        below = lowest_states(problem, count, tolerance=1e-5, width=sector.width)
        if below.energies[-1] > states.energies[-1] - sector.width or count >= _MOST_STATES_BELOW:
            break
        count = 2 * len(below.energies)
    is_partner = (abs(below.energies[:, None] - states.energies) < sector.width).any(axis=1)
    return _Average(
        orbitals, states.joined(below.select(is_partner & (below.irreps != sector.wanted))), len(states.energies)
    )


def _converged(job: _Job, start: _Average) -> _Average:
    """One CASSCF, with equal weights."""
    space, irreps, (orbitals, states, nlowest) = job.space, job.sector.irreps, start
    count = len(states.energies)
    # An optimized core would trade the orbitals that are to be ionized for others that lower the energy a little more.
    held = space.ncore if job.settings.has_partners else 0
    mf = without_core(job.mf, orbitals[:, :held]) if held else job.mf
    mc = cas_object(mf, space._replace(ncore=space.ncore - held), mcscf.mc1step.CASSCF)
    mc.set(conv_tol=1e-10, conv_tol_grad=2e-5, chkfile=None)
    mc.set(extrasym=None if irreps is None else irreps[held:], canonicalization=False)
    if not mc.uniq_var_indices(orbitals.shape[1] - held, mc.ncore, space.ncas, mc.frozen).any():
        return start
    active = np.zeros(space.ncas, dtype=np.int64) if irreps is None else irreps[space.active]
    mc.fcisolver = StateKeeper(mc.mol, active, space.nelec, states.irreps, nlowest).set(max_memory=mc.max_memory)
    if count > 1:
        mc.state_average_([1 / count] * count)
    if job.settings.has_partners and job.settings.symmetry and job.settings.averages_components:
        keep_symmetry(mc, orbitals[:, held:])
    mc.callback = lambda state: job.observer.progress("CASSCF", f"cycle {state['imacro']}, E = {state['e_tot']:.8f}")
    guess = list(states.vectors) if count > 1 else states.vectors[0]
    converge(mc, orbitals[:, held:], guess, job.settings.reference_cycles)
    energies, vectors = np.ravel(mc.e_states if count > 1 else mc.e_tot), np.reshape(mc.ci, states.vectors.shape)
    orbitals = np.hstack([orbitals[:, :held], mc.mo_coeff])
    return _Average(orbitals, CasStates(energies, vectors, states.irreps, bool(mc.converged)), nlowest)
