"""PySCF CI vectors as the states that the recipes of emitted kernels take."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.states import Component, States
from mradc_runtime.active.strings import count_bits, count_strings, strings

_ANY_SPIN = "↑"


def ci_state(
    ci: Any, norb: int, nelec: int | tuple[int, int], *, spin: int | None = None, spin_orbitals: bool = False
) -> CIState:
    """A state for the recipes of a kernel, from a CI vector of PySCF's. A list of vectors gives it a label.

    With `spin`, 0 for alpha or 1 for beta, it is that component of a state with one spin label; add the other to it.
    With `spin_orbitals` it serves operators without spin labels, and orbital p has the spin orbitals 2p and 2p + 1.
    """
    counts = (int(nelec) - int(nelec) // 2, int(nelec) // 2) if isinstance(nelec, Integral | int) else tuple(nelec)
    if len(counts) != 2 or not all(isinstance(n, Integral) and 0 <= n <= norb for n in counts):
        raise ValueError(f"nelec={nelec!r} is not valid: use the alpha and beta electrons, at most {norb} of each")
    if spin not in (None, 0, 1) or (spin_orbitals and spin is not None):
        raise ValueError(f"spin={spin!r} is not valid: use 0 for alpha or 1 for beta, and none with spin orbitals")
    if np.iscomplexobj(ci):
        raise ValueError("states are real, but ci is complex")
    alpha, beta = map(int, counts)
    shape = count_strings(norb, alpha), count_strings(norb, beta)
    has_label = isinstance(ci, list | tuple) or np.ndim(ci) == 3
    vectors = np.array(ci if has_label else [ci], dtype=float)
    if vectors.shape[1:] not in (shape, (shape[0] * shape[1],)):
        raise ValueError(
            f"{alpha} + {beta} electrons in {norb} orbitals need CI vectors of the shape {shape}, but ci has "
            f"{vectors.shape[1:]}: give a list for several, and expand a selected CI with its to_fci"
        )
    labels = vectors.shape[:1] * has_label
    # PySCF lists the creators of a string in the opposite order. That shows between different numbers of electrons.
    phase = (-1) ** (alpha // 2 + beta // 2)
    component = Component((alpha, beta), phase * vectors.reshape(*labels, *shape))
    if spin_orbitals:
        return CIState(States(2 * norb, labels, {(0,): _without_spin(norb, component)}), spin_orbitals=True)
    return CIState(States(norb, labels, {() if spin is None else (spin,): component}))


def _without_spin(norb: int, component: Component) -> Component:
    """The same vectors for electrons of one spin in twice as many orbitals, which the primitives can work on."""
    alpha, beta = np.meshgrid(*(strings(norb, n) for n in component.nelec), indexing="ij")
    bits = sum((((alpha >> p & 1) + 2 * (beta >> p & 1)) << 2 * p for p in range(norb)), np.zeros_like(alpha))
    passed = sum(((alpha >> p & 1) * count_bits(beta & (1 << p) - 1) for p in range(norb)), np.zeros_like(alpha))
    every = strings(2 * norb, sum(component.nelec))
    vectors = np.zeros((*component.vectors.shape[:-2], len(every), 1))
    # The alpha electrons stood before the beta electrons.
    vectors[..., np.searchsorted(every, bits), 0] = component.vectors * (1 - 2 * (passed % 2))
    return Component((sum(component.nelec), 0), vectors)


@dataclass(frozen=True, eq=False)
class CIState:
    """The `State` of `mradc_generated.support`. It checks what the solver's own states can take for granted."""

    states: States
    spin_orbitals: bool = False

    def apply(self, coefficient: Array, subscripts: str, operators: str) -> CIState:
        (own, ket, result), operators = self._words(subscripts, operators, has_spin=(False, True, True))
        sizes = dict.fromkeys(_orbitals(operators), self.states.norb)
        sizes |= dict(zip(reversed(ket.partition("|")[0]), reversed(self.states.shape), strict=False))
        shape = np.shape(coefficient)
        if len(shape) != len(own) or any(sizes.get(letter, n) != n for letter, n in zip(own, shape, strict=True)):
            expected = ", ".join(str(sizes.get(letter, "any")) for letter in own)
            raise ValueError(f"the coefficient must have the shape ({expected}) to act on this state, but has {shape}")
        return replace(self, states=self.states.apply(coefficient, f"{own},{ket}->{result}", operators))

    def density(self, ket: CIState, subscripts: str, operators: str) -> Array:
        if (ket.states.norb, ket.spin_orbitals) != (self.states.norb, self.spin_orbitals):
            raise ValueError("the bra and the ket have different orbitals")
        (left, right, axes), operators = self._words(subscripts, operators, has_spin=(True, True, False))
        subscripts, spins = f"{left},{right}->{axes}", self._spins(left) + ket._spins(right)
        total = replace(self.states, components={}).density(ket.states, subscripts, operators)
        for (key, bra), (ket_key, own) in product(self.states.components.items(), ket.states.components.items()):
            # The primitives assume that the string leads from the electrons of the ket to those of the bra.
            reached, chosen = list(own.nelec), dict(zip(spins, key + ket_key, strict=True))
            for word in operators.split():
                reached[chosen.get(word[1], 0)] += 1 if word.endswith("†") else -1
            if tuple(reached) == bra.nelec:
                one = States(self.states.norb, self.states.shape, {key: bra})
                total += one.density(States(one.norb, ket.states.shape, {ket_key: own}), subscripts, operators)
        return total

    def with_spin_matrix(self, matrix: Array) -> CIState:
        """The state times a diagonal matrix between two more spin labels."""
        if self.spin_orbitals or np.shape(matrix) != (2, 2) or matrix[0][1] or matrix[1][0]:
            raise ValueError("a spin matrix is diagonal, of the shape (2, 2), and needs a state with spatial orbitals")
        components = {
            (*key, spin, spin): Component(nelec, vectors * matrix[spin][spin])
            for key, (nelec, vectors) in self.states.components.items()
            for spin in (0, 1)
        }
        return CIState(States(self.states.norb, self.states.shape, components))

    def __add__(self, other: CIState) -> CIState:
        first, second = self.states, other.states
        shared = first.components.keys() & second.components.keys()
        if (first.norb, first.shape, self.spin_orbitals) != (second.norb, second.shape, other.spin_orbitals) or any(
            first.components[key].nelec != second.components[key].nelec for key in shared
        ):
            raise ValueError("states can be added only if they have the same orbitals, labels and electrons")
        return replace(self, states=replace(first + second, flip_symmetric=False))

    def __mul__(self, factor: float) -> CIState:
        return replace(self, states=self.states * factor)

    def __truediv__(self, divisor: float) -> CIState:
        return self * (1 / divisor)

    def _words(self, subscripts: str, operators: str, has_spin: tuple[bool, ...]) -> tuple[list[str], str]:
        """Spin orbitals get one spin label, which the state ties to alpha."""
        words, ladders = subscripts.replace("->", ",").split(","), operators.split()
        if any((len(word.rstrip("†")) == 1) != self.spin_orbitals for word in ladders):
            raise ValueError(f"the operators {operators} need a state with spin_orbitals={not self.spin_orbitals}")
        if not self.spin_orbitals:
            return words, operators
        words = [word + f"|{_ANY_SPIN}" * each for word, each in zip(words, has_spin, strict=True)]
        return words, " ".join(word[0] + _ANY_SPIN + word[1:] for word in ladders)

    def _spins(self, word: str) -> str:
        labels, _, spins = word.partition("|")
        if len(labels) != len(self.states.shape) or any(len(key) != len(spins) for key in self.states.components):
            raise ValueError(
                f"this density needs a state with {len(labels)} labels and {len(spins) - self.spin_orbitals} spin "
                "labels: ci_state gives a label for a list of vectors, and a spin label for spin=0 or 1"
            )
        return spins


def _orbitals(operators: str) -> list[str]:
    return [word[0] for word in operators.split()]
