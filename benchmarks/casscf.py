"""The reference of `--cas auto` for a metal complex, against the time of its own RHF."""

from __future__ import annotations

import time

import numpy as np

from benchmarks.programs import isolated
from benchmarks.report import Lines, verdict
from benchmarks.systems import FERROCENE
from mradc_runtime.files.xyz import Frame
from mradc_runtime.workflow.observer import Observer
from mradc_runtime.workflow.settings import Settings
from mradc_runtime.workflow.single_point import Resources, Run
from mradc_runtime.workflow.system import from_frame

_TARGET = 10


class _Stopwatch(Observer):
    """The CPU time at which each stage began."""

    def __init__(self) -> None:
        self.starts: dict[str, float] = {}

    def progress(self, stage: str, detail: str = "") -> None:
        self.starts.setdefault(stage, time.process_time())


def _ferrocene() -> list[str]:
    atoms = [atom.split() for atom in FERROCENE.split(";")]
    frame = Frame(tuple(atom[0] for atom in atoms), np.array([atom[1:] for atom in atoms], dtype=float))
    settings, watch = Settings.from_keywords({"basis": "cc-pvdz", "cas": "auto"}), _Stopwatch()
    run = Run(from_frame(frame, settings), settings, Resources(12000), watch)
    mc, _ = run.reference()
    rhf, choice, casscf = np.diff(
        [watch.starts[name] for name in ("RHF", "choosing the active space", "CASSCF")] + [time.process_time()]
    )
    ratio = (choice + casscf) / rhf
    is_met = bool(mc.converged and ratio <= _TARGET)
    return [
        f"CPU time: fitted RHF {rhf:.0f} s, choice {choice:.0f} s, CASSCF{run.space} and its checks {casscf:.0f} s",
        f"E = {np.ravel(mc.e_tot)[0]:.6f} Eh, {'converged' if mc.converged else 'NOT converged'}",
        f"{ratio:.1f} times its RHF, target {_TARGET}: {verdict(is_met)}",
    ]


def against_rhf() -> Lines:
    yield from isolated(_ferrocene)
