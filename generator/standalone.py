"""Kernels for any tensor expression over any spaces, as a module that needs only NumPy and opt_einsum."""

from __future__ import annotations

import keyword
import re
from collections.abc import Mapping, Sequence
from itertools import count
from types import ModuleType

from sqa import Expression, Factor, Index, Space, Tensor, Term
from sqa.printing import format_term
from sqa.states import Side
from sqa.tensors import DELTA

from .emit.function import Function
from .emit.listing import size_name
from .emit.templating import render
from .optimize.cost import CostModel
from .optimize.program import array_name
from .passes.kernels import Kernel, Packing

Equations = Mapping[str, tuple[Expression, Sequence[Index]]]
"""By the name of its function, an expression and the order of its free indices in the result."""

_RESERVED = re.compile(r"np|contract|view|result|Array|tmp\d+")


def emit(equations: Equations, sizes: Mapping[Space, int]) -> str:
    """The source of a module with one function for each equation.

    The contractions are planned for `sizes`, and run at any. A tensor t in the block "ov" is the
    keyword argument t_ov, and a density is passed under its own name.
    """
    costs = CostModel(sizes, largest=float("inf"))
    functions = []
    taken = {*equations, *(f.tensor.name for each, _ in equations.values() for term, _ in each for f in term.factors)}
    checker = next(name for n in count() if (name := "_check_shapes" + "_" * n) not in taken)
    for name, (expression, axes) in equations.items():
        expression = _counting_traces(expression.simplify())
        _check(name, expression, axes, sizes)
        result = Packing("result", tuple(axes), ())
        (target,) = result.views()
        summary = f"The tensor {name}[{','.join(map(str, axes))}]"
        kernel = Kernel(name, summary, "array", [(target, expression)], result)
        functions.append(Function(kernel, costs, checker).source(neighbours=equations))
    return render("standalone.py.j2", functions=functions, checker=checker, code="".join(functions))


def load(source: str) -> ModuleType:
    """Run the source from `emit` as a module, without a file."""
    module = ModuleType("kernels")
    exec(compile(source, "<emitted kernels>", "exec"), module.__dict__)
    return module


def _counting_traces(expression: Expression) -> Expression:
    """δ[i,i] is the size of its space, and becomes an argument such as count_o."""

    def replaced(factor: Factor) -> Factor:
        if factor.tensor == DELTA and factor.indices[0] == factor.indices[1]:
            return Factor(Tensor(f"count_{factor.indices[0].space.symbol}", 0), ())
        return factor

    return Expression.collect((Term(tuple(map(replaced, t.factors)), t.operators), value) for t, value in expression)


def _check(name: str, expression: Expression, axes: Sequence[Index], sizes: Mapping[Space, int]) -> None:
    if len(set(axes)) != len(axes) or (expression and set(axes) != expression.free):
        raise ValueError(f"{name}: the axes must list each of {sorted(expression.free)} once, got {list(axes)}")
    spaces = {index.space for index in axes} | {i.space for term, _ in expression for i in term.occurrences()}
    if missing := sorted(space.symbol for space in spaces - sizes.keys()):
        raise ValueError(f"{name}: sizes lacks the spaces {', '.join(missing)}")
    size_names = [size_name(space) for space in spaces]
    if len(set(size_names)) < len(spaces):
        raise ValueError(f"{name}: two of its spaces have the same symbol; give each its own")

    arguments: dict[str, tuple[Tensor, list[Space]]] = {}
    for term, _ in expression:
        if term.operators or any(isinstance(factor.tensor, Side) for factor in term.factors):
            raise ValueError(f"{name}: {format_term(term)} has operators or states; take its expectation() first")
        for factor in (factor for factor in term.factors if factor.tensor != DELTA):
            argument, meaning = array_name(factor), (factor.tensor, [index.space for index in factor.indices])
            if arguments.setdefault(argument, meaning) != meaning or argument in size_names:
                raise ValueError(f"{name}: {argument} in {format_term(term)} would name two things; rename a tensor")
    for word in (name, *size_names, *arguments):
        if not word.isidentifier() or keyword.iskeyword(word) or _RESERVED.fullmatch(word):
            raise ValueError(f"{name}: the code cannot use the name {word!r}; rename that kernel, tensor or space")
