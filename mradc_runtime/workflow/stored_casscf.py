"""The CASSCF of a PySCF checkpoint, which says neither which Hamiltonian and states it is for, nor if it converged."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pyscf import df, fci, lib, mcscf
from scipy.optimize import nnls

from mradc_generated.support import Array
from mradc_runtime.base.errors import ConvergenceWarning, MRADCWarning
from mradc_runtime.files.checkpoint import Arrays
from mradc_runtime.files.pyscf_checkpoint import FinishedCasscf
from mradc_runtime.reference.gradient import STATIONARY, gradient_norm, orbital_gradient
from mradc_runtime.reference.state_search import (
    ActiveProblem,
    CasStates,
    active_problem,
    lowest_states,
    multiplicity_name,
)
from mradc_runtime.workflow.active_space import Space
from mradc_runtime.workflow.observer import Observer
from mradc_runtime.workflow.reference_state import SPLIT, cas_object, sector_of, state_arrays
from mradc_runtime.workflow.settings import Settings

_SAME_ENERGY = 1e-6
_FITTING_ERROR = 2e-3
"""Hartree by which an auxiliary basis that is not known can move the energy. The gradient then decides."""
_COMMON_AUXBASES = ("weigend", "def2-universal-jkfit")
_LEAST_WEIGHT = 1e-3
_POOL = 6
"""The states of each spin, and then of each representation, among which those of the checkpoint are sought."""
_AS_THEY_ARE = "or add --casci to take the orbitals as they are"


class _State(NamedTuple):
    """`root` counts within the spin, or is None if the state was found within its representation."""

    nelec: tuple[int, int]
    root: int | None
    energy: float
    gradient: Array


class _Fit(NamedTuple):
    """The states for which the orbitals were optimized, their weighted energy, and its gradient."""

    states: list[_State]
    energy: float
    gradient: float


def stored_hamiltonian(finished: FinishedCasscf, mf: Any, space: Space, settings: Settings, observer: Observer) -> Any:
    """`mf` with the density fitting, if any, that gives the stored energy of the core."""
    if settings.casci or finished.core_energy is None:
        return mf
    errors: list[float] = []
    for candidate in _fittings(finished, mf, settings):
        try:
            core_energy = cas_object(candidate, space).get_h1eff(finished.mo_coeff)[1]
        except lib.exceptions.BasisNotFoundError:
            continue
        errors.append(core_energy - finished.core_energy)
        # Fitting changes the energy of a small core by very little.
        if abs(errors[-1]) < _SAME_ENERGY / 20:
            if hasattr(candidate, "with_df") and not settings.density_fit:
                observer.note("the checkpoint was made with density fitting, so all integrals are fitted like its own")
            return candidate
    if abs(errors[0]) < _FITTING_ERROR:
        return mf
    raise ValueError(
        f"the checkpoint was made with another Hamiltonian, whose core energy differs by {abs(errors[0]):.1e} Eh: "
        f"give or leave out --x2c as it did, name its auxiliary basis with --auxbasis, {_AS_THEY_ARE}"
    )


def continue_casscf(finished: FinishedCasscf, mf: Any, space: Space, settings: Settings, observer: Observer) -> Arrays:
    observer.progress("CASCI on the stored orbitals")
    orbitals, sector = finished.mo_coeff, sector_of(mf.mol, finished.mo_coeff, settings)
    problem = active_problem(cas_object(mf, space), orbitals, space.nelec, sector.irreps)
    states = sector.states(problem, settings.nstates, tolerance=1e-7)
    if settings.casci:
        return state_arrays(mf, space, orbitals, states, sector, settings.nstates, rotate=False)
    observer.progress("gradient of the stored orbitals")
    gradient = orbital_gradient(cas_object(mf, space, mcscf.mc1step.CASSCF), orbitals)
    fit = _best_fit(finished.energy, _pools(problem, states, gradient), space.ncore)
    is_stationary = fit.gradient < STATIONARY
    # Weights that do not make the gradient vanish tell nothing of the states.
    if is_stationary or len(fit.states) == 1:
        if (nelec := _spin_of(fit, space.nelec, settings)) != space.nelec:
            space = space._replace(nelec=nelec)
            states = sector.states(problem._replace(nelec=nelec), settings.nstates, tolerance=1e-7)
        if "root" not in settings.options and not settings.wfnsym:
            _check_lowest(fit, states.energies[0], space)
    states = states._replace(converged=states.converged and is_stationary)
    return state_arrays(mf, space, orbitals, states, sector, settings.nstates, rotate=True) | {
        "gradient": fit.gradient,
        "energy_error": fit.energy - finished.energy,
        "stored_energies": np.array([state.energy for state in fit.states]),
    }


def report_doubts(state: Arrays, root: int) -> None:
    """From the arrays of `continue_casscf`, so that a resumed run repeats them."""
    if "gradient" not in state:
        return
    if state["gradient"] >= STATIONARY:
        warnings.warn(
            f"the CASSCF of the checkpoint has not converged: its orbital gradient is {state['gradient']:.1e}, "
            f"above {STATIONARY:g}. Finish it in PySCF, {_AS_THEY_ARE}",
            ConvergenceWarning,
            stacklevel=1,
        )
        return
    if abs(state["energy_error"]) > 10 * _SAME_ENERGY:
        warnings.warn(
            f"the checkpoint's energy differs by {abs(state['energy_error']):.1e} Eh, but its orbitals are converged "
            "for this Hamiltonian too: name its auxiliary basis with --auxbasis, or give or leave out --x2c as it did",
            MRADCWarning,
            stacklevel=1,
        )
    if abs(state["stored_energies"] - state["energies"][root]).min() > SPLIT:
        energies = ", ".join(f"{each:.6f}" for each in np.unique(state["stored_energies"].round(6)))
        warnings.warn(
            f"the checkpoint's orbitals were not optimized for this state, but for {energies} Eh: "
            "--root counts the states of one spin over all irreps, unless --wfnsym names one",
            MRADCWarning,
            stacklevel=1,
        )


def _fittings(finished: FinishedCasscf, mf: Any, settings: Settings) -> Iterator[Any]:
    exact = mf.undo_df() if settings.density_fit else mf
    if not settings.density_fit:
        yield exact
    # PySCF chooses by the name of the basis, and the molecule has only its numbers.
    named = mf.mol.copy(deep=False).set(basis=finished.basis_names or mf.mol.basis)
    for auxbasis in filter(None, (df.make_auxbasis(named), settings.options.get("auxbasis"), *_COMMON_AUXBASES)):
        if auxbasis != "auto":
            yield exact.density_fit(auxbasis)
    yield exact.density_fit()


def _pools(problem: ActiveProblem, asked: CasStates, gradient: Callable[..., Array]) -> Iterator[list[_State]]:
    """Ever more states. Without `fix_spin_`, PySCF's may have any spin, and with symmetry they share one irrep."""

    def listed(states: CasStates, nelec: tuple[int, int], *, counted: bool) -> list[_State]:
        return [
            _State(nelec, n if counted else None, energy, gradient(*fci.direct_spin1.make_rdm12(vector, norb, nelec)))
            for n, (energy, vector) in enumerate(zip(states.energies, states.vectors, strict=True))
        ]

    def searched(irrep: int | None) -> list[_State]:
        found = ((each, lowest_states(problem._replace(nelec=each), _POOL, irrep, tolerance=1e-5)) for each in spins)
        return [state for nelec, states in found for state in listed(states, nelec, counted=irrep is None)]

    norb, (alpha, beta) = len(problem.h), problem.nelec
    spins = [(alpha + n, beta - n) for n in (0, 1, 2, -1) if norb >= alpha + n >= beta - n >= 0]
    yield listed(asked, problem.nelec, counted=False)
    yield (pool := searched(None))
    for irrep in range(8) if problem.irreps.any() else ():
        yield (pool := pool + searched(irrep))


