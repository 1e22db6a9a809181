"""Times mradc, and fails if a row misses its target. Set PRISM to a checkout of Prism for the rows that need it."""

import argparse
import os
import sys
import traceback

from pyscf import lib

from benchmarks.programs import compile_loops, isolated
from benchmarks.report import MISSED, gemm_rate
from benchmarks.rows import LARGE, QUICK


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--large", action="store_true", help="run the large rows, not the quick ones")
    parser.add_argument("words", nargs="*", help="run only the rows, quick or large, whose name has one of these")
    options = parser.parse_args()
    rows = LARGE if options.large else QUICK
    if options.words:
        rows = {name: row for name, row in (QUICK | LARGE).items() if any(word in name for word in options.words)}
    if not rows:
        parser.error("no such row; there are: " + ", ".join(QUICK | LARGE))
    os.environ["PYTHONWARNINGS"] = "ignore"
    isolated(compile_loops)
    print(f"{lib.num_threads()} threads, GEMM at {gemm_rate() / 1e9:.0f} GFLOP/s")
    failed = {}
    for name, row in rows.items():
        print(f"\n{name}", flush=True)
        try:
            for line in row():
                print("    " + line, flush=True)
                if MISSED in line:
                    failed[name] = "missed its target"
        except Exception:
            traceback.print_exc()
            failed[name] = "failed"
    for name, outcome in failed.items():
        print(f"{name} {outcome}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    raise SystemExit(main())
