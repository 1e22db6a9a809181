"""The symmetric part of a sum of generated operators, in which like strings are applied only once."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from mradc_generated.support import Array, State
from mradc_runtime.active.transpose import Pullback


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


def symmetrized_sum(operators: Iterable[Callable[[Any], Any]]) -> Callable[[State], State]:
    half = _Record() * 0.5
    total = reduce(add, (operator(half) + operator(Pullback()).pull(half) for operator in operators))
    chains = [(factor, steps) for factor, steps in total.chains if len(steps) != 1]
    strings: dict[tuple[str, str], Array] = {}
    for factor, step in ((factor, _standard(steps[0])) for factor, steps in total.chains if len(steps) == 1):
        strings[step[1:]] = strings.get(step[1:], 0) + factor * step.coefficient
    chains += [(1.0, (_Step(coefficient, *string),)) for string, coefficient in strings.items()]

    def apply(state: State) -> State:
        results = (reduce(lambda ket, step: ket.apply(*step), steps, state) * factor for factor, steps in chains)
        return reduce(add, results)

    return apply


def _standard(step: _Step) -> _Step:
    """A step without labels, with its orbitals and spins named in the order in which they appear."""
    words = step.operators.split()
    orbitals, spins = ("".join(dict.fromkeys(word[place] for word in words)) for place in (0, 1))
    names = dict(zip(orbitals, "pqrstu", strict=False)) | dict(zip(spins, "στρ", strict=False))
    rename = str.maketrans(names)
    coefficient = np.einsum(f"{step.subscripts.partition(',')[0]}->{orbitals}", step.coefficient)
    return _Step(coefficient, orbitals.translate(rename) + ",->", step.operators.translate(rename))
