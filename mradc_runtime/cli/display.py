"""Results go to standard output. Progress and warnings go to standard error: live on a terminal, else as lines."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mradc_runtime.base.options import OPTION_NAMES
from mradc_runtime.workflow.observer import Observer

_LOG_INTERVAL = 15
"""Seconds between two lines of a batch log about one stage."""
_WORTH_A_LINE = 0.5
"""Seconds that a stage must take to stay on the terminal."""
_NO_WORDS = [name for name in OPTION_NAMES if "_" in name] + ["nci", "ncvs"]
_OPTION = re.compile(rf"(?<![\w/.-])(?:({'|'.join(OPTION_NAMES)}|fwhm|window)=|({'|'.join(_NO_WORDS)})\b(?![/.]\w))")


def in_flags(message: str) -> str:
    """The library names its keywords, and the command has flags."""
    if "reference has not converged" in message:
        return "the reference has not converged: raise --reference-cycles, or choose other active orbitals"

    def flag(found: re.Match[str]) -> str:
        name = (found[1] or found[2]).replace("method_type", "type").replace("_", "-")
        return f"--{name} " if found[1] else f"--{name}"

    if re.match(r"(frozen|ncvs)=.*(\[|in a list)", message):
        message += " (this message counts orbitals from 0, and the flag from 1)"
    return _OPTION.sub(flag, message)


class Display(Observer):
    """Without progress."""

    def note(self, text: str) -> None:
        self.finish()
        # A reader such as `head` may have left, and the files are still wanted.
        with suppress(BrokenPipeError):
            print(text, flush=True)

    def warn(self, message: str) -> None:
        self.finish()
        print(f"mradc: warning: {in_flags(message)}", file=sys.stderr, flush=True)

    def finish(self) -> None:
        """The current stage is over."""


class LogDisplay(Display):
    def __init__(self) -> None:
        self._start = self._last = time.monotonic()
        self._stage = ""

    def progress(self, stage: str, detail: str = "") -> None:
        now = time.monotonic()
        if stage != self._stage or (detail and now - self._last > _LOG_INTERVAL):
            self._stage, self._last = stage, now
            print(
                f"[{now - self._start:7.1f} s] {stage}" + (f": {detail}" if detail else ""), file=sys.stderr, flush=True
            )


class TerminalDisplay(Display):
    def __init__(self) -> None:
        from rich import progress as columns
        from rich.console import Console
        from rich.table import Column

        def text(name: str, style: str) -> columns.TextColumn:
            return columns.TextColumn(name, style, markup=False, table_column=Column(no_wrap=True))

        self._console = Console(stderr=True, highlight=False, markup=False)
        self._columns = (
            *(columns.SpinnerColumn("line"), text("{task.description}", "bold"), columns.BarColumn(16)),
            *(columns.TimeElapsedColumn(), text("{task.fields[detail]}", "dim")),
        )
        self._live: columns.Progress | None = None

    def progress(self, stage: str, detail: str = "") -> None:
        self._update(stage, detail)

    def count(self, stage: str, done: int, total: int) -> None:
        self._update(stage, f"{done} of {total}", done, total)

    def finish(self) -> None:
        if live := self._live:
            self._live = None
            live.stop()
            if (seconds := live.tasks[0].elapsed or 0) >= _WORTH_A_LINE:
                self._console.print(f"  {live.tasks[0].description:44}{seconds:7.1f} s", style="dim")

    def _update(self, stage: str, detail: str, done: int | None = None, total: int | None = None) -> None:
        from rich.progress import Progress

        if not self._live or self._live.tasks[0].description != stage:
            self.finish()
            self._live = Progress(*self._columns, console=self._console, transient=True, redirect_stdout=False)
            self._live.add_task(stage, total=None, detail=detail)
            self._live.start()
        self._live.update(self._live.task_ids[0], detail=detail, completed=done, total=total)


@contextmanager
def open_display(*, quiet: bool) -> Iterator[Display]:
    display = Display() if quiet else TerminalDisplay() if sys.stderr.isatty() else LogDisplay()
    try:
        yield display
    finally:
        display.finish()
