"""Check the generated kernels and the runtime, and print the largest error of each."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from functools import partial

from verification import kernel_rows, molecule_rows, solver_rows, term_rows
from verification.rows import ROUNDING, Row, generated_kernels, regex
from verification.system import SYSTEMS


def all_rows() -> list[Row]:
    symmetry = [
        Row(
            "invariance", f"{name}: M is symmetric", ROUNDING, partial(kernel_rows.symmetry_errors, name, SYSTEMS[name])
        )
        for name in kernel_rows.manifolds()
    ]
    checked = list(kernel_rows.rows())
    return [*_without_row(checked), *checked, *term_rows.rows(), *solver_rows.rows(), *symmetry, *molecule_rows.rows()]


def _without_row(checked: Sequence[Row]) -> Iterator[Row]:
    def fail() -> list[float]:
        raise LookupError("nothing checks this kernel: list it in a table, or extend verification/kernel_rows.py")

    for name in sorted(generated_kernels().keys() - {row.name for row in checked}):
        yield Row(kernel_rows.SECTION, name, 0.0, fail)


def report(rows: Sequence[Row]) -> int:
    """Prints the rows, and then those that failed once more. Returns the exit status."""
    start, failures = time.process_time(), []
    print(f"{'check':14}{'name':48}{'error':>9}{'tolerance':>11}")
    for row in rows:
        error, fault = row.outcome()
        passed = error <= row.tolerance
        line = f"{row.section:14}{row.name:48}{error:9.1e}{row.tolerance:11.0e}  {'ok' if passed else 'FAILED'} {fault}"
        print(line.rstrip(), flush=True)
        if not passed:
            failures.append(line.rstrip())
    print(
        f"\n{len(rows)} rows, {len(failures)} failed, {time.process_time() - start:.0f} s of CPU", *failures, sep="\n"
    )
    return bool(failures)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m verification", description=__doc__)
    parser.add_argument(
        "pattern", nargs="?", default="", type=regex, help='run the rows that match, such as "determinants ip.m_c_"'
    )
    parser.add_argument("--list", action="store_true", help="print the rows without running them")
    options = parser.parse_args(arguments)
    rows = [row for row in all_rows() if options.pattern.search(f"{row.section} {row.name}")]
    if not rows:
        parser.error(f"no row matches {options.pattern.pattern!r}: --list shows them all")
    if options.list:
        print(*(f"{row.section} {row.name}" for row in rows), sep="\n")
        return 0
    return report(rows)


if __name__ == "__main__":
    sys.exit(main())
