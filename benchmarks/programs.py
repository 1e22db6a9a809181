"""mradc and its peers, each timed from a converged reference in a fresh process.

All get the same convergence. Each first solves a tiny molecule, so that none is timed loading its libraries.
"""

from __future__ import annotations

import importlib
import io
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import numpy as np
from pyscf import adc, mrpt

from benchmarks.systems import N2, Converged, System, converge

T = TypeVar("T")

CONV_TOL, TOL_RESIDUAL = 1e-8, 1e-5
_FIRST_RELEASE = "908084e"
_TINY = System("Li 0 0 0; H 0 0 1.6", "sto-3g", 2, 2, "tight casscf")


@dataclass(frozen=True)
class Run:
    """Intensities are for one spin."""

    e_corr: float
    energies: Any = ()
    factors: Any = ()
    stages: dict[str, float] = field(default_factory=dict)
    nci: int = 0
    classes: dict[str, float] = field(default_factory=dict)
    seconds: float = 0
    peak_mb: float = 0
    flops: float = 0


def isolated(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(
    program: Callable[..., Run], reference: Converged, max_memory: float = 16000, is_cold: bool = False, **options: Any
) -> Run:
    """A cold program is timed with its imports."""
    return isolated(_measure, program, reference, max_memory, is_cold, options)


def _measure(
    program: Callable[..., Run], reference: Converged, max_memory: float, is_cold: bool, options: dict[str, Any]
) -> Run:
    flops = [0.0]
    if not is_cold:
        if program in (mradc, pc_nevpt2):
            flops = importlib.import_module("benchmarks.flops").start_counting()
        tiny = options | {name: 1 for name in ("ncvs", "nroots") if name in options}
        tiny.pop("auxbasis", None)
        program(converge(_TINY).restore(max_memory), **tiny)
    mc = reference.restore(max_memory)
    start, flops[0] = time.perf_counter(), 0
    run = program(mc, **options)
    seconds = time.perf_counter() - start
    # getrusage would report the peak of the parent, which a child inherits.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return replace(run, seconds=seconds, peak_mb=int(peak[1]) * 1.024e-3 if peak else np.nan, flops=flops[0])


def compile_loops() -> None:
    """Fills Numba's cache on disk, which a fresh installation lacks. Only a large active space uses the loops."""
    for symmetry in ("D2h", False):
        mradc(converge(System(N2, "6-31g", 9, 10, "casci", symmetry)).restore(4000), nroots=2)


def mradc(mc: Any, nroots: int, **options: Any) -> Run:
    from mradc_runtime import MRADC

    result = MRADC(mc, **({"conv_tol": CONV_TOL, "tol_residual": TOL_RESIDUAL} | options)).kernel(nroots)
    if not result.converged.all():
        raise RuntimeError("mradc has not converged")
    return Run(result.e_corr, result.energies, result.spec_factors, result.timings, result.nci)


@contextmanager
def first_release() -> Iterator[str]:
    """A folder with the source of release 0.1.0, from the history of this checkout."""
    archive = subprocess.check_output(["git", "archive", _FIRST_RELEASE], cwd=Path(__file__).parent.parent)
    with TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def released(folder: str, mc: Any, nroots: int, **options: Any) -> Run:
    sys.path.insert(0, folder)
    if not str(importlib.import_module("mradc_runtime").__file__).startswith(folder):
        raise RuntimeError("this process had loaded the present mradc already")
    return mradc(mc, nroots, **options)


def pc_nevpt2(mc: Any) -> Run:
    from mradc_runtime import nevpt2

    result = nevpt2(mc)
    return Run(result.e_corr, stages=result.timings, classes=result.e_corr_by_class)


def pyscf_nevpt2(mc: Any) -> Run:
    # PySCF gives the energies of the classes only in its log.
    peer = mrpt.NEVPT(mc).set(verbose=3, stdout=io.StringIO())
    energy, lines = peer.kernel(), re.findall(r"\(([-+\d]+)\)('?) *, *E = (\S+)", peer.stdout.getvalue())
    return Run(energy, classes={name + prime: float(value) for name, prime, value in lines})


def pyscf_adc(mc: Any, nroots: int, method_type: str, auxbasis: str | None = None) -> Run:
    peer = adc.ADC(mc._scf).set(
        method="adc(2)-x", method_type=method_type, conv_tol=CONV_TOL, tol_residual=TOL_RESIDUAL
    )
    peer = peer.density_fit(auxbasis) if auxbasis else peer
    energies, _, factors, _ = peer.kernel(nroots=nroots)
    return Run(peer.e_corr, energies, factors / 2)


def prism_checkout() -> Path | None:
    path = Path(os.environ.get("PRISM", "")).resolve()
    return path if path.name == "prism" and (path / "interface.py").exists() else None


def prism(mc: Any, nroots: int, method: str, ncvs: int, auxbasis: str | None = None, eta_s: float = 1e-6) -> Run:
    checkout = prism_checkout()
    assert checkout
    sys.path.insert(0, str(checkout.parent))
    interface = importlib.import_module("prism.interface").PYSCF(mc._scf, mc, backend="opt_einsum")
    peer = importlib.import_module("prism.mr_adc").MRADC(interface.density_fit(auxbasis) if auxbasis else interface)
    settings = {"method": method, "method_type": "cvs-ip", "ncvs": ncvs, "nroots": nroots, "s_thresh_singles": eta_s}
    vars(peer).update(settings, tol_e=CONV_TOL, tol_r=TOL_RESIDUAL, max_memory=mc.max_memory)
    energies, factors, _ = peer.kernel()
    return Run(np.nan, np.asarray(energies) / interface.hartree_to_ev, np.asarray(factors) / 2)
