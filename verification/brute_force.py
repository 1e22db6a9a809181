"""The whole method of docs/theory.md by brute force: no Wick algebra, and no code of the runtime or the generator.

The active orbitals come first, then the core and the virtual ones. An ensemble is one vector, as in `active`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise, product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from pyscf import ao2mo

from verification import active
from verification.classes import combination, generalized_normal_order, scalar_products
from verification.determinants import (
    ALPHA,
    BETA,
    SPINS,
    Array,
    Bits,
    Ladder,
    SpinFree,
    String,
    Strings,
    matrix,
    spin_projector,
)
from verification.sparse_operators import Matrix, Operator, Sector, from_integrals, from_strings

CLASS_NAMES = {
    (2, 2): "0", (2, 1): "+1", (1, 2): "-1", (2, 0): "+2", (0, 2): "-2", (1, 1): "0'", (1, 0): "+1'", (0, 1): "-1'",
}  # fmt: skip
"""By the numbers of core and of virtual labels."""


@dataclass(frozen=True)
class Settings:
    """The options of `MRADC` that all methods share. `frozen` lists core and virtual columns."""

    damping: float = 0.01
    eta_s: float = 1e-6
    eta_d: float = 1e-10
    exact_t2: bool = False
    multiplets: bool = True
    frozen: tuple[int, ...] = ()
    root: int = 0


class Roots(NamedTuple):
    """All roots. `amplitudes` is X[orbital, root]."""

    energies: Array
    amplitudes: Array
    h0_energies: Array


def correlated_columns(mc: Any, settings: Settings) -> list[list[int]]:
    """The core, the active and the virtual ones."""
    ends = 0, mc.ncore, mc.ncore + mc.ncas, mc.mo_coeff.shape[1]
    return [[n for n in range(*space) if n not in settings.frozen] for space in pairwise(ends)]


def dense(values: Matrix) -> Array:
    return values.toarray() if scipy.sparse.issparse(values) else values


def transformed(terms: Sequence[Matrix], left: Sequence[Matrix], right: Sequence[Matrix], kets: Matrix, n: int) -> Any:
    """Order n ≤ 2 of exp(-A) (terms[0] + λ terms[1]) exp(A) |kets>, with A = λA1 + λ²A2.

    `right` holds A1 and perhaps A2 over the determinants of the kets, and `left` over those that the terms reach.
    """

    def exponential(rotation: Sequence[Matrix], sign: int, vectors: Matrix, order: int) -> Matrix:
        if order < 2:
            return sign * (rotation[0] @ vectors) if order else vectors
        return sum((sign * (second @ vectors) for second in rotation[1:]), rotation[0] @ (rotation[0] @ vectors) / 2)

    rotated = [exponential(right, 1, kets, order) for order in range(n + 1)]
    applied = [sum(term @ rotated[m - k] for k, term in enumerate(terms[: m + 1])) for m in range(n + 1)]
    return sum(exponential(left, -1, vectors, n - m) for m, vectors in enumerate(applied))


class Reference:
    """A CAS state over the orbitals of `mc`, with H0, V and the amplitudes. It takes no CI vector from `mc`."""

    def __init__(self, mc: Any, settings: Settings) -> None:
        self.settings, self.electrons, self.twice_spin = settings, sum(mc.nelecas), mc.nelecas[0] - mc.nelecas[1]
        core, cas, virtual = (mc.mo_coeff[:, columns] for columns in correlated_columns(mc, settings))
        frozen = mc.mo_coeff[:, [n for n in settings.frozen if n < mc.ncore]]
        ends = np.cumsum([cas.shape[1], core.shape[1], virtual.shape[1]]).tolist()
        self.active, self.core, self.virtual = range(ends[0]), range(*ends[:2]), range(*ends[1:])
        self.norb, eri_ao = ends[2], mc.mol.intor("int2e")

        def field(density: Array) -> Array:
            return np.einsum("pqrs,rs", eri_ao, density) - np.einsum("prsq,rs", eri_ao, density) / 2

        def integrals(h: Array, orbitals: Array) -> tuple[Array, Array]:
            return orbitals.T @ h @ orbitals, ao2mo.restore(1, ao2mo.full(eri_ao, orbitals), orbitals.shape[1])

        h = mc.get_hcore() + field(2 * frozen @ frozen.T)
        h_active, eri_active = integrals(h + field(2 * core @ core.T), cas)
        self.active_hamiltonian = SpinFree(h_active, eri_active / 2)
        state = active.ensemble(
            active.multiplets(self.active_hamiltonian, self.electrons, self.twice_spin)[1][settings.root]
        )
        emptied = active.ladders(state, creates=False)
        self.density = np.einsum("xsd,ysd->xy", emptied, emptied)
        fock = h + field(2 * core @ core.T + cas @ self.density @ cas.T)
        self.orbitals = np.hstack([cas, *(each @ np.linalg.eigh(each.T @ fock @ each)[1] for each in (core, virtual))])
        self.orbital_energies = np.diag(self.orbitals.T @ fock @ self.orbitals)

        (h, eri), h_dyall, inside = integrals(h, self.orbitals), np.diag(self.orbital_energies), slice(mc.ncas)
        h_dyall[inside, inside] = h_active
        eri_dyall = np.pad(eri_active, (0, self.norb - mc.ncas))
        self.terms = from_integrals(h_dyall, eri_dyall), from_integrals(h - h_dyall, eri - eri_dyall)

        self.sector = self.ion_sector(0)
        self.hamiltonian = [self.sector.matrix(term) for term in self.terms]
        self.vector = self.embedded(state[None], self.sector)[:, 0]
        self.e0 = self.vector @ self.hamiltonian[0] @ self.vector

    @property
    def ion_spins(self) -> list[float | None]:
        """Those that are solved on their own. None stands for the average over both."""
        spin = self.twice_spin / 2
        return [spin - 0.5, spin + 0.5] if spin and self.settings.multiplets else [None]

    def ion_sector(self, charge: int) -> Sector:
        """Every operator that makes an ion lowers Ms by ½: it removes an alpha electron, or adds a beta one."""
        twice_ms = [each - abs(charge) for each in range(-self.twice_spin, self.twice_spin + 1, 2)]
        return Sector(self.norb, self.electrons + 2 * len(self.core) - charge, twice_ms)

    def embedded(self, vectors: Array, sector: Sector) -> Array:
        """Rows over the active space as columns over a sector, with the core filled."""
        places, columns = np.flatnonzero(vectors.any(axis=0)), np.zeros((len(sector.bits), len(vectors)))
        bits: Bits = places + sum(3 * 4**i for i in self.core)
        columns[np.searchsorted(sector.bits, bits)] = vectors[:, places].T
        return columns

    def states(self, operators: Sequence[Strings], sector: Sector) -> Matrix:
        support = np.flatnonzero(self.vector)
        return sector.states(operators, self.sector.bits[support], self.vector[support])

    def labels(self, string: String) -> tuple[int, ...]:
        return tuple(sorted(orbital for orbital, _, _ in string if orbital not in self.active))

    @cached_property
    def _excitations(self) -> list[_Excitations]:
        """The unique spin-orbital strings for each set of labels. Those that change Ms couple to nothing."""
        creators = [Ladder(p, s, True) for p in (*self.active, *self.virtual) for s in SPINS]
        annihilators = [Ladder(p, s, False) for p in (*self.active, *self.core) for s in SPINS]
        members = defaultdict(list)
        for rank in 1, 2:
            for new, old in product(combinations(creators, rank), combinations(annihilators, rank)):
                if sum(each.spin for each in new) == sum(each.spin for each in old) and self.labels(new + old):
                    dressed = generalized_normal_order([(1.0, new + old)], self.density)
                    members[self.labels(new + old)].append([term for term in dressed if term[0]])
        return [self._orthonormal_excitations(labels, each) for labels, each in members.items()]

    def _orthonormal_excitations(self, labels: tuple[int, ...], members: list[Strings]) -> _Excitations:
        name = CLASS_NAMES[sum(p in self.core for p in labels), sum(p in self.virtual for p in labels)]
        states = self.states(members, self.sector)
        overlaps, vectors = _above(states, self.settings.eta_s if "'" in name else self.settings.eta_d)
        koopmans = vectors.T @ dense(states.T @ (self.hamiltonian[0] @ states - self.e0 * states)) @ vectors
        return _Excitations(name, members, states, vectors, koopmans, np.maximum(1 / overlaps - 1, 0))

    def _solve(self, source: Array) -> Operator:
        """T, such that source + (H0 - E0 + penalty) T|0> has no part along any excitation."""
        strings: Strings = []
        for _, members, states, vectors, koopmans, penalty in self._excitations:
            damped = koopmans + self.settings.damping * np.diag(penalty)
            strings += combination(members, vectors @ np.linalg.solve(damped, -(source @ states) @ vectors))
        return from_strings(strings, self.norb)

    @cached_property
    def e_corr_by_class(self) -> dict[str, float]:
        """Without damping."""
        energies: dict[str, float] = defaultdict(float)
        source = self.hamiltonian[1] @ self.vector
        for name, _, states, vectors, koopmans, _ in self._excitations:
            if vectors.size:
                coupling = (source @ states) @ vectors
                energies[name] -= coupling @ np.linalg.solve(koopmans, coupling)
        return dict(energies)

    @cached_property
    def t1(self) -> Operator:
        return self._solve(self.hamiltonian[1] @ self.vector)

    @cached_property
    def t2(self) -> Operator:
        first = [self._first_rotation]
        source = transformed(self.hamiltonian, first, first, self.vector, 2)
        if self.settings.exact_t2:
            return self._solve(source)
        singles: Strings = []
        for i, a, spin in product(self.core, self.virtual, SPINS):
            string = Ladder(a, spin, True), Ladder(i, spin, False)
            (coupling,) = source @ self.states([[(1.0, string)]], self.sector)
            singles.append((-coupling / (self.orbital_energies[a] - self.orbital_energies[i]), string))
        return from_strings(singles, self.norb)

    @cached_property
    def _first_rotation(self) -> Matrix:
        return _rotation(self.t1, self.sector)

    @cached_property
    def rotations(self) -> list[Matrix]:
        """A1 and A2."""
        return [self._first_rotation, _rotation(self.t2, self.sector)]


class _Excitations(NamedTuple):
    """The operators with one set of labels. `states @ vectors` is orthonormal, and the basis of the last two fields."""

    name: str
    members: list[Strings]
    states: Matrix
    vectors: Array
    koopmans: Array
    penalty: Array


def _rotation(amplitudes: Operator, sector: Sector) -> Matrix:
    one, two = amplitudes
    return sector.matrix(Operator(one - one.T, two - two.transpose(2, 3, 0, 1)))


def _above(states: Matrix, threshold: float) -> tuple[Array, Array]:
    """The eigenvalues of the overlap above a threshold, and the combinations that make orthonormal states of them."""
    overlaps, vectors = np.linalg.eigh(dense(states.T @ states))
    keep = overlaps > threshold
    return overlaps[keep], vectors[:, keep] / np.sqrt(overlaps[keep])


class Ion:
    """M and T over orthonormal states: `h0`, and then `h1`. A positive `ncvs` asks for core ionization.

    Each state holds all the Ms components of the ensemble, so any function of S² can be applied to it as it stands.
    Only `_operator_states` and `_casci_states` know whether the ion has one total `spin`, or averages over two.
    """

    def __init__(self, reference: Reference, charge: int, nci: int, ncvs: int = 0, spin: float | None = None) -> None:
        self._reference, self._charge, self._edge = reference, charge, reference.core[:ncvs]
        self._sector = sector = reference.ion_sector(charge)
        self._spin = spin
        self._primary_orbitals = self._edge or (reference.core if charge > 0 else reference.virtual)
        primary = [dense(self._operator_states([[(1.0, (self._probe(p),))]])) for p in self._primary_orbitals]
        self._primary = dict(zip(self._primary_orbitals, primary, strict=True))
        self.h0 = np.hstack([*primary, self._casci_states(0 if ncvs else nci)])
        self.h1 = scipy.sparse.hstack(list(self._satellites()), format="csr")
        hamiltonian = [sector.matrix(term) for term in reference.terms]
        rotations = [_rotation(each, sector) for each in (reference.t1, reference.t2)]
        self._m00, self._m10, self._m11 = self._hamiltonian_orders(hamiltonian, rotations)
        probes = [matrix([(1.0, (self._probe(p),))], reference.sector.bits, sector.bits) for p in range(reference.norb)]
        self._probed = [
            np.array([transformed([each], rotations, reference.rotations, reference.vector, n) for each in probes])
            for n in range(3)
        ]

    def roots(self, method: str) -> Roots:
        order, extended = int(method.removeprefix("mr-adc(")[0]), method.endswith("-x")
        m = m00 = sum(self._m00[: order + 1])
        moments = sum(self._probed[: order + 1]) @ self.h0
        if order == 2:
            m10 = np.sum(self._m10, axis=0)
            m = np.block([[m00, m10.T], [m10, sum(self._m11[: 1 + extended])]])
            moments = np.hstack([moments, sum(self._probed[: 2 + extended]) @ self.h1])
        energies, vectors = np.linalg.eigh(m)
        return Roots(energies, moments @ vectors, np.linalg.eigvalsh(m00))

    def _hamiltonian_orders(self, hamiltonian: list[Matrix], rotations: list[Matrix]) -> list[list[Any]]:
        """Of the blocks h0-h0, h1-h0 and h1-h1 of M."""
        reference = self._reference
        # The second-order singles of the default enter T alone.
        count = 2 if reference.settings.exact_t2 else 1
        ion, neutral = rotations[:count], reference.rotations[:count]
        energies = [
            reference.vector @ transformed(reference.hamiltonian, neutral, neutral, reference.vector, n)
            for n in range(3)
        ]

        def applied(kets: Matrix, n: int) -> Matrix:
            return transformed(hamiltonian, ion, ion, kets, n) - energies[n] * kets

        from_h0 = [applied(self.h0, n) for n in range(3)]
        return [
            [self.h0.T @ each for each in from_h0],
            [self.h1.T @ each for each in from_h0[:2]],
            [dense(self.h1.T @ applied(self.h1, n)) for n in range(2)],
        ]

    def _probe(self, orbital: int) -> Ladder:
        return Ladder(orbital, ALPHA, False) if self._charge > 0 else Ladder(orbital, BETA, True)

    def _operator_states(self, operators: Sequence[Strings]) -> Matrix:
        states = self._reference.states(operators, self._sector)
        return states if self._spin is None else self._projector @ states

    @cached_property
    def _projector(self) -> Matrix:
        """P / √w"""
        reference, spin = self._reference, self._spin
        assert spin is not None
        weight = (2 * spin + 1) / (2 * (reference.twice_spin + 1))
        return spin_projector(reference.norb, self._sector.bits, spin, reference.twice_spin - spin) / weight**0.5

    def _casci_states(self, count: int) -> Array:
        """Those of the `count` lowest that have the spin.

        Each is what a tensor of rank ½ makes of the ensemble: Clebsch-Gordan weights on its Ms.
        """
        reference, found = self._reference, []
        electrons, twice_s = reference.electrons - self._charge, reference.twice_spin
        # For Ms = S - step. A multiplet of spin S + ½ starts at an Ms that no lowering reaches.
        steps = np.arange(twice_s + 1)
        for twice_spin, weights in (twice_s + 1, np.r_[0, steps + 1]), (twice_s - 1, twice_s - steps[:-1]):
            if 0 <= twice_spin <= min(electrons, 2 * len(reference.active) - electrons):
                energies, vectors = active.multiplets(reference.active_hamiltonian, electrons, twice_spin)
                states = zip(energies, np.sqrt(weights / weights.sum()) @ vectors, strict=True)
                found += [(energy, twice_spin / 2, vector) for energy, vector in states]
        found.sort(key=lambda state: state[0])
        vectors = np.array([vector for _, spin, vector in found[:count] if self._spin in (None, spin)]).reshape(
            -1, 4 ** len(reference.active)
        )
        return reference.embedded(vectors, self._sector)

    def _doublets(self) -> Iterator[Strings]:
        """A spin-free excitation beside the probe: together they span the doublet operators."""
        reference = self._reference
        particles, holes = (*reference.active, *reference.virtual), (*reference.active, *reference.core)
        for p, q, r in product(particles, holes, holes if self._charge > 0 else particles):
            yield [(1.0, (Ladder(p, spin, True), self._probe(r), Ladder(q, spin, False))) for spin in SPINS]

    def _satellites(self) -> Iterator[Matrix]:
        """The orthonormal states of each set of labels."""
        settings, by_labels = self._reference.settings, defaultdict(list)
        for operator in self._doublets():
            by_labels[self._reference.labels(operator[0][1])].append(operator)
        for labels, members in by_labels.items():
            if not labels or (self._edge and not set(labels) & set(self._edge)):
                continue
            weights, vectors = np.linalg.eigh([scalar_products(members, each) for each in members])
            states = self._operator_states(members) @ scipy.sparse.csc_array(vectors / np.sqrt(weights))
            primary = self._primary.get(labels[0]) if len(labels) == 1 else None
            if primary is not None:
                states = scipy.sparse.csc_array(states - primary @ (primary.T @ states))
            yield states @ scipy.sparse.csc_array(
                _above(states, settings.eta_d if primary is None else settings.eta_s)[1]
            )
