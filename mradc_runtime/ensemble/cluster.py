"""All that touches Dask."""

from __future__ import annotations

import logging
import os
import signal
import tempfile
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from multiprocessing import resource_tracker
from typing import Any

import dask
import distributed
from distributed.system import MEMORY_LIMIT

from mradc_runtime.base import cgroup

_USABLE_MEMORY = 0.7
"""Of a machine or a worker. Dask pauses a worker at 0.8."""
_CONNECT_SECONDS = 15

Outcome = tuple[int, Any, str | None]
"""The number of a task, its value, and the cause if it failed."""


def machine_memory() -> float:
    """In MB. Dask looks only at the outermost control group, and SLURM limits a nested one."""
    return _USABLE_MEMORY * min(MEMORY_LIMIT, cgroup.memory_limit()) / 1e6


def worker_memory() -> float:
    """In MB, or 0 if the worker has no limit."""
    return min(_USABLE_MEMORY * (distributed.get_worker().memory_manager.memory_limit or 0) / 1e6, machine_memory())


@contextmanager
def local_client(workers: int, threads: int) -> Iterator[Any]:
    """Workers on the loopback address. mradc plans its own memory, so Dask sets no limit."""
    environment = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), threads)
    configuration = {
        # Dask's default has the allocator return memory at once, which slows the many temporaries of the kernels.
        "distributed.nanny.pre-spawn-environ": environment,
        # By default, a worker that is not back 15 s after a death is dropped, and a run without any waits for ever.
        "distributed.deploy.lost-worker-timeout": "365d",
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
    }
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(configuration))
        stack.enter_context(_own_environment())
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="mradc-", ignore_cleanup_errors=True))
        with _interrupt_withheld():
            cluster = distributed.LocalCluster(  # type: ignore[no-untyped-call]
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address=None,
                # Even without a dashboard, a scheduler serves HTTP, by default on a fixed port.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                # So does each worker, and older releases of Dask would bind that to all interfaces.
                worker_dashboard_address="127.0.0.1:0",
                memory_limit=0,
                # All load PySCF at once, not the others after the first has solved the reference frame.
                preload=["mradc_runtime.ensemble.tasks"],
                local_directory=scratch,
                silence_logs=logging.CRITICAL + 1,
            )
            stack.callback(_close, cluster)
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))  # type: ignore[no-untyped-call]
        yield client


def _close(cluster: Any) -> None:
    """On a busy machine, older releases of Dask give up waiting for a worker that they have killed."""
    with suppress(TimeoutError):
        cluster.close()


@contextmanager
def remote_client(address: str) -> Iterator[Any]:
    # The client would log a traceback for a lost scheduler, which gets a message of its own.
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    with ExitStack() as stack:
        stack.callback(setattr, logger, "disabled", was_disabled)
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError, TypeError) as error:
            raise OSError(f"no Dask scheduler answers at {address}: start one, or use --workers") from error
        yield stack.enter_context(client)


def count_workers(client: Any) -> int:
    return len(client.nthreads())


def outcomes(
    client: Any, function: Callable[..., Any], tasks: Iterable[tuple[int, tuple[Any, ...]]]
) -> Generator[Outcome, None, None]:
    """In the order in which they finish. Only a few tasks are out at a time, so memory does not grow with them."""
    suspects = []
    for number, value, error, arguments in _stream(client, function, iter(tasks)):
        if isinstance(error, distributed.KilledWorker):
            suspects.append((number, arguments))
        else:
            yield number, value, _cause(error)
    # Dask also blames the tasks that waited on a worker that died, so each gets a turn of its own.
    for suspect in suspects:
        for number, value, error, _ in _stream(client, function, iter([suspect])):
            yield number, value, _cause(error)


def _stream(client: Any, function: Callable[..., Any], tasks: Iterator[tuple[int, tuple[Any, ...]]]) -> Iterator[Any]:
    running: dict[Any, tuple[int, tuple[Any, ...]]] = {}
    finished = distributed.as_completed(loop=client.loop)  # type: ignore[no-untyped-call]
    try:
        while True:
            # The surplus lets an adaptive cluster see that there is work for more workers.
            for number, arguments in islice(tasks, max(0, 8 + 2 * count_workers(client) - len(running))):
                future = client.submit(function, *arguments, key=f"{function.__name__}-{uuid.uuid4().hex}")
                running[future] = number, arguments
                finished.add(future)  # type: ignore[no-untyped-call]
            if not running:
                return
            future = next(finished)
            try:
                value, error = future.result(), None
            except CancelledError as cancelled:
                raise ConnectionError from cancelled
            except Exception as failure:
                value, error = None, failure
            number, arguments = running.pop(future)
            future.release()
            yield number, value, error, arguments
    except (OSError, RuntimeError) as error:
        raise OSError("the scheduler is gone, or has cancelled the frames: the same command resumes the run") from error
    finally:
        for future in running:
            future.release()


def _cause(error: Exception | None) -> str | None:
    if error is None:
        return None
    if isinstance(error, distributed.KilledWorker):
        return "its worker died each time, most likely for lack of memory: use fewer workers, or lower --max-memory"
    text = " ".join(str(error).split())
    return text if text and isinstance(error, ValueError | OSError | MemoryError) else f"{type(error).__name__}: {text}"


@contextmanager
def _own_environment() -> Iterator[None]:
    """Dask sets the variables of its workers in the process that starts them."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]


@contextmanager
def _interrupt_withheld() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal. Workers inherit this mask, and leave it to us to stop them."""
    # Starting the tracker lifts the mask, so it must run already.
    resource_tracker.ensure_running()
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
