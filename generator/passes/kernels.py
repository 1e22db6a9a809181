"""The shapes that an equation can take as a generated function."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from sqa import Density, Expression, Factor, Index, State
from sqa.states import split_sides, state_of

from ..optimize.cost import CostModel
from ..optimize.optimizer import Optimizer
from ..optimize.program import Ref, Statement, separate_traces
from ..optimize.sharing import share_contractions
from ..spaces import TRIAL, TYPICAL_SIZES
from .chains import ChainPlanner, Link
from .rank_reduction import MAX_ACTIVE_INDICES

Axes = tuple[Index, ...]


@dataclass(frozen=True)
class Packing:
    """How the tensors of a class share one array: `lead` axes, then the flattened `parts` side by side.

    With `columns` it is a stack of matrices, whose rows are packed from `parts`: one for each entry of
    `exchanges`, which lists the pairs of labels that differ between bra and ket. Without `parts` it is one
    tensor with the axes `lead`.
    """

    array: str
    lead: Axes
    parts: tuple[Axes, ...]
    columns: tuple[Axes, ...] = ()
    exchanges: tuple[tuple[Axes, ...], ...] = ()

    @property
    def depth(self) -> int:
        return len(self.exchanges)

    def views(self) -> list[Ref]:
        """The tensors, in the order in which the generated code unpacks them."""
        if not self.parts:
            return [Ref(self.array, self.lead)]
        if not self.columns:
            return [Ref(f"{self.array}_{n}", self.lead + part) for n, part in enumerate(self.parts)]
        return [
            Ref(f"{self.array}{layer}_{m}{n}", self.lead + row + column)
            for layer in range(self.depth)
            for m, row in enumerate(self.parts)
            for n, column in enumerate(self.columns)
        ]


@dataclass(frozen=True)
class Kernel:
    """A generated function and its equations, one for each of the tensors that it fills.

    - "array" returns `result`.
    - "chain" does too, from equations whose operators are applied to the reference.
    - "map" returns the linear map from `trial` to `result`, which is expected to run `repeats` times.
    - "operator" returns an active-space operator: each output is the coefficient of one of `strings`.

    A kernel with an `order` is a contribution to the matrix or vector of its module.
    """

    name: str
    summary: str
    kind: Literal["array", "chain", "map", "operator"]
    equations: Sequence[tuple[Ref, Expression]]
    result: Packing | None = None
    trial: Packing | None = None
    repeats: int = 1
    strings: dict[str, Density] = field(default_factory=dict)
    order: int | None = None
    exact_t2: bool = False

    def __len__(self) -> int:
        return sum(len(expression) for _, expression in self.equations)

    def optimize(self, costs: CostModel | None = None) -> tuple[list[Statement], list[Link]]:
        """The contractions of arrays, and the operations on states that follow them in a chain.

        Without `costs`, they are planned for the typical sizes of MR-ADC.
        """
        costs = costs or CostModel(TYPICAL_SIZES, repeated=TRIAL, repeats=self.repeats, max_active=MAX_ACTIVE_INDICES)
        optimizer = Optimizer(costs)
        chains = ChainPlanner(optimizer)
        for target, expression in self.equations:
            (chains if self.kind == "chain" else optimizer).accumulate(target, expression)
        return share_contractions(list(map(separate_traces, optimizer.statements)), costs), chains.links

    def factors(self) -> set[Factor]:
        return {factor for _, expression in self.equations for term, _ in expression for factor in term.factors}

    def recipes(self) -> list[Density | State]:
        """The densities and the intermediate states that have to be made for it."""
        densities = {tensor for tensor, _ in self.factors() if isinstance(tensor, Density)}
        sides = (side for density in densities for side in split_sides(density.definition)[:2])
        states = {state for side in sides for state in state_of(side).ancestors[1:]}
        return sorted([*densities, *states], key=lambda item: item.name)