def _best_fit(energy: float, pools: Iterator[list[_State]], ncore: int) -> _Fit:
    fits, searched = [], []
    for pool in pools:
        searched.append(pool)
        matching = [state for state in pool if abs(state.energy - energy) < _SAME_ENERGY]
        if fit := _weighted(matching or pool, energy, _SAME_ENERGY, ncore):
            if matching or fit.gradient < STATIONARY:
                return fit
            fits.append(fit)
    for pool in searched:
        fit = _weighted(pool, energy, _FITTING_ERROR, ncore)
        if fit and fit.gradient < STATIONARY and abs(fit.energy - energy) < _FITTING_ERROR:
            return fit
    if not fits:
        raise ValueError(
            f"the checkpoint reports {energy:.8f} Eh, which no state or average of states has in its orbitals: "
            f"add what it was made with (--x2c, --auxbasis, --states, --wfnsym), {_AS_THEY_ARE}"
        )
    return min(fits, key=lambda fit: fit.gradient)


def _weighted(states: list[_State], energy: float, tolerance: float, ncore: int) -> _Fit | None:
    """With the weights that give the stored energy and the least gradient. None if no weights give that energy."""
    energies = np.array([state.energy for state in states])
    offsets = np.where(abs(energies - energy) < tolerance, 0, energies - energy)
    if not offsets.min() <= 0 <= offsets.max():
        return None
    fits: list[_Fit] = []
    # `mc.frozen` leaves a gradient on the first orbitals alone, and the rest then stands out as far smaller.
    for frozen in range(ncore + 1):
        gradients = np.array([state.gradient[frozen:, frozen:] for state in states])
        rows = np.vstack([np.full(len(states), 1e3), 1e-4 / tolerance * offsets, gradients.reshape(len(states), -1).T])
        target = 1e3 * (np.arange(len(rows)) == 0)
        weights = nnls(rows, target, maxiter=100 * len(states))[0]
        used = np.flatnonzero(weights > _LEAST_WEIGHT)
        gradient = gradient_norm(np.tensordot(weights, gradients, 1))
        # A trace of a high state must not decide the energy, whether it is kept or dropped.
        weights = nnls(rows[:, used], target, maxiter=100 * len(states))[0]
        fits.append(_Fit([states[n] for n in used], float(np.average(energies[used], weights=weights)), gradient))
        if gradient < STATIONARY and (not frozen or 1e-12 < gradient < fits[-2].gradient / 10):
            return fits[-1]
    return fits[0]


