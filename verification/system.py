"""Seeded random Hamiltonians, amplitudes and states, and from them the arguments of the kernels."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mradc_generated.densities import RECIPES
from verification import active
from verification.classes import AMPLITUDES, Class, Spaces
from verification.determinants import Array, Determinants, SpinFree
from verification.runtime_states import as_projected, as_reference

T = TypeVar("T")

_STATES_OF_EACH_SPIN = 3
_SIZES = {"h": 0.5, "f": 0.5, "eri": 0.3, "t": 0.1}
"""The standard deviations of the elements, for which every block of M and T is of the order of one."""


def parameters(function: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)


@dataclass(frozen=True)
class System:
    """The orbitals are numbered in this order: active, edge core, other core, virtual. `electrons` are the active ones.

    Nothing is consistent that need not be: f is not the Fock matrix, and the amplitudes solve no equation.
    The kernels of one total spin are given S - ½, or S + ½ with `high_spin` and on a singlet.
    """

    na: int
    nk: int
    nl: int
    nv: int
    electrons: int
    twice_spin: int
    seed: int
    high_spin: bool = False
    _values: dict[tuple[str, int], Array] = field(default_factory=dict, compare=False, repr=False)

    @property
    def norb(self) -> int:
        return self.na + self.nk + self.nl + self.nv

    @property
    def ion_spin(self) -> float:
        return (self.twice_spin + (1 if self.high_spin or not self.twice_spin else -1)) / 2

    @cached_property
    def spaces(self) -> dict[str, list[int]]:
        parts = np.split(np.arange(self.norb), np.cumsum([self.na, self.nk, self.nl]))
        spaces = {name: part.tolist() for name, part in zip("aklv", parts, strict=True)}
        return spaces | {"c": spaces["k"] + spaces["l"]}

    def random(self, name: str, *shape: int) -> Array:
        """The same numbers whenever they are asked for, so that a selection of rows changes none."""
        return np.random.default_rng([self.seed, *name.encode()]).standard_normal(shape)

    def call(self, kernel: Callable[..., T], charge: int = 0, spaces: Spaces | None = None) -> T:
        return kernel(**{name: self.argument(name, charge, spaces) for name in parameters(kernel)})

    def argument(self, name: str, charge: int = 0, spaces: Spaces | None = None) -> Any:
        """See `mradc_generated.support` for the names. Arrays are read-only, since no kernel may change them."""
        spaces = spaces or self.spaces
        if name == "ref":
            return as_reference(self.reference, self.na, self.electrons, self.twice_spin)
        if name == "projected":
            return as_projected(self.argument("ref"), charge, self.ion_spin)
        if name[0] == "n" and name[1:] in spaces:
            return len(spaces[name[1:]])
        if name == "inverse_nelec":
            return np.array(1 / self.electrons)
        array = (self.explicit(name, charge) if name in RECIPES else self._block(name, spaces)).view()
        array.flags.writeable = False
        return array

    def explicit(self, name: str, charge: int) -> Array:
        """A state as vectors over determinants, or a density from its documented definition."""
        if name == "ref":
            return self.reference
        if name == "projected":
            return self._projected(charge)
        if name != "ion" and name not in RECIPES:
            return self._block(name, self.spaces)
        key = name, charge if needs_charge(name) else 0
        if key not in self._values:
            if name == "ion":
                self._values[key] = np.concatenate(list(self.ion_states(charge).values()))
            else:
                inputs = {each: self.explicit(each, charge) for each in parameters(RECIPES[name])}
                self._values[key] = active.evaluate(RECIPES[name].__doc__ or "", inputs)
        return self._values[key]

    @cached_property
    def reference(self) -> Array:
        """The lowest eigenstate of the active Hamiltonian that has the spin, as an ensemble."""
        return active.ensemble(active.multiplets(self._active_hamiltonian, self.electrons, self.twice_spin)[1][0])

    def _projected(self, charge: int) -> Array:
        """[σ, τ, determinant], as `mradc_generated.densities` defines it. Its ket is the ensemble, and not Ms = S."""
        assert charge, "the projector depends on whether an electron leaves or arrives"
        spin, highest = self.twice_spin / 2, Determinants(self.na, self.electrons, [self.twice_spin]).bits
        k = 1 if self.ion_spin > spin else -(spin + 1) / spin
        vector = np.zeros_like(self.reference)
        vector[highest] = (self.twice_spin + 1) * self.reference[highest]
        return np.multiply.outer(np.diag([1 - charge * k, 1 + charge * k]), vector)

    def ion_states(self, charge: int) -> dict[int, Array]:
        """For each 2S of the ion, orthonormal Z_Iσ|0> as [I, σ, determinant]. They are no eigenstates."""
        # A rank-½ tensor stays one if it is projected on a multiplet.
        doublet = np.tensordot(self.random("doublet", self.na), active.ladders(self.reference, creates=charge < 0), 1)
        families = {}
        for twice_spin in range(abs(self.twice_spin - 1), self.twice_spin + 2, 2):
            _, eigenstates = active.multiplets(self._active_hamiltonian, self.electrons - charge, twice_spin)
            mixing = np.linalg.qr(self.random("ion", len(eigenstates), _STATES_OF_EACH_SPIN))[0]
            chosen = np.tensordot(mixing.T, eigenstates, 1)
            vectors = np.einsum("Imd,Ims->Isd", chosen, chosen @ doublet.T)
            families[twice_spin] = vectors / np.sqrt((vectors**2).sum(axis=(1, 2), keepdims=True) / 2)
        return families

    @cached_property
    def hamiltonian(self) -> SpinFree:
        """H, whose one-electron integrals are h without the field of the core."""
        h, eri, core = self._tensor("h", 2), self._tensor("eri", 4), self.spaces["c"]
        core_field = sum(2 * eri[:, :, i, i] - eri[:, i, i, :] for i in core)
        return SpinFree(h - core_field, eri / 2)

    @cached_property
    def dyall_hamiltonian(self) -> SpinFree:
        one = sum(self._placed(name) for name in ("f_cc", "h_aa", "f_vv"))
        return SpinFree(np.asarray(one), self._placed("eri_aaaa") / 2)

    def rotation(self, amplitudes: str, classes: Iterable[Class] = AMPLITUDES.values()) -> SpinFree:
        """A = T - T†, with the amplitudes "t1" or "t2" of the given classes."""
        tensors = {2: np.zeros((self.norb,) * 2), 4: np.zeros((self.norb,) * 4)}
        for members in classes:
            for component, suffix in zip(members.components, members.tensors, strict=True):
                pairs = "".join(word[0] for spin in "στ" for word in component.split() if word[1] == spin)
                values = np.einsum(f"{members.axes(component)[0]}->{pairs}", self._placed(amplitudes + suffix))
                tensors[len(pairs)] += members.weight * values
        cluster = SpinFree(tensors[2], tensors[4])
        return cluster - cluster.adjoint()

    @property
    def _active_hamiltonian(self) -> SpinFree:
        return SpinFree(self._block("h_aa", self.spaces), self._block("eri_aaaa", self.spaces) / 2)

    def _placed(self, name: str) -> Array:
        """A block in an array over all orbitals that is otherwise zero."""
        block = name.split("_")[1]
        array = np.zeros((self.norb,) * len(block))
        array[np.ix_(*(self.spaces[space] for space in block))] = self._block(name, self.spaces)
        return array

    def _block(self, name: str, spaces: Spaces) -> Array:
        tensor, block, *pattern = name.split("_")
        if tensor[0] == "t":
            tensor += "_" + block.replace("k", "c").replace("l", "c")
        array = self._tensor(tensor, len(block))[np.ix_(*(spaces[space] for space in block))]
        if pattern:
            axes = ["pqrs"[int(digit)] for digit in pattern[0]]
            return np.einsum(f"{''.join(axes)}->{''.join(sorted(set(axes)))}", array)
        return array

    def _tensor(self, name: str, rank: int) -> Array:
        """Over all orbitals, with no symmetry but the one that the theory gives it."""
        if (name, 0) not in self._values:
            orders: list[tuple[int, ...]] = [(1, 0)] if name in ("h", "f") else []
            if name == "eri":
                orders = [(1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)]
            elif name.endswith(("_ccvv", "_ccaa", "_vvaa")):
                orders = [(1, 0, 3, 2)]
            array = self.random(name, *(self.norb,) * rank) * _SIZES["t" if name[0] == "t" else name]
            for order in orders:
                array = (array + array.transpose(order)) / np.sqrt(2)
            self._values[name, 0] = array
        return self._values[name, 0]


def needs_ion(name: str) -> bool:
    return name == "ion" or (name in RECIPES and any(map(needs_ion, parameters(RECIPES[name]))))


def needs_charge(name: str) -> bool:
    return name in ("ion", "projected") or (name in RECIPES and any(map(needs_charge, parameters(RECIPES[name]))))


SINGLET = System(na=5, nk=1, nl=1, nv=2, electrons=6, twice_spin=0, seed=1)
DOUBLET = System(na=4, nk=1, nl=1, nv=2, electrons=5, twice_spin=1, seed=2, high_spin=True)
TRIPLET = System(na=4, nk=1, nl=1, nv=2, electrons=4, twice_spin=2, seed=3)
LARGE_CORE = System(na=4, nk=2, nl=2, nv=2, electrons=4, twice_spin=0, seed=4)
OPEN_LARGE_CORE = System(na=4, nk=2, nl=2, nv=2, electrons=5, twice_spin=1, seed=8)
MANY_VIRTUALS = System(na=4, nk=1, nl=1, nv=3, electrons=4, twice_spin=0, seed=5)
OPEN_MANY_VIRTUALS = System(na=4, nk=1, nl=1, nv=3, electrons=3, twice_spin=1, seed=9)

SYSTEMS = {
    "amplitudes": (SINGLET, DOUBLET, TRIPLET, LARGE_CORE, MANY_VIRTUALS),
    "ip": (SINGLET, DOUBLET, TRIPLET),
    "ea": (SINGLET, DOUBLET, TRIPLET, MANY_VIRTUALS),
    "cvs_ip": (LARGE_CORE, DOUBLET, TRIPLET),
    "ip_multiplets": (DOUBLET, TRIPLET),
    "ea_multiplets": (DOUBLET, TRIPLET, OPEN_MANY_VIRTUALS),
    "cvs_ip_multiplets": (OPEN_LARGE_CORE, DOUBLET, TRIPLET),
    "densities": (SINGLET, DOUBLET, TRIPLET),
}
"""On what the kernels of each package are checked."""
