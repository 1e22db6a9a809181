"""nci="auto": the result of all CASCI states, from a small set of vectors that grows where it is needed.

Each round corrects the roots with the active Hamiltonian alone. The costly second-order operator acts only on the
corrections that are accepted.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.operator_sums import symmetrized_sum
from mradc_runtime.adc.corrections import corrections, gradients, probes
from mradc_runtime.adc.ion_states import BySector, products_with, transition_densities
from mradc_runtime.adc.moments import moment_matrix
from mradc_runtime.adc.operator_basis import ion_densities
from mradc_runtime.adc.roots import lowest_roots, spectrum_poles
from mradc_runtime.adc.secular_matrix import SecularMatrix, ion_operators, with_ions
from mradc_runtime.adc.sigma import SigmaBuilds
from mradc_runtime.base.errors import ConvergenceWarning
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import Request
from mradc_runtime.base.threads import serial_blas
from mradc_runtime.kernels.operands import Operands
from mradc_runtime.linalg.davidson import Eigenpairs, highest_wanted
from mradc_runtime.linalg.lanczos import lanczos_poles
from mradc_runtime.linalg.subspace import row_norms

_ROOT_TOLERANCE = 2e-5
"""What the states that are left out may still do to a root, in Hartree."""
_SPECTRUM_TOLERANCE = 0.02
"""The same for a pole, times its intensity, over the broadening."""
_SPARE_ROOTS = 5
_SPARE_REACH = 0.15
"""Roots up to this far above the wanted ones are examined, in case they fall."""
_MARGIN = 0.04
"""How much further than those seen so far a CASCI state might fall from its zeroth-order energy."""
_MOST_ROUNDS = 12
_POLES_TO_CORRECT = 24


class Grown(NamedTuple):
    """`guess` is for the roots."""

    matrix: SecularMatrix
    is_complete: bool = True
    guess: Array | None = None


def grow(
    matrix: SecularMatrix,
    sigma: SigmaBuilds,
    operands: Operands,
    request: Request,
    log: Log,
    rivals: Sequence[float] = (),
) -> Grown:
    """Adds CASCI vectors until what is requested stands still. With a number for `nci`, the matrix stays as it is.

    `rivals` are the roots of the other spin, which count towards those that are requested.
    """
    if not matrix.sectors or matrix.basis.options.nci != "auto":
        return Grown(matrix)
    search = _Search(matrix, sigma, operands, request, log)
    return (
        search.for_spectrum(request.window, request.broadening)
        if request.window
        else search.for_roots(request.nroots, rivals)
    )


class _Search:
    """Holds the matrix as it grows, and the zeroth-order states that were offered so far."""

    def __init__(
        self, matrix: SecularMatrix, sigma: SigmaBuilds, operands: Operands, request: Request, log: Log
    ) -> None:
        self._matrix, self._sigma, self._operands, self._request, self._log = matrix, sigma, operands, request, log
        self._capacity, self._zero = matrix.basis.options.planned_ions(request), operands.reference.active_energy
        self._operator = log.timed("CASCI block of M", lambda: symmetrized_sum(ion_operators(matrix.basis, operands)))
        self._gradients = log.timed("couplings of CASCI states", gradients, matrix.basis, operands)
        self._irrep = operands.reference.exact_irrep(request.irrep)
        self._offered = [(np.zeros(0), sector.vectors[:0]) for sector in matrix.sectors]

    def for_roots(self, nroots: int, rivals: Sequence[float]) -> Grown:
        # a_x|0> couples to the primary states through the Fock matrix, which can lower them by tenths of a Hartree.
        lowest = self._eigenstates(nroots + 2, np.inf)
        rests = [each - each @ rows.T @ rows for each, rows in zip(self._probes(), lowest, strict=True)]
        self._add([np.vstack([rows, rest[row_norms(rest) > 0.3]]) for rows, rest in zip(lowest, rests, strict=True)])
        vectors, settled, spare = np.zeros((0, self._matrix.basis.dimension)), np.zeros(0), _SPARE_ROOTS
        for round_number in range(_MOST_ROUNDS):
            values, vectors, _ = self._roots(nroots + spare, 3e-4, vectors if len(vectors) else None, rivals)
            highest, basis = highest_wanted(values, rivals, nroots), self._matrix.basis
            is_open = abs(values[:, None] - settled).min(axis=1, initial=np.inf) > _ROOT_TOLERANCE
            is_open &= values < highest + _SPARE_REACH
            found, shifts = self._corrections(values[is_open], vectors[is_open])
            # A spare root matters only if it may come down among the wanted ones.
            chosen = (shifts > _ROOT_TOLERANCE) & (values[is_open] - 3 * shifts <= highest)
            # Roots with nearly the same energy are settled only together.
            moving = abs(values[:, None] - values[is_open][chosen]).min(axis=1, initial=np.inf) < 4 * _ROOT_TOLERANCE
            settled = values[~moving]
            missing = self._eigenstates(0, highest + self._largest_fall(values, vectors) + _MARGIN)
            if round_number == 0:
                partners = self._partners_of_satellites(highest, nroots + 2 * spare)
                missing = list(map(np.vstack, zip(missing, partners, strict=True)))
            largest = shifts[chosen].max(initial=0)
            self._log.info("%d CASCI vectors; %d roots may move, by up to %.0e Eh", basis.nion, chosen.sum(), largest)
            if not any(map(len, missing)):
                if not chosen.any():
                    return Grown(self._matrix, guess=vectors)
                spare = max(1, int(np.flatnonzero(moving)[-1]) + 2 - int((values[:nroots] <= highest).sum()))
            added = self._add([np.vstack([more, own[chosen]]) for more, own in zip(missing, found, strict=True)])
            vectors = np.insert(vectors, [basis.h0_size] * added, 0, axis=1)
            if not added and (chosen.any() or basis.nion >= self._capacity):
                break
        return self._give_up(f"a root may still move by {largest:.0e} Eh")._replace(guess=vectors)

    def for_spectrum(self, window: tuple[float, float], broadening: float) -> Grown:
        self._add(self._log.timed("CASCI states of the ion", self._bright_states, window, broadening))
        while True:
            energies, factors, vectors = self._bright_poles(window[0] - broadening, window[1] + broadening)
            found, shifts = self._corrections(energies, vectors)
            if not (chosen := factors * shifts > _SPECTRUM_TOLERANCE * broadening).any():
                return Grown(self._matrix)
            if not self._add([own[chosen] for own in found]):
                return self._give_up(f"a line may still move by {shifts[chosen].max():.0e} Eh")

    def _give_up(self, reason: str) -> Grown:
        message = f"nci='auto' stopped at {self._matrix.basis.nion} vectors, and {reason}"
        self._log.warn(message + ": ask for fewer roots or a lower window, or give nci a number", ConvergenceWarning)
        return Grown(self._matrix, is_complete=False)

    def _add(self, candidates: BySector) -> int:
        matrix, log, new = self._matrix, self._log, []
        room = self._capacity - matrix.basis.nion
        for sector, vectors in zip(matrix.sectors, candidates, strict=True):
            new.append(sector.new_directions(vectors)[:room])
            room -= len(new[-1])
        if count := sum(map(len, new)):
            products = log.timed("CASCI block of M", products_with, self._operator, matrix.sectors, new, log)
            given = ion_densities(matrix.basis), self._operands, matrix.sectors, new, log
            operands = self._operands.with_ion(**log.timed("transition densities", transition_densities, *given))
            workers = self._sigma.plan.workers.moments
            self._matrix = log.timed("couplings of CASCI states", with_ions, matrix, operands, new, products, workers)
        return count

    def _roots(
        self, count: int, tolerance: float, start: Array | None, rivals: Sequence[float], lowering: Array | None = None
    ) -> Eigenpairs:
        given = self._matrix, self._sigma, self._operands.storage, self._log
        return self._log.timed(
            "eigensolver", lowest_roots, *given, count, tolerance, start, rivals, self._irrep, lowering
        )

    def _corrections(self, values: Array, vectors: Array) -> tuple[BySector, Array]:
        given = self._matrix, self._gradients, self._operands
        return self._log.timed("corrections of CASCI states", corrections, *given, values, vectors)

    def _probes(self) -> BySector:
        return [probes(sector, self._operands, self._matrix.basis.manifold.charge) for sector in self._matrix.sectors]

    def _bright_states(self, window: tuple[float, float], broadening: float) -> BySector:
        """The zeroth-order states that have intensity up to the top of the window, and the rest of a_x|0>."""
        new, shifted = [], (window[0] + self._zero, window[1] + self._zero)
        storage, report = self._operands.storage, self._log.progress
        with serial_blas():
            for sector, rows in zip(self._matrix.sectors, self._probes(), strict=True):
                task = sector.hamiltonian.apply, rows, shifted, broadening
                poles = lanczos_poles(*task, tolerance=0.02, capacity=400, storage=storage, report=report)
                weights = (poles.amplitudes**2).sum(axis=0) * (poles.energies < shifted[1] + 0.1)
                brightest = np.argsort(-weights)[: min((weights > 2e-3).sum(), self._capacity // 3)]
                new.append(
                    np.vstack([poles.space.combine(poles.coefficients[brightest]), rows[row_norms(rows) > 0.03]])
                )
        return new

    def _bright_poles(self, low: float, high: float) -> tuple[Array, Array, Array]:
        """Their energies, intensities and vectors, from a rough spectrum."""
        matrix, sigma, log, storage = self._matrix, self._sigma, self._log, self._operands.storage
        moments = log.timed("intensities", moment_matrix, matrix, self._operands, sigma.plan)
        poles = log.timed("Lanczos", spectrum_poles, matrix, sigma, moments, storage, log, self._request, 0.03)
        factors = (poles.amplitudes**2).sum(axis=0) * (poles.energies > low) * (poles.energies < high)
        bright = np.argsort(-factors)[: min(_POLES_TO_CORRECT, (factors > 0.01).sum())]
        vectors = matrix.from_solver(poles.space.combine(poles.coefficients[bright]))
        return poles.energies[bright], factors[bright], vectors

    def _eigenstates(self, count: int, reach: float) -> BySector:
        """The zeroth-order states that have not been offered yet: `count` of them, or else those below `reach`.

        Dark states are among the lowest roots too, and no correction of a bright one leads to them.
        """
        new = []
        for n, sector in enumerate(self._matrix.sectors):
            values, vectors = self._offered[n]
            offered, size = len(values), sector.basis.count(self._irrep)
            while len(values) < size and (len(values) < count or (not count and values[-1] < reach)):
                with self._log.stage("CASCI states of the ion"), serial_blas():
                    wanted = count or len(values) + max(3, len(values) // 3)
                    start = vectors if len(vectors) else None
                    values, vectors, _ = sector.hamiltonian.lowest(
                        wanted, tolerance=1e-3, degenerate_gap=1e-4, start=start, irrep=self._irrep
                    )
                    values = values - self._zero
            self._offered[n] = values, vectors
            new.append(vectors[offered:])
        return new

    def _partners_of_satellites(self, highest: float, count: int) -> BySector:
        """The directions that can pull a satellite from far above down among the roots.

        Where CASCI states lower a primary state a lot, they do the same to its semi-internal satellites. The
        lowest roots of M with those satellites lowered by that much show which directions are wanted.
        """
        basis, h0_block = self._matrix.basis, self._matrix.h0_block
        primary, ions, h1 = basis.places[basis.primary], basis.places["ion"], slice(basis.h0_size, None)
        levels, rotation = np.linalg.eigh(h0_block[ions, ions])
        falls = (h0_block[primary, ions] @ rotation) ** 2 @ (1 / np.maximum(levels - highest, 0.2))
        lowering, vectors = np.zeros(basis.dimension), np.zeros((0, basis.dimension))
        for name in (name for name, each in basis.satellites.items() if each.members.dressing):
            lowering[basis.places[name]].reshape(len(falls), -1)[:] = falls[:, None]
        if ((lowering[h1] > _MARGIN) & (self._sigma.h1_diagonal - lowering[h1] < highest + 1)).any():
            values, vectors, _ = self._roots(count, 3e-3, None, (), lowering)
            vectors = vectors[(values < highest + _SPARE_REACH) & (vectors**2 @ lowering > _MARGIN)]
        return self._corrections(np.full(len(vectors), highest), vectors)[0]

    def _largest_fall(self, values: Array, vectors: Array) -> float:
        """How far the roots that are mostly CASCI states lie below their zeroth-order energy."""
        falls = [0.0]
        with serial_blas():
            for sector in self._matrix.sectors:
                parts = self._matrix.ion_part(sector, vectors) @ sector.vectors
                weights = np.vecdot(parts, parts)
                mostly = weights > 0.5
                means = np.vecdot(parts[mostly], sector.hamiltonian.apply(parts[mostly])) / weights[mostly]
                falls += list(means - self._zero - values[mostly])
        return max(falls)