def _spin_of(fit: _Fit, declared: tuple[int, int], settings: Settings) -> tuple[int, int]:
    """The electrons of the reference. A checkpoint records neither `fcisolver.spin` nor where its solver ended."""
    if any(state.nelec == declared for state in fit.states):
        return declared
    found = min(fit.states, key=lambda state: state.energy).nelec
    taken = found if settings.spin is None else declared
    names = [multiplicity_name(alpha - beta) for alpha, beta in (found, declared, taken)]
    message = "the checkpoint's orbitals are for a {}, not a {}: the reference is a {}, and --spin chooses another"
    warnings.warn(message.format(*names), MRADCWarning, stacklevel=1)
    return taken


def _check_lowest(fit: _Fit, lowest: float, space: Space) -> None:
    """Where the flags name no state, a checkpoint for another than the lowest must not be taken for the lowest."""
    own = [state for state in fit.states if state.nelec == space.nelec]
    if own and min(state.energy for state in own) > lowest + 10 * _SAME_ENERGY:
        state = min(own, key=lambda state: state.energy)
        flag = "--root or --wfnsym" if state.root is None else f"--root {state.root}"
        raise ValueError(
            f"the checkpoint's orbitals are for a state {state.energy - lowest:.6f} Eh above the lowest of its spin: "
            f"choose it with {flag}, or the lowest with --root 0"
        )
