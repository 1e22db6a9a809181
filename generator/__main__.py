"""Derive the equations from scratch, and write them as the kernels of mradc_generated or as a LaTeX document."""

from __future__ import annotations

import argparse
import os
import time
from pathlib import Path

from .emit.document import write_document
from .emit.package import StaleError, generate
from .theory.catalog import modules, select


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m generator", description=__doc__)
    parser.add_argument("only", nargs="*", help="only these modules, such as ip/m_caa_cva, amplitudes or 'ea/m_v_*'")
    target = parser.add_mutually_exclusive_group()
    package = Path(__file__).parent.parent / "mradc_generated"
    target.add_argument("--output", type=Path, default=package, metavar="FOLDER", help="instead of mradc_generated")
    target.add_argument("--latex", type=Path, metavar="FILE", help="write the document, and no kernels")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, help="worker processes (default: all cores)")
    options = parser.parse_args(arguments)
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    if options.output.is_file() or (options.latex and options.latex.is_dir()):
        parser.error("--output takes a folder, and --latex a file")
    try:
        chosen = select(options.only)
    except ValueError as error:
        parser.error(str(error))

    start = time.perf_counter()
    if options.latex:
        write_document(chosen, options.latex, options.jobs)
        outcome = f"wrote {options.latex}"
    else:
        try:
            outcome = f"{generate(chosen, options.output, options.jobs)} files changed"
        except StaleError as error:
            parser.exit(1, f"{error}\n")
    print(f"derived {len(chosen)} of {len(list(modules()))} modules in {time.perf_counter() - start:.0f} s; {outcome}")


if __name__ == "__main__":
    main()
