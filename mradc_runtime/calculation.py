"""The stages of one calculation, from a PySCF object to the eigenproblem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from mradc_generated.support import Array
from mradc_runtime import amplitudes
from mradc_runtime.checkpoint import Arrays, Checkpoint, digest
from mradc_runtime.davidson import Eigenpairs, lowest_eigenpairs
from mradc_runtime.integrals.base import Integrals
from mradc_runtime.integrals.exact import ExactIntegrals
from mradc_runtime.integrals.fitted import FittedIntegrals, count_auxiliary
from mradc_runtime.ions import IonSector, ion_matrix, lowest_states, make_sectors
from mradc_runtime.log import Log
from mradc_runtime.memory import Job, plan_memory
from mradc_runtime.method import amplitude_classes, has_ions, load_manifold
from mradc_runtime.options import Options
from mradc_runtime.orbitals import count_orbitals
from mradc_runtime.pyscf_input import PyscfState
from mradc_runtime.reference import prepare_reference
from mradc_runtime.secular import SecularProblem
from mradc_runtime.storage import Storage
from mradc_runtime.threads import serial_blas
from mradc_runtime.workspace import Workspace

_CHECKPOINT_INPUTS = (
    *("method", "method_type", "nci", "damping", "eta_s", "eta_d"),
    *("ncvs", "frozen", "root", "exact_t2"),
)


class Calculation:
    """Use it in a `with` block, which owns the scratch files. `nroots` is 0 for pc-NEVPT2 alone."""

    def __init__(
        self, given: PyscfState, options: Options, fitting: Any, log: Log, *, nroots: int, is_spectrum: bool = False
    ) -> None:
        self.options, self.log, self.given, self._fitting, self._nroots = options, log, given, fitting, nroots
        sizes = count_orbitals(given.mo_coeff.shape[1], given.ncore, given.ncas, options)
        naux = count_auxiliary(fitting) if fitting else 0
        self.plan = plan_memory(Job(len(given.mo_coeff), sizes, given.nelec, naux, nroots, options, is_spectrum))
        log.info("planned for %.0f of %.0f MB", self.plan.needed_mb, options.max_memory)
        self.storage = Storage(self.plan.largest, self.plan.slab)
        inputs = {name: value for name, value in options.recorded().items() if name in _CHECKPOINT_INPUTS}
        inputs |= {
            "reference": digest(given.mo_coeff, given.ci, given.energy),
            "auxbasis": fitting and [naux, str(fitting.auxbasis)],
        }
        self._checkpoint = Checkpoint(options.checkpoint, options.method_type, inputs, log=log)
        self.sectors: list[IonSector] = []
        self.ions_converged = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.storage.close()
        # The workspace is part of reference cycles, so its arrays would otherwise wait for the garbage collector.
        if "workspace" in vars(self):
            self.workspace.clear()

    @cached_property
    def workspace(self) -> Workspace:
        with self.log.stage("reference"):
            reference = prepare_reference(self.given, self.options, self.log, self._checkpoint)
        integrals: Integrals
        if self._fitting:
            with self.log.stage("density fitting"):
                repeated = self.options.method_type == "ea" and bool(self._nroots)
                integrals = FittedIntegrals(reference, self.storage, self._fitting, hold_three_virtual=repeated)
        else:
            integrals = ExactIntegrals(reference, self.storage)
        return Workspace(reference, integrals, self.storage, self.plan.workers.setup)

    @cached_property
    def correlation(self) -> dict[str, float]:
        """The pc-NEVPT2 energy of each class that is not empty. This solves for the amplitudes."""
        solver = amplitudes.AmplitudeSolver(self.workspace, self.options, self.log, for_ions=bool(self._nroots))
        first = self._stage("amplitudes", lambda: solver.solve(1), self.storage)
        self.workspace.update(first)
        if self._nroots and amplitude_classes(self.options, 2):
            self.workspace.update(self._stage("second-order amplitudes", lambda: solver.solve(2), self.storage))
        if self.options.method_type != "ea":
            self.workspace.release_virtual_integrals()
        return amplitudes.energies_by_class(first)

    @cached_property
    def problem(self) -> SecularProblem:
        """The eigenproblem, so far without CASCI states."""
        _ = self.correlation
        manifold = load_manifold(self.options)
        with self.log.stage("satellite basis"):
            problem = SecularProblem(manifold, self.workspace, self.options, self.plan)
        if has_ions(manifold):
            self.sectors = make_sectors(self.workspace, manifold.charge)
        self._primary = self._stage("primary block of M", lambda: {"matrix": problem.primary_block()})["matrix"]
        problem.set_h0_block(self._primary, np.zeros((0, 0)))
        return problem

    @cached_property
    def ion_operators(self) -> list[Any]:
        """Their sum gives M between CASCI states."""
        (block,) = (block for block in self.problem.manifold.hamiltonian if block.ket == "ion")
        return [self.workspace.call(kernel) for kernel in self.problem.kernels(block)]

    def add_lowest_ions(self, nci: int) -> None:
        def solve() -> Arrays:
            return {str(n): vectors for n, vectors in enumerate(lowest_states(self.sectors, nci, self.log))}

        def multiply() -> Arrays:
            pairs = zip(states.items(), self.sectors, strict=True)
            return {key: sector.apply(self.ion_operators, vectors, self.log) for (key, vectors), sector in pairs}

        if self.problem and self.sectors:
            with serial_blas():
                states = self._stage("CASCI states of the ion", solve)
            products = self._stage("CASCI block of M", multiply)
            vars(self).pop("ion_operators", None)
            vectors = list(states.values())
            densities = self._stage("transition densities", lambda: self.ion_densities(vectors))
            self.add_ions(vectors, list(products.values()), densities)

    def ion_densities(self, vectors: Sequence[Array]) -> Arrays:
        """The transition densities of some vectors of each sector."""
        names = self.problem.ion_density_names()
        pairs = zip(self.sectors, vectors, strict=True)
        parts = [part for sector, rows in pairs for part in sector.densities(rows, names, self.log)]
        return {name: np.concatenate([part[name] for part in parts]) for name in names}

    def add_ions(self, vectors: Sequence[Array], products: Sequence[Array], densities: Arrays) -> None:
        with self.log.stage("couplings of CASCI states"):
            for sector, rows, applied in zip(self.sectors, vectors, products, strict=True):
                sector.append(rows, applied, self.nion)
            self.problem.add_ions(sum(map(len, vectors)), densities)
            self.problem.set_h0_block(self._primary, ion_matrix(self.sectors))

    @property
    def nion(self) -> int:
        return sum(len(sector.places) for sector in self.sectors)

    def lowest_roots(
        self, nroots: int, tol_residual: float, start: Array | None = None, lowering: Array | None = None
    ) -> Eigenpairs:
        """The roots as plain vectors, from the CASCI states that have been added so far.

        `lowering` is subtracted from the diagonal of the h1 block.
        """
        problem = self.problem
        with self.log.stage("sigma intermediates"):
            _ = problem.maps
            diagonal = problem.diagonal if lowering is None else problem.diagonal - lowering
        self.log.info("%d states, %d of them h0", problem.dimension, problem.h0_size)
        with self.log.stage("eigensolver"), serial_blas(self.plan.workers.setup > 1):
            roots = lowest_eigenpairs(
                problem.apply if lowering is None else lambda vectors: problem.apply(vectors) - lowering * vectors,
                diagonal,
                nroots,
                tol_residual=tol_residual,
                conv_tol=self.options.conv_tol * max(1, tol_residual / self.options.tol_residual) ** 2,
                max_cycle=self.options.max_cycle,
                favoured=problem.h0_size,
                start=None if start is None else problem.to_solver(start),
                storage=self.storage,
                report=self.log.cycle,
            )
        return roots._replace(vectors=problem.from_solver(roots.vectors))

    def _stage(self, name: str, compute: Callable[[], Arrays], storage: Storage | None = None) -> Arrays:
        with self.log.stage(name):
            return self._checkpoint.stage(name.lower().replace(" ", "-"), compute, storage)
