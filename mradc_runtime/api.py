"""The public entry points."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence, Set
from contextlib import closing
from dataclasses import replace
from typing import Any, Self, overload

import numpy as np

from mradc_runtime.adc.calculation import Solution, calculate, prepare_reference
from mradc_runtime.adc.kernel_calls import Kernel, arguments_for, implied_options
from mradc_runtime.base.errors import ConvergenceWarning
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import (
    OPTION_NAMES,
    Options,
    Orbitals,
    Request,
    implied_damping,
    is_count,
    is_positive,
    unknown_option,
)
from mradc_runtime.base.storage import Storage
from mradc_runtime.files.checkpoint import Checkpoint, digest, inherited_options
from mradc_runtime.files.kept_stages import KeptStages
from mradc_runtime.integrals.fitted import choose_fitting, count_auxiliary
from mradc_runtime.memory.peak import Dimensions
from mradc_runtime.memory.plan import plan_memory
from mradc_runtime.reference import point_group
from mradc_runtime.reference.orbital_spaces import count_orbitals
from mradc_runtime.reference.pyscf_input import check_kind, read_state
from mradc_runtime.reference.symmetry import expected_gain
from mradc_runtime.reference.zeroth_order import as_reference, zeroth_order
from mradc_runtime.results.classes import MRADCResult, NEVPT2Result, Spectrum

_CHECKPOINT_INPUTS = ("method", "method_type", "nci", "damping", "eta_s", "eta_d", "ncvs", "frozen", "root", "exact_t2")
_NEVPT2_OPTIONS = ("damping", "eta_s", "eta_d", "frozen", "root", "auxbasis", "max_memory", "verbose", "progress")
_KERNEL_OPTIONS = ("nci", "damping", "eta_s", "eta_d", "ncvs", "frozen", "root", "exact_t2", "auxbasis", "verbose")


class MRADC:
    """Ionization or attachment energies with intensities, on a PySCF CASSCF, CASCI or RHF reference.

    Options are keywords and also attributes. `max_memory` and `verbose` default to those of `mc`.

        result = MRADC(mc, method="mr-adc(2)-x", method_type="ip", nci=10).kernel(nroots=6)
    """

    method: str
    method_type: str
    nci: int | str
    eta_s: float
    eta_d: float
    ncvs: Orbitals
    frozen: Orbitals
    root: int | None
    exact_t2: bool
    multiplets: bool
    auxbasis: Any
    conv_tol: float
    tol_residual: float
    max_cycle: int
    max_memory: float
    verbose: int
    checkpoint: str | os.PathLike[str] | None
    progress: Callable[[str, str], None] | None

    def __init__(self, mc: Any, **options: Any) -> None:
        self.mc = mc
        checked = _checked_options(mc, options, OPTION_NAMES)
        vars(self).update({name: getattr(checked, name) for name in OPTION_NAMES if name != "damping"})
        self._given, self._damping = frozenset(options), options.get("damping")

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in (*OPTION_NAMES, "mc") and not name.startswith("_") and type(self) is MRADC:
            raise AttributeError(unknown_option(name))
        super().__setattr__(name, value)
        super().__setattr__("_given", getattr(self, "_given", frozenset()) | {name})

    @property
    def damping(self) -> float:
        """In Hartree. Unless it is set, it is 0.01, or 0 once `eta_s` or `eta_d` has been set."""
        return implied_damping(self._given) if self._damping is None else self._damping

    @damping.setter
    def damping(self, value: float | None) -> None:
        self._damping = value

    def density_fit(self, auxbasis: Any = None) -> Self:
        """Fit the two-electron integrals: by default in the basis of a fitted reference, else in PySCF's for MP2."""
        self.auxbasis = "auto" if auxbasis is None else auxbasis
        return self

    def kernel(self, nroots: int = 6, *, irrep: str | None = None) -> MRADCResult:
        """The `nroots` lowest roots, or all of them if there are fewer. With `irrep`, only the ion's states of that."""
        if not is_count(nroots, 1):
            raise ValueError(f"nroots={nroots!r} is not valid: use a positive integer")
        if irrep is not None:
            point_group.irrep_number(self.mc.mol, irrep)
        return self._calculate(Request(nroots, irrep=irrep))

    def spectrum(self, window: tuple[float, float], broadening: float = 0.01) -> Spectrum:
        """The propagator, converged for roots within `window` at the half width `broadening`, both in Hartree."""
        if np.shape(window) != (2,) or not is_positive(window[1] - window[0]):
            raise ValueError(f"window={window!r} is not valid: use (lowest, highest) in Hartree")
        if not is_positive(broadening) or window[1] - window[0] > 1e4 * broadening:
            raise ValueError(f"broadening={broadening!r} is not valid: use a half width of at least 1e-4 of the window")
        return self._calculate(Request(1, (float(window[0]), float(window[1])), float(broadening)))

    def _calculate(self, request: Request) -> Any:
        options = Options(**{name: getattr(self, name) for name in OPTION_NAMES})
        chosen = self._given - {"damping"} if self._damping is None else self._given
        return _calculate(self.mc, options, request, chosen)


def nevpt2(mc: Any, **options: Any) -> NEVPT2Result:
    """The partially contracted NEVPT2 energy. It takes those options of `MRADC` that do not concern the ion."""
    return _calculate(mc, _checked_options(mc, options, _NEVPT2_OPTIONS), Request())


