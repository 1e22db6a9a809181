"""Solves the amplitude equations."""

from __future__ import annotations

from typing import Any

import numpy as np

from mradc_generated.support import Block, OperatorClass, split
from mradc_runtime.class_basis import ClassBasis
from mradc_runtime.log import Log
from mradc_runtime.method import amplitude_classes
from mradc_runtime.options import Options
from mradc_runtime.workspace import Workspace

_LARGEST_AMPLITUDE = 1.0
"""Beyond it perturbation theory breaks down: for the reference if the excitation is normalized, else for the ion."""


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
        damping = self._options.damping if self._for_ions else 0
        basis = self._bases.pop(members.name, None) or ClassBasis(members, workspace, self._options, damping)
        if self._options.exact_t2 and order == 1:
            self._bases[members.name] = basis
        if basis.sectors:
            source, *others = (workspace.call(part.kernel) for part in sources.contributions if part.order == order)
            source = sum(others, source)
            amplitudes, energy, largest = basis.solve(source, workspace.storage.slab)
            if order == 1:
                results[f"e1 {members.name}"] = energy
            del source
        else:
            amplitudes, largest = np.zeros((*basis.shape, basis.width)), 0.0
        if not largest < _LARGEST_AMPLITUDE:
            self._log.warn(
                f"an amplitude of class [{members.name}] is {largest:.1f} at order {order}, so an intruder state "
                "spoils the perturbation series: enlarge the active space, or raise eta_s"
            )
        elif (
            self._for_ions
            and (coefficient := max(amplitudes.max(initial=0), -amplitudes.min(initial=0))) > _LARGEST_AMPLITUDE
        ):
            threshold = "eta_s" if members.dressing else "eta_d"
            self._log.warn(
                f"an excitation of class [{members.name}] nearly vanishes on the reference, and has the amplitude "
                f"{coefficient:.1f} at order {order}. That can give spurious roots: raise {threshold}"
            )
        shapes = [(workspace["na"],) * block.count("a") for block in members.blocks]
        tensors = zip(members.blocks, split(amplitudes, *shapes), strict=True)
        return results | {f"t{order}{block}": workspace.storage.keep(tensor) for block, tensor in tensors}


def energies_by_class(results: dict[str, Any]) -> dict[str, float]:
    return {key.removeprefix("e1 "): float(value) for key, value in results.items() if key.startswith("e1 ")}
