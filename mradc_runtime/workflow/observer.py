"""What a job tells whoever watches it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mradc_runtime.base.errors import MRADCWarning


class Observer:
    """Shows nothing. The command's displays override it."""

    def progress(self, stage: str, detail: str = "") -> None:
        """A stage has begun, or has come further."""

    def count(self, stage: str, done: int, total: int) -> None:
        """Progress through a known number of steps."""
        self.progress(stage, f"{done} of {total}")

    def note(self, text: str) -> None:
        """A part of the output."""

    def warn(self, message: str) -> None:
        """A reason to doubt the result."""


@contextmanager
def collected_warnings(observer: Observer) -> Iterator[list[str]]:
    """Passes each of mradc's warnings on at once, and lists them. Those of libraries are not for a chemist."""
    messages: list[str] = []

    def collect(message: Any, category: type[Warning], *_: Any) -> None:
        if issubclass(category, MRADCWarning) and str(message) not in messages:
            messages.append(str(message))
            observer.warn(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", MRADCWarning)
        warnings.showwarning = collect  # type: ignore[assignment]
        yield messages
