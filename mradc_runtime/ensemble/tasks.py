"""What a worker does. All that it needs comes with the task, and all that it makes goes back as a value."""

from __future__ import annotations

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mradc_runtime.ensemble.projection import Template, active_overlap, aligned, guess_for, overlap_power
from mradc_runtime.files.checkpoint import Arrays
from mradc_runtime.files.xyz import Frame
from mradc_runtime.results import saving
from mradc_runtime.workflow.axes import axes_of, with_axes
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
        notes: list[str] = []
        observer = Observer()
        observer.note = lambda text: notes.append(text)  # type: ignore[method-assign]
        run = Run(from_frame(frame, settings), settings, resources, observer)
        mc, _ = run.reference()
        if not mc.converged:
            raise ValueError("it has not converged: raise --reference-cycles")
        to_lowdin, mf, space = overlap_power(mc.mol, 0.5), run.mf, run.space
        occupied = np.argsort(-mf.mo_occ, kind="stable")[: max(mc.mol.nelec)]
        return {
            "space": np.array([space.ncore, space.ncas, *space.nelec]),
            "notes": notes,
            "occupied": to_lowdin @ mf.mo_coeff[:, occupied],
            "active": to_lowdin @ mc.mo_coeff[:, space.active],
        }


def solve_frame(frame: Frame, template: Template, settings: Settings, share: Share) -> bytes:
    """The file that `mradc run --save` would write."""
    with _resources(share) as resources:
        check_frame(frame, settings)
        system = from_frame(aligned(frame, template.frame), settings)
        mol = _like_reference(system.mol, from_frame(template.frame, settings).mol, settings)
        system = replace(system, mol=mol, source={"geometry": geometry_of(frame, settings)})
        results = Run(system, settings, resources, Observer(), guess_for(system.mol, template, settings)).results({})
        if not all(result.reference_converged for result in results):
            raise ValueError("the reference has not converged: raise --reference-cycles")
        if not all(np.all(result.converged) for result in results):
            raise ValueError("the spectrum has not converged: " + "; ".join(results[-1].warnings))
        overlap = active_overlap(system.mol, results[0].mo_coeff, template)
        stream = io.BytesIO()
        saving.write(stream, [replace(each, inputs=each.inputs | {"active_overlap": overlap}) for each in results])
        return stream.getvalue()


def _like_reference(mol: Any, reference: Any, settings: Settings) -> Any:
    """With the axes of the reference frame. For --wfnsym also with its group, where the frame has a higher one."""
    axes = axes_of(reference)
    if settings.is_of_version_1 or not axes or not (settings.wfnsym or mol.groupname == axes.group):
        return mol
    oriented = with_axes(mol, axes) if mol.symmetry else None
    if oriented is None and settings.wfnsym:
        raise ValueError(
            f"it lacks the reference frame's group {axes.group} about the same axes, so --wfnsym has no meaning: "
            "take a frame of the lowest symmetry as --reference"
        )
    return mol if oriented is None else oriented


@contextmanager
def _resources(share: Share) -> Iterator[Resources]:
    from mradc_runtime.ensemble.cluster import worker_memory

    with _ONE_AT_A_TIME, limited_threads(share.threads), collected_warnings(Observer()):
        yield Resources(share.max_memory or worker_memory() or Resources().max_memory)
