"""Show that the solver rows have teeth: make one wrong edit at a time in the runtime's assembly, and see one fail."""

from __future__ import annotations

import argparse
import gc
import inspect
import multiprocessing
import os
import random
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple
from types import FrameType
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from verification import solver_rows
from verification.brute_force import Settings
from verification.rows import regex
from verification.runtime_targets import ASSEMBLY, SPARED
from verification.solver_runs import Chain, Run, Values, observed
from verification.syntax_mutants import Mutant, mutants

WITNESSES = (
    Run(Chain(9, (2, 1), 3), Settings(damping=0.05, eta_s=1e-2, eta_d=1e-2), "ea", "mr-adc(2)", nci=7),
    Run(Chain(9, (2, 1), 3), Settings(), "ip", "mr-adc(1)"),
    Run(Chain(5, (2, 1), 3), Settings(multiplets=False), "ip", "mr-adc(1)"),
    Run(Chain(8, (1, 1), 2), Settings(damping=0), "ip", "mr-adc(2)", nroots=None),
    Run(Chain(10, (2, 0), 3), Settings(exact_t2=True, frozen=(1,)), "cvs-ip", ncvs=2),
    Run(Chain(6, (2, 2), 5), Settings(), "ip", "mr-adc(2)", nci="auto", nroots=2),
)
"""Tell whether a mutant alters a value, with no reference. No row has one of their systems."""

CAUGHT, RAISES, SAME, UNREACHED = "caught", "raises in a row", "alters no value", "no witness runs it"
MISSED, BLIND, LOST = _FAILURES = "MISSED", "WITNESS IS BLIND", "HANGS OR DIES"
_VERDICTS = (CAUGHT, RAISES, SAME, UNREACHED, *_FAILURES)
_FIRST_STATUS = 100
_PATIENCE = 300
"""Seconds, after which a mutant counts as one that hangs."""


class Witness(NamedTuple):
    """A run of the unchanged runtime, and the lines that it executes, by file."""

    run: Run
    values: Values
    lines: dict[str, set[int]]

    def reaches(self, mutant: Mutant) -> bool:
        return not self.lines[inspect.getfile(mutant.module)].isdisjoint(mutant.lines)

    def notices(self) -> bool:
        try:
            return not solver_rows.agrees(self.run, self.values)
        except Exception:  # A row must then fail too, since a crash that no row meets is a miss.
            return True


def _witness(run: Run, chosen: Sequence[Mutant]) -> Witness:
    lines: dict[str, set[int]] = {inspect.getfile(mutant.module): set() for mutant in chosen}

    def trace(frame: FrameType, *_: object) -> Any:
        if (executed := lines.get(frame.f_code.co_filename)) is None:
            return None
        executed.add(frame.f_lineno)
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        return Witness(run, observed(run), lines)
    finally:
        sys.settrace(previous)


def _verdict_of_rows(runs: Sequence[Run]) -> str:
    try:
        return MISSED if all(solver_rows.agrees(run, solver_rows.expected(run)) for run in runs) else CAUGHT
    except Exception:
        return RAISES


def _most_alike_first(runs: Sequence[Run], model: Run) -> list[Run]:
    def traits(run: Run) -> list[object]:
        changed = [value != default for value, default in zip(astuple(run.settings), astuple(Settings()), strict=True)]
        return [*changed, run.method, run.nci == "auto", run.nroots is None]

    return sorted(runs, key=lambda run: sum(a != b for a, b in zip(traits(run), traits(model), strict=True)))


def _judge(mutant: Mutant, runs: Sequence[Run], witnesses: Sequence[Witness], *, thorough: bool) -> str:
    """Most mutants fall to the first run. The others take long, so the witnesses say whether to try them."""
    mutant.install()
    if (found := _verdict_of_rows(runs[:1])) != MISSED:
        return found
    reaching = [each for each in witnesses if each.reaches(mutant)]
    for witness in reaching:
        if witness.notices():
            return _verdict_of_rows(_most_alike_first(runs[1:], witness.run))
    if thorough and (found := _verdict_of_rows(runs[1:])) != MISSED:
        return BLIND if reaching else found
    return SAME if reaching else UNREACHED


def verdict(mutant: Mutant, runs: Sequence[Run], witnesses: Sequence[Witness], *, thorough: bool) -> str:
    """From a forked process, so that no mutant can spoil a cache, hang the test or take it down."""

    def judge() -> None:
        gc.disable()  # A collection would copy every page of the parent.
        np.seterr(all="ignore")
        sys.exit(_FIRST_STATUS + _VERDICTS.index(_judge(mutant, runs, witnesses, thorough=thorough)))

    process = multiprocessing.get_context("fork").Process(target=judge)
    process.start()
    process.join(_PATIENCE)
    process.kill()
    process.join()
    return dict(enumerate(_VERDICTS, _FIRST_STATUS)).get(process.exitcode or 0, LOST)


# A forked process has none of its parent's threads, and OpenMP would wait for them.
@threadpool_limits.wrap(limits=1)  # type: ignore[untyped-decorator]
def report(
    chosen: Sequence[Mutant], runs: Sequence[Run], witnesses: Sequence[Run] = WITNESSES, *, thorough: bool = False
) -> int:
    """Prints what becomes of each mutant, and returns the exit status."""
    start = sum(os.times()[:4])
    # This also fills the caches of the reference, which the forked processes inherit.
    if _verdict_of_rows(runs) != MISSED:
        print("a solver row fails without any mutation: run 'python -m verification solver' first")
        return 1
    originals = [_witness(run, chosen) for run in witnesses]
    verdicts = Counter(dict.fromkeys((CAUGHT, MISSED), 0))
    for mutant in chosen:
        verdicts[found := verdict(mutant, runs, originals, thorough=thorough)] += 1
        print(f"{_name(mutant):58}{mutant.new.splitlines()[0][:44]:46}{found}", flush=True)
    counts = ", ".join(f"{name}: {n}" for name, n in verdicts.items())
    print(f"\n{len(chosen)} mutants; {counts}; {sum(os.times()[:4]) - start:.0f} s of CPU")
    return not verdicts[CAUGHT] or any(verdicts[each] for each in _FAILURES)


def _name(mutant: Mutant) -> str:
    return f"{mutant.module.__name__.rpartition('.')[2]}.{mutant.function}:{mutant.lines[0]} {mutant.kind}"


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m verification.mutate_solver", description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", type=regex, help='such as "^secular.* transpose"')
    parser.add_argument("--count", type=int, default=120, help="the most mutants to draw (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--thorough", action="store_true", help="run the rows also where the witnesses see no change")
    options = parser.parse_args(arguments)
    found = [each for target in ASSEMBLY for each in mutants(target, SPARED) if options.pattern.search(_name(each))]
    if not found or options.count < 1:
        parser.error("there is nothing to mutate: give a pattern that matches a function, and a positive count")
    places = sorted(random.Random(options.seed).sample(range(len(found)), min(options.count, len(found))))
    print(f"{len(places)} of {len(found)} mutants")
    runs = list(dict.fromkeys([solver_rows.QUICK, *solver_rows.runs()]))
    return report([found[n] for n in places], runs, thorough=options.thorough)


if __name__ == "__main__":
    sys.exit(main())
