"""States of the active space, and the densities between them.

A term `bra(...) * ket(...) * operators` stands for <bra|operators|ket>. A state may have labels, and
spin labels if it is one component of a spin tensor: a_xσ|0> has the label x and the spin label σ.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from sqa.expression import Expression
from sqa.latex import latex_name, places
from sqa.printing import display_names, format_term
from sqa.spaces import SPIN, Index
from sqa.spin import average_over_spin
from sqa.tensors import Factor, Operator, Symmetry, Tensor, Term, antisymmetric, exchange, fingerprint, parity


@dataclass(frozen=True)
class State:
    """A family of real states. An intermediate state has a `definition`, whose free indices are `axes`.

    `charge` is the number of electrons that it has fewer than the reference: 1 for a cation. It follows from a
    definition. If it is not known, no density of the state is taken to vanish.
    """

    name: str
    definition: Term | None = None
    axes: tuple[Index, ...] = ()
    charge: int | None = None

    def __post_init__(self) -> None:
        if self.charge is not None and (isinstance(self.charge, bool) or not isinstance(self.charge, int)):
            raise TypeError(f"the charge of the state {self.name} must be an integer, got {self.charge!r}")
        implied = 0 if self.name == "ref" else None
        if self.definition is not None and (parent := self.ancestors[-2].charge) is not None:
            implied = parent + electrons_removed(self.definition.operators)
        if implied is not None and self.charge not in (None, implied):
            raise ValueError(f"the state {self.name} has the charge {implied} by its definition, not {self.charge}")
        object.__setattr__(self, "charge", self.charge if implied is None else implied)

    def bra(self, *indices: Index) -> Expression:
        return side(self, len(indices), is_bra=True)(*indices)

    def ket(self, *indices: Index) -> Expression:
        return side(self, len(indices), is_bra=False)(*indices)

    @property
    def ancestors(self) -> tuple[State, ...]:
        """The states from which this one is made, the first of them first and itself last."""
        if self.definition is None:
            return (self,)
        return (*state_of(split_sides(self.definition)[1]).ancestors, self)


REFERENCE = State("ref")
"""The normalized state that a term has on each side on which it names none."""


class Side(Tensor):
    """A state as the bra or as the ket of a term."""

    state: State
    is_bra: bool

    def adjoint(self) -> Tensor:
        return side(self.state, self.rank, is_bra=not self.is_bra)


@cache
def side(state: State, rank: int, *, is_bra: bool) -> Side:
    if rank and state == REFERENCE:
        raise ValueError("the reference is one state, and takes no labels: name another State")
    label = _look(state, range(rank))
    look = rf"\langle {label}|" if is_bra else rf"|{label}\rangle"
    meaning = fingerprint((state.definition, state.axes, state.charge))
    tensor = Side.with_meaning(meaning, f"<{state.name}|" if is_bra else f"|{state.name}>", rank, (), look)
    tensor.state, tensor.is_bra, tensor.position = state, is_bra, -1 if is_bra else 1
    return tensor


def _look(state: State, slots: Sequence[int]) -> str:
    name = "0" if state == REFERENCE else rf"\mathrm{{{latex_name(state.name)}}}"
    return f"{name}_{{{places(slots)}}}" if slots else name


def state_of(factor: Factor) -> State:
    assert isinstance(factor.tensor, Side)
    return factor.tensor.state


def split_sides(term: Term) -> tuple[Factor, Factor, tuple[Factor, ...]]:
    """The bra, the ket and the other factors of a term."""
    sides: dict[bool, Factor] = {}
    others = []
    for factor in term.factors:
        if not isinstance(factor.tensor, Side):
            others.append(factor)
        elif sides.setdefault(factor.tensor.is_bra, factor) is not factor:
            raise ValueError(f"{format_term(term)} has two bras or two kets")
    bra, ket = (sides.get(is_bra) or Factor(side(REFERENCE, 0, is_bra=is_bra), ()) for is_bra in (True, False))
    return bra, ket, tuple(others)


class Density(Tensor):
    """A reduced density matrix. `definition` is its matrix element, with the free indices `axes`.

    The axes are the labels of the bra and of the ket, and then the orbitals. Spin-free densities list
    the operators whose spin belongs to a state, and then (creator, annihilator) pairs as PySCF does:
    dm2[p,q,r,s] = Σ <pσ† rτ† sτ qσ>. Spin-orbital ones list creators first: dm2[p,q,r,s] = <p† q† s r>.
    """

    definition: Term
    axes: tuple[Index, ...]

    @property
    def is_of_reference(self) -> bool:
        return is_between_references(self.definition)


def is_between_references(term: Term) -> bool:
    bra, ket, _ = split_sides(term)
    return state_of(bra) == state_of(ket) == REFERENCE


def electrons_removed(operators: Sequence[Operator]) -> int:
    return sum(-1 if operator.creates else 1 for operator in operators)


def vanishes_by_number(term: Term, electrons: int | None = None) -> bool:
    """Whether a normal-ordered active string cannot join its states, when the reference has so many `electrons`."""
    bra, ket = (state_of(each).charge for each in split_sides(term)[:2])
    if bra is not None and ket is not None and bra != ket + electrons_removed(term.operators):
        return True
    created = sum(operator.creates for operator in term.operators)
    needs = (bra, created), (ket, len(term.operators) - created)
    return electrons is not None and any(charge is not None and n > electrons - charge for charge, n in needs)


def oriented(term: Term) -> Term:
    """The term or its adjoint. States are real, so only the density with the simpler bra is needed."""
    left, right = (state_of(each).ancestors for each in split_sides(term)[:2])
    transpose = left[0] == right[0] and (len(left), left[-1].name) > (len(right), right[-1].name)
    return term.adjoint() if transpose else term


def contract_with_reference(term: Term, positions: Sequence[int]) -> Iterator[tuple[Term, Fraction]]:
    """Replace some normal-ordered active operators by their expectation value, whose density is the last factor."""
    string = tuple(term.operators[n] for n in positions)
    rest = [n for n in range(len(term.operators)) if n not in positions]
    if not string:
        yield term, Fraction(1)
    elif 2 * sum(operator.creates for operator in string) == len(string):
        remaining = tuple(term.operators[n] for n in rest)
        for weight, deltas, spin_free in average_over_spin(string):
            sign, density = as_density(Term((), spin_free))
            yield Term((*term.factors, *deltas, density), remaining), weight * sign * parity([*positions, *rest])


def as_density(term: Term) -> tuple[int, Factor]:
    """The density that equals the string of a term between its states, and its sign."""
    bra, ket, _ = split_sides(term)
    operators = term.operators
    ends = [index for index in bra.indices + ket.indices if index.space == SPIN] + [op.spin for op in operators]
    if loose := [spin for spin in ends if spin and ends.count(spin) == 1]:
        raise ValueError(
            f"{format_term(term)} is not spin-free: {display_names(term)[loose[0]]} is open, but a density between "
            "these states has no spin axis. Sum each spin between two operators or states"
        )
    spin_free = any(operator.spin for operator in operators)
    order, orbitals, pairs = _spin_free_layout(term, bra, ket) if spin_free else _spin_orbital_layout(operators)

    labels = [index for index in bra.indices + ket.indices if index.space != SPIN]
    axes = [index.space.anonymous[n] for n, index in enumerate(labels + [operators[m].orbital for m in orbitals])]
    spins: dict[Index, Index] = {}

    def spin_name(spin: Index) -> Index:
        return spins.setdefault(spin, SPIN.anonymous[len(spins)])

    label_axes = iter(axes)
    sides = tuple(
        Factor(tensor, tuple(spin_name(index) if index.space == SPIN else next(label_axes) for index in indices))
        for tensor, indices in (bra, ket)
    )
    string = tuple(
        Operator(creates, axes[len(labels) + orbitals.index(m)], spin and spin_name(spin))
        for m in order
        for creates, _, spin in [operators[m]]
    )
    density = _density(Term(sides, string), tuple(axes), pairs)
    return parity(order), Factor(density, (*labels, *(operators[m].orbital for m in orbitals)))


def _spin_orbital_layout(operators: tuple[Operator, ...]) -> tuple[list[int], list[int], int]:
    creators = [n for n, operator in enumerate(operators) if operator.creates]
    annihilators = [n for n, operator in enumerate(operators) if not operator.creates]
    return creators + annihilators, creators + annihilators[::-1], 0


def _spin_free_layout(term: Term, bra: Factor, ket: Factor) -> tuple[list[int], list[int], int]:
    """The positions of the operators in the standard string and on the axes, and the number of closed pairs."""
    place = {(operator.creates, operator.spin): n for n, operator in enumerate(term.operators)}
    slots = [index for index in bra.indices + ket.indices if index.space == SPIN]
    creators, annihilators = ([place[kind, s] for s in slots if (kind, s) in place] for kind in (True, False))
    pairs = [(n, place[False, s]) for (creates, s), n in place.items() if creates and (False, s) in place]
    order = creators + [p for p, _ in pairs] + [q for _, q in reversed(pairs)] + annihilators
    if len(order) != len(term.operators) or len(set(order)) != len(order):
        raise ValueError(f"{format_term(term)} is not spin-free: each spin must join a creator and an annihilator")
    return order, creators + annihilators + [n for pair in pairs for n in pair], len(pairs)


@cache
def _density(definition: Term, axes: tuple[Index, ...], pairs: int) -> Density:
    bra, ket, _ = split_sides(definition)
    operators = definition.operators
    rank = len(axes)
    symmetry: list[Symmetry]
    if any(operator.spin for operator in operators):
        creators = list(range(rank - 2 * pairs, rank, 2))
        annihilators = [slot + 1 for slot in creators]
        symmetry = exchange(rank, *zip(creators, annihilators, strict=True))
    else:
        creators = [axes.index(operator.orbital) for operator in operators if operator.creates]
        annihilators = sorted(axes.index(operator.orbital) for operator in operators if not operator.creates)
        symmetry = antisymmetric(rank, creators, annihilators)
    look = ""
    if is_between_references(definition):
        name = f"dm{len(creators)}"
        letter = "Gamma" if operators[0].spin else "gamma"
        look = f"\\{letter}^{{{places(creators)}}}_{{{places(annihilators)}}}"
        symmetry += exchange(rank, creators, annihilators)
    else:
        string = "".join("c" if operator.creates else "d" for operator in operators)
        name = "_".join(filter(None, ("tdm", state_of(bra).name, string, state_of(ket).name, _coupling(definition))))
    # States that differ may have one name.
    meaning = "" if is_between_references(definition) else fingerprint((bra.tensor, ket.tensor))
    density = Density.with_meaning(meaning, name, rank, symmetry, look)
    density.definition, density.axes = definition, axes
    density._over_spin_orbitals = operators[0].spin is None if operators else None
    return density


def _coupling(definition: Term) -> str:
    """Where each spin of the states leads, if there is a choice: a creator, an annihilator or another spin."""
    slots = [index for factor in definition.factors for index in factor.indices if index.space == SPIN]
    kinds = {operator.spin: "c" if operator.creates else "d" for operator in definition.operators}
    return "".join(kinds.get(spin, str(slots.index(spin))) for spin in slots) if len(slots) > 1 else ""
