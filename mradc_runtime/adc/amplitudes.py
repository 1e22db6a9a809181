"""Solves the amplitude equations."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mradc_generated.support import Block, OperatorClass, array_name, split
from mradc_runtime.adc.class_basis import ClassBasis, ClassSolution
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import Options
from mradc_runtime.kernels.operands import Operands
from mradc_runtime.kernels.selection import amplitude_classes

_LARGEST_AMPLITUDE = 1.0
"""Of a normalized excitation. Beyond it, perturbation theory breaks down."""
_LARGEST_UNSEEN = 0.4
"""The norm of that part of the amplitudes of a class which the reference does not see, but the ion may."""
_LEAST_SAFE_DAMPING = 0.003


class Amplitudes(NamedTuple):
    """Of one order. The first also gives the pc-NEVPT2 energy of each class that is not empty."""

    tensors: dict[str, Any]
    energies: dict[str, float]


def solve_amplitudes(order: int, operands: Operands, options: Options, log: Log, *, for_ions: bool) -> Amplitudes:
    """`operands` must have the lower orders. Only amplitudes that will act on ions are damped."""

    def solve(members: OperatorClass, sources: Block) -> Amplitudes:
        log.progress(f"class [{members.name}]")
        basis, energies = ClassBasis(members, operands, options), {}
        if basis.sectors:
            source, *others = (operands.call(part.kernel) for part in sources.contributions if part.order == order)
            source = sum(others, source)
            solution = basis.solve(source, options.damping if for_ions else 0, operands.storage.slab)
            energies = {members.name: float(solution.energy)} if order == 1 else {}
            del source, others
        else:
            solution = ClassSolution(np.zeros((*basis.shape, basis.width)))
        _check(solution, members.name, order, for_ions and options.damping < _LEAST_SAFE_DAMPING, log)
        parts = split(solution.amplitudes, *((operands["na"],) * rank for rank in members.ranks))
        tensors = zip(members.tensors[order - 1], parts, strict=True)
        return Amplitudes({array_name(*key): operands.storage.keep(part) for key, part in tensors}, energies)

    classes = amplitude_classes(options, order)
    kernels = [part.kernel for _, block in classes for part in block.contributions if part.order == order]
    kernels += [members.koopmans for members, _ in classes]
    # The last classes take longest, so they start first.
    solved = operands.run_each(lambda each: solve(*each), classes[::-1], kernels)[::-1]
    return Amplitudes(
        *({key: value for part in parts for key, value in part.items()} for parts in zip(*solved, strict=True))
    )


def _check(solution: ClassSolution, name: str, order: int, is_undamped: bool, log: Log) -> None:
    if not solution.largest < _LARGEST_AMPLITUDE:
        log.warn(
            f"an amplitude of class [{name}] is {solution.largest:.1f} at order {order}, so an intruder state "
            "spoils the perturbation series: enlarge the active space"
        )
    if is_undamped and solution.unseen > _LARGEST_UNSEEN:
        log.warn(
            f"excitations of class [{name}] nearly vanish on the reference, and their amplitudes have "
            f"the norm {solution.unseen:.2f} at order {order}. That can move roots by electronvolts, or give spurious "
            f"ones: use damping={Options.damping}"
        )
