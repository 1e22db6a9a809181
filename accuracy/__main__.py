"""Measure the errors of the default settings. It fails if a target is missed."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from accuracy import automatic, curves, poor_spaces, stability
from accuracy.plot import plot_curves
from accuracy.points import load_points
from accuracy.targets import AccuracyError, Target


def main(arguments: Sequence[str] | None = None) -> int:
    checks: dict[str, Callable[[], list[Target]]] = {
        "curves": lambda: _against_fci(options.plot),
        "stretch": stability.stretch,
        "threshold": stability.threshold,
        "quest": lambda: automatic.quest(automatic.load_molecules()),
        "auto-curves": lambda: automatic.curves(load_points().values()),
        "ozone": automatic.ozone,
        "warnings": lambda: poor_spaces.warnings(load_points().values()),
    }
    parser = argparse.ArgumentParser(prog="python -m accuracy", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="check", help=f"by default all: {', '.join(checks)}")
    parser.add_argument("--plot", type=Path, default="build/fci-curves.png", help="by default %(default)s")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in checks]:
        parser.error(f"there is no check {unknown[0]!r}: choose from {', '.join(checks)}")

    targets, failures = [], []
    for name in options.names or checks:
        try:
            targets += checks[name]()
        except AccuracyError as error:
            failures.append(f"{'FAILED':8}{name}: {error}")
        print()
    print(*targets, *failures, sep="\n")
    return 0 if not failures and all(target.is_met for target in targets) else 1


def _against_fci(plot: Path) -> list[Target]:
    lines = curves.compare(load_points().values())
    plot_curves(lines, plot)
    print(f"\n{curves.summary(lines)}\n\nwrote {plot}")
    return curves.targets(lines)


if __name__ == "__main__":
    sys.exit(main())
