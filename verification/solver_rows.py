"""The assembled solver, through the public interface, against the whole problem built by brute force."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import product

import numpy as np

from verification.brute_force import Ion, Reference, Roots, Settings
from verification.rows import Row, deviation
from verification.solver_runs import Chain, Run, Values, casci, ground_values, line_values, observed

SECTION = "solver"
KINDS = ("ip", "ea", "cvs-ip")
METHODS = ("mr-adc(2)-x", "mr-adc(2)", "mr-adc(1)", "mr-adc(0)")
TOLERANCE = 1e-7
AUTO_TOLERANCES = {"roots": 1e-4, "intensities": 5e-3}
"""nci="auto" stops when no root may move by 2e-5 Eh. The error of its vectors is about the square root of that."""

_SINGLET, _DOUBLET, _TRIPLET = Chain(8, (2, 2), 4), Chain(7, (2, 1), 3), Chain(8, (3, 1), 4)
_THREE_CORE = Chain(8, (1, 1), 3)
ITERATIVE = Run(Chain(4, (1, 1), 4, "6-311g"), Settings(), "ea", nroots=6)
"""Too large for the runtime to diagonalize M as a matrix."""
QUICK = Run(_DOUBLET, Settings(), "ip", "mr-adc(2)")
"""The cheapest run that passes through most of the assembly."""
_AUTO = [Run(Chain(7, (3, 2), 5), Settings(), kind, nci="auto", nroots=3) for kind in ("ip", "ea")]
_AUTO += [Run(Chain(8, (3, 3), 5, is_symmetric=True), Settings(), "ip", nci="auto", nroots=3)]


def _cases() -> Iterator[tuple[str, list[Run]]]:
    for name, chain, settings, methods in (
        ("singlet", _SINGLET, Settings(), METHODS),
        ("singlet, undamped", _SINGLET, Settings(damping=0), METHODS[:1]),
        ("singlet, exact_t2", _SINGLET, Settings(exact_t2=True), METHODS[:2]),
        ("singlet, cut basis", _SINGLET, Settings(damping=0.2, eta_s=2e-2, eta_d=5e-3), METHODS[:1]),
        ("singlet, frozen orbitals", Chain(10, (1, 1), 3), Settings(frozen=(0, 2, 8)), METHODS[:1]),
        ("doublet", _DOUBLET, Settings(), METHODS),
        ("doublet, spins averaged", _DOUBLET, Settings(multiplets=False), METHODS[:2]),
        ("quartet, frozen orbital", Chain(7, (3, 0), 3), Settings(frozen=(6,)), METHODS[:1]),
        ("doublet, undamped, cut basis", _DOUBLET, Settings(damping=0, eta_s=1e-2), METHODS[:1]),
        ("singlet, blocked by symmetry", _SINGLET._replace(is_symmetric=True), Settings(), METHODS[:1]),
        ("triplet, blocked by symmetry", _TRIPLET._replace(is_symmetric=True), Settings(), METHODS[:1]),
        ("triplet, exact_t2", _TRIPLET, Settings(exact_t2=True), METHODS[:1]),
    ):
        for kind in KINDS:
            yield f"{kind}: {name}", [Run(chain, settings, kind, method) for method in methods]
    yield "cvs-ip: two edge orbitals", [Run(_THREE_CORE, Settings(), "cvs-ip", ncvs=2)]
    yield "ip: excited reference", [Run(_DOUBLET._replace(states=2), Settings(root=1), "ip")]
    yield "ea: Davidson", [ITERATIVE]
    yield "ea: Davidson, blocked by symmetry", [replace(ITERATIVE, chain=ITERATIVE.chain._replace(is_symmetric=True))]
    yield "ea: Davidson, two spins", [Run(Chain(4, (2, 0), 4, "6-311g"), Settings(), "ea", "mr-adc(2)", nroots=7)]
    for kind in "ip", "ea":
        yield f"{kind}: no core orbital", [Run(Chain(4, (2, 2), 3), Settings(), kind)]
        yield f"{kind}: no virtual orbital", [Run(Chain(5, (2, 1), 4), Settings(), kind)]
        yield f"{kind}: whole spectrum", [Run(_DOUBLET, Settings(), kind, nroots=None)]


def rows() -> Iterator[Row]:
    for name, each in _cases():
        yield Row(SECTION, name, TOLERANCE, partial(_errors, each))
    for run, (name, tolerance) in product(_AUTO, AUTO_TOLERANCES.items()):
        blocked = ", blocked by symmetry" * run.chain.is_symmetric
        yield Row(SECTION, f"{run.kind}: nci=auto{blocked}, {name}", tolerance, partial(_errors, [run], name))


def runs() -> list[Run]:
    """Those of all rows."""
    return [run for _, each in _cases() for run in each] + _AUTO


def agrees(run: Run, reference: Values) -> bool:
    """Whether `MRADC` gives these values, within the tolerances of the rows."""
    errors = _differences(observed(run), reference)
    tolerances = AUTO_TOLERANCES if run.nci == "auto" else dict.fromkeys(errors, TOLERANCE)
    return all(errors[name] <= tolerance for name, tolerance in tolerances.items())


def _differences(values: Values, reference: Values) -> dict[str, float]:
    """Infinite for a value that one side lacks, or that has another shape."""

    def difference(name: str) -> float:
        comparable = name in values and name in reference and np.shape(values[name]) == np.shape(reference[name])
        return deviation(values[name], reference[name]) if comparable else np.inf

    return {name: difference(name) for name in values | reference}


def _errors(chosen: Sequence[Run], only: str | None = None) -> Iterator[float]:
    for run in chosen:
        errors = _differences(observed(run), expected(run))
        yield from [errors[only]] if only else errors.values()


@cache
def expected(run: Run) -> Values:
    reference = _reference(run.chain, run.settings)
    nci = sys.maxsize if isinstance(run.nci, str) else run.nci
    ions = _ions(reference, -1 if run.kind == "ea" else 1, nci, run.ncvs if run.kind == "cvs-ip" else 0)
    parts, solved = (
        [ion.roots(run.method) for ion in ions],
        [reference.t1, reference.t2][: 2 if "(2)" in run.method else 1],
    )
    roots = Roots(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
    spins = np.repeat(np.array(reference.ion_spins, dtype=float), [len(part.energies) for part in parts])
    lowest = np.argsort(roots.energies)[: run.nroots]
    energies, amplitudes = roots.energies[lowest], roots.amplitudes[:, lowest]
    values = line_values(run, reference.orbitals, energies, amplitudes, (amplitudes**2).sum(axis=0), spins[lowest])
    if run.nci != "auto":
        values |= {"dimension": len(roots.energies)} | (
            {"h0_energies": np.sort(roots.h0_energies)} if run.nroots else {}
        )
    return values | ground_values(run, reference.orbitals, reference.e_corr_by_class, solved)


# These hold large matrices, and the rows that share one are neighbours.
@lru_cache(1)
def _reference(chain: Chain, settings: Settings) -> Reference:
    return Reference(casci(chain), settings)


@lru_cache(1)
def _ions(reference: Reference, charge: int, nci: int, ncvs: int) -> list[Ion]:
    return [Ion(reference, charge, nci, ncvs, spin) for spin in reference.ion_spins]
