"""Runs a generated recipe backwards, which applies the transpose of what it does to a state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mradc_generated.support import Array
from mradc_runtime.active.states import States


@dataclass(frozen=True)
class Pullback:
    """Stands in for the state. `pull` takes a value of the shape of this one back to the shape of that state.

    `sigma` is the one value of its spin label that the state has, if it has such a label.
    """

    pull: Callable[[Any], Any] = lambda state: state
    sigma: int | None = None

    def apply(self, coefficient: Array, subscripts: str, operators: str) -> Pullback:
        own, source, target = subscripts.replace("->", ",").split(",")
        adjoint = " ".join(word[:2] + "†" * (len(word) == 2) for word in reversed(operators.split()))
        return Pullback(
            lambda state: self.pull(state.apply(coefficient, f"{own},{target}->{source}", adjoint)), self.sigma
        )

    def density(self, ket: States, subscripts: str, operators: str) -> Pullback:
        bra, source, axes = subscripts.replace("->", ",").split(",")
        return Pullback(
            lambda array: self.pull(ket.apply(array, f"{axes},{source}->{bra}", operators, first_spin=self.sigma))
        )

    def __add__(self, other: Pullback) -> Pullback:
        return Pullback(lambda state: self.pull(state) + other.pull(state), self.sigma)

    def __mul__(self, factor: float) -> Pullback:
        return Pullback(lambda state: self.pull(state * factor), self.sigma)
