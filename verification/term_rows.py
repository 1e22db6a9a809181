"""The two passes of the generator that must change no value: the optimizer, and the removal of the 4-RDM.

This is the only module that uses the generator. It derives the term lists again and adds them up one term at a time.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from fractions import Fraction
from functools import cache, partial
from importlib import import_module
from math import prod
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from generator.optimize.program import array_name
from generator.passes.kernels import Kernel as Equations
from generator.passes.kernels import Packing
from generator.passes.rank_reduction import exceeds_limit, reduce_rank
from generator.theory import catalog
from mradc_generated.densities import RECIPES
from mradc_generated.support import split
from sqa import Density, Expression, Factor, Index, Operator, Term, spin_projector, to_densities
from sqa.states import split_sides, state_of
from sqa.tensors import DELTA
from verification import active
from verification.active import DETERMINANT, Indexed, Symbol
from verification.classes import CHARGES
from verification.determinants import Array, Determinants
from verification.rows import ROUNDING, Kernel, Row, deviation, generated_kernels
from verification.runtime_states import as_reference, as_vectors
from verification.system import System, parameters

SYSTEM = System(na=4, nk=2, nl=3, nv=3, electrons=5, twice_spin=1, seed=6)
"""No determinant of all orbitals is needed here, so the core can be large. Five electrons have a 4-RDM when ionized."""


class Derivation(NamedTuple):
    kernels: dict[str, Equations]
    passes: list[tuple[Expression, Expression]]
    """Each expression that the 4-RDM pass has changed, before and after."""


def rows() -> Iterator[Row]:
    kernels = {name: kernel for name, kernel in generated_kernels().items() if not name.startswith("densities.")}
    for name, kernel in kernels.items():
        yield Row("optimizer", name, ROUNDING, partial(_optimizer_errors, name, kernel))
    reduced = (name for name, kernel in kernels.items() if any(map(_has_intermediate_state, parameters(kernel))))
    for module in dict.fromkeys(name.rpartition(".")[0] for name in reduced):
        yield Row("4-RDM pass", module, ROUNDING, partial(_pass_errors, module))


def _has_intermediate_state(name: str) -> bool:
    return name in RECIPES and any(each in RECIPES for each in parameters(RECIPES[name]))


@cache
def _derive(module: str) -> Derivation:
    """Derives a module, and listens to the 4-RDM pass wherever the generator calls it."""
    passes = []

    def listen(before: Expression, **options: Any) -> Expression:
        after = reduce_rank(before, **options)
        # What stays above the limit is not used: the generator only tries the pass there, and then makes chains.
        if before.select(exceeds_limit) and not after.select(exceeds_limit):
            passes.append((before, after))
        return after

    found = [each for each in catalog.modules() if each.path == module.replace(".", "/")]
    if not found:
        raise LookupError(f"the generator does not derive {module}: run 'make equations'")
    with ExitStack() as stack:
        for name, caller in list(sys.modules.items()):
            if name.startswith("generator.") and getattr(caller, "reduce_rank", None) is reduce_rank:
                stack.enter_context(patch.object(caller, "reduce_rank", listen))
        return Derivation({kernel.name: kernel for kernel in found[0].kernels()}, passes)


class Evaluator:
    """Adds up terms with the tensors of SYSTEM, or with those in `arrays`."""

    def __init__(self, module: str) -> None:
        self.charge = CHARGES.get(module.partition(".")[0], 0)
        self.arrays: dict[str, Array] = {}

    def shape(self, indices: Iterable[Index]) -> tuple[int, ...]:
        def size(space: str) -> int:
            if space == "I":
                return len(SYSTEM.explicit("ion", self.charge))
            return 2 if space == "R" else len(SYSTEM.spaces[space])

        return tuple(size(index.space.symbol) for index in indices)

    def total(self, terms: Iterable[tuple[Term, Fraction]], axes: Sequence[Index]) -> Array:
        """A term that lacks an axis is the same all along it."""
        total = np.zeros(self.shape(axes))
        for term, coefficient in terms:
            tensors = [Indexed(self._array(factor), factor.indices) for factor in term.factors]
            if term.operators:
                reference = Indexed(SYSTEM.reference, (DETERMINANT,))
                tensors = [reference, active.operate(_symbols(term.operators), reference, tensors, axes)]
            present = [axis for axis in axes if any(axis in tensor.indices for tensor in tensors)]
            value = active.contract(tensors, present) if tensors else np.ones(())
            total += float(coefficient) * np.expand_dims(value, [n for n, x in enumerate(axes) if x not in present])
        return total

    def packed(self, equations: Equations) -> Array:
        """The tensors of a kernel, laid out as `mradc_generated.support` describes."""
        assert (packing := equations.result)
        tensors = (self.total(terms, target.indices) for target, terms in equations.equations)
        lead, heights = self.shape(packing.lead), [prod(self.shape(part)) for part in packing.parts]
        if not packing.columns:
            return np.concatenate([tensor.reshape(*lead, -1) for tensor in tensors], axis=-1)
        layers = [
            np.block([[next(tensors).reshape(*lead, height, -1) for _ in packing.columns] for height in heights])
            for _ in range(packing.depth)
        ]
        return np.array(layers)

    def random_vectors(self, packing: Packing) -> Array:
        """Fills the tensors of a packed stack of vectors, and returns the stack."""
        shapes = [self.shape(part) for part in packing.parts]
        vectors = SYSTEM.random(packing.array, *self.shape(packing.lead), sum(map(prod, shapes)))
        self.arrays |= {view.array: part for view, part in zip(packing.views(), split(vectors, *shapes), strict=True)}
        return vectors

    def _array(self, factor: Factor) -> Array:
        if factor.tensor == DELTA:
            return np.eye(self.shape(factor.indices)[0])
        name = array_name(factor)
        if name not in self.arrays:
            if isinstance(factor.tensor, Density) and name not in RECIPES:
                states = {name: SYSTEM.explicit(name, self.charge) for name in _state_names(factor.tensor)}
                self.arrays[name] = _density(factor.tensor, states)
            else:
                self.arrays[name] = SYSTEM.argument(name, self.charge)
        return self.arrays[name]


def _symbols(operators: Iterable[Operator]) -> list[Symbol]:
    return [Symbol(operator.creates, operator.orbital, operator.spin) for operator in operators]


def _state_names(density: Density) -> list[str]:
    return [state_of(side).name for side in split_sides(density.definition)[:2]]


def _density(density: Density, states: Mapping[str, Array]) -> Array:
    """A density that no recipe makes, such as the 4-RDM, from explicit vectors."""
    sides = split_sides(density.definition)[:2]
    bra, ket = (Indexed(states[state_of(side).name], (*side.indices, DETERMINANT)) for side in sides)
    return active.density(bra, _symbols(density.definition.operators), ket, density.axes)


def _optimizer_errors(name: str, kernel: Kernel) -> Iterator[float]:
    module, _, function = name.rpartition(".")
    derived = _derive(module).kernels
    generated = vars(import_module("mradc_generated." + module))
    if function not in derived or any(each not in generated for each in derived):
        raise LookupError(f"the generator derives {', '.join(derived)} for {module}: run 'make equations'")
    equations, evaluator = derived[function], Evaluator(module)
    value = SYSTEM.call(kernel, evaluator.charge)
    if equations.kind == "operator":
        yield _operator_error(value, equations, evaluator)
    elif equations.kind == "map":
        assert equations.trial and equations.result
        right, left = evaluator.random_vectors(equations.trial), evaluator.random_vectors(equations.result)
        expected = evaluator.packed(equations)
        yield deviation(value.apply(right), expected)
        yield deviation(_products(value.apply_transposed(left), right), _products(left, expected))
    else:
        yield deviation(value, evaluator.packed(equations))


def _products(left: Array, right: Array) -> Array:
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T


def _operator_error(operator: Any, equations: Equations, evaluator: Evaluator) -> float:
    """<ψ|X|ψ> for a random ψ, where the plain X is a constant and a coefficient tensor for each string."""
    for target, terms in equations.equations:
        evaluator.arrays[target.array] = evaluator.total(terms, target.indices)
    bits, vector = Determinants(SYSTEM.na, SYSTEM.electrons, [SYSTEM.twice_spin]).bits, np.zeros(4**SYSTEM.na)
    vector[bits] = SYSTEM.random("ψ", len(bits))
    state = as_reference(vector, SYSTEM.na, SYSTEM.electrons, SYSTEM.twice_spin)
    states = {"ref": as_vectors(state), "eri_aaaa": SYSTEM.argument("eri_aaaa")}
    expected = 0.0
    for target, _ in equations.equations:
        density = np.ones(())
        if string := equations.strings.get(target.array):
            made = [name for name in _state_names(string) if name != "ref"]
            density = _density(string, states | {n: active.evaluate(RECIPES[n].__doc__ or "", states) for n in made})
        expected += float(np.vdot(evaluator.arrays[target.array], density))
    return deviation(states["ref"] @ as_vectors(operator(state)), expected)


def _pass_errors(module: str) -> Iterator[float]:
    """The terms that the pass has removed, with their explicit densities, against those that it has put there."""
    evaluator = Evaluator(module)
    for before, after in _derive(module).passes:
        removed = before.select(exceeds_limit)
        averaged = all(tensor != spin_projector for term, _ in before for tensor, _ in term.factors)
        old, new = (to_densities(each, averaged=averaged) for each in (removed, after - (before - removed)))
        axes = sorted(old.free)
        expected = evaluator.total(old, axes)
        if not expected.any():
            raise ValueError("the terms of high rank vanish in the test system, so nothing is compared")
        yield deviation(evaluator.total(new, axes), expected)
