"""`mradc plot` draws saved results."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mradc_runtime.cli import flags, outputs
from mradc_runtime.cli.display import Display
from mradc_runtime.cli.run import load_lines
from mradc_runtime.files.text import open_text
from mradc_runtime.results import curves, exports

JSON_LIMIT_MB = 50


def register(commands: Any) -> None:
    summary = "draw saved results, over each other and over a measurement"
    parser = commands.add_parser("plot", help=summary, description=summary, usage="%(prog)s FILE... --out FILE [flags]")
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="written by --save or by --json")
    add(
        "--out",
        "--plot",
        "-o",
        dest="plot",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="a .png, .svg or .pdf; may be repeated",
    )
    add("--curve", type=Path, metavar="FILE", help="the broadened spectra, as CSV")
    add("--name", action="append", metavar="TEXT", help="in the legend, once for each file (default: its name)")
    flags.add_style(parser)
    parser.set_defaults(action=plot)


def plot(arguments: argparse.Namespace, display: Display) -> int:
    if not arguments.plot and not arguments.curve:
        raise ValueError("there is nothing to write: add --out FILE, ending in .png, .svg or .pdf")
    stems = [Path(path).stem for path in arguments.files]
    names = arguments.name or (stems if len(set(stems)) == len(stems) else arguments.files)
    if len(names) != len(arguments.files):
        raise ValueError(f"give --name once for each of the {len(arguments.files)} files")
    outputs.check_paths([*arguments.plot, arguments.curve], [*arguments.files, *arguments.measured])
    drawing, documents = outputs.Drawing(arguments), [_read_document(path) for path in arguments.files]
    for path, document in zip(arguments.files, documents, strict=True):
        if not document.get("converged"):
            display.warn(f"{path} has not converged")
    outputs.write_all(drawing.writers(documents, names), display)
    return 0


def _read_document(path: str) -> dict[str, Any]:
    if Path(path).is_file() and h5py.is_hdf5(path):
        return exports.document(load_lines(path))
    kind = "a result that 'mradc run' wrote with --save or --json"
    with open_text(path, JSON_LIMIT_MB, kind) as file:
        try:
            document = json.load(file)
            is_newer = document["version"] > exports.FORMAT_VERSION
            is_valid = is_newer or _has_lines(document)
        except (ValueError, LookupError, TypeError, RecursionError):
            is_newer = is_valid = False
    if is_newer:
        raise ValueError(f"{path} has format version {document['version']}, which needs a newer mradc: upgrade")
    if not is_valid:
        raise ValueError(f"{path} is not {kind}; give a measured spectrum with --measured")
    return document


def _has_lines(document: dict[str, Any]) -> bool:
    poles = curves.trace_of(document, "ip").poles
    return document["format"] == exports.FORMAT and len(poles) > 0 and bool(np.isfinite(poles).all())