@overload
def kernel_arguments(kernel: Kernel, mc: Any, *, ion_spin: float | None = None, **options: Any) -> dict[str, Any]: ...
@overload
def kernel_arguments(
    kernel: Sequence[Kernel], mc: Any, *, ion_spin: float | None = None, **options: Any
) -> list[dict[str, Any]]: ...
def kernel_arguments(kernel: Any, mc: Any, *, ion_spin: float | None = None, **options: Any) -> Any:
    """The keyword arguments of a kernel of `mradc_generated`, as `MRADC(mc, **options)` would pass them.

    A list of kernels gives a list, in which they share their arrays. `ion_spin` is the total spin S of the ion, for
    the packages of one spin and for the CASCI states.

        block = m_c_c.m2(**kernel_arguments(m_c_c.m2, mc))
    """
    kernels = list(kernel) if isinstance(kernel, list | tuple) else [kernel]
    _checked_options(mc, options, _KERNEL_OPTIONS)
    checked = _checked_options(mc, implied_options(kernels, options), OPTION_NAMES)
    given, log = read_state(mc, checked.root, checked.max_memory), Log(mc.stdout, checked.verbose)
    fitting = choose_fitting(given.cas, checked.auxbasis)
    _warn_unless_converged(given.converged, log)
    reference = as_reference(given, zeroth_order(given, checked, log), checked)
    found = arguments_for(kernels, reference, fitting, checked, ion_spin, log)
    return found if isinstance(kernel, list | tuple) else found[0]


def _warn_unless_converged(converged: bool, log: Log) -> None:
    if not converged:
        log.warn("the reference has not converged: raise its max_cycle, or improve its guess", ConvergenceWarning)


def _checked_options(mc: Any, given: dict[str, Any], known: tuple[str, ...]) -> Options:
    check_kind(mc)
    for name in given:
        if name not in known:
            raise TypeError(unknown_option(name, known))
    if given.get("damping") is None:
        given = given | {"damping": implied_damping(given)}
    return Options(**({"max_memory": mc.max_memory, "verbose": mc.verbose} | given))


def _calculate(mc: Any, options: Options, request: Request, chosen: Set[str] = frozenset()) -> Any:
    """The options that the caller has not `chosen` yield to those under which a checkpoint was begun."""
    given, log = read_state(mc, options.root, options.max_memory), Log(mc.stdout, options.verbose, options.progress)
    is_open_shell = given.nelec[0] != given.nelec[1]
    options = replace(options, **inherited_options(options.checkpoint, chosen, Log(), is_open_shell=is_open_shell))
    fitting = choose_fitting(given.cas, options.auxbasis)
    naux = count_auxiliary(fitting) if fitting else 0
    sizes = count_orbitals(given.mo_coeff.shape[1], given.ncore, given.ncas, options)
    dimensions = Dimensions(len(given.mo_coeff), sizes, given.nelec, naux, expected_gain(given.cas.mol, given.ncas))
    plan = plan_memory(dimensions, options, request)
    inputs = {name: value for name, value in options.recorded().items() if name in _CHECKPOINT_INPUTS}
    inputs |= {"multiplets": bool(options.multiplets)} if is_open_shell else {}
    inputs["reference"] = digest(given.mo_coeff, given.ci, given.energy)
    inputs["auxbasis"] = fitting and [naux, str(fitting.auxbasis)]
    checkpoint = Checkpoint(options.checkpoint, options.method_type, inputs, log=log)
    _warn_unless_converged(given.converged, log)
    reference = prepare_reference(given, options, log, KeptStages(checkpoint, Storage(), log))
    reference.exact_irrep(request.irrep)
    # The first plan refuses a hopeless job at once, and counts on a symmetry that the reference may lack.
    if (gain := reference.irreps.packing.gain(given.nelec)) < dimensions.gain:
        plan = plan_memory(dimensions._replace(gain=gain), options, request, plan.used_mb)
    log.info("planned for %.0f of %.0f MB", plan.needed_mb, options.max_memory)
    with closing(Storage(plan.largest, plan.slab)) as storage:
        kept = KeptStages(checkpoint, storage, log)
        solution = calculate(reference, fitting, options, request, plan, storage, log, kept)
    result = _result(solution, options, request, given.converged, log)
    if not request.window:
        log.note("%s", result)
    return result


def _result(
    solution: Solution, options: Options, request: Request, reference_converged: bool, log: Log
) -> NEVPT2Result:
    reference, density, e_corr_by_class, matrices, lines, is_complete = solution
    values: dict[str, Any] = {"e_ref": reference.energy, "e_corr_by_class": e_corr_by_class, "timings": log.timings}
    if lines is None:
        return NEVPT2Result(**values)
    group, irreps = point_group.abelian_group(reference.cas.mol), reference.orbital_irreps
    values |= {
        "energies": lines.energies,
        "spec_amplitudes": lines.amplitudes,
        "options": options.recorded(),
        "mol": reference.cas.mol,
        "mo_coeff": reference.mo_coeff,
        "mo_energy": reference.fock.diagonal().copy(),
        "mo_irreps": None if group is None or irreps is None else point_group.irrep_names(group, irreps),
        "ncore": reference.ncore,
        "ncas": reference.size("a"),
        "nelecas": reference.nelec,
        "natural_occupations": np.linalg.eigvalsh(density)[::-1].copy(),
        "reference_converged": reference_converged,
        "warnings": tuple(message for message, _ in log.warnings),
        "nci": sum(matrix.basis.nion for matrix in matrices),
        "dimension": sum(matrix.basis.dimension for matrix in matrices),
        "spins": lines.spins,
    }
    converged = lines.converged & is_complete
    if request.window:
        return Spectrum(**values, window=request.window, broadening=request.broadening, converged=bool(converged.all()))
    levels = np.sort(np.concatenate([matrix.h0.eigenvalues for matrix in matrices]))
    values |= {"irreps": lines.irreps, "linear_irreps": lines.linear_irreps}
    return MRADCResult(**values, converged=converged, h0_energies=levels)
