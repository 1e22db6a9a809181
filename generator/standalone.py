"""Kernels for any tensor expression over any spaces, as a module that needs only NumPy and opt_einsum."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from inspect import Parameter, signature
from types import ModuleType
from typing import Any

import numpy as np

from sqa import REFERENCE, Factor, Space, Tensor, Term
from sqa.numeric import Values

from .emit.listing import size_name
from .emit.names import Equations
from .emit.own_module import OwnModule


def emit(equations: Equations, sizes: Mapping[Space, int], *, max_rank: int | None = None) -> str:
    """The source of a module with one function for each equation.

    The contractions are planned for `sizes`, and run at any. A tensor t in the block "ov" is the
    keyword argument t_ov, and a density is passed under its own name. With `max_rank`, no density has more than
    twice as many active indices. The module also has a recipe for each argument that follows from others.
    """
    if max_rank is not None and (isinstance(max_rank, bool) or not isinstance(max_rank, int) or max_rank < 1):
        raise ValueError(f"max_rank is the highest rank of density to keep, such as 3 for dm3; got {max_rank!r}")
    return OwnModule(equations, sizes, max_rank).text()


def load(source: str) -> ModuleType:
    """Run the source from `emit` as a module, without a file."""
    module = ModuleType("kernels")
    exec(compile(source, "<emitted kernels>", "exec"), module.__dict__)
    return module


def supply(
    kernel: Callable[..., Any], given: Mapping[str, Any], sizes: Mapping[Space, int] | None = None
) -> dict[str, Any]:
    """The keyword arguments of an emitted kernel: those that are `given`, and the rest from its module's recipes.

    With the actual `sizes`, a block t_ov may also be cut from an array t over all orbitals, in the order of `sizes`.
    """
    recipes = getattr(kernel, "__globals__", {}).get("__recipes__", {})
    spaces = {space.symbol: space for space in sizes or {}}
    known: dict[str, Any] = {size_name(space): size for space, size in (sizes or {}).items()}
    known |= {f"count_{space.symbol}": np.array(float(size)) for space, size in (sizes or {}).items()}

    def value(name: str, users: tuple[str, ...]) -> Any:
        tensor, _, block = name.rpartition("_")
        if name in given:
            return _normalized(given[name]) if name == REFERENCE.name else given[name]
        if name in known:
            return known[name]
        if tensor in given and block and set(block) <= spaces.keys():
            indices = tuple(spaces[symbol].index(f"p{n}") for n, symbol in enumerate(block))
            factor = Factor(Tensor(tensor, len(block)), indices)
            return known.setdefault(name, Values(given, sizes or {}).array(factor, Term((factor,))))
        if name in recipes:
            return known.setdefault(name, recipes[name](**arguments(recipes[name], (name, *users))))
        hint = f", or the sizes by which to cut it from {tensor}" if tensor in given else ""
        raise ValueError(f"{name} is needed for {' for '.join(users)}: give it{hint}")

    def arguments(function: Callable[..., Any], users: tuple[str, ...]) -> dict[str, Any]:
        parameters = signature(function).parameters.values()
        return {p.name: value(p.name, users) for p in parameters if p.default is Parameter.empty or p.name in given}

    return arguments(kernel, (getattr(kernel, "__name__", "the kernel"),))


def _normalized(reference: Any) -> Any:
    """The algebra has set <0|0> to 1."""
    if not hasattr(reference, "density"):
        raise TypeError("ref must be a state: make one from a CI vector with mradc_runtime.ci_state(ci, norb, nelec)")
    if not abs((square := float(reference.density(reference, ",->", ""))) - 1) < 1e-8:
        raise ValueError(f"ref must be normalized, but <ref|ref> is {square:.10g}: divide the vector by its norm")
    return reference
