"""The command `mradc`. docs/command.md describes it."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mradc_runtime.cli import ensemble, orbitals, plot, run
from mradc_runtime.cli.display import in_flags, open_display
from mradc_runtime.cli.flags import Parser
from mradc_runtime.results.exports import release

FAILED, INTERRUPTED = 1, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with _terminated_like_interrupted(), open_display(quiet=getattr(arguments, "quiet", False)) as display:
            return arguments.action(arguments, display)
    except KeyboardInterrupt:
        resumes = getattr(arguments, "checkpoint", None) or getattr(arguments, "folder", None)
        print("mradc: interrupted" + (": the same command resumes the run" if resumes else ""), file=sys.stderr)
        return INTERRUPTED
    except (ValueError, OSError, MemoryError) as error:
        if os.environ.get("MRADC_TRACEBACK"):
            raise
        print(f"mradc: error: {_one_line(error)}", file=sys.stderr)
        return FAILED


def _parser() -> Parser:
    parser = Parser(prog="mradc", description="Photoelectron spectra of multireference molecules with MR-ADC.")
    parser.add_argument("--version", action="version", version=f"mradc {release()}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (run, orbitals, plot, ensemble):
        module.register(commands)
    return parser


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror.lower()}"
    return in_flags(" ".join(str(error).split())) or "out of memory: lower --max-memory to what the machine has"


@contextmanager
def _terminated_like_interrupted() -> Iterator[None]:
    """A batch system ends a job with SIGTERM, and scratch files should go then too."""

    def interrupt(*_: Any) -> None:
        raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
