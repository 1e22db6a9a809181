"""Runs a job for each module of the catalog, in worker processes."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import TypeVar

from ..theory.catalog import Module, select

T = TypeVar("T")


def for_each_module(job: Callable[[Module], T], modules: Sequence[Module], jobs: int) -> Iterator[tuple[Module, T]]:
    """Each module with its result, as soon as that is ready."""
    # Terms hold no cycles, so the collector would only walk over millions of tuples again and again.
    with ProcessPoolExecutor(min(jobs, len(modules)), initializer=gc.set_threshold, initargs=(200_000, 50)) as pool:
        futures = {pool.submit(_run, job, module.path): module for module in modules}
        try:
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            pool.shutdown(cancel_futures=True)


def _run(job: Callable[[Module], T], path: str) -> T:
    (module,) = select([path])
    return job(module)
