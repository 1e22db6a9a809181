"""Six (2)-X roots with the defaults, against what a chemist has already paid for them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks import programs
from benchmarks.programs import Run, measure
from benchmarks.report import Lines, describe, reference, verdict, within
from benchmarks.systems import FERROCENE, FORMALDEHYDE, N2, NAPHTHALENE, OZONE, Converged, System

_FORMALDEHYDE: dict[str, tuple[System, dict[str, Any]]] = {
    "12e12o": (System(FORMALDEHYDE, "cc-pvdz", 12, 12, "well-run casscf", True), {"nci": 10}),
    "12e10o": (System(FORMALDEHYDE, "cc-pvdz", 10, 12, "well-run casscf", True), {"nci": "auto"}),
}
_LARGE_MOLECULES = {
    "naphthalene": System(NAPHTHALENE, "cc-pvtz", 10, 10, "casci", "D2h", fitted=True, pi=True),
    "ferrocene": System(FERROCENE, "cc-pvdz", 10, 10, "natural casci", "C2v", fitted=True),
}


def _spectrum(start: Converged, max_memory: float = 12000, program: Any = programs.mradc, **options: Any) -> Run:
    return measure(program, start, max_memory, nroots=6, tol_residual=1e-6, **options)


def _ratio(run: Run, peer: str, seconds: float, target: float) -> Lines:
    yield from describe(run)
    ratio = run.seconds / seconds
    yield f"{ratio:.2f} times as long as {peer} ({seconds:.2f} s), target {target:g}: {verdict(ratio <= target)}"


def _without_symmetry(start: Converged) -> Converged:
    return replace(start, system=replace(start.system, symmetry=False))


def _against_casscf(system: System, options: dict[str, Any], target: float) -> Lines:
    run = _spectrum(start := reference(system), **options)
    yield from _ratio(run, "its well-run CASSCF", start.cas_seconds, target)
    yield f"E(CASSCF) {start.cas['e_tot']:.6f}, roots {np.round(run.energies, 4)}; " + within(run, 12000)


def _against_release(system: System, options: dict[str, Any]) -> Lines:
    start = _without_symmetry(reference(system))
    with programs.first_release() as folder:
        earlier = _spectrum(start, program=partial(programs.released, folder), **options)
    yield from _ratio(_spectrum(start, **options), "release 0.1.0", earlier.seconds, 0.5)


def _holes_against_particles() -> Lines:
    full, empty = (reference(System(OZONE, "cc-pvdz", 11, count, "natural casci", True)) for count in (16, 6))
    attached = _spectrum(_without_symmetry(empty), method_type="ea")
    yield from _ratio(_spectrum(_without_symmetry(full)), "EA in (6e, 11o)", attached.seconds, 1.3)


def _against_rhf(system: System) -> Lines:
    run = _spectrum(start := reference(system), 8000)
    yield from _ratio(run, "its fitted RHF", start.rhf_seconds, 5)
    yield f"roots {np.round(run.energies, 4)}; " + within(run, 8000)


QUICK: dict[str, Callable[[], Lines]] = {
    **{f"well-run formaldehyde-{name}": partial(_against_casscf, *case, 2) for name, case in _FORMALDEHYDE.items()},
    "release formaldehyde-12e10o": partial(_against_release, *_FORMALDEHYDE["12e10o"]),
    "holes ozone-16e11o": _holes_against_particles,
}
LARGE: dict[str, Callable[[], Lines]] = {
    "release formaldehyde-12e12o": partial(_against_release, *_FORMALDEHYDE["12e12o"]),
    "well-run n2-14e14o": partial(_against_casscf, System(N2, "cc-pvdz", 14, 14, "well-run casscf", "D2h"), {}, 3),
    **{f"rhf {name}": partial(_against_rhf, system) for name, system in _LARGE_MOLECULES.items()},
}
