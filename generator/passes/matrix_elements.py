"""S, K, M, T and the right-hand sides, as matrix elements of operators.

Each is an active-space operator between named states here. `in_densities` finishes it.
"""

from __future__ import annotations

from collections.abc import Mapping

from sqa import Expression, Index, State, spin_projector, string_overlap, to_densities, trace_closed_spaces

from ..spaces import ION, sigma
from .rank_reduction import reduce_rank, require_limit

ion = State("ion")
"""Orthonormal states of the ion's active space, |Iσ> = Z_Iσ|0>. They need not be eigenstates."""
I = ION.index("I")  # noqa: E741
ION_OPERATOR = ion.ket(I, sigma)


def _spin_average(element: Expression, bra: Expression) -> Expression:
    return element / 2 if sigma in bra.free else element


def between(bra: Expression, operator: Expression) -> Expression:
    """<0| bra† operator |0>"""
    return _spin_average(trace_closed_spaces(bra.adjoint() * operator.simplify()), bra)


def liouvillian(bra: Expression, hamiltonian: Expression, ket: Expression) -> Expression:
    """<0| bra† [H, ket] |0>

    This is <bra|H|ket> - S <H> if |0> is an eigenstate of H, as far as bra† ket can tell.
    """
    if any(tensor.position for term, _ in ket for tensor, _ in term.factors):
        raise ValueError("a commutator needs an operator as its ket, not a State: put the State in the bra")
    left = bra.adjoint()
    element = trace_closed_spaces(left * hamiltonian * ket) - trace_closed_spaces(left * ket * hamiltonian)
    return _spin_average(element, bra)


def metric(bra: Expression, ket: Expression) -> Expression:
    """The scalar product of two operators in the coordinates of the unique spin-orbital strings."""
    return _spin_average(string_overlap(bra, ket), bra)


def active_operator(hamiltonian: Expression) -> Expression:
    """What remains of a Hamiltonian between states with a full core and empty virtuals, without its constant."""
    return trace_closed_spaces(hamiltonian).select(lambda term: term.operators)


def in_densities(element: Expression, narrowing: Mapping[Index, Index]) -> Expression:
    """The last steps of each derivation: no density above rank three, and labels in their subspaces."""
    reduced = reduce_rank(element)
    require_limit(reduced)
    # All spins are summed, so only the spin projector can tell the member with Ms = S from the whole multiplet.
    is_projected = any(tensor == spin_projector for term, _ in reduced for tensor, _ in term.factors)
    tensors = to_densities(reduced, averaged=not is_projected)
    return tensors.rename({old: new for old, new in narrowing.items() if old in tensors.free})
