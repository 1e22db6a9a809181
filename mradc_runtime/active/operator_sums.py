"""Sums of generated operators between states with S = Ms, in which like strings are applied only once.

What such a sum gives is right only after the projection on those states, which a `SpinBasis` makes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.states import States
from mradc_runtime.active.transpose import Pullback

_ONE_BODY, _TWO_BODY = ("pq,->", "pσ† qσ"), ("pqrs,->", "pσ† qτ† rτ sσ")


class _Step(NamedTuple):
    coefficient: Array
    subscripts: str
    operators: str


@dataclass(frozen=True)
class _Record:
    """Stands in for the state, and lists what is done to it: a sum of chains of steps, each with a factor."""

    chains: tuple[tuple[float, tuple[_Step, ...]], ...] = ((1.0, ()),)

    def apply(self, coefficient: Array, subscripts: str, operators: str) -> _Record:
        step = _Step(coefficient, subscripts, operators)
        return _Record(tuple((factor, (*steps, step)) for factor, steps in self.chains))

    def __add__(self, other: _Record) -> _Record:
        return _Record(self.chains + other.chains)

    def __mul__(self, scale: float) -> _Record:
        return _Record(tuple((scale * factor, steps) for factor, steps in self.chains))


def plain_sum(operators: Iterable[Callable[[Any], Any]]) -> Callable[[States], States]:
    return _merged(reduce(add, (operator(_Record()) for operator in operators)))


def symmetrized_sum(operators: Iterable[Callable[[Any], Any]]) -> Callable[[States], States]:
    half = _Record() * 0.5
    return _merged(reduce(add, (operator(half) + operator(Pullback()).pull(half) for operator in operators)))


def _merged(total: _Record) -> Callable[[States], States]:
    constant = sum(factor for factor, steps in total.chains if not steps)
    chains = [(factor, steps) for factor, steps in total.chains if len(steps) > 1]
    strings: dict[tuple[str, str], Array] = {}
    for factor, step in ((factor, _standard(steps[0])) for factor, steps in total.chains if len(steps) == 1):
        strings[step[1:]] = strings.get(step[1:], 0) + factor * step.coefficient

    def apply(state: States) -> States:
        ((nelec, _),) = state.components.values()
        result = state * constant
        for string, coefficient in _one_in_two(strings, sum(nelec)).items():
            result += state.apply(coefficient, *string)
        for factor, steps in chains:
            result += _chain(state, steps) * factor
        return result

    return apply


def _one_in_two(strings: dict[tuple[str, str], Array], nelec: int) -> dict[tuple[str, str], Array]:
    """Counting the other electrons makes a one-body operator a part of the two-body one, and saves its passes."""
    if nelec < 2 or _ONE_BODY not in strings or _TWO_BODY not in strings:
        return strings
    one, merged = strings[_ONE_BODY], {key: value for key, value in strings.items() if key != _ONE_BODY}
    merged[_TWO_BODY] = merged[_TWO_BODY] + one[:, None, None, :] * np.eye(len(one))[:, :, None] / (nelec - 1)
    return merged


def _chain(state: States, steps: tuple[_Step, ...]) -> States:
    """Through a state with one spin label, its component of lower Ms can stand for both.

    The other is S+ of it, since S+ destroys the ket. The second step's operator for that one is a commutator with S-,
    and the projection destroys what S- has made last.
    """
    first, *others = steps
    if len(others) != 1 or len(first.subscripts.partition("->")[2].partition("|")[2]) != 1:
        return reduce(lambda ket, step: ket.apply(*step), steps, state)
    adds_electron = 2 * first.operators.count("†") > len(first.operators.split())
    lower = state.apply(*first, first_spin=int(adds_electron))
    return (lower + lower.turned(into=0).turned(into=1)).apply(*others[0])


def _standard(step: _Step) -> _Step:
    """A step without labels, with its orbitals and spins named in the order in which they appear."""
    words = step.operators.split()
    orbitals, spins = ("".join(dict.fromkeys(word[place] for word in words)) for place in (0, 1))
    names = dict(zip(orbitals, "pqrstu", strict=False)) | dict(zip(spins, "στρ", strict=False))
    rename = str.maketrans(names)
    coefficient = np.einsum(f"{step.subscripts.partition(',')[0]}->{orbitals}", step.coefficient)
    return _Step(coefficient, orbitals.translate(rename) + ",->", step.operators.translate(rename))
