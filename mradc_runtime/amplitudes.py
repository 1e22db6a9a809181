"""Solves the amplitude equations."""

from __future__ import annotations

from typing import Any

import numpy as np

from mradc_generated.support import Block, OperatorClass, split
from mradc_runtime.class_basis import ClassBasis, Solution
from mradc_runtime.log import Log
from mradc_runtime.method import amplitude_classes
from mradc_runtime.options import Options
from mradc_runtime.workspace import Workspace

_LARGEST_AMPLITUDE = 1.0
"""Of a normalized excitation. Beyond it, perturbation theory breaks down."""
_LARGEST_UNSEEN = 0.4
"""The norm of that part of the amplitudes of a class which the reference does not see, but the ion may."""
_LEAST_SAFE_DAMPING = 0.003


class AmplitudeSolver:
    """Each order gives its tensors by the names that the kernels use, and the first also each class's energy."""

    def __init__(self, workspace: Workspace, options: Options, log: Log, *, for_ions: bool) -> None:
        self._for_ions = for_ions
        self._workspace, self._options, self._log = workspace, options, log
        self._bases: dict[str, ClassBasis] = {}

    def solve(self, order: int) -> dict[str, Any]:
        """The lower orders must be in the workspace."""
        classes = amplitude_classes(self._options, order)
        kernels: list[Any] = [
            part.kernel for _, block in classes for part in block.contributions if part.order == order
        ]
        kernels += [members.koopmans for members, _ in classes]
        # The last classes take longest, so they start first.
        parts = self._workspace.run_each(lambda each: self._solve(*each, order), classes[::-1], kernels)
        return {name: value for part in parts[::-1] for name, value in part.items()}

    def _solve(self, members: OperatorClass, sources: Block, order: int) -> dict[str, Any]:
        workspace, results = self._workspace, {}
        self._log.progress(f"class [{members.name}]")
        basis = self._bases.pop(members.name, None) or ClassBasis(members, workspace, self._options)
        if self._options.exact_t2 and order == 1:
            self._bases[members.name] = basis
        if basis.sectors:
            source, *others = (workspace.call(part.kernel) for part in sources.contributions if part.order == order)
            source = sum(others, source)
            damping = self._options.damping if self._for_ions else 0
            amplitudes, energy, largest, unseen = basis.solve(source, damping, workspace.storage.slab)
            if order == 1:
                results[f"e1 {members.name}"] = energy
            del source
        else:
            amplitudes, _, largest, unseen = Solution(np.zeros((*basis.shape, basis.width)))
        if not largest < _LARGEST_AMPLITUDE:
            self._log.warn(
                f"an amplitude of class [{members.name}] is {largest:.1f} at order {order}, so an intruder state "
                "spoils the perturbation series: enlarge the active space"
            )
        if self._for_ions and self._options.damping < _LEAST_SAFE_DAMPING and unseen > _LARGEST_UNSEEN:
            self._log.warn(
                f"excitations of class [{members.name}] nearly vanish on the reference, and their amplitudes have "
                f"the norm {unseen:.2f} at order {order}. That can move roots by electronvolts, or give spurious "
                f"ones: use damping={Options.damping}"
            )
        shapes = [(workspace["na"],) * block.count("a") for block in members.blocks]
        tensors = zip(members.blocks, split(amplitudes, *shapes), strict=True)
        return results | {f"t{order}{block}": workspace.storage.keep(tensor) for block, tensor in tensors}


def energies_by_class(results: dict[str, Any]) -> dict[str, float]:
    return {key.removeprefix("e1 "): float(value) for key, value in results.items() if key.startswith("e1 ")}
