"""The comparisons. Each yields lines of text, and says whether it meets its target."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks import affordable, casscf, programs
from benchmarks.programs import Run, measure
from benchmarks.report import Lines, describe, reference, speedup, verdict, within
from benchmarks.systems import BENZENE, N2, O2, WATER, Converged, System

_NO_PRISM = "Prism not found: set PRISM to a checkout that is named prism"
_BENZENE = System(BENZENE, "cc-pvdz", 6, 6, "tight casscf", "D2h", pi=True)
_CVS: dict[str, tuple[System, dict[str, Any]]] = {
    "h2o-4e4o": (System(WATER, "aug-cc-pvdz", 4, 4, "tight casscf", True), {"ncvs": 1, "nroots": 4}),
    "n2-6e6o": (System(N2, "cc-pvtz", 6, 6, "tight casscf", "D2h"), {"ncvs": 2, "nroots": 4}),
    "n2-10e10o": (System(N2, "cc-pvdz", 10, 10, "tight casscf", "D2h"), {"ncvs": 2, "nroots": 4}),
    "benzene-6e6o": (_BENZENE, {"ncvs": 6, "nroots": 6, "auxbasis": "cc-pvdz-ri"}),
}


def _against_prism(name: str, method: str) -> Lines:
    system, options = _CVS[name]
    # Prism does not damp its amplitudes.
    ours = measure(programs.mradc, reference(system), method=method, method_type="cvs-ip", damping=0, **options)
    if not programs.prism_checkout():
        yield from describe(ours)
        yield _NO_PRISM
        return
    peer = measure(programs.prism, reference(system), method=method, **options)
    is_large = name == "n2-10e10o"
    yield from speedup(ours, f"Prism ({peer.peak_mb:.0f} MB)", peer.seconds, 20 if is_large or "x" in method else 3)
    if is_large and "x" not in method:
        yield within(ours, peer.peak_mb / 3)
    # Prism also returns quartets, so only its bright lines are among our roots.
    bright = np.flatnonzero(peer.factors > 0.005)
    nearest = np.flatnonzero(ours.factors > 0.005)[: len(bright)]
    energy = abs(ours.energies[nearest] - peer.energies[bright]).max()
    factor = abs(ours.factors[nearest] - peer.factors[bright]).max()
    agrees = energy < (2e-4 if "auxbasis" in options else 1e-5) and factor < 1e-3
    yield f"{len(bright)} bright lines agree within {energy:.0e} Eh and {factor:.0e} in intensity: {verdict(agrees)}"


def _cold_start() -> Lines:
    system, options = _CVS["n2-6e6o"]
    options = options | {"method": "mr-adc(2)-x", "is_cold": True}
    ours = measure(programs.mradc, reference(system), method_type="cvs-ip", damping=0, **options)
    if programs.prism_checkout():
        yield from speedup(ours, "Prism", measure(programs.prism, reference(system), **options).seconds, 40)
    else:
        yield from (*describe(ours), _NO_PRISM)


def _multiplets(**options: Any) -> Lines:
    start = reference(System(O2, "cc-pvtz", 8, 12, "casscf", "D2h", spin=2))
    split, averaged = (measure(programs.mradc, start, multiplets=each, **options) for each in (True, False))
    yield from describe(split)
    ratio = split.seconds / averaged.seconds
    yield f"{ratio:.2f} times as long as without multiplets, target at most 2.5: {verdict(ratio <= 2.5)}"


def _n2(size: int) -> Converged:
    return reference(System(N2, "cc-pvdz", size, size, "casci"))


@cache
def _pyscf_nevpt2(size: int) -> Run:
    return measure(programs.pyscf_nevpt2, _n2(size))


@cache
def _pc_nevpt2(size: int) -> Run:
    return measure(programs.pc_nevpt2, _n2(size), 8000)


def _against_nevpt2(size: int) -> Lines:
    ours, peer = _pc_nevpt2(size), _pyscf_nevpt2(size)
    yield from speedup(ours, "PySCF's sc-NEVPT2", peer.seconds, 3)
    # The two contractions are the same in class [0]. In each other class, the partial one has more freedom.
    excess = {name: ours.classes[name] - energy for name, energy in peer.classes.items()}
    agrees = abs(excess["0"]) < 1e-7 and max(excess.values()) < 1e-7
    yield f"E2 {ours.e_corr:.6f} against {peer.e_corr:.6f}; class [0] equal, none higher: {verdict(agrees)}"


def _spectrum_against_nevpt2() -> Lines:
    run = measure(programs.mradc, _n2(12), 4000, nroots=6, damping=0)
    yield from speedup(run, "PySCF's sc-NEVPT2", _pyscf_nevpt2(12).seconds, 1)
    yield within(run, 4000)


def _against_adc(kind: str) -> Lines:
    options: dict[str, Any] = {"nroots": 6, "method_type": kind, "auxbasis": "cc-pvdz-ri"}
    ours = measure(programs.mradc, reference(_BENZENE), damping=0, **options)
    peer = measure(programs.pyscf_adc, reference(_BENZENE), **options)
    yield from speedup(ours, "PySCF's ADC(2)-X", peer.seconds, 1)
    yield f"first root {ours.energies[0]:.4f} against {peer.energies[0]:.4f} Eh, by another method"


def _largest_active_space() -> Lines:
    run = _pc_nevpt2(14)
    yield from describe(run)
    yield f"E2 {run.e_corr:.6f}; " + within(run, 8000)


def _diffuse_benzene() -> Lines:
    start = reference(replace(_BENZENE, basis="aug-cc-pvdz", method="casci", symmetry=False, fitted=True))
    run = measure(programs.mradc, start, 3000, nroots=6, method_type="ea")
    yield from describe(run)
    yield f"roots {np.round(run.energies, 4)}; " + within(run, 3000)


def _exponent(label: str, sizes: list[float], seconds: list[float], theory: int) -> str:
    points = ", ".join(f"{size:.3g}: {each:.2f} s" for size, each in zip(sizes, seconds, strict=True))
    return f"{label} ({points}): exponent {np.polyfit(np.log(sizes), np.log(seconds), 1)[0]:.2f}, theory {theory}"


def _scaling_in_nci() -> Lines:
    runs = [measure(programs.mradc, _n2(10), nroots=1, nci=nci, method="mr-adc(2)") for nci in (5, 10, 20)]
    seconds = [
        sum(each for stage, each in run.stages.items() if "CASCI" in stage or "transition" in stage) for run in runs
    ]
    yield _exponent("stages with CASCI states, against nci", [run.nci for run in runs], seconds, 1)


def _scaling_in_active_space() -> Lines:
    sizes = (10, 12, 14)
    seconds = [_pc_nevpt2(size).seconds for size in sizes]
    yield _exponent("pc-NEVPT2 against Ndet Nact^6", [_n2(n).cas["ci"].size * float(n) ** 6 for n in sizes], seconds, 1)


def _scaling_in_basis() -> Lines:
    counts, seconds = (4, 6, 8), []
    for count in counts:
        atom = "; ".join(f"O {3 * n} 0 0; H {3 * n} 0.76 {0.59 + n / 100}; H {3 * n} -0.76 0.59" for n in range(count))
        start = reference(System(atom, "cc-pvdz", 2, 2, "casci", fitted=True))
        seconds.append(measure(programs.mradc, start, nroots=3).seconds)
    yield _exponent("IP (2)-X of water chains against the basis", [24.0 * count for count in counts], seconds, 5)


def _cvs_rows(*names: str) -> dict[str, Callable[[], Lines]]:
    return {
        f"cvs {order} {name}": partial(_against_prism, name, f"mr-adc{order}")
        for name in names
        for order in ("(2)", "(2)-x")
    }


QUICK: dict[str, Callable[[], Lines]] = {
    **affordable.QUICK,
    "cold n2-6e6o": _cold_start,
    "multiplets ip o2": partial(_multiplets, nroots=6),
    "multiplets ea o2": partial(_multiplets, nroots=6, method_type="ea"),
    "multiplets core o2": partial(_multiplets, nroots=4, method_type="cvs-ip", ncvs=2),
    **_cvs_rows("h2o-4e4o", "n2-6e6o", "benzene-6e6o"),
    "nevpt2 n2-10e10o": partial(_against_nevpt2, 10),
    "adc ip benzene-6e6o": partial(_against_adc, "ip"),
}
LARGE: dict[str, Callable[[], Lines]] = {
    **affordable.LARGE,
    "automatic casscf ferrocene": casscf.against_rhf,
    "adc ea benzene-6e6o": partial(_against_adc, "ea"),
    **_cvs_rows("n2-10e10o"),
    "nevpt2 n2-12e12o": partial(_against_nevpt2, 12),
    "ip n2-12e12o": _spectrum_against_nevpt2,
    "nevpt2 n2-14e14o": _largest_active_space,
    "ea benzene aug-cc-pvdz": _diffuse_benzene,
    "scaling nci": _scaling_in_nci,
    "scaling active space": _scaling_in_active_space,
    "scaling basis": _scaling_in_basis,
}
