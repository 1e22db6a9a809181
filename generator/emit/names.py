"""Refuses a user's equation if no function could stand for it."""

from __future__ import annotations

import keyword
import re
from collections.abc import Mapping, Sequence

from sqa import Density, Expression, Index, Space, Tensor
from sqa.printing import format_term
from sqa.states import Side
from sqa.tensors import DELTA

from ..optimize.program import array_name
from ..spaces import TRIAL
from .listing import size_name

Equations = Mapping[str, tuple[Expression, Sequence[Index]]]
"""By the name of its function, an expression and the order of its free indices in the result."""

_RESERVED = re.compile(r"np|contract|view|result|Array|tmp\d+|__\w+__")


def is_usable(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name) and not _RESERVED.fullmatch(name)


def require_pairs(equations: Mapping[str, object]) -> None:
    if not isinstance(equations, Mapping):
        raise TypeError(f'give the equations as {{"name": (expression, axes)}}, not as {type(equations).__name__}')
    for name, pair in equations.items():
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[1], Sequence)):
            raise TypeError(
                f"{name}: give (expression, axes), where axes lists the free indices, and is () for a number"
            )


def require_expression(name: str, expression: Expression, axes: Sequence[Index]) -> None:
    if not isinstance(expression, Expression):
        raise TypeError(f"{name}: give an Expression, such as the expectation() of a {type(expression).__name__}")
    if len(set(axes)) != len(axes) or (expression and set(axes) != expression.free):
        raise ValueError(f"{name}: the axes must list each of {sorted(expression.free)} once, got {list(axes)}")


def require_tensors(name: str, expression: Expression, axes: Sequence[Index]) -> None:
    require_expression(name, expression, axes)
    for term, _ in expression:
        if term.operators or any(isinstance(factor.tensor, Side) for factor in term.factors):
            raise ValueError(f"{name}: {format_term(term)} has operators or states; take its expectation() first")


def spaces_of(expression: Expression, axes: Sequence[Index]) -> set[Space]:
    return {index.space for index in axes} | {index.space for term, _ in expression for index in term.occurrences()}


def require_sizes(name: str, spaces: set[Space], sizes: Mapping[Space, int]) -> None:
    if missing := sorted(space.symbol for space in spaces - sizes.keys()):
        raise ValueError(f"{name}: sizes lacks the spaces {', '.join(missing)}")
    if len(set(map(size_name, spaces))) < len(spaces):
        raise ValueError(f"{name}: two of its spaces have the same symbol; give each its own")
    if TRIAL in spaces:
        raise ValueError(f"{name}: the space of MR-ADC's trial vectors is private; declare a Space of the kind LABEL")


def require_names(name: str, expression: Expression, axes: Sequence[Index]) -> None:
    size_names = list(map(size_name, spaces_of(expression, axes)))
    arguments: dict[str, tuple[Tensor, list[Space]]] = {}
    for term, _ in expression:
        for factor in (factor for factor in term.factors if factor.tensor != DELTA):
            argument, meaning = array_name(factor), (factor.tensor, [index.space for index in factor.indices])
            if arguments.setdefault(argument, meaning) != meaning or argument in size_names:
                remedy = "rename a tensor"
                if isinstance(factor.tensor, Density):
                    remedy = "a density is one array, so use one active space, and a name of its own for each State"
                raise ValueError(f"{name}: {argument} in {format_term(term)} would name two things; {remedy}")
    for word in (name, *size_names, *arguments):
        if not is_usable(word):
            raise ValueError(f"{name}: the code cannot use the name {word!r}; rename that kernel, tensor or space")
