"""What a worker does. All that it needs comes with the task, and all that it makes goes back as a value."""

from __future__ import annotations

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from mradc_runtime.ensemble.projection import Template, active_overlap, aligned, guess_for, overlap_power
from mradc_runtime.files.checkpoint import Arrays
from mradc_runtime.files.xyz import Frame
from mradc_runtime.results import saving
from mradc_runtime.workflow.molecule import check_frame
from mradc_runtime.workflow.observer import Observer, collected_warnings
from mradc_runtime.workflow.settings import Settings
from mradc_runtime.workflow.single_point import Resources, Run, limited_threads
from mradc_runtime.workflow.system import from_frame, geometry_of

_ONE_AT_A_TIME = threading.Lock()
"""Thread limits, warnings and the memory plan belong to the process, also in a worker with several threads."""


@dataclass(frozen=True)
class Share:
    """What each frame may use. None leaves it to the worker."""

    max_memory: float | None = None
    threads: int | None = None


def solve_template(frame: Frame, settings: Settings, share: Share) -> Arrays:
    with _resources(share) as resources:
        run = Run(from_frame(frame, settings), settings, resources, Observer())
        mc, _ = run.reference()
        if not mc.converged:
            raise ValueError("it has not converged: raise --reference-cycles")
        to_lowdin, mf, space = overlap_power(mc.mol, 0.5), run.mf, run.space
        occupied = np.argsort(-mf.mo_occ, kind="stable")[: max(mc.mol.nelec)]
        return {
            "space": np.array([space.ncore, space.ncas, *space.nelec]),
            "occupied": to_lowdin @ mf.mo_coeff[:, occupied],
            "active": to_lowdin @ mc.mo_coeff[:, space.active],
        }


def solve_frame(frame: Frame, template: Template, settings: Settings, share: Share) -> bytes:
    """The file that `mradc run --save` would write."""
    with _resources(share) as resources:
        check_frame(frame, settings)
        system = from_frame(aligned(frame, template.frame), settings)
        system = replace(system, source={"geometry": geometry_of(frame, settings)})
        results = Run(system, settings, resources, Observer(), guess_for(system.mol, template, settings)).results({})
        if not all(result.reference_converged for result in results):
            raise ValueError("the reference has not converged: raise --reference-cycles")
        if not all(np.all(result.converged) for result in results):
            raise ValueError("the spectrum has not converged: " + "; ".join(results[-1].warnings))
        overlap = active_overlap(system.mol, results[0].mo_coeff, template)
        stream = io.BytesIO()
        saving.write(stream, [replace(each, inputs=each.inputs | {"active_overlap": overlap}) for each in results])
        return stream.getvalue()


@contextmanager
def _resources(share: Share) -> Iterator[Resources]:
    from mradc_runtime.ensemble.cluster import worker_memory

    with _ONE_AT_A_TIME, limited_threads(share.threads), collected_warnings(Observer()):
        yield Resources(share.max_memory or worker_memory() or Resources().max_memory)
