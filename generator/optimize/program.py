"""Straight-line programs of binary contractions: the output of the optimizer, and the input of the templates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from sqa import Density, Factor, Index, Tensor
from sqa.states import Side

from ..spaces import TRIAL


class Ref(NamedTuple):
    """An array with an index on each axis. A repeated index selects a diagonal."""

    array: str
    indices: tuple[Index, ...]

    @property
    def varies(self) -> bool:
        """Whether it depends on the trial vectors."""
        return any(index.space == TRIAL for index in self.indices)


class Statement(NamedTuple):
    """target += coefficient * (one operand, or the product of two), broadcast over the axes that they lack."""

    target: Ref
    coefficient: Fraction
    operands: tuple[Ref, ...]

    @property
    def refs(self) -> tuple[Ref, ...]:
        return self.target, *self.operands

    @property
    def indices(self) -> set[Index]:
        return {index for ref in self.refs for index in ref.indices}

    def renamed(self, names: Mapping[str, str]) -> Statement:
        target, *operands = (Ref(names.get(array, array), indices) for array, indices in self.refs)
        return Statement(target, self.coefficient, tuple(operands))


class Diagonal(Tensor):
    """The elements of the tensor `whole` with repeated indices. `slots` gives the axis that each of its slots takes."""

    whole: Tensor
    slots: tuple[int, ...]


def array_name(factor: Factor) -> str:
    """The argument that holds a tensor: its name and its block. A suffix after a colon goes last."""
    if isinstance(factor.tensor, Side):
        return factor.tensor.state.name
    name, _, suffix = factor.tensor.name.partition(":")
    if isinstance(factor.tensor, Density) or any(index.space == TRIAL for index in factor.indices) or suffix == "whole":
        return name
    return "_".join(filter(None, (name, suffix or factor.block)))


def separate_traces(statement: Statement) -> Statement:
    """An anonymous index is a trace within one operand. Two operands must not share its name."""
    operands = tuple(
        Ref(array, tuple(i.space.index(f"trace{n}{i.name}") if i.is_anonymous else i for i in indices))
        for n, (array, indices) in enumerate(statement.operands)
    )
    return statement._replace(operands=operands)


def transpose(statements: Sequence[Statement]) -> list[Statement]:
    """The program of the transposed linear map. It uses the same constant operands, at the same cost."""
    return [
        Statement(source, coefficient, tuple(target if operand is source else operand for operand in operands))
        for target, coefficient, operands in reversed(statements)
        for source in operands
        if source.varies
    ]


def arrays_read(statements: Iterable[Statement]) -> set[str]:
    return {operand.array for statement in statements for operand in statement.operands}
