"""What the rows share: their references, and the wording of their figures."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import cache

import numpy as np

from benchmarks.programs import Run, isolated
from benchmarks.systems import Converged, System, converge

Lines = Iterator[str]

MISSED = "MISSED"
"""A line with this word makes the benchmarks fail."""


@cache
def reference(system: System) -> Converged:
    return isolated(converge, system)


@cache
def gemm_rate() -> float:
    matrix, best = np.random.default_rng(0).random((3000, 3000)), np.inf
    for _ in range(4):
        start = time.perf_counter()
        matrix @ matrix
        best = min(best, time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / best


def verdict(is_met: bool) -> str:
    return "met" if is_met else MISSED


def describe(run: Run) -> Lines:
    rate = f", {run.flops / run.seconds / gemm_rate():.0%} of the GEMM rate" if run.flops else ""
    yield f"mradc {run.seconds:.2f} s, {run.peak_mb:.0f} MB{rate}"
    yield from (
        f"    {stage:28}{seconds:8.2f} s" for stage, seconds in run.stages.items() if seconds > run.seconds / 50
    )


def speedup(run: Run, peer: str, seconds: float, target: float) -> Lines:
    yield from describe(run)
    ratio = seconds / run.seconds
    yield f"{peer} {seconds:.2f} s: {ratio:.2f} times as long, target {target:g}: {verdict(ratio >= target)}"


def within(run: Run, limit: float) -> str:
    return f"peak {run.peak_mb:.0f} MB, target {limit:.0f}: {verdict(run.peak_mb <= limit)}"
