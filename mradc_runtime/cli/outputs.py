"""The files that a command writes. Their paths are checked before any long work."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mradc_runtime.cli.display import Display
from mradc_runtime.cli.flags import Parser
from mradc_runtime.files.measured import read_measured
from mradc_runtime.results import curves, exports, saving
from mradc_runtime.results.classes import MRADCResult
from mradc_runtime.results.tables import DARK
from mradc_runtime.workflow.single_point import Result

Writer = tuple[Path, Callable[[Path], None]]
_CUBE_SPACING = 0.2


def add_flags(parser: Parser) -> Any:
    group = parser.add_argument_group("files to write")
    add = partial(group.add_argument, type=Path, metavar="FILE")
    add("--json", help="the results with their inputs")
    add("--csv", help="the table of roots")
    add("--curve", help="the broadened spectrum, as CSV")
    add("--plot", action="append", default=[], help="a .png, .svg or .pdf; may be repeated")
    return add


def add_flags_of_one_result(parser: Parser) -> None:
    add = add_flags(parser)
    add("--save", help="everything, in HDF5, for 'mradc show' and 'mradc plot'")
    add("--molden", help="the Dyson orbitals")
    add("--cube", help="the Dyson orbitals, one a root: dyson.cube gives dyson-ip1.cube and so on")


def check_paths(targets: Iterable[Path | None], sources: Iterable[str | Path]) -> None:
    taken = {Path(source).resolve(): "an input" for source in sources}
    for path in filter(None, targets):
        if path.resolve() in taken:
            raise ValueError(f"cannot write {path}, which is {taken[path.resolve()]}: choose another name")
        taken[path.resolve()] = "named for two outputs"
        if path.exists() and not path.is_file():
            raise ValueError(f"cannot write {path}, which is not a regular file: give the name of a file")
        try:
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
            if path.exists():
                path.open("ab").close()
        except OSError as error:
            cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror
            raise ValueError(f"cannot write {path} ({cause}): choose another place") from error


def write_all(writers: Iterable[Writer], display: Display) -> None:
    """One file that fails does not cost the others."""
    failures = []
    for path, write in writers:
        try:
            write(path)
        except (OSError, ValueError) as error:
            failures.append(f"could not write {path}: {getattr(error, 'strerror', None) or error}")
        else:
            display.note(f"wrote {path}")
    if failures:
        raise ValueError("; ".join(failures))


class Drawing:
    """The plots and the curve of a command. Making one checks the flags and reads the measured spectra."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments = arguments
        curves.check_style(arguments.fwhm, arguments.shape, arguments.range)
        if arguments.plot:
            from mradc_runtime.results import plots

            for path in arguments.plot:
                plots.check_suffix(path)
        elif arguments.measured:
            raise ValueError("--measured is laid over a plot: add --plot FILE")
        self.measured = [(Path(path).stem, *read_measured(path)) for path in arguments.measured]

    def writers(self, documents: Sequence[dict[str, Any]], names: Sequence[str]) -> list[Writer]:
        arguments, axis = self._arguments, curves.axis_of(documents)
        traces = [
            curves.trace_of(each, axis, name, arguments.shift) for each, name in zip(documents, names, strict=True)
        ]
        fwhm = curves.width_for(traces, arguments.fwhm)

        def write_curve(path: Path) -> None:
            grid = curves.grid_for(arguments.range or curves.window_for(traces, fwhm), fwhm)
            columns = [trace.curve(grid, fwhm, arguments.shape).tolist() for trace in traces]
            heading = names if len(names) > 1 else ["spectral_function_per_ev"]
            exports.write_csv(path, ["energy_ev", *heading], zip(grid.tolist(), *columns, strict=True))

        def write_plot(path: Path) -> None:
            from mradc_runtime.results import plots

            style = {name: getattr(arguments, name) for name in ("shape", "title", "labels", "reverse")}
            figure = plots.spectrum_figure(
                traces, axis, fwhm=fwhm, window=arguments.range, measured=self.measured, **style
            )
            plots.saved_figure(figure, path)

        writers: list[Writer] = [(arguments.curve, write_curve)] if arguments.curve else []
        return writers + [(path, write_plot) for path in arguments.plot]


class Outputs:
    """Those of `mradc run` and `mradc show`."""

    def __init__(self, arguments: argparse.Namespace, mol: Any, *, has_roots: bool) -> None:
        self._arguments = arguments
        names = ("save", "json", "csv", "curve", "molden", "cube")
        check_paths([*(getattr(arguments, n) for n in names), *arguments.plot], [arguments.file, *arguments.measured])
        if not has_roots and (arguments.csv or arguments.molden or arguments.cube):
            raise ValueError(
                "--csv, --molden and --cube need roots: raise --nroots, or write the spectrum with --curve"
            )
        if arguments.molden:
            exports.check_molden(mol)
        if arguments.cube:
            exports.check_atoms(mol)
        self._drawing = Drawing(arguments)

    def write(self, results: Sequence[Result], display: Display) -> None:
        arguments, document = self._arguments, exports.document(results)
        roots = [result for result in results if isinstance(result, MRADCResult)]
        writers: list[Writer] = [
            (arguments.save, lambda path: saving.save(path, results)),
            (arguments.json, lambda path: exports.write_json(path, document)),
            (arguments.csv, lambda path: exports.write_roots(path, document["roots"])),
            (arguments.molden, lambda path: exports.write_molden(path, roots)),
        ]
        if cube := arguments.cube:
            for result in roots:
                for n in (result.spec_factors >= DARK).nonzero()[0].tolist():
                    path = cube.with_name(f"{cube.stem}-{result.method_type}{n + 1}.cube")
                    writers.append((path, partial(exports.write_cube, result=result, index=n, spacing=_CUBE_SPACING)))
        writers += self._drawing.writers([document], [results[0].method.upper()])
        write_all([(path, write) for path, write in writers if path], display)
