"""The public check."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sqa import SPIN, Density, Expression, Index, Kind, MatrixElement, Space, expectation, trace_closed_spaces
from sqa.expression import as_expression
from sqa.numeric import Array
from sqa.states import split_sides, state_of, vanishes_by_number

from ..emit.names import require_pairs
from ..emit.own_module import factors_of, with_inputs
from ..optimize.program import array_name
from ..standalone import emit, load, supply
from .differences import WholeSpace
from .model import Model

Subject = Expression | MatrixElement

_MOST_ACTIVE, _MOST_IN_SERIES = 12, 16
"""In spin orbitals."""


class CheckError(AssertionError):
    """Kernels differ from the determinants. `blocks` has, for each, the fewest blocks of tensors that show it."""

    def __init__(self, message: str, blocks: Mapping[str, Sequence[str]] | None = None) -> None:
        super().__init__(message)
        self.blocks = dict(blocks or {})


def check(
    operators: Mapping[str, tuple[Subject, Sequence[Index]]],
    kernels: Any = None,
    *,
    sizes: Mapping[Space, int] | None = None,
    electrons: int | None = None,
    spin: int | None = None,
    averaged: bool = True,
    arrays: Mapping[str, ArrayLike] | None = None,
    tolerance: float = 1e-8,
    seed: int = 0,
) -> dict[str, float]:
    """Compare kernels with the expectation values of their operators over explicit determinants, on random tensors.

    `operators` is what `emit` takes, before `expectation`. `kernels` is the module, its source, or a dict of
    functions; without it they are derived and emitted here. Returns each relative deviation, or raises `CheckError`.

    The random reference has `electrons` in its active spaces. With spin labels it is the ensemble of a multiplet with
    2S = `spin`, or with `averaged=False` one state with 2Ms = `spin`. `arrays` are used in place of random ones.
    """
    require_pairs(operators)
    if not operators:
        raise ValueError("there is no operator to check")
    kernels = load(kernels) if isinstance(kernels, str) else kernels
    deviations, messages, blocks = {}, [], {}
    for name, (subject, axes) in operators.items():
        model = random_model(name, subject, axes, sizes or {}, electrons, spin, averaged, arrays, seed)
        case = _Case(name, subject, axes, kernels, model, averaged)
        deviations[name], worst = case.compare(every_term=True)
        if not deviations[name] <= tolerance:
            blocks[name] = case.fewest_blocks(tolerance)
            result = "".join(axis.space.symbol for axis in axes)
            messages.append(
                f"{name}[{','.join(map(str, axes))}]{f', the block {result},' * bool(axes)} differs from the "
                f"determinants: {worst}."
                + f" It does so even if all tensors vanish but {', '.join(blocks[name])}."
                * bool(blocks[name])
            )
    if messages:
        raise CheckError("\n".join(messages), blocks)
    return deviations


class _Case:
    """One kernel, with its operator and the system in which they meet."""

    def __init__(
        self, name: str, subject: Subject, axes: Sequence[Index], kernels: Any, model: Model, averaged: bool
    ) -> None:
        self._name, self._subject, self._axes, self._model, self._averaged = name, subject, axes, model, averaged
        if kernels is None:
            kernels = load(emit({name: (self._derived(), axes)}, model.sizes))
        kernel = kernels.get(name) if isinstance(kernels, Mapping) else getattr(kernels, name, None)
        if not callable(kernel):
            raise ValueError(f"the kernels have no function {name}")
        self._kernel: Callable[..., Array] = kernel

        # A function without recipes takes its densities and quotients as the algebra defines them.
        recipes = getattr(kernel, "__globals__", {}).get("__recipes__", {})
        lacking = set(signature(kernel).parameters) - {*recipes, *model.inputs()}
        self._defined = {}
        if lacking - {prefix + space.symbol for space in model.sizes for prefix in ("n", "count_")}:
            factors = with_inputs(factors_of(self._derived()))
            self._defined = {array_name(factor): factor for factor in factors if array_name(factor) in lacking}

    def compare(self, *, every_term: bool = False) -> tuple[float, str]:
        """The largest deviation over the largest element, and where it is."""
        model, subject = self._model, self._subject
        given = model.inputs() | {name: model.array(factor) for name, factor in self._defined.items()}
        try:
            arguments = supply(self._kernel, given, model.sizes)
        except ValueError as error:
            raise CheckError(f"{self._name} does not fit its operator: {error}, but the operator lacks it") from error
        for name, array in arguments.items() if every_term else ():
            if isinstance(array, np.ndarray) and not np.abs(array).max() > 1e-12 and name not in model.given:
                raise ValueError(
                    f"{self._name}: {name} vanishes with {_describe(model)}, so its terms would go unchecked. "
                    "Give larger sizes, or other electrons or spin"
                )
        found = np.asarray(self._kernel(**arguments))
        if isinstance(subject, MatrixElement):
            expected = WholeSpace(model, subject).value(self._axes)
        else:
            expected = model.value(subject, self._axes)
        if found.shape != expected.shape:
            return np.inf, f"it has the shape {found.shape}, and not {expected.shape}"
        errors = np.abs(found - expected)
        place = np.unravel_index(np.argmax(errors), errors.shape)
        worst = f"{found[place]:.8g} against {expected[place]:.8g}" + f" at {list(map(int, place))}" * bool(place)
        return float(errors[place] / max(np.abs(expected).max(), 1.0)), worst

    def fewest_blocks(self, tolerance: float) -> list[str]:
        """Sets blocks to zero, many at a time, for as long as the kernel still differs."""
        zero: list[str] = []

        def discard(blocks: list[str]) -> None:
            self._model.set_to_zero([*zero, *blocks])
            if not self.compare()[0] <= tolerance:
                zero.extend(blocks)
            elif len(blocks) > 1:
                discard(blocks[: len(blocks) // 2])
                discard(blocks[len(blocks) // 2 :])

        discard(sorted(self._model.blocks))
        return sorted(set(self._model.blocks) - set(zero))

    def _derived(self) -> Expression:
        if isinstance(self._subject, MatrixElement):
            return self._subject.expectation(averaged=self._averaged)
        return expectation(self._subject, averaged=self._averaged)


def random_model(
    name: str,
    subject: Subject,
    axes: Sequence[Index],
    sizes: Mapping[Space, int],
    electrons: int | None = None,
    spin: int | None = None,
    averaged: bool = True,
    arrays: Mapping[str, ArrayLike] | None = None,
    seed: int = 0,
) -> Model:
    """With all that the operator needs. What is not given is chosen so that no term vanishes."""
    parts = _parts(name, subject, axes)
    factors = list(with_inputs([factor for part in parts for factor in factors_of(part)]))
    strings = [term.operators for part in parts for term, _ in part]
    strings += [factor.tensor.definition.operators for factor in factors if isinstance(factor.tensor, Density)]
    indices = [*axes, *(index for factor in factors for index in factor.indices)]
    indices += [index for string in strings for operator in string for index in operator[1:] if index]
    spaces = sorted({index.space for index in indices} | {SPIN}, key=lambda space: space.key)
    spatial = any(operator.spin for string in strings for operator in string)
    if spatial and not all(operator.spin for string in strings for operator in string):
        raise ValueError(f"{name} has both spin orbitals and spin labels; use one kind of operator")

    is_series = isinstance(subject, MatrixElement)
    chosen = {space: space.dimension or sizes.get(space, _size(space, spaces, spatial, is_series)) for space in spaces}
    if min(chosen.values()) < 1:
        raise ValueError(f"{name}: an empty space would leave its terms unchecked; give sizes from 1 on")
    modes = {space: size * (2 if spatial else 1) for space, size in chosen.items() if space.has_orbitals}
    active = sum(n for space, n in modes.items() if space.kind is Kind.ACTIVE)
    if max([active, *modes.values()]) > _MOST_ACTIVE or (is_series and sum(modes.values()) > _MOST_IN_SERIES):
        raise ValueError(
            f"{name}: explicit determinants take at most {_MOST_ACTIVE} spin orbitals in the active spaces or in any "
            f"other, and {_MOST_IN_SERIES} in all for a series; give smaller sizes"
        )
    if electrons is None or not active:
        fewest = _fewest_electrons(subject) if active else 0
        electrons = max(min(4, max(active - 2, active // 2)), fewest)
        if spin is not None and spatial and electrons > 0 and (electrons - spin) % 2:
            electrons += -1 if electrons > fewest else 1
    if not 0 <= electrons <= active:
        raise ValueError(f"{name}: {active} active spin orbitals cannot hold {electrons} electrons: give larger sizes")
    spin = electrons % 2 if spin is None else spin
    return Model(
        factors, chosen, arrays or {}, spatial=spatial, electrons=electrons, spin=spin, averaged=averaged, seed=seed
    )


def _parts(name: str, subject: Subject, axes: Sequence[Index]) -> list[Expression]:
    if isinstance(subject, MatrixElement):
        sides = [as_expression(side) for side in (subject.bra, subject.ket)]
        parts = [*sides, *subject.series.operator, *subject.series.generator]
        free = sides[0].free ^ sides[1].free ^ {index for part in subject.series.operator for index in part.free}
    elif isinstance(subject, Expression):
        parts, free = [subject], subject.free if subject else frozenset(axes)
    else:
        raise TypeError(f"{name}: give an Expression or a MatrixElement, not {type(subject).__name__}")
    if len(set(axes)) != len(axes) or free != set(axes):
        raise ValueError(f"{name}: the axes must list each of {sorted(free)} once, got {list(axes)}")
    return parts


def _fewest_electrons(subject: Subject) -> int:
    """With fewer, the highest density would vanish, and a kernel could leave out its terms."""
    strings = subject.active_operator() if isinstance(subject, MatrixElement) else trace_closed_spaces(subject)
    needs = [0]
    for term, _ in strings.select(lambda term: not vanishes_by_number(term)):
        for side, creates in zip(split_sides(term)[:2], (True, False), strict=True):
            if (charge := state_of(side).charge) is not None:
                needs.append(charge + sum(operator.creates == creates for operator in term.operators))
    return max(needs)


def _size(space: Space, spaces: Sequence[Space], spatial: bool, is_series: bool) -> int:
    """Large enough for a 4-RDM and for triple excitations. Unequal sizes show a transposed block."""
    alike = sum(other.kind is space.kind for other in spaces)
    is_crowded = is_series and any(other.kind is Kind.ACTIVE for other in spaces)
    if not space.has_orbitals:
        return 2
    if space.kind is Kind.ACTIVE:
        return max((3 if is_crowded else 4) * (1 if spatial else 2) // alike, 1)
    if is_crowded or alike > 1:
        return 2 if spatial else 3
    return (2 if spatial else 4) + (space.kind is Kind.VIRTUAL)


def _describe(model: Model) -> str:
    sizes = ", ".join(f"{size} in {space.symbol}" for space, size in model.sizes.items() if space.has_orbitals)
    return f"the orbitals {sizes} and {model.electrons} active electrons"
