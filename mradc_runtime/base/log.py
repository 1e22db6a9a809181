"""Output through PySCF's logger, and the time of each stage."""

from __future__ import annotations

import inspect
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from pyscf.lib import logger

from mradc_generated.support import Array
from mradc_runtime.base.errors import MRADCWarning

P = ParamSpec("P")
T = TypeVar("T")


class Log:
    """At `verbose` 3 it prints the results, at 4 the stages with their times, at 5 each iteration."""

    def __init__(
        self, stdout: Any = None, verbose: int = 0, observer: Callable[[str, str], None] | None = None
    ) -> None:
        self._logger = logger.Logger(stdout, verbose)
        self.note, self.info, self.debug = self._logger.note, self._logger.info, self._logger.debug
        self.timings: dict[str, float] = {}
        self.warnings: list[tuple[str, type[MRADCWarning]]] = []
        self._observer, self._stage = observer, ""

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start, self._stage = time.perf_counter(), name
        self.progress("")
        yield
        seconds = time.perf_counter() - start
        self.timings[name] = self.timings.get(name, 0) + seconds
        self.info("%-28s %9.2f s", name, seconds)

    def timed(self, name: str, stage: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        with self.stage(name):
            return stage(*args, **kwargs)

    def progress(self, detail: str) -> None:
        """How far the current stage has come."""
        if detail:
            self.debug("    %s", detail)
        if self._observer:
            self._observer(self._stage, detail)

    def cycle(self, number: int, values: Array, residuals: Array) -> None:
        self.progress(f"cycle {number}, highest root {values[-1]:.8f}, largest residual {residuals.max():.0e}")

    def warn(self, message: str, category: type[MRADCWarning] = MRADCWarning) -> None:
        """A Python warning, attributed to the caller of the package. It also goes to the log."""
        self.warnings.append((message, category))
        self.info("WARN: %s", message)
        warnings.warn(message, category, stacklevel=_depth_in_package())


def _depth_in_package() -> int:
    """Of the outermost frame, since the standard library's can lie between those of the package."""
    files = (Path(frame.f_code.co_filename) for frame, _ in traceback.walk_stack(inspect.currentframe()))
    return max(depth for depth, file in enumerate(files, 1) if file.is_relative_to(Path(__file__).parents[1]))
