"""What can be asked of a calculation: an energy, the lowest roots, or a whole spectrum."""

from __future__ import annotations

from typing import Any

import numpy as np

from mradc_runtime import symmetry
from mradc_runtime.calculation import Calculation
from mradc_runtime.errors import ConvergenceWarning
from mradc_runtime.growth import Growth
from mradc_runtime.ions import ion_matrix
from mradc_runtime.labels import adapt_roots, root_spins
from mradc_runtime.lanczos import Poles, lanczos_poles
from mradc_runtime.results import MRADCResult, NEVPT2Result, Spectrum

_SPECTRUM_TOLERANCE = 1e-3
"""Of the height of the spectrum."""
_POLES_TO_CORRECT = 24


def energy(calculation: Calculation) -> NEVPT2Result:
    result = NEVPT2Result(**_energies(calculation))
    calculation.log.note("%s", result)
    return result


def roots(calculation: Calculation, nroots: int) -> MRADCResult:
    options, log, problem = calculation.options, calculation.log, calculation.problem
    guess = None
    if not isinstance(options.nci, str):
        calculation.add_lowest_ions(options.nci)
    elif calculation.sectors:
        guess = Growth(calculation, options.planned_ions(nroots)).for_roots(nroots)
    values, vectors, residuals = calculation.lowest_roots(nroots, options.tol_residual, guess)
    del problem.maps
    with log.stage("intensities"):
        vectors, irreps = adapt_roots(problem, calculation.sectors, calculation.workspace.reference, values, vectors)
        amplitudes = problem.spectroscopic_amplitudes(vectors)
    if len(unconverged := np.flatnonzero(residuals >= options.tol_residual)):
        log.warn(
            f"roots {(unconverged + 1).tolist()} have not converged to "
            f"tol_residual={options.tol_residual:g} in max_cycle={options.max_cycle} cycles: raise max_cycle",
            ConvergenceWarning,
        )
    _check_reach(calculation, values.max(initial=-np.inf), "a root")
    result = MRADCResult(
        **_description(calculation),
        energies=values,
        spec_amplitudes=amplitudes,
        converged=(residuals < options.tol_residual) & calculation.ions_converged,
        spins=root_spins(problem, calculation.sectors, vectors),
        irreps=irreps,
        h0_energies=problem.h0_energies,
    )
    log.note("%s", result)
    return result


def spectrum(calculation: Calculation, window: tuple[float, float], broadening: float) -> Spectrum:
    options, problem = calculation.options, calculation.problem
    if not isinstance(options.nci, str):
        calculation.add_lowest_ions(options.nci)
    elif calculation.sectors:
        _grow_for_spectrum(calculation, window, broadening)
    poles = _poles(calculation, window, broadening, _SPECTRUM_TOLERANCE)
    if poles.change >= _SPECTRUM_TOLERANCE:
        calculation.log.warn(
            f"the spectrum still changed by {poles.change:.1%} of its height after {poles.space.size} Lanczos vectors: "
            "raise the broadening or max_cycle, or narrow the window",
            ConvergenceWarning,
        )
    _check_reach(calculation, window[1], "the window")
    return Spectrum(
        **_description(calculation),
        energies=poles.energies,
        spec_amplitudes=problem.over_all_orbitals(poles.amplitudes),
        window=window,
        broadening=broadening,
        converged=poles.change < _SPECTRUM_TOLERANCE and calculation.ions_converged,
    )


def _grow_for_spectrum(calculation: Calculation, window: tuple[float, float], broadening: float) -> None:
    growth = Growth(calculation, calculation.options.planned_ions(1, is_spectrum=True))
    growth.start_spectrum(window, broadening)
    while True:
        energies, amplitudes, _, space, coefficients = _poles(calculation, window, broadening, 0.03)
        factors = (
            (amplitudes**2).sum(axis=0) * (energies > window[0] - broadening) * (energies < window[1] + broadening)
        )
        bright = np.argsort(-factors)[: min(_POLES_TO_CORRECT, (factors > 0.01).sum())]
        vectors = calculation.problem.from_solver(space.combine(coefficients[bright]))
        del space
        if not len(bright) or not growth.improve_spectrum(energies[bright], factors[bright], vectors, broadening):
            return


def _poles(calculation: Calculation, window: tuple[float, float], broadening: float, tolerance: float) -> Poles:
    problem, log = calculation.problem, calculation.log
    with log.stage("intensities"):
        moments = problem.to_solver(problem.moments())
    with log.stage("Lanczos"):
        return lanczos_poles(
            problem.apply,
            moments,
            window,
            broadening,
            tolerance=tolerance,
            capacity=calculation.options.lanczos_vectors(len(moments)),
            storage=calculation.storage,
            report=log.progress,
        )


def _check_reach(calculation: Calculation, highest: float, what: str) -> None:
    """Above the last CASCI state, the lines of those that were left out are missing."""
    sectors = calculation.sectors
    if calculation.options.nci != "auto" and any(len(sector.vectors) < sector.basis.size for sector in sectors):
        reach = ion_matrix(sectors).diagonal().max()
        if highest > reach + 1e-6:
            calculation.log.warn(
                f"{what} reaches {highest:.4f} Eh, above the highest CASCI state that was included ({reach:.4f} Eh), "
                "so lines may be missing or shifted there: raise nci, or use nci='auto'"
            )


def _energies(calculation: Calculation) -> dict[str, Any]:
    reference = calculation.workspace.reference
    return {"e_ref": reference.energy, "e_corr_by_class": calculation.correlation, "timings": calculation.log.timings}


def _description(calculation: Calculation) -> dict[str, Any]:
    reference = calculation.workspace.reference
    mol, irreps = reference.cas.mol, reference.orbital_irreps
    group = symmetry.abelian_group(mol)
    return _energies(calculation) | {
        "options": calculation.options.recorded(),
        "mol": mol,
        "mo_coeff": reference.mo_coeff,
        "mo_energy": reference.fock.diagonal().copy(),
        "mo_irreps": None if group is None or irreps is None else symmetry.irrep_names(group, irreps),
        "ncore": reference.ncore,
        "ncas": calculation.workspace["na"],
        "nelecas": reference.nelec,
        "natural_occupations": np.linalg.eigvalsh(calculation.workspace["dm1"])[::-1].copy(),
        "reference_converged": calculation.given.converged,
        "warnings": tuple(message for message, _ in calculation.log.warnings),
        "nci": calculation.nion,
        "dimension": calculation.problem.dimension,
    }
