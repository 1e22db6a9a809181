"""M, T and the right-hand sides from their definitions, over all determinants of all orbitals.

With A = λ A1 + λ² A2, each order is a Taylor coefficient in λ, taken by finite differences, of

    <μ| exp(-A) (H0 + λV) exp(A) |ν> - S[μ,ν] <0| exp(-A) (H0 + λV) exp(A) |0>    or    <ν| exp(-A) a_p exp(A) |0>

A matrix is never formed: it is applied to one random vector of each class, which any wrong element changes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from math import prod
from typing import Any, Literal

import numpy as np
import scipy.sparse

from verification.classes import AMPLITUDES, AVERAGED, CHARGES, CLASSES, SINGLES
from verification.determinants import ALPHA, Array, Determinants, Ladder, SpinFree, Strings, matrix, spin_projector
from verification.system import System

SecondOrder = Literal["none", "singles", "all"]
"""Which second-order amplitudes are in A2."""

_STEP = 1.5e-3
_POINTS = np.arange(-2, 3)


def taylor(function: Callable[[float], Array]) -> Array:
    """The coefficients of the polynomial through five points near zero, the constant first."""
    values = np.array([function(_STEP * point) for point in _POINTS])
    return np.linalg.inv(np.vander(_POINTS, increasing=True))[:3] @ values / _STEP ** np.arange(3)[:, None]


@cache
def _determinants(system: System, charge: int) -> Determinants:
    electrons = system.electrons + 2 * len(system.spaces["c"]) - charge
    return Determinants(system.norb, electrons, range(-system.twice_spin - charge, system.twice_spin - charge + 1, 2))


def _with_core(system: System, vectors: Array, charge: int) -> Array:
    """Vectors of the active space, with the core filled. Its bits lie above theirs, so no sign arises."""
    bits = _determinants(system, charge).bits
    core = sum(3 << 2 * orbital for orbital in system.spaces["c"])
    active = bits % 4**system.na
    return vectors[..., active] * (bits - active == core)


@cache
def _rotations(system: System, second: SecondOrder) -> tuple[SpinFree, SpinFree]:
    classes = {"none": [], "singles": [SINGLES], "all": list(AMPLITUDES.values())}[second]
    return system.rotation("t1"), system.rotation("t2", classes)


def _rotate(system: System, charge: int, second: SecondOrder, strength: float, vector: Array, sign: int = 1) -> Array:
    """exp(±A) vector"""
    first_order, second_order = _rotations(system, second)
    rotation = strength * first_order + strength**2 * second_order
    return _determinants(system, charge).exponential(sign * rotation, vector)


def _hamiltonian(system: System, charge: int, strength: float, vector: Array) -> Array:
    """(H0 + λV) vector"""
    operator = system.dyall_hamiltonian + strength * (system.hamiltonian - system.dyall_hamiltonian)
    return _determinants(system, charge).apply(operator, vector)


@cache
def _ground_state(system: System, second: SecondOrder, strength: float) -> tuple[Array, float]:
    """exp(A)|0> and its energy."""
    state = _rotate(system, 0, second, strength, _with_core(system, system.reference, 0))
    return state, float(state @ _hamiltonian(system, 0, strength, state))


class Basis:
    """The states that the operators of one package make from the reference. The class "p" is the orbitals."""

    def __init__(self, system: System, package: str) -> None:
        self.system, self.classes, self.charge = system, CLASSES[package], CHARGES[package]
        self.operators, self.states = cache(self._operators), cache(self._states)
        self._rotated, self._column = cache(self._rotate_trial), cache(self._transform_trial)
        self._probed = cache(self._probe)

    def shape(self, name: str) -> tuple[int, ...]:
        if name == "ion":
            return len(self.system.explicit("ion", self.charge)), 1
        return (self.system.norb,) if name == "p" else self.classes[name].shape(self.system.spaces)

    def trial(self, name: str) -> Array:
        """The random coefficients of a class."""
        shape = self.shape(name)
        return self.system.random("trial " + name, *shape) / np.sqrt(prod(shape))

    def overlap(self, bra: str, ket: str) -> Array:
        """S[bra,ket] times the trial vector."""
        return self._project(bra, self._ket(ket))

    def hamiltonian(self, bra: str, ket: str, order: int, second: SecondOrder) -> Array:
        """M[bra,ket] times the trial vector."""
        return self._project(bra, self._column(ket, second)[order])

    def moments(self, bra: str, ket: str, order: int, second: SecondOrder) -> Array:
        """T[bra,p] or its transpose, times the trial vector."""
        if ket == "p":
            return self._project(bra, self._probed(second)[order])

        def elements(strength: float) -> Array:
            state, _ = _ground_state(self.system, second, strength)
            rotated = self._of_spin(self._rotated(ket, second, strength))
            return np.array([rotated @ (probe @ state) for probe in self._probes])

        return taylor(elements)[order]

    def source(self, bra: str, order: int) -> Array:
        """<0|τ† V|0>, or <0|τ† ½[V + H̃1, A1]|0>, which is the second order of <0|τ† H̃|0> without A2."""
        return self._project(bra, self._sources[order])

    @cached_property
    def _sources(self) -> dict[int, Array]:
        system = self.system

        def transformed(strength: float) -> Array:
            state, _ = _ground_state(system, "none", strength)
            return _rotate(system, 0, "none", strength, _hamiltonian(system, 0, strength, state), -1)

        perturbation = system.hamiltonian - system.dyall_hamiltonian
        first = _determinants(system, 0).apply(perturbation, _with_core(system, system.reference, 0))
        return {1: first, 2: taylor(transformed)[2]}

    def zeroth_order(self, name: str) -> Array:
        """<μ|H0 - E0|ν> within a class, times the trial vector."""
        ket, (_, energy) = self._ket(name), _ground_state(self.system, "none", 0.0)
        return self._project(name, _hamiltonian(self.system, self.charge, 0.0, ket) - energy * ket)

    def _operators(self, name: str) -> list[Strings]:
        return list(self.classes[name].operators(self.system.spaces))

    def _states(self, name: str) -> Any:
        """[member, determinant], as a sparse matrix."""
        if name == "ion":
            return _with_core(self.system, self.system.explicit("ion", self.charge)[:, ALPHA], self.charge)
        reference = _with_core(self.system, self.system.reference, 0)
        occupied = np.flatnonzero(reference)
        source, target = _determinants(self.system, 0).bits[occupied], _determinants(self.system, self.charge).bits
        rows = [matrix(operator, source, target) @ reference[occupied] for operator in self.operators(name)]
        return scipy.sparse.csr_array(np.array(rows))

    def _ket(self, name: str) -> Array:
        return self.trial(name).ravel() @ self.states(name)

    def _project(self, name: str, vector: Array) -> Array:
        return (self.states(name) @ self._of_spin(vector)).reshape(self.shape(name))

    def _of_spin(self, vector: Array) -> Array:
        return vector

    def _rotate_trial(self, name: str, second: SecondOrder, strength: float) -> Array:
        return _rotate(self.system, self.charge, second, strength, self._ket(name))

    def _transform_trial(self, name: str, second: SecondOrder) -> Array:
        def column(strength: float) -> Array:
            ket, (_, energy) = self._rotated(name, second, strength), _ground_state(self.system, second, strength)
            shifted = _hamiltonian(self.system, self.charge, strength, ket) - energy * ket
            return _rotate(self.system, self.charge, second, strength, shifted, -1)

        return taylor(column)

    @cached_property
    def _probes(self) -> list[Any]:
        """a_p or its adjoint, for the core, active and virtual orbitals in turn."""
        source, target = (_determinants(self.system, charge).bits for charge in (0, self.charge))
        orbitals = (orbital for space in "cav" for orbital in self.system.spaces[space])
        return [matrix([(1.0, (Ladder(p, ALPHA, self.charge < 0),))], source, target) for p in orbitals]

    def _probe(self, second: SecondOrder) -> Array:
        def column(strength: float) -> Array:
            state, _ = _ground_state(self.system, second, strength)
            probed = self.trial("p") @ np.array([probe @ state for probe in self._probes])
            return _rotate(self.system, self.charge, second, strength, probed, -1)

        return taylor(column)


class ProjectedBasis(Basis):
    """With P/w in each element, for the system's `ion_spin`. P commutes with all else, so the vectors are shared."""

    def __init__(self, averaged: Basis) -> None:
        vars(self).update(vars(averaged))
        system, spin = self.system, self.system.ion_spin
        bits, weight = _determinants(system, self.charge).bits, (2 * spin + 1) / (2 * (system.twice_spin + 1))
        self._projector = spin_projector(system.norb, bits, spin, system.twice_spin - spin) / weight

    def _of_spin(self, vector: Array) -> Array:
        return self._projector @ vector


@cache
def basis(system: System, package: str) -> Basis:
    return ProjectedBasis(basis(system, AVERAGED[package])) if package in AVERAGED else Basis(system, package)
