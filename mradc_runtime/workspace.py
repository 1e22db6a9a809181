"""Supplies the arguments of the generated kernels by their names, each made when it is first asked for."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, TypeVar

import numpy as np

from mradc_generated.densities import RECIPES
from mradc_generated.support import Array, contract
from mradc_runtime.integrals.base import Integrals, standard_order
from mradc_runtime.reference import Reference, reference_state
from mradc_runtime.storage import Storage
from mradc_runtime.threads import run_each

S = TypeVar("S")
T = TypeVar("T")


@cache
def argument_names(kernel: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(inspect.signature(kernel).parameters)


def depends_on_ion(name: str) -> bool:
    return name == "ion" or (name in RECIPES and any(map(depends_on_ion, argument_names(RECIPES[name]))))


class Workspace:
    """Integrals, densities and amplitudes. See `mradc_generated.support` for the names."""

    def __init__(self, reference: Reference, integrals: Integrals, storage: Storage, workers: int = 1) -> None:
        self.workers = workers
        self.reference, self.integrals, self.storage = reference, integrals, storage
        nelec = sum(reference.nelec)
        self._values: dict[str, Any] = {
            "ref": reference_state(len(reference.eri_active), reference.nelec, reference.ci),
            "inverse_nelec": np.array(1 / nelec if nelec else 0.0),
        }
        self._values |= {"n" + space: len(columns) for space, columns in reference.spaces.items()}

    def update(self, values: dict[str, Any]) -> None:
        self._values |= values

    def clear(self) -> None:
        self._values.clear()
        del self.integrals

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = self._make(name)
        return self._values[name]

    def release_virtual_integrals(self) -> None:
        self.integrals.release_virtual_blocks()
        self._values = {name: value for name, value in self._values.items() if name.count("v") < 3}

    def run_each(
        self,
        function: Callable[[S], T],
        items: Iterable[S],
        kernels: Iterable[Callable[..., Any]],
        workers: int | None = None,
    ) -> list[T]:
        """Independent tasks that call the given kernels, side by side if the plan allows it."""
        workers = workers or self.workers
        if workers > 1:
            for name in dict.fromkeys(name for kernel in kernels for name in argument_names(kernel)):
                if not depends_on_ion(name):
                    self[name]
        return run_each(function, items, workers)

    def call(self, kernel: Callable[..., T], local: dict[str, Any] | None = None) -> T:
        """Run a kernel. `local` holds the CASCI states, and collects what is made from them."""
        return kernel(**{name: self.lookup(name, local) for name in argument_names(kernel)})

    def lookup(self, name: str, local: dict[str, Any] | None) -> Any:
        if local is None or not depends_on_ion(name):
            return self[name]
        if name not in local:
            local[name] = self.call(RECIPES[name], local)
        return local[name]

    def orbital_energies(self, space: str) -> Array:
        return np.diagonal(self.reference.fock)[self.reference.spaces[space]]

    def _make(self, name: str) -> Any:
        if name in RECIPES:
            return self.call(RECIPES[name])
        tensor, block, *pattern = name.split("_")
        if pattern:
            axes = "".join("pqrs"[int(digit)] for digit in pattern[0])
            return contract(f"{axes}->{''.join(dict.fromkeys(axes))}", self[f"{tensor}_{block}"]).copy()
        if tensor in ("h", "f"):
            return self.reference.block(self.reference.h if tensor == "h" else self.reference.fock, block)
        whole = block.replace("k", "c").replace("l", "c")
        order = standard_order(whole) if tensor == "eri" else tuple(range(len(block)))
        stored = "".join(whole[axis] for axis in order)
        if block != stored:
            edge = self._values.get("nk")
            parts = [{"k": slice(edge), "l": slice(edge, None)}.get(block[axis], slice(None)) for axis in order]
            return self.storage.keep(self[f"{tensor}_{stored}"][*parts].transpose(np.argsort(order)))
        if tensor == "eri":
            return self.integrals.block(block)
        raise KeyError(f"{name} has not been computed")
