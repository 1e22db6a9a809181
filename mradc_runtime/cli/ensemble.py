"""`mradc ensemble` runs many geometries."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from mradc_generated.support import Array
from mradc_runtime.cli import flags, outputs
from mradc_runtime.cli.display import Display
from mradc_runtime.ensemble.runner import Ensemble
from mradc_runtime.ensemble.summary import EnsembleResult, check_pair
from mradc_runtime.ensemble.tasks import Share
from mradc_runtime.results import exports
from mradc_runtime.workflow.observer import collected_warnings

FRAMES_FAILED = 4


def register(commands: Any) -> None:
    summary = "run many geometries: an averaged spectrum, or a scan"
    parser = commands.add_parser("ensemble", help=summary, description=summary, usage="%(prog)s FILE [flags]")
    parser.add_argument(
        "file", metavar="FILE", help="an XYZ file with many frames, and optionally weight=W in each title"
    )
    add = parser.add_argument_group("ensemble").add_argument
    add("--out", dest="folder", type=Path, metavar="FOLDER", help="keeps each finished frame (default: NAME-frames)")
    add("--reference", metavar="N|FILE", help="the frame or geometry that sets the active space (default: 1)")
    add("--scan", action="store_true", help="follow the states from frame to frame, in place of averaging")
    add("--distance", type=flags.numbers, metavar="I,J", help="a scan against the distance between two atoms")
    flags.add_molecule(parser)
    flags.add_method(parser)
    outputs.add_flags(parser)
    flags.add_style(parser, labels=False)
    where = flags.add_resources(
        parser, "memory and threads are divided among local workers, or apply to each worker of a scheduler"
    ).add_mutually_exclusive_group()
    where.add_argument("--workers", type=flags.count, metavar="N", help="local processes (default: one a thread)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster that is running")
    parser.set_defaults(action=ensemble)


def ensemble(arguments: argparse.Namespace, display: Display) -> int:
    settings, drawing = flags.settings_of(arguments), outputs.Drawing(arguments)
    arguments.scan = arguments.scan or arguments.distance is not None
    arguments.folder = arguments.folder or Path(f"{Path(arguments.file).stem}-frames")
    if not settings.nroots and (arguments.scan or arguments.csv):
        raise ValueError("--scan and --csv need roots: raise --nroots")
    if arguments.scan and (arguments.measured or arguments.shift or arguments.reverse):
        raise ValueError("--measured, --shift and --reverse apply to an averaged spectrum, not to a scan")
    reference = int(arguments.reference) if (arguments.reference or "").isdecimal() else arguments.reference
    with collected_warnings(display):
        job = Ensemble(arguments.file, arguments.folder, settings, None, reference)
        if arguments.distance is not None:
            check_pair(arguments.distance, job.system.mol.natm)
        sources = [arguments.file, *arguments.measured, *([reference] if isinstance(reference, str) else [])]
        outputs.check_paths([arguments.json, arguments.csv, arguments.curve, *arguments.plot], sources)
        display.note(job.system.describe())
        result = job.run(
            arguments.scheduler, arguments.workers, Share(arguments.max_memory, arguments.threads), display
        )
    display.note(f"\n{result.table(arguments.scan)}\n")
    for message in result.problems():
        display.warn(message)
    outputs.write_all([(path, write) for path, write in _writers(result, arguments, drawing) if path], display)
    return FRAMES_FAILED if result.failures else 0


def _writers(result: EnsembleResult, arguments: argparse.Namespace, drawing: outputs.Drawing) -> Iterator[Any]:
    @cache
    def average() -> tuple[Array, Array, Array]:
        window = arguments.range and tuple(edge - arguments.shift for edge in arguments.range)
        grid, mean, error = result.average(arguments.fwhm, arguments.shape, window)
        return grid + arguments.shift, mean, error

    def write_curve(path: Path) -> None:
        columns = ("energy_ev", "spectral_function_per_ev", "standard_error_per_ev")
        exports.write_csv(path, columns, zip(*(each.tolist() for each in average()), strict=True))

    def write_average(path: Path) -> None:
        from mradc_runtime.ensemble import figures

        axis = flags.settings_of(arguments).axis
        figures.average(path, average(), axis, drawing.measured, arguments.title, arguments.reverse)

    yield arguments.json, result.to_json
    yield arguments.csv, result.to_csv
    if len(result.failures) < len(result.weights):
        yield arguments.curve, write_curve
        write_scan = partial(
            result.plot_scan, distance=arguments.distance, window=arguments.range, title=arguments.title
        )
        yield from ((path, write_scan if arguments.scan else write_average) for path in arguments.plot)
