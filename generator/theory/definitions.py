"""MR-ADC: the Hamiltonian, the operators and their transformation. All else follows from this page."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

from sqa import (
    Expression,
    Index,
    Series,
    Space,
    Tensor,
    annihilate,
    create,
    exchange,
    expectation,
    generalized_normal_product,
    normal_order,
    normal_product,
)
from sqa import excitation as E
from sqa.series import Operators
from sqa.states import electrons_removed

from ..spaces import ACTIVE, CORE, EDGE, OUTER_CORE, VIRTUAL, sigma
from .operator_class import OperatorClass, with_projector

i, j = CORE.indices("i j")
x, y, z = ACTIVE.indices("x y z")
a, b = VIRTUAL.indices("a b")

ORBITAL_SPACES = (CORE, ACTIVE, VIRTUAL)
ZERO = Expression()

# The Hamiltonian, in normal order with respect to the filled core.

h = Tensor("h", 2, exchange(2, [0], [1]))
"""The one-electron integrals plus the field of the core electrons."""
fock = Tensor("f", 2, exchange(2, [0], [1]))
"""The generalized Fock matrix."""
eri = Tensor("eri", 4, exchange(4, [0], [1]) + exchange(4, [0, 1], [2, 3]))
"""(pq|rs)"""


def _summed(tensor: Tensor, *spaces: Space) -> Expression:
    """A one- or two-electron operator, summed over all blocks of the given spaces."""
    total = ZERO
    for block in product(spaces, repeat=tensor.rank):
        indices = [space.index(name) for space, name in zip(block, "pqrs", strict=False)]
        total += normal_product(tensor(*indices) * E(*indices))
    return total


H = _summed(h, *ORBITAL_SPACES) + _summed(eri, *ORBITAL_SPACES) / 2
H_ACTIVE = _summed(h, ACTIVE) + _summed(eri, ACTIVE) / 2
H0 = _summed(fock, CORE) + _summed(fock, VIRTUAL) + H_ACTIVE
V = H - H0

# The amplitudes.


def _semi_internal(labels: tuple[Index, ...], *components: Expression) -> OperatorClass:
    """Singles and doubles that overlap. Cutting them in generalized normal order keeps size consistency."""
    return OperatorClass(labels, components, tuple(map(generalized_normal_product, components)))


AMPLITUDE_CLASSES = {
    "0": OperatorClass((i, j, a, b), (E(a, i, b, j) / 2,)),
    "+1": OperatorClass((i, j, a), (E(a, i, x, j),)),
    "-1": OperatorClass((i, a, b), (E(a, i, b, x),)),
    "+2": OperatorClass((i, j), (E(x, i, y, j) / 2,)),
    "-2": OperatorClass((a, b), (E(a, x, b, y) / 2,)),
    "0'": _semi_internal((i, a), E(a, i), E(a, i, y, x), E(a, x, y, i)),
    "+1'": _semi_internal((i,), E(x, i), E(x, i, z, y)),
    "-1'": _semi_internal((a,), E(a, x), E(a, x, z, y)),
}
SECOND_ORDER_SINGLES = OperatorClass((i, a), (E(a, i),))


def _rotation(amplitude: str, *classes: OperatorClass) -> Expression:
    """A = T - T†"""
    cluster = sum((t * op for c in classes for t, op in zip(c.amplitudes(amplitude), c.components, strict=True)), ZERO)
    return normal_product(cluster - cluster.adjoint())


@cache
def rotation(order: int, exact_t2: bool = False) -> Expression:
    """A at one order. Beyond the first it has only the singles, unless `exact_t2` is set."""
    classes = AMPLITUDE_CLASSES.values() if order == 1 or exact_t2 else [SECOND_ORDER_SINGLES]
    return _rotation(f"t{order}", *classes)


A1 = rotation(1)

# The transformed operators exp(-A) O exp(A), order by order.


@cache
def series(operator: tuple[Expression, ...], highest: int, exact_t2: bool = False) -> Series:
    """For an operator that is given by its orders, with the amplitudes through the `highest` order."""
    return Series(operator, [rotation(order, exact_t2) for order in range(1, highest + 1)])


def _transformed(
    operator: tuple[Expression, ...], order: int, exact_t2: bool, bra: Operators, ket: Operators
) -> Expression:
    plain = series(operator, order).order(order, bra, ket)
    return series(operator, order, True).order(order, bra, ket) - plain if exact_t2 else plain


def transformed_hamiltonian(
    order: int, exact_t2: bool = False, *, bra: Operators = None, ket: Operators = None
) -> Expression:
    """H̃ at any order; with `exact_t2`, the part that this option adds. See `Series.order` for `bra` and `ket`."""
    return _transformed((H0, V), order, exact_t2, bra, ket)


def transformed_probe(
    probe: Expression, order: int, exact_t2: bool = False, *, bra: Operators = None, ket: Operators = None
) -> Expression:
    """ã, in the same way."""
    return _transformed((probe,), order, exact_t2, bra, ket)


@cache
def amplitude_source() -> Expression:
    """The second-order amplitudes solve <0|τ† (source + [H0, T])|0> = 0. At first order, the source is V."""
    return series((H0, V), 1).order(2, ket=1)


@cache
def unordered_amplitude_source() -> Expression:
    """The same source, with its commutators left as products."""
    first = 2 * V + H0 * A1 - A1 * H0
    return (first * A1 - A1 * first) / 2


# The basis of the eigenproblem.

inverse_nelec = Tensor("inverse_nelec", 0)
"""1/n for n active electrons, and 0 if there are none."""


@dataclass(frozen=True)
class Manifold:
    """The operators that take the reference to the ions: `primary` and the CASCI states are h0, the rest h1.

    A manifold of one total spin names the `averaged` one. CASCI states have their spin, so it shares their kernels.
    """

    name: str
    charge: int
    primary: OperatorClass
    satellites: tuple[OperatorClass, ...]
    has_casci_states: bool = True
    probe_spaces: tuple[Space, ...] = ORBITAL_SPACES
    averaged: Manifold | None = None

    def __post_init__(self) -> None:
        for members in (self.primary, *self.satellites):
            removed = {electrons_removed(term.operators) for each in members.components for term, _ in each}
            if removed != {self.charge}:
                raise ValueError(
                    f"the manifold {self.name} has the charge {self.charge}, but the operators of its class "
                    f"{members.name} make states of the charge {', '.join(map(str, sorted(removed)))}"
                )

    def probe(self, orbital: Index) -> Expression:
        if abs(self.charge) != 1:
            raise ValueError(
                f"one operator probes the charge +1 or -1, but the manifold {self.name} has the charge {self.charge}: "
                "pass a probe of your own, such as excitation(p, q), to transformed_probe"
            )
        return (annihilate if self.charge > 0 else create)(orbital, sigma)


def _valence(name: str, charge: int, averaged: Manifold | None = None) -> Manifold:
    """Written for ionization. Attachment is its mirror image: the adjoint, with core and virtual exchanged."""
    p, q, r = (i, j, a) if charge > 0 else (a, b, i)

    def ionize(orbital: Index, *excitation: Index) -> Expression:
        string = normal_product(annihilate(orbital, sigma) * E(*excitation))
        return string if charge > 0 else string.adjoint()

    def members(labels: tuple[Index, ...], *components: Expression) -> OperatorClass:
        return OperatorClass(tuple(sorted(labels)), components, projected=bool(averaged))

    def without_primary(operator: Expression) -> Expression:
        """Project out a_p|0>, written as a_p N/n |0> so that the result stays in its class."""
        bra = with_projector(ionize(q)) if averaged else ionize(q)
        overlap = expectation(bra.adjoint() * operator, averaged=not averaged) / 2
        return operator - normal_order(overlap * inverse_nelec() * ionize(q) * E(z, z))

    semi_internal = members((p,), ionize(p, y, x), ionize(x, y, p))
    return Manifold(
        name,
        charge,
        primary=members((p,), ionize(p)),
        satellites=(
            replace(semi_internal, dressed=tuple(map(without_primary, semi_internal.components))),
            members((r,), ionize(x, r, y)),
            members((p, q), ionize(p, x, q)),
            members((p, r), ionize(p, r, x), ionize(x, r, p)),
            members((p, q, r), ionize(p, r, q)),
        ),
        averaged=averaged,
    )


def _with_edge_hole(members: OperatorClass) -> list[OperatorClass]:
    """The core-valence separation: the parts of a class that empty at least one orbital of the edge."""
    holes = [label for label in members.labels if label.space == CORE]
    classes = [replace(members, narrowed=dict.fromkeys(holes, EDGE))] if holes else []
    if len(holes) == 2:
        exchanged = tuple(component.rename({i: j, j: i}) for component in members.components)
        classes.append(replace(members, components=members.components + exchanged, narrowed={i: EDGE, j: OUTER_CORE}))
    return classes


def _core(name: str, valence: Manifold) -> Manifold:
    return Manifold(
        name,
        valence.charge,
        primary=_with_edge_hole(valence.primary)[0],
        satellites=tuple(part for members in valence.satellites for part in _with_edge_hole(members)),
        has_casci_states=False,
        probe_spaces=(EDGE, OUTER_CORE, ACTIVE, VIRTUAL),
    )


IP = _valence("ip", +1)
EA = _valence("ea", -1)
CVS_IP = _core("cvs_ip", IP)
IP_MULTIPLETS = _valence("ip_multiplets", +1, averaged=IP)
EA_MULTIPLETS = _valence("ea_multiplets", -1, averaged=EA)
CVS_IP_MULTIPLETS = _core("cvs_ip_multiplets", IP_MULTIPLETS)
MANIFOLDS = (IP, EA, CVS_IP, IP_MULTIPLETS, EA_MULTIPLETS, CVS_IP_MULTIPLETS)
