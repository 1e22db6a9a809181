"""Densities in which some pairs of operators are weighted by a spin matrix, and not just summed over their spin.

The matrices are kept as spin labels of the bra: <polarized[σ,τ]| is spin_z[σ,τ] times the reference. So a spin
density is defined like any other density between two states.
"""

from __future__ import annotations

from fractions import Fraction
from functools import cache

from sqa.printing import format_term
from sqa.spaces import SPIN, Index
from sqa.spin import SpinMatrix, spin_projector, spin_z
from sqa.states import REFERENCE, Density, State, as_density, side, split_sides, state_of
from sqa.tensors import Factor, Term

_Marks = tuple[tuple[int, SpinMatrix], ...]
"""The slots of a density whose operators have a spin matrix, in ascending order."""


class _Weighted(State):
    """The reference times the spin matrices in its name. A user's own `State` may have the same name."""


def marked_lines(term: Term) -> list[Factor]:
    """The spin matrices that join a creator to an annihilator, or an operator to a spin label of the ket."""
    ends: dict[Index | None, bool | None] = {spin: creates for creates, _, spin in term.operators}
    ends |= dict.fromkeys(split_sides(term)[1].indices)
    return [
        factor
        for factor in term.factors
        if isinstance(factor.tensor, SpinMatrix) and len({ends[i] for i in factor.indices if i in ends}) == 2
    ]


def spin_matrices(state: State) -> list[SpinMatrix]:
    """The matrices that make such a bra of the reference, in the order of its labels; none for any other state."""
    by_name = {matrix.bra: matrix for matrix in (spin_z, spin_projector)}
    return [by_name[word] for word in state.name.split("_")] if isinstance(state, _Weighted) else []


def as_spin_density(term: Term) -> tuple[Term, Fraction]:
    """The term with a density in the place of its string, its states and its `marked_lines`; and its sign."""
    bra, ket, others = split_sides(term)
    matrices = marked_lines(term)
    if matrices and state_of(bra) != REFERENCE:
        raise ValueError(f"{format_term(term)} has a spin matrix in its string, which needs the reference as its bra")
    # An orbital may occur twice, so each operator gets a name of its own.
    string = tuple(op._replace(orbital=Index(op.orbital.space, f"#op{n}")) for n, op in enumerate(term.operators))
    orbitals = {new.orbital: old.orbital for new, old in zip(string, term.operators, strict=True)}
    marks = {op.orbital: matrix for op in string for matrix, spins in matrices if op.spin in spins}
    sign, (plain, indices) = as_density(Term((bra, ket), string).rename({s: t for _, (s, t) in matrices}))

    def slots(order: tuple[int, ...]) -> _Marks:
        return tuple((n, each) for n, m in enumerate(order) if isinstance(each := marks.get(indices[m]), SpinMatrix))

    order, order_sign = min(plain.group, key=lambda symmetry: slots(symmetry[0]))
    density = _spin_density(plain, slots(order)) if matrices else plain
    factor = Factor(density, tuple(orbitals.get(indices[slot], indices[slot]) for slot in order))
    return Term((*(other for other in others if other not in matrices), factor)), Fraction(sign * order_sign)


@cache
def _spin_density(plain: Density, marks: _Marks) -> Density:
    """The marked pairs lose their permutational symmetry with the others."""
    by_slot, operators = dict(marks), list(plain.definition.operators)
    lines: dict[Index, tuple[SpinMatrix, Index]] = {}
    for slot, matrix in marks:
        (n,) = (n for n, operator in enumerate(operators) if operator.orbital == plain.axes[slot])
        if (spin := operators[n].spin) and spin not in lines:
            lines[spin] = matrix, SPIN.anonymous[len(operators) + len(lines)]
            operators[n] = operators[n]._replace(spin=lines[spin][1])
    matrices = [matrix for matrix, _ in lines.values()]
    spins = tuple(index for old, (_, new) in lines.items() for index in (new, old))
    bra = Factor(side(_Weighted("_".join(matrix.bra for matrix in matrices)), len(spins), is_bra=True), spins)

    prefix = "".join(matrix.prefix for matrix in matrices)
    name = prefix + plain.name + ("" if plain.is_of_reference else "_" + "".join(map(str, by_slot)))
    symmetry = [each for each in plain.group if all(by_slot.get(m) == by_slot.get(n) for n, m in enumerate(each[0]))]
    density = Density(name, plain.rank, symmetry, plain.latex and rf"{{}}^{{\mathrm{{{prefix}}}}}{plain.latex}")
    density.definition = Term((bra, split_sides(plain.definition)[1]), tuple(operators))
    density.axes = plain.axes
    return density
