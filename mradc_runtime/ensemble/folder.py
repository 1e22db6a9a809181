"""The folder of an ensemble: the active space of its reference frame, and one saved result for each frame."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mradc_runtime.ensemble.projection import Template
from mradc_runtime.files.checkpoint import Arrays, Checkpoint
from mradc_runtime.files.whole_file import written_whole
from mradc_runtime.files.xyz import Frame
from mradc_runtime.results.classes import load_all
from mradc_runtime.workflow.active_space import Space
from mradc_runtime.workflow.settings import Settings
from mradc_runtime.workflow.system import geometry_of

_FREE_TO_CHANGE = ("unit", "max_cycle", "reference_cycles")
"""A frame is saved only once it has converged, so the limits on cycles can be raised for those that have not."""


def frame_path(folder: Path, index: int) -> Path:
    return folder / f"frame-{index + 1:05}.h5"


class Folder:
    """Making one refuses a folder of other settings."""

    def __init__(self, path: Path, reference: Frame, settings: Settings) -> None:
        self.path, self._reference, self._settings = path, reference, settings
        inputs = {name: value for name, value in settings.recorded().items() if name not in _FREE_TO_CHANGE}
        inputs |= {"reference frame": geometry_of(reference, settings), "fwhm": settings.window and settings.fwhm}
        self._checkpoint = Checkpoint(path, "ensemble", inputs, "output")
        if not self._checkpoint.has("reference") and any(path.glob("frame-*.h5")):
            raise ValueError(f"{path} has frames, but no record of their settings: choose another output folder")

    def template(self, compute: Callable[[], Arrays]) -> Template:
        arrays = self._checkpoint.stage("reference", compute)
        ncore, ncas, alpha, beta = arrays["space"].tolist()
        return Template(self._reference, Space(ncore, ncas, (alpha, beta)), arrays["occupied"], arrays["active"])

    def has(self, index: int, frame: Frame) -> bool:
        """A damaged file counts as missing."""
        try:
            stored: Any = load_all(frame_path(self.path, index))[0]
        except (FileNotFoundError, ValueError):
            return False
        if getattr(stored, "inputs", {}).get("geometry") != geometry_of(frame, self._settings):
            raise ValueError(
                f"{frame_path(self.path, index)} is of another geometry than frame {index + 1}: "
                "delete it, or choose another output folder"
            )
        return True

    def keep(self, index: int, content: bytes) -> None:
        with written_whole(frame_path(self.path, index)) as temporary:
            temporary.write_bytes(content)
