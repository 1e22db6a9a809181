"""The stages of the solver that a checkpoint keeps, and how each result is laid out in its file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, ParamSpec, TypeVar

from mradc_runtime.adc.amplitudes import Amplitudes
from mradc_runtime.base.log import Log
from mradc_runtime.base.storage import Storage
from mradc_runtime.files.checkpoint import Arrays, Checkpoint
from mradc_runtime.reference.zeroth_order import ZerothOrder

P = ParamSpec("P")
T = TypeVar("T")

_ENERGY = "e1 "


class _Layout(NamedTuple):
    to_arrays: Callable[[Any], Arrays]
    from_arrays: Callable[[Arrays], Any]
    may_stay_on_disk: bool = False


def _amplitudes(arrays: Arrays) -> Amplitudes:
    energies = {key.removeprefix(_ENERGY): float(value) for key, value in arrays.items() if key.startswith(_ENERGY)}
    return Amplitudes({key: value for key, value in arrays.items() if not key.startswith(_ENERGY)}, energies)


_AMPLITUDES = _Layout(lambda t: t.tensors | {_ENERGY + key: e for key, e in t.energies.items()}, _amplitudes, True)
_BY_SECTOR = _Layout(lambda parts: {str(n): rows for n, rows in enumerate(parts)}, lambda arrays: [*arrays.values()])
_LAYOUTS = {
    "reference": _Layout(ZerothOrder._asdict, lambda arrays: ZerothOrder(**arrays)),
    "amplitudes": _AMPLITUDES,
    "second-order amplitudes": _AMPLITUDES,
    "primary block of M": _Layout(lambda matrix: {"matrix": matrix}, lambda arrays: arrays["matrix"]),
    "CASCI states of the ion": _BY_SECTOR,
    "CASCI block of M": _BY_SECTOR,
    "transition densities": _Layout(dict, dict),
}


@dataclass(frozen=True)
class KeptStages:
    """Runs a stage and stores its result, or loads the result that an earlier run stored.

    A comma in the name sets off which of several such stages is meant.
    """

    checkpoint: Checkpoint
    storage: Storage
    log: Log

    def __call__(self, name: str, stage: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        to_arrays, from_arrays, may_stay_on_disk = _LAYOUTS[name.partition(",")[0]]
        file, storage = name.lower().replace(",", "").replace(" ", "-"), self.storage if may_stay_on_disk else None
        with self.log.stage(name):
            return from_arrays(self.checkpoint.stage(file, lambda: to_arrays(stage(*args, **kwargs)), storage))
