"""`mradc run` computes a result, and `mradc show` prints and exports one that was saved."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyscf import lib

from mradc_runtime.base import cgroup
from mradc_runtime.cli import flags, outputs
from mradc_runtime.cli.display import Display
from mradc_runtime.results import exports
from mradc_runtime.results.classes import MRADCResult, Spectrum, load_all
from mradc_runtime.workflow.axes import describe_axes
from mradc_runtime.workflow.observer import collected_warnings
from mradc_runtime.workflow.reference_state import describe
from mradc_runtime.workflow.single_point import Resources, Result, Run, limited_threads
from mradc_runtime.workflow.system import read_system

NOT_CONVERGED = 3


def register(commands: Any) -> None:
    summary = "compute a spectrum from an XYZ file, a FCIDUMP or a PySCF checkpoint"
    example = "example: mradc run water.xyz --basis aug-cc-pvdz --cas auto --plot water.png"
    parser = commands.add_parser(
        "run", help=summary, description=summary, epilog=example, usage="%(prog)s FILE [flags]"
    )
    parser.add_argument("file", metavar="FILE")
    flags.add_molecule(parser)
    flags.add_method(parser)
    parser.add_argument("--scf", action="store_true", help="start from RHF, not from the orbitals of a FCIDUMP")
    outputs.add_flags_of_one_result(parser)
    flags.add_style(parser)
    add = flags.add_resources(parser).add_argument
    add("--checkpoint", type=Path, metavar="FOLDER", help="keep finished stages here, and resume from them")
    add("--verbose", type=int, choices=range(10), default=0, metavar="LEVEL", help="also print PySCF's log, up to 9")
    parser.set_defaults(action=run)

    summary = "print a saved result, and export it"
    parser = commands.add_parser("show", help=summary, description=summary, usage="%(prog)s FILE [flags]")
    parser.add_argument("file", metavar="FILE", help="written by --save")
    outputs.add_flags_of_one_result(parser)
    flags.add_style(parser)
    parser.set_defaults(action=show)


def default_memory(*, is_automatic: bool) -> float:
    """In MB. A user who has left the space to us would not know what it needs."""
    if not is_automatic or "PYSCF_MAX_MEMORY" in os.environ:
        return lib.param.MAX_MEMORY
    granted = min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), cgroup.memory_limit())
    return max(lib.param.MAX_MEMORY, granted / 2e6 // 1000 * 1000)


def run(arguments: argparse.Namespace, display: Display) -> int:
    settings = flags.settings_of(arguments)
    max_memory = arguments.max_memory or default_memory(is_automatic=settings.is_automatic)
    resources = Resources(max_memory, arguments.checkpoint, arguments.verbose)
    with limited_threads(arguments.threads), collected_warnings(display):
        settings = settings.resumed_in(arguments.checkpoint)
        system = read_system(arguments.file, settings)
        files = outputs.Outputs(arguments, system.mol, has_roots=settings.nroots > 0)
        job = Run(system, settings, resources, display)
        display.note(system.describe())
        results = job.results({"file": Path(arguments.file).name})
    return _report(results, files, display)


def show(arguments: argparse.Namespace, display: Display) -> int:
    results = load_lines(arguments.file)
    has_roots = any(isinstance(result, MRADCResult) for result in results)
    files = outputs.Outputs(arguments, results[0].mol, has_roots=has_roots)
    if (directions := results[0].inputs.get("symmetry_axes")) is not None:
        display.note(describe_axes(directions))
    if state := results[0].inputs.get("reference_state"):
        display.note(describe(state))
    if (occupations := results[0].natural_occupations) is not None and len(occupations):
        display.note("natural occupations: " + " ".join(f"{each:.4f}" for each in occupations))
    for message in exports.document(results)["warnings"]:
        display.warn(message)
    return _report(results, files, display)


def load_lines(path: str) -> list[Result]:
    if not (results := [each for each in load_all(path) if isinstance(each, MRADCResult | Spectrum)]):
        raise ValueError(f"{path} holds an energy, but no spectrum: read it with mradc_runtime.load")
    return results


def _report(results: Sequence[Result], files: outputs.Outputs, display: Display) -> int:
    for result in results:
        display.note(f"\n{result}\n")
    files.write(results, display)
    return 0 if exports.document(results)["converged"] else NOT_CONVERGED
