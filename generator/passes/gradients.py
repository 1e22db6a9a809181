"""The couplings of the CASCI states again, as functions of the other side.

M[I,ν] is linear in the transition densities of |I>. For a vector r, the coefficients of those densities in
Σ M[I,ν] r[ν] are operators, and applying them gives M r over the whole active space of the ion.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from sqa import Density, Expression, Tensor, Term

from ..spaces import ACTIVE, ION, TRIAL
from .kernels import Kernel, Packing

_CALLS = 4
"""How often a growing set of CASCI states is expected to be corrected."""


def gradient(coupling: Kernel) -> Kernel:
    """From the explicit kernel of M between the CASCI states and a class."""
    assert coupling.result
    trial = Packing("r", (TRIAL.index("R"), *coupling.result.lead[1:]), coupling.result.parts)
    letters = tuple(ACTIVE.index(letter + '"') for letter in ACTIVE.letters)
    coefficients: dict[Density, list[tuple[Term, Fraction]]] = {}
    for view, (_, element) in zip(trial.views(), coupling.equations, strict=True):
        for term, value in (element * Tensor(view.array, len(view.indices))(*view.indices)).simplify():
            (factor,) = (each for each in term.factors if each.indices and each.indices[0].space == ION)
            assert isinstance(factor.tensor, Density)
            rest = Term(tuple(each for each in term.factors if each is not factor))
            names = dict(zip(factor.indices[1:], letters, strict=False))
            coefficients.setdefault(factor.tensor, []).append((rest.rename(names), value))

    densities = sorted(coefficients, key=lambda density: density.name)
    result = Packing("c", trial.lead[:1], tuple(letters[: density.rank - 1] for density in densities))
    equations = [(view, Expression.collect(coefficients[d])) for view, d in zip(result.views(), densities, strict=True)]
    summary = "The coefficient in Σ M[I,ν] r[ν] of each transition density that M takes, in alphabetical order"
    return replace(
        coupling, summary=summary, kind="map", equations=equations, result=result, trial=trial, repeats=_CALLS
    )
