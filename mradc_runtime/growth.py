"""nci="auto": the result of all CASCI states, from a small set of vectors that grows where it is needed.

Each round takes the residual of the roots over the ion's whole active space, and turns it into corrections
with the active Hamiltonian alone. The costly second-order operator acts only on those that are accepted.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from mradc_generated.support import Array, split
from mradc_runtime.active.symmetric import symmetrized_sum
from mradc_runtime.active.transpose import Pullback
from mradc_runtime.calculation import Calculation
from mradc_runtime.errors import ConvergenceWarning
from mradc_runtime.ions import IonSector
from mradc_runtime.lanczos import lanczos_poles
from mradc_runtime.storage import batches
from mradc_runtime.subspace import Subspace, orthonormal_rows, row_norms
from mradc_runtime.threads import serial_blas
from mradc_runtime.workspace import argument_names, depends_on_ion

_ROOT_TOLERANCE = 2e-5
"""What the states that are left out may still do to a root, in Hartree."""
_SPECTRUM_TOLERANCE = 0.02
"""The same for a pole, times its intensity, over the broadening."""
_SPARE_ROOTS = 5
_SPARE_REACH = 0.15
"""Roots up to this far above the wanted ones are examined, in case they fall."""
_MARGIN = 0.04
"""How much further than those seen so far a CASCI state might fall from its zeroth-order energy."""
_DAMPING = 0.03
_INNER_CYCLES = 7
_MOST_ROUNDS = 12


class Growth:
    def __init__(self, calculation: Calculation, capacity: int) -> None:
        self._calculation, self._capacity = calculation, capacity
        self._problem, self._workspace, self._log = calculation.problem, calculation.workspace, calculation.log
        self._sectors = calculation.sectors
        with self._log.stage("CASCI block of M"):
            self._operators = [symmetrized_sum(calculation.ion_operators)]
        with self._log.stage("couplings of CASCI states"):
            self._gradients = self._problem.gradients()
        self._zero = self._workspace.reference.active_energy
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._offered = [(np.zeros(0), sector.vectors[:0]) for sector in self._sectors]

    def for_roots(self, nroots: int) -> Array:
        """Grows the set until the lowest roots stand still, and returns a guess for them."""
        # a_x|0> couples to the primary states through the Fock matrix, which can lower them by tenths of a Hartree.
        lowest = self._eigenstates(nroots + 2, np.inf)
        probes = [
            probes - probes @ rows.T @ rows
            for probes, rows in zip(map(self._probes, self._sectors), lowest, strict=True)
        ]
        self._add([np.vstack([rows, rest[row_norms(rest) > 0.3]]) for rows, rest in zip(lowest, probes, strict=True)])
        vectors, settled, spare = np.zeros((0, self._problem.dimension)), np.zeros(0), _SPARE_ROOTS
        for round_number in range(_MOST_ROUNDS):
            values, vectors, _ = self._calculation.lowest_roots(nroots + spare, 3e-4, vectors if len(vectors) else None)
            highest = values[:nroots][-1]
            is_open = abs(values[:, None] - settled).min(axis=1, initial=np.inf) > _ROOT_TOLERANCE
            is_open &= values < highest + _SPARE_REACH
            corrections, shifts = self._corrections(values[is_open], vectors[is_open])
            # A spare root matters only if it may come down among the wanted ones.
            chosen = (shifts > _ROOT_TOLERANCE) & (values[is_open] - 3 * shifts <= highest)
            # Roots with nearly the same energy are settled only together.
            moving = abs(values[:, None] - values[is_open][chosen]).min(axis=1, initial=np.inf) < 4 * _ROOT_TOLERANCE
            settled = values[~moving]
            missing = self._eigenstates(0, highest + self._largest_fall(values, vectors) + _MARGIN)
            if round_number == 0:
                missing = list(
                    map(np.vstack, zip(missing, self._partners_of_satellites(highest, nroots + 2 * spare), strict=True))
                )
            largest = shifts[chosen].max(initial=0)
            self._log.info(
                "%d CASCI vectors; %d roots may move, by up to %.0e Eh", self._calculation.nion, chosen.sum(), largest
            )
            if not chosen.any() and not any(map(len, missing)):
                return vectors
            if not any(map(len, missing)):
                spare = max(1, int(np.flatnonzero(moving)[-1]) + 2 - nroots)
            end = self._problem.h0_size
            added = self._add([np.vstack([more, own[chosen]]) for more, own in zip(missing, corrections, strict=True)])
            vectors = np.insert(vectors, [end] * added, 0, axis=1)
            if not added and (chosen.any() or self._calculation.nion >= self._capacity):
                break
        self._give_up(f"a root may still move by {largest:.0e} Eh")
        return vectors

    def start_spectrum(self, window: tuple[float, float], broadening: float) -> None:
        """The zeroth-order states that have intensity up to the top of the window, and the rest of a_x|0>."""
        new = []
        for sector in self._sectors:
            with self._log.stage("CASCI states of the ion"), serial_blas():
                probes = self._probes(sector)
                shifted = (window[0] + self._zero, window[1] + self._zero)
                poles = lanczos_poles(
                    sector.hamiltonian.apply,
                    probes,
                    shifted,
                    broadening,
                    tolerance=0.02,
                    capacity=400,
                    storage=self._calculation.storage,
                    report=self._log.progress,
                )
            weights = (poles.amplitudes**2).sum(axis=0) * (poles.energies < shifted[1] + 0.1)
            brightest = np.argsort(-weights)[: min((weights > 2e-3).sum(), self._capacity // 3)]
            new.append(
                np.vstack([poles.space.combine(poles.coefficients[brightest]), probes[row_norms(probes) > 0.03]])
            )
        self._add(new)

    def improve_spectrum(self, energies: Array, factors: Array, vectors: Array, broadening: float) -> bool:
        """One round for the given poles. Returns whether the set has grown."""
        corrections, shifts = self._corrections(energies, vectors)
        chosen = factors * shifts > _SPECTRUM_TOLERANCE * broadening
        if chosen.any() and not self._add([own[chosen] for own in corrections]):
            self._give_up(f"a line may still move by {shifts[chosen].max():.0e} Eh")
            return False
        return bool(chosen.any())

    def _give_up(self, reason: str) -> None:
        message = f"nci='auto' stopped at {self._calculation.nion} vectors, and {reason}"
        self._log.warn(message + ": ask for fewer roots or a lower window, or give nci a number", ConvergenceWarning)
        self._calculation.ions_converged = False

    def _add(self, candidates: Sequence[Array]) -> int:
        accepted = []
        room = self._capacity - self._calculation.nion
        for sector, vectors in zip(self._sectors, candidates, strict=True):
            vectors = vectors / np.maximum(row_norms(vectors), 1e-300)[:, None] * (row_norms(vectors) > 1e-4)[:, None]
            for smallest in (1e-6, 1e-2):
                vectors = orthonormal_rows(sector.outside(vectors), smallest)
            accepted.append(vectors[::-1][:room])
            room -= len(accepted[-1])
        if count := sum(map(len, accepted)):
            with self._log.stage("CASCI block of M"):
                products = [
                    s.apply(self._operators, rows, self._log) for s, rows in zip(self._sectors, accepted, strict=True)
                ]
            with self._log.stage("transition densities"):
                densities = self._calculation.ion_densities(accepted)
            self._shapes = {name: density.shape[1:] for name, density in densities.items()}
            self._calculation.add_ions(accepted, products, densities)
        return count

    def _eigenstates(self, count: int, reach: float) -> list[Array]:
        """The zeroth-order states that have not been offered yet: `count` of them, or else those below `reach`.

        Dark states are among the lowest roots too, and no correction of a bright one leads to them.
        """
        new = []
        for n, sector in enumerate(self._sectors):
            values, vectors = self._offered[n]
            offered = len(values)
            while len(values) < sector.basis.size and (len(values) < count or (not count and values[-1] < reach)):
                with self._log.stage("CASCI states of the ion"), serial_blas():
                    wanted = count or len(values) + max(3, len(values) // 3)
                    values, vectors, _ = sector.hamiltonian.lowest(
                        wanted, tolerance=1e-3, degenerate_gap=1e-4, start=vectors if len(vectors) else None
                    )
                    values = values - self._zero
            self._offered[n] = values, vectors
            new.append(vectors[offered:])
        return new

    def _partners_of_satellites(self, highest: float, count: int) -> list[Array]:
        """The directions that can pull a satellite from far above down among the roots.

        Where CASCI states lower a primary state a lot, they do the same to its semi-internal satellites. The
        lowest roots of M with those satellites lowered by that much show which directions are wanted.
        """
        problem = self._problem
        primary, ions = problem.places[problem.primary], problem.places["ion"]
        levels, rotation = np.linalg.eigh(problem.h0_matrix[ions, ions])
        falls = (problem.h0_matrix[primary, ions] @ rotation) ** 2 @ (1 / np.maximum(levels - highest, 0.2))
        lowering = np.zeros(problem.dimension)
        for name in (name for name, basis in problem.bases.items() if basis.members.dressing):
            lowering[problem.places[name]].reshape(len(falls), -1)[:] = falls[:, None]
        vectors = np.zeros((0, problem.dimension))
        if ((lowering > _MARGIN) & (problem.diagonal - lowering < highest + 1)).any():
            values, vectors, _ = self._calculation.lowest_roots(count, 3e-3, lowering=lowering)
            vectors = vectors[(values < highest + _SPARE_REACH) & (vectors**2 @ lowering > _MARGIN)]
        return self._corrections(np.full(len(vectors), highest), vectors)[0]

    def _largest_fall(self, values: Array, vectors: Array) -> float:
        """How far the roots that are mostly CASCI states lie below their zeroth-order energy."""
        falls = [0.0]
        with serial_blas():
            for sector in self._sectors:
                parts = self._ion_part(sector, vectors) @ sector.vectors
                weights = np.vecdot(parts, parts)
                mostly = weights > 0.5
                means = np.vecdot(parts[mostly], sector.hamiltonian.apply(parts[mostly])) / weights[mostly]
                falls += list(means - self._zero - values[mostly])
        return max(falls)

    def _ion_part(self, sector: IonSector, vectors: Array) -> Array:
        return vectors[:, self._problem.places["ion"]][:, sector.places]

    def _corrections(self, values: Array, vectors: Array) -> tuple[list[Array], Array]:
        """For each sector, one correction for each root; and how much these are expected to move the roots."""
        corrections, shifts = [], np.zeros(len(values))
        if not len(values):
            return [sector.vectors[:0] for sector in self._sectors], shifts
        with self._log.stage("corrections of CASCI states"):
            coefficients = self._density_coefficients(vectors)
            for sector in self._sectors:
                with serial_blas():
                    residuals = self._ion_part(sector, vectors) @ sector.products + self._pull(sector, coefficients)
                    correction, shift = self._solve(sector, sector.outside(residuals), values + self._zero)
                corrections.append(correction)
                shifts += shift
        return corrections, shifts

    def _density_coefficients(self, vectors: Array) -> dict[str, Array]:
        trial = self._problem.expand(vectors)
        parts = self._workspace.run_each(lambda each: each[2].apply(trial[each[0]]), self._gradients, ())
        coefficients: dict[str, Array] = {}
        for (_, coupling, _), packed in zip(self._gradients, parts, strict=True):
            names = sorted(filter(depends_on_ion, argument_names(coupling)))
            shapes = [self._shapes[name] for name in names]
            for name, part in zip(names, split(packed, *shapes), strict=True):
                coefficients[name] = coefficients.get(name, 0) + part
        return coefficients

    def _pull(self, sector: IonSector, coefficients: dict[str, Array]) -> Array:
        """Σ coefficient * density, as a function of the CASCI state: a vector in its spin basis."""
        count = len(next(iter(coefficients.values()), []))
        total = np.zeros((count, prod(sector.basis.shape)))
        local = {"ion": Pullback(sigma=sector.sigma)}
        for name, array in coefficients.items():
            for rows in batches(count, sector.batch):
                for _, vectors in self._workspace.lookup(name, local).pull(array[rows]).components.values():
                    total[rows] += vectors.reshape(len(vectors), -1)
        return sector.weight * sector.basis.from_determinants(total) if count else np.zeros(())

    def _probes(self, sector: IonSector) -> Array:
        """a_x|0>, or its mirror image."""
        (name,) = (name for name in self._problem.ion_density_names() if name in ("tdm_ion_d_ref", "tdm_ion_c_ref"))
        return self._pull(sector, {name: np.eye(self._workspace["na"])})

    def _solve(self, sector: IonSector, residuals: Array, energies: Array) -> tuple[Array, Array]:
        """(H0 - energy) δ = -residual outside the set, damped where a state there is resonant."""
        hamiltonian = sector.hamiltonian
        space = Subspace(
            lambda rows: sector.outside(hamiltonian.apply(rows)), _INNER_CYCLES * len(residuals), sector.basis.size
        )
        scale = np.maximum(abs(hamiltonian.diagonal - energies[:, None]), 0.2)
        corrections, shifts, remainder = np.zeros_like(residuals), np.zeros(len(residuals)), residuals
        for _ in range(_INNER_CYCLES):
            open_rows = (row_norms(remainder) > 0.03 * row_norms(residuals)) & (row_norms(residuals) > 1e-4)
            if not space.extend(sector.outside((remainder / scale)[open_rows])):
                break
            levels, rotation = space.ritz()
            gaps, overlaps = levels - energies[:, None], space.overlaps(residuals) @ rotation.T
            weights = -overlaps * gaps / (gaps**2 + _DAMPING**2)
            corrections, remainder = space.expand(energies, weights @ rotation)
            remainder += residuals
            shifts = (overlaps**2 / np.hypot(gaps, _DAMPING)).sum(axis=1)
        return corrections, shifts
