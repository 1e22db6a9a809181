"""What the generated kernels are given. `mradc_generated.arguments` says what each argument is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from mradc_generated.arguments import ARGUMENTS, arguments_of
from mradc_generated.densities import RECIPES
from mradc_generated.support import Argument, array_name, contract
from mradc_runtime.active.multiplets import IonSpin, Projected
from mradc_runtime.base.storage import Storage
from mradc_runtime.base.threads import run_each
from mradc_runtime.integrals.blocks import Integrals, is_large, standard_order
from mradc_runtime.reference.zeroth_order import Reference

S = TypeVar("S")
T = TypeVar("T")

_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Operands:
    """Integrals, densities and amplitudes. Each is made when it is first asked for, and no value ever changes."""

    reference: Reference
    integrals: Integrals
    storage: Storage
    workers: int = 1
    spin: IonSpin | None = None
    _amplitudes: Mapping[str, Any] = field(default_factory=dict)
    _of_ion: dict[str, Any] = field(default_factory=dict)
    _of_spin: dict[str, Any] = field(default_factory=dict)
    _of_reference: dict[str, Any] = field(default_factory=dict)
    _blocks: dict[tuple[str, str, tuple[int, ...]], Any] = field(default_factory=dict)

    def with_amplitudes(self, tensors: Mapping[str, Any]) -> Operands:
        return replace(self, _amplitudes={**self._amplitudes, **tensors})

    def with_spin(self, spin: IonSpin) -> Operands:
        """For the kernels of one total spin of the ion."""
        return replace(self, spin=spin, _of_spin={"projected": Projected(self["ref"], spin)})

    def with_ion(self, **given: Any) -> Operands:
        """For some CASCI states, given as `ion` or by their transition densities."""
        return replace(self, _of_ion=given)

    def __getitem__(self, name: str) -> Any:
        argument = ARGUMENTS[name]
        if argument.kind == "size":
            return self.reference.size(argument.block)
        if argument.kind == "tensor":
            return self._block(argument.tensor, argument.block, argument.slots)
        made = self._of_ion if argument.of_ion else self._of_spin if _is_of_spin(name) else self._of_reference
        if name not in made:
            made[name] = self.reference.state() if name == "ref" else self.call(RECIPES[name])
        return made[name]

    def call(self, kernel: Callable[..., T]) -> T:
        return kernel(**{argument.name: self[argument.name] for argument in arguments_of(kernel)})

    def run_each(
        self, task: Callable[[S], T], items: Iterable[S], kernels: Iterable[Callable[..., Any]], workers: int = 0
    ) -> list[T]:
        """Independent tasks that call the given kernels, side by side if the plan allows it."""
        workers = workers or self.workers
        if workers > 1:
            for argument in dict.fromkeys(each for kernel in kernels for each in arguments_of(kernel)):
                self[argument.name]
        return run_each(task, items, workers)

    def release_large_integrals(self) -> None:
        """Frees memory. They are made again if a kernel asks for them."""
        self.integrals.release_large_blocks()
        for key in [key for key in self._blocks if is_large(key[1])]:
            del self._blocks[key]

    def close(self) -> None:
        """States and integrals are part of reference cycles, and would wait for the garbage collector."""
        self.integrals.close()
        self._of_reference.clear()
        self._blocks.clear()

    def _block(self, tensor: str, block: str, slots: tuple[int, ...]) -> Any:
        if (key := (tensor, block, slots)) not in self._blocks:
            self._blocks[key] = self._make_block(*key)
        return self._blocks[key]

    def _make_block(self, tensor: str, block: str, slots: tuple[int, ...]) -> Any:
        reference, plain = self.reference, tuple(range(len(block)))
        if tensor == "inverse_nelec":
            return np.array(1 / sum(reference.nelec) if any(reference.nelec) else 0.0)
        if slots != plain:
            axes = "".join("pqrs"[slot] for slot in slots)
            return contract(f"{axes}->{''.join(dict.fromkeys(axes))}", self._block(tensor, block, plain)).copy()
        if tensor == "h":
            return reference.block(reference.h, block)
        if tensor == "f":
            # A matrix that is exactly diagonal needs no GEMM.
            return np.where(abs(fock := reference.block(reference.fock, block)) < _ROUNDING, 0.0, fock)
        whole = block.replace("k", "c").replace("l", "c")
        order = standard_order(whole) if tensor == "eri" else plain
        if block == (stored := "".join(whole[axis] for axis in order)):
            return self.integrals.block(block) if tensor == "eri" else self._amplitudes[array_name(tensor, block)]
        edge = len(reference.spaces.get("k", ()))
        parts = [{"k": slice(edge), "l": slice(edge, None)}.get(block[axis], slice(None)) for axis in order]
        return self.storage.keep(self._block(tensor, stored, plain)[*parts].transpose(np.argsort(order)))


@cache
def _is_of_spin(name: str) -> bool:
    return name == "projected" or (
        name in RECIPES and any(_is_of_spin(each.name) for each in arguments_of(RECIPES[name]))
    )


def ion_arguments(kernels: Iterable[Callable[..., Any]]) -> list[Argument]:
    """Those that depend on the CASCI states, in the order of their names."""
    return sorted({argument for kernel in kernels for argument in arguments_of(kernel) if argument.of_ion})
