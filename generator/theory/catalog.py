"""The modules of mradc_generated, and the kernels in each."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import partial
from itertools import combinations_with_replacement

from .. import theory
from ..passes.gradients import gradient
from ..passes.kernels import Kernel
from . import blocks
from .blocks import CASCI_STATES
from .definitions import Manifold
from .operator_class import OperatorClass

# (order, exact_t2): every contribution that MR-ADC(2)-X needs.
_THROUGH_SECOND_ORDER = ((0, False), (1, False), (2, False), (2, True))


@dataclass(frozen=True)
class Module:
    """One generated file: a block between the sides `pair`, and the class `members` if it defines one."""

    package: str
    name: str
    summary: str
    derive: Callable[[], Iterator[Kernel]]
    pair: tuple[str, str]
    members: OperatorClass | None = None

    @property
    def key(self) -> str:
        return self.pair[0]

    @property
    def path(self) -> str:
        return f"{self.package}/{self.name}"

    def kernels(self) -> list[Kernel]:
        """Those that do not vanish. The matrices of a class are always there."""
        return [kernel for kernel in self.derive() if len(kernel) or kernel.name == "koopmans"]

    @property
    def energy_signs(self) -> tuple[int, ...]:
        assert self.members
        return blocks.orbital_energy_signs(self.members)


def modules() -> Iterator[Module]:
    for key, members in theory.AMPLITUDE_CLASSES.items():
        derive = partial(_amplitude_kernels, members, (1, 2))
        yield Module("amplitudes", members.name, f"The amplitudes of class [{key}]", derive, (key, "ref"), members)
    singles = theory.SECOND_ORDER_SINGLES
    derive = partial(_amplitude_kernels, singles, (2,))
    yield Module("amplitudes", singles.name, "The second-order singles", derive, ("singles", "ref"), singles)
    yield Module("casci", "m_ion_ion", "M between CASCI states", _casci_kernels, ("ion", "ion"))
    for manifold in theory.MANIFOLDS:
        yield from _manifold_modules(manifold)


def select(patterns: Sequence[str]) -> list[Module]:
    """The modules whose path or package matches one of the shell patterns; all of them if there is none."""
    catalog = list(modules())

    def matches(module: Module, pattern: str) -> bool:
        return fnmatchcase(module.path, pattern) or module.package == pattern

    for pattern in patterns:
        if not any(matches(module, pattern) for module in catalog):
            close = get_close_matches(pattern, [module.path for module in catalog], cutoff=0)
            raise ValueError(f"no module matches {pattern!r}; the closest are {', '.join(close)}")
    return [module for module in catalog if not patterns or any(matches(module, pattern) for pattern in patterns)]


def shared_modules(manifold: Manifold) -> list[Module]:
    """Those of the CASCI states, which a manifold of one total spin takes from the averaged one."""
    others = _manifold_modules(manifold.averaged) if manifold.averaged else ()
    return [module for module in others if module.key in ("ion", "densities")]


def _manifold_modules(manifold: Manifold) -> Iterator[Module]:
    # Sorted by the number of labels: then the commutator form of M equals its definition in the upper triangle.
    classes = [manifold.primary, *sorted(manifold.satellites, key=lambda members: len(members.labels))]
    for members in classes:
        derive = partial(_class_kernels, manifold, members)
        yield Module(
            manifold.name, members.name, f"S, K and T of class {members.name}", derive, (members.name, "p"), members
        )
    pairs = list(combinations_with_replacement(classes, 2))
    if manifold.has_casci_states and not manifold.averaged:
        yield Module(
            manifold.name, "ion", "T of the CASCI states", partial(_moments, manifold, CASCI_STATES), ("ion", "p")
        )
        pairs += [(CASCI_STATES, members) for members in classes]
    for bra, ket in pairs:
        pair = ("ion" if bra is CASCI_STATES else bra.name, ket.name)
        derive = partial(_hamiltonian_kernels, manifold, bra, ket)
        yield Module(manifold.name, "m_{}_{}".format(*pair), "M between {} and {}".format(*pair), derive, pair)
        if bra is CASCI_STATES:
            summary = f"M between {ket.name} and the whole active space of the ion"
            yield Module(manifold.name, f"g_{ket.name}", summary, partial(_gradients, derive), ("densities", ket.name))


def _amplitude_kernels(members: OperatorClass, orders: tuple[int, ...]) -> Iterator[Kernel]:
    yield from blocks.class_matrices(members)
    for order in orders:
        yield from blocks.right_hand_sides(members, order)


def _casci_kernels() -> Iterator[Kernel]:
    return (blocks.casci_block(order) for order in (0, 1, 2))


def _class_kernels(manifold: Manifold, members: OperatorClass) -> Iterator[Kernel]:
    yield from blocks.class_matrices(members)
    yield from _moments(manifold, members)


def _moments(manifold: Manifold, members: OperatorClass) -> Iterator[Kernel]:
    for order, exact_t2 in _THROUGH_SECOND_ORDER:
        yield blocks.moments(manifold, members, order, exact_t2, explicit=_is_h0(manifold, members))


def _hamiltonian_kernels(manifold: Manifold, bra: OperatorClass, ket: OperatorClass) -> Iterator[Kernel]:
    if _is_h0(manifold, ket):
        for order, exact_t2 in _THROUGH_SECOND_ORDER:
            yield blocks.hamiltonian_block(bra, ket, order, exact_t2, explicit=True)
        return
    # At zeroth order, h1 does not couple to h0, and its own block is K and the orbital energies.
    yield blocks.hamiltonian_block(bra, ket, 1, False, explicit=bra is CASCI_STATES)
    if bra is ket:
        yield blocks.hamiltonian_diagonal(bra, 1)


def _gradients(couplings: Callable[[], Iterator[Kernel]]) -> Iterator[Kernel]:
    return (gradient(kernel) for kernel in couplings() if len(kernel))


def _is_h0(manifold: Manifold, members: OperatorClass) -> bool:
    return members is CASCI_STATES or members is manifold.primary
