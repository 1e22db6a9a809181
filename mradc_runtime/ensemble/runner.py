"""Runs the frames that a folder lacks."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from typing import Any

from pyscf import lib

from mradc_runtime.base.errors import InsufficientMemoryError, MRADCWarning
from mradc_runtime.base.options import is_count, is_positive
from mradc_runtime.ensemble import tasks
from mradc_runtime.ensemble.folder import Folder
from mradc_runtime.ensemble.frames import Atoms, as_frames, weights_of
from mradc_runtime.ensemble.summary import EnsembleResult
from mradc_runtime.files.checkpoint import Arrays
from mradc_runtime.files.text import StrPath
from mradc_runtime.files.xyz import Frame, check_states
from mradc_runtime.workflow.molecule import check_frame
from mradc_runtime.workflow.observer import Observer
from mradc_runtime.workflow.settings import Settings
from mradc_runtime.workflow.single_point import Resources, Run
from mradc_runtime.workflow.system import from_frame

_UNLIMITED_MB = 1e9


def run_ensemble(
    frames: StrPath | Sequence[Atoms],
    out: StrPath,
    *,
    client: Any = None,
    workers: int | None = None,
    weights: Sequence[float] | None = None,
    reference: int | StrPath | Atoms | None = None,
    max_memory: float | None = None,
    threads: int | None = None,
    progress: Callable[[str, str], None] | None = None,
    **settings: Any,
) -> EnsembleResult:
    """What `mradc ensemble` does. `settings` are named as its flags are; docs/ensembles.md lists them.

    `client` is a Dask client, or the address of a scheduler. Without one, `workers` local processes are started.
    """
    observer = Observer()
    if progress:
        observer.progress = lambda stage, detail="": progress(stage, detail)  # type: ignore[method-assign]
    ensemble = Ensemble(frames, out, Settings.from_keywords(settings), weights, reference)
    result = ensemble.run(client, workers, tasks.Share(max_memory, threads), observer)
    for message in result.problems():
        warnings.warn(message, MRADCWarning, stacklevel=2)
    return result


class Ensemble:
    """Making one does the checks that need no worker."""

    def __init__(
        self,
        frames: StrPath | Sequence[Atoms],
        out: StrPath,
        settings: Settings,
        weights: Sequence[float] | None,
        reference: int | StrPath | Atoms | None,
    ) -> None:
        settings = settings.resumed_in(Path(out))
        self.frames, self._settings = as_frames(frames, settings.unit), settings
        check_states(self.frames, settings.charge, settings.spin)
        self._weights, self._reference = weights_of(self.frames, weights), self._choose_reference(reference)
        self.system = from_frame(self._reference, settings)
        self._check_job(_UNLIMITED_MB)
        self._folder = Folder(Path(out), self._reference, settings)
        self._missing = [n for n, frame in enumerate(self.frames) if not self._folder.has(n, frame)]

    def run(self, client: Any, workers: int | None, share: tasks.Share, observer: Observer) -> EnsembleResult:
        """For local workers, `share` is what they divide. For those of a `client`, it is what each may use."""
        if client is not None and workers is not None:
            raise ValueError("workers start a local cluster, and a client or scheduler brings its own: give one")
        if not all(each is None or is_count(each, 1) for each in (workers, share.threads)):
            raise ValueError("workers and threads must be at least 1")
        if share.max_memory is not None and not is_positive(share.max_memory):
            raise ValueError(f"max_memory={share.max_memory!r} is not valid: use a positive number of MB")
        total = len(self.frames)
        observer.note(f"{total} frames, {total - len(self._missing)} of them already in {self._folder.path}")
        failures = self._compute(*self._cluster(client, workers, share), observer) if self._missing else {}
        observer.progress("collecting the frames")
        return EnsembleResult(self._folder.path, self._weights, failures, self._settings)

    def _cluster(
        self, client: Any, workers: int | None, share: tasks.Share
    ) -> tuple[AbstractContextManager[Any], tasks.Share]:
        from mradc_runtime.ensemble import cluster

        if client is not None:
            self._check_job(share.max_memory or _UNLIMITED_MB)
            return cluster.remote_client(client) if isinstance(client, str) else nullcontext(client), share
        cores, memory = share.threads or lib.num_threads(), share.max_memory or cluster.machine_memory()
        count = min(workers or cores, len(self._missing))
        try:
            self._check_job(memory / count)
        except InsufficientMemoryError as error:
            fitting = int(memory // error.needed)
            if workers or not fitting:
                raise InsufficientMemoryError(
                    f"each frame needs {error.needed} MB of memory, but {count} worker(s) divide {memory:.0f} MB: "
                    "raise --max-memory, or use fewer workers",
                    error.needed * count,
                ) from error
            count = fitting
        threads = max(1, cores // count)
        return cluster.local_client(count, threads), tasks.Share(memory / count, threads)

    def _compute(
        self, connection: AbstractContextManager[Any], share: tasks.Share, observer: Observer
    ) -> dict[int, str]:
        from mradc_runtime.ensemble import cluster

        def solve_template() -> Arrays:
            observer.progress("reference frame", "" if cluster.count_workers(client) else "waiting for a worker")
            task = 0, (self._reference, self._settings, share)
            ((_, arrays, cause),) = cluster.outcomes(client, tasks.solve_template, [task])
            if cause:
                raise ValueError(f"the reference frame failed: {cause}; or choose another with --reference")
            notes = arrays.pop("notes")
            if self._settings.has_partners:
                observer.note("\n".join(["the reference frame, whose space all frames take:", *notes]))
            return arrays

        failures, total = {}, len(self.frames)
        observer.progress("getting the workers")
        with connection as client:
            template = self._folder.template(solve_template)
            work = ((n, (self.frames[n], template, self._settings, share)) for n in self._missing)
            done = total - len(self._missing)
            observer.count("frames", done, total)
            with closing(cluster.outcomes(client, tasks.solve_frame, work)) as outcomes:
                for count, (n, content, cause) in enumerate(outcomes, done + 1):
                    if cause:
                        failures[n] = cause
                    else:
                        self._folder.keep(n, content)
                    observer.count("frames", count, total)
        return dict(sorted(failures.items()))

    def _check_job(self, max_memory: float) -> None:
        Run(self.system, self._settings, Resources(max_memory), Observer())

    def _choose_reference(self, given: Any) -> Frame:
        """By default, the first frame with a possible geometry."""
        if given is None:
            return next((frame for frame in self.frames if self._is_possible(frame)), self.frames[0])
        if is_count(given, -(10**9)):
            if not 1 <= given <= len(self.frames):
                raise ValueError(f"the reference {given} is not a frame: they count from 1 to {len(self.frames)}")
            return self.frames[given - 1]
        frames = as_frames(given if isinstance(given, str | os.PathLike) else [given], self._settings.unit)
        if len(frames) > 1 or all(frame.symbols != frames[0].symbols for frame in self.frames):
            raise ValueError("the reference must be one geometry, with the atoms of the frames in the same order")
        return frames[0]

    def _is_possible(self, frame: Frame) -> bool:
        try:
            check_frame(frame, self._settings)
        except ValueError:
            return False
        return True
