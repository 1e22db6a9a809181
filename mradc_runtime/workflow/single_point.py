"""Checks a job, and runs it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import lib, mcscf
from threadpoolctl import threadpool_limits

from mradc_generated.support import Array
from mradc_runtime.api import MRADC
from mradc_runtime.base.errors import InsufficientMemoryError
from mradc_runtime.base.options import Options
from mradc_runtime.files.checkpoint import Arrays, Checkpoint
from mradc_runtime.integrals.fitted import choose_fitting, count_auxiliary
from mradc_runtime.memory.peak import Dimensions
from mradc_runtime.memory.plan import plan_memory
from mradc_runtime.reference.orbital_spaces import count_orbitals
from mradc_runtime.reference.point_group import irrep_number
from mradc_runtime.reference.symmetry import expected_gain
from mradc_runtime.results.classes import MRADCResult, Spectrum, load
from mradc_runtime.workflow import pyscf_solvers, reference_state, stored_casscf
from mradc_runtime.workflow.active_space import Space, planned_space, starting_orbitals
from mradc_runtime.workflow.auto import report
from mradc_runtime.workflow.auto.checks import check_space
from mradc_runtime.workflow.auto.determinant import LARGE_BASIS
from mradc_runtime.workflow.auto.rule import LEAST_ACTIVE, Choice, choose, largest_space
from mradc_runtime.workflow.axes import axes_of
from mradc_runtime.workflow.basis_sets import check_name
from mradc_runtime.workflow.casscf import solve_active_space
from mradc_runtime.workflow.components import check_symmetry
from mradc_runtime.workflow.dump import DeclaredSymmetry
from mradc_runtime.workflow.observer import Observer, collected_warnings
from mradc_runtime.workflow.settings import Part, Settings
from mradc_runtime.workflow.system import System

Result = MRADCResult | Spectrum


@dataclass(frozen=True)
class Resources:
    """What cannot change a result."""

    max_memory: float = lib.param.MAX_MEMORY
    checkpoint: Path | None = None
    verbose: int = 0


@dataclass(frozen=True, eq=False)
class Guess:
    """A start from another geometry: a density for the RHF, and the orbitals that follow from the solved RHF."""

    space: Space
    density: Array
    orbitals: Callable[[Any], Array]


@contextmanager
def limited_threads(limit: int | None) -> Iterator[None]:
    with lib.with_omp_threads(limit), threadpool_limits(limit):
        yield


class Run:
    """Making one does every check that needs no long work."""

    def __init__(
        self, system: System, settings: Settings, resources: Resources, observer: Observer, guess: Guess | None = None
    ) -> None:
        settings = settings.resumed_in(resources.checkpoint)
        if settings.is_automatic and system.mol.natm and system.norb >= LARGE_BASIS:
            settings = replace(settings, density_fit=True)
        self.system, self.settings, self._resources, self._observer = system, settings, resources, observer
        self._guess = guess
        self.space = guess.space if guess else planned_space(system, settings)
        if reference_state.wanted_irrep(system.mol, settings.wfnsym) and not self._has_active_space:
            raise ValueError(f"an RHF reference is totally symmetric, not {settings.wfnsym}: add --cas")
        if settings.ion_irrep is not None:
            irrep_number(system.mol, settings.ion_irrep)
        if isinstance(auxbasis := settings.options.get("auxbasis"), str):
            check_name(auxbasis)
        system.mol.verbose = resources.verbose
        self.mf = system.mean_field(settings, resources.max_memory)
        self._stored_mb = system.norb**4 * 1e-6
        self._check_memory()
        self._inputs = system.source | settings.recorded()
        self._found: dict[str, Any] = {}
        if axes := axes_of(system.mol):
            self._found["symmetry_axes"] = (axes.directions.round(12) + 0).tolist()
        self._checkpoint = Checkpoint(resources.checkpoint, "start", system.source | settings.of_reference())
        system.load_integrals(self.mf)

    def results(self, about: Mapping[str, Any]) -> list[Result]:
        """`about` joins the inputs that the results record."""
        with collected_warnings(self._observer) as warnings:
            mc, occupations = self.reference()
            results = [self._solve(mc, part, warnings) for part in self.settings.parts()]
        converged = bool(mc.converged and (self.mf.converged or not self.settings.casci or self.system.finished))
        return [
            replace(
                result,
                inputs={**about, **self._inputs, **self._found},
                natural_occupations=occupations,
                reference_converged=converged,
                warnings=tuple(dict.fromkeys((*warnings, *result.warnings))),
            )
            for result in results
        ]

    def mean_field(self) -> Any:
        density = self._guess.density if self._guess else None
        solve = partial(pyscf_solvers.solve_mean_field, self.system, self.mf, self.settings, self._observer, density)
        self.mf.set(**self._stage("rhf", solve))
        self.mf.e_tot, self.mf.converged = float(self.mf.e_tot), bool(self.mf.converged)
        self._observer.note(f"E({'ROHF' if self.system.mol.spin else 'RHF'}) = {self.mf.e_tot:.10f}")
        return self.mf

    def reference(self) -> tuple[Any, Array]:
        """The PySCF object for `MRADC`, and its natural occupations."""
        settings = self.settings
        if self.system.dump:
            self.system.dump.report(self._observer)
        if finished := self.system.finished:
            self.mf = stored_casscf.stored_hamiltonian(finished, self.mf, self.space, settings, self._observer)
        else:
            pyscf_solvers.check_mean_field(self.mean_field(), settings)
        if not self._has_active_space:
            check_symmetry(self.mf.mol, self.space, self.mf.mo_coeff, self._observer)
            return self.mf, np.zeros(0)
        state = self._stage("casscf", self._solve_active_space)
        ncore, ncas, alpha, beta = state["space"].tolist()
        self.space, occupations = Space(ncore, ncas, (alpha, beta)), state["occupations"][settings.root]
        name = "CASCI" if settings.casci else "CASSCF"
        self._observer.note(f"E({name}{self.space}) = {state['energies'][settings.root]:.10f}")
        self._found["reference_state"] = reference_state.identity(self.mf.mol, self.space, state, settings)
        if self.system.dump and (declared := self.system.dump.declared) and declared.wanted is not None:
            self._found["reference_state"]["among"] = reference_state.irrep_name(self.mf.mol, declared.wanted)
        self._observer.note(reference_state.describe(self._found["reference_state"]))
        self._observer.note("natural occupations: " + " ".join(f"{each:.4f}" for each in occupations))
        if "flags" in state:
            self._found["automatic_space"] = bytes(state["flags"]).decode()
        check_space(self.mf, self.space, state, settings)
        check_symmetry(self.mf.mol, self.space, state["mo_coeff"], self._observer)
        stored_casscf.report_doubts(state, settings.root)
        return reference_state.as_reference(self.mf, self.space, state, settings), occupations

    @property
    def _has_active_space(self) -> bool:
        return bool(self.space.ncas or self.settings.avas or self.settings.is_automatic)

    def _solve_active_space(self) -> Arrays:
        self._make_room()
        if finished := self.system.finished:
            return stored_casscf.continue_casscf(finished, self.mf, self.space, self.settings, self._observer)
        declared = self.system.dump.declared if self.system.dump else None
        record: Arrays = {}
        if self._guess:
            orbitals = self._guess.orbitals(self.mf)
        elif self.settings.has_partners:
            orbitals, record = self._choose_space(declared)
        else:
            planned = self.space
            self.space, orbitals = starting_orbitals(self.system, self.mf, planned, self.settings)
            if self.space != planned:
                self._make_room()
                self._plan()
        return solve_active_space(self.mf, self.space, orbitals, self.settings, self._observer, declared) | record

    def _choose_space(self, declared: DeclaredSymmetry | None) -> tuple[Array, Arrays]:
        """The starting orbitals, and what the checkpoint keeps of the choice."""
        mf, settings, note = self.mf, self.settings, self._observer.note
        self._observer.progress("choosing the active space")
        irreps = reference_state.sector_of(mf.mol, mf.mo_coeff, settings, declared).irreps
        choice = self._fitting_choice(lambda most: choose(mf, replace(settings, max_active=most), irreps))
        space = choice.space
        flags = report.repeating_flags(space, choice.occupied.tolist(), settings, has_atoms=mf.mol.natm > 0)
        note(f"{report.describe(mf.mol, choice)}\nto repeat it: {flags}")
        self._make_room()
        sizes = count_orbitals(self.system.norb, space.ncore, space.ncas, Options(**settings.parts()[0].options))
        note(report.forecast(space, sizes, settings, self._least_memory(), self._plan()) + "\n")
        return choice.orbitals, {"flags": np.frombuffer(flags.encode(), dtype=np.uint8)}

    def _fitting_choice(self, choose_at_most: Callable[[int | None], Choice]) -> Choice:
        """Unless the user has set its size, a space that the memory cannot hold gives way to a smaller one."""
        choice, refusal = choose_at_most(self.settings.max_active), None
        while True:
            self.space = space = choice.space
            try:
                self._plan()
            except InsufficientMemoryError as error:
                refusal = refusal or error
                if self.settings.max_active or not self.settings.is_automatic or space.ncas <= LEAST_ACTIVE:
                    raise refusal from None
                if (choice := choose_at_most(space.ncas - 1)).space.ncas >= space.ncas:
                    raise refusal from None
                continue
            if refusal:
                self._observer.note(f"\nthe memory limits the active space: the whole one needs {refusal.needed} MB")
            return choice

    def _check_memory(self) -> None:
        """A space that is yet to be chosen may be small, but the remedy must do for the largest."""
        reserve = self._stored_mb if self.system.dump else 0
        try:
            self._plan(reserve)
        except InsufficientMemoryError:
            if self.settings.is_automatic and not self._guess:
                self.space = largest_space(self.system.mol.nelec, self.system.norb, self.settings)
                self._plan(reserve)
            raise

    def _stage(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        if self._checkpoint.has(name):
            self._observer.progress(f"{name.upper()} from the checkpoint")
        return self._checkpoint.stage(name, compute)

    def _solve(self, mc: Any, part: Part, warnings: list[str]) -> Result:
        folder = self._resources.checkpoint
        path = folder and folder / f"result.{part.name}.h5"
        prefix = f"{part.name}: " if len(self.settings.parts()) > 1 else ""
        if path and path.exists() and (stored := load(path)).inputs == self._inputs:
            self._observer.progress(prefix + "result from the checkpoint")
            for message in stored.warnings:
                if message not in warnings:
                    self._observer.warn(message)
            return stored
        self._make_room()
        nroots, window, broadening, irrep = part.request
        adc = MRADC(
            mc,
            **part.options,
            max_memory=self._resources.max_memory,
            verbose=self._resources.verbose,
            # A whole spectrum has its own CASCI states.
            checkpoint=folder / "spectrum" if folder and window else folder,
            progress=lambda stage, detail: self._observer.progress(prefix + stage, detail),
        )
        result = adc.spectrum(window, broadening) if window else adc.kernel(nroots, irrep=irrep)
        if path:
            replace(result, inputs=self._inputs, warnings=tuple(warnings)).save(path)
        return result

    def _make_room(self) -> None:
        """PySCF keeps the two-electron integrals wherever they fit, which must not starve what follows."""
        mf = self.mf
        if self.system.dump or hasattr(mf, "with_df"):
            return
        try:
            self._plan(reserve=self._stored_mb * (mf._eri is None))
        except InsufficientMemoryError:
            mf._eri, mf._is_mem_enough = None, lambda: False
        # After a checkpoint, no RHF has made them, and the library never does.
        if mf._eri is None and mf._is_mem_enough():
            mf._eri = mf.mol.intor("int2e", aosym="s8")

    def _least_memory(self) -> float:
        try:
            return self._plan(limit=1)
        except InsufficientMemoryError as error:
            return error.needed

    def _plan(self, reserve: float = 0, limit: float | None = None) -> float:
        """The most MB that the job is going to use."""
        space, norb, limit, peaks = self.space, self.system.norb, limit or self._resources.max_memory, []
        cas = mcscf.CASCI(self.mf, space.ncas, space.nelec)
        for part in self.settings.parts():
            options = Options(**part.options, max_memory=max(limit - reserve, 1e-3))
            sizes = count_orbitals(norb, space.ncore, space.ncas, options)
            fitting = choose_fitting(cas, options.auxbasis)
            naux = count_auxiliary(fitting) if fitting else 0
            dimensions = Dimensions(norb, sizes, space.nelec, naux, expected_gain(self.system.mol, space.ncas))
            try:
                peaks.append(plan_memory(dimensions, options, part.request).needed_mb)
            except InsufficientMemoryError as error:
                needed = error.needed + round(reserve) + _REFERENCE_MB
                raise InsufficientMemoryError(
                    f"this job needs {needed} MB of memory, but has {limit:.0f} MB: raise --max-memory, "
                    "freeze core orbitals, or shrink the basis or the active space"
                    + " (--max-active)"
                    * self.settings.is_automatic,
                    needed,
                ) from error
        return max(peaks)


_REFERENCE_MB = 100
"""What PySCF's solvers leave behind in the process."""
