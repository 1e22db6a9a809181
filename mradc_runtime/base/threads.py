"""Work on as many threads as PySCF uses, each with a single-threaded BLAS."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import TypeVar

import scipy.linalg.cython_blas  # noqa: F401  (Numba calls this BLAS, so it must be loaded to be limited)
from pyscf import lib
from threadpoolctl import ThreadpoolController

S = TypeVar("S")
T = TypeVar("T")

_SMALL_WORK = 2e7
"""Multiply-adds below which starting threads costs more than it saves."""


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas(enabled: bool = True) -> AbstractContextManager[object]:
    """Also for the work between two `run_each`: after a threaded GEMM, BLAS spins on the cores for a while."""
    return _controller().limit(limits=1, user_api="blas") if enabled else nullcontext()


def run_each(function: Callable[[S], T], items: Iterable[S], workers: int) -> list[T]:
    """The results in the order of the items. With one worker, BLAS keeps its own threads."""
    items = list(items)
    if workers == 1 or len(items) < 2:
        return list(map(function, items))
    with serial_blas():
        pool = ThreadPoolExecutor(workers)
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)


def run_shares(share: Callable[[int, int], T], *, work: float) -> list[T]:
    """The results of `share(part, parts)` for all parts."""
    parts = lib.num_threads() if work > _SMALL_WORK else 1
    return run_each(lambda part: share(part, parts), range(parts), parts)
