"""Computes a case, and keeps each finished step so that a later run can go on from there."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV

from mradc_runtime import MRADC, ConvergenceWarning
from mradc_runtime.files.whole_file import written_whole
from reproduction.cases import FORMAT_VERSION, METHODS, ROOT, Case, damped, read_json, write_json
from reproduction.casscf import converge, new_casscf
from reproduction.matching import Root
from reproduction.results import Roots, read_roots

_TOLERANCES = {"tol_residual": 1e-4, "conv_tol": 1e-6}
_PAPERS_METHOD = {"damping": 0, "eta_s": 1e-6, "eta_d": 1e-10}


def compute(case: Case, work: Path) -> Roots:
    """Roots in `work` are used again only if the case and the solver's source are unchanged."""
    work.mkdir(parents=True, exist_ok=True)
    references = [_reference_digest(case.at(method)) for method in METHODS]
    inputs = references, case.kind, case.nci, case.nroots, _TOLERANCES, _PAPERS_METHOD, _source_digest()
    path = work / f"{case.name}.{_digest(*inputs)}.json"
    roots = read_roots(read_json(path)) if path.exists() else {}
    for method in METHODS:
        for key, options in ((method, _PAPERS_METHOD), (damped(method), {})):
            if key not in roots:
                roots[key] = lowest_roots(reference(case.at(method), work), case, method, options)
                write_json(path, roots)
    return roots


def reference(case: Case, work: Path) -> Any:
    """The converged CASSCF. Cases that differ only in the charge of the ion share it."""
    mc, path = new_casscf(case), work / f"casscf.{_reference_digest(case)}.npz"
    if path.exists():
        with np.load(path) as stored:
            return mc.set(mo_coeff=stored["mo_coeff"], ci=stored["ci"], e_tot=float(stored["e_tot"]), converged=True)
    converge(mc, case)
    with written_whole(path) as partial:
        np.savez(partial, mo_coeff=mc.mo_coeff, ci=mc.ci, e_tot=mc.e_tot)
    return mc


def lowest_roots(mc: Any, case: Case, method: str, options: Mapping[str, float]) -> list[Root]:
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        # The number of CASCI states follows the paper, whether or not it is enough.
        warnings.filterwarnings("ignore", message=".*highest CASCI state")
        if options is _PAPERS_METHOD:
            warnings.filterwarnings("ignore", message=".*nearly vanish on the reference")
        solver = MRADC(mc, method=method, method_type=case.kind, nci=case.nci, **_TOLERANCES, **options)
        result = solver.kernel(case.nroots)
    assert result.irreps is not None
    energies = result.energies * HARTREE2EV * (-1 if case.kind == "ea" else 1)
    return [
        Root(irrep, round(float(energy), 4), round(float(intensity), 4))
        for irrep, energy, intensity in zip(result.irreps, energies, result.spec_factors, strict=True)
    ]


def _reference_digest(case: Case) -> str:
    return _digest(case.atom, case.basis, case.nelecas, case.ncas, asdict(case.recipe))


@cache
def _source_digest() -> str:
    files = sorted(path for package in ("mradc_generated", "mradc_runtime") for path in (ROOT / package).rglob("*.py"))
    return _digest(*(path.read_bytes() for path in files))


def _digest(*inputs: object) -> str:
    return hashlib.sha256(repr((FORMAT_VERSION, inputs)).encode()).hexdigest()[:12]
