"""The stages of a calculation, in their order: reference, amplitudes, ion states, secular matrix, roots.

Each stage is a function from records to a record. It runs inside a wrapper: `log.timed` times it, and `kept` also
takes its result from a checkpoint, or stores it there.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple, ParamSpec, Protocol, TypeVar

from mradc_generated.support import Array
from mradc_runtime.adc import auto_nci, roots
from mradc_runtime.adc.amplitudes import solve_amplitudes
from mradc_runtime.adc.ion_states import BySector, apply_operators, lowest_states, transition_densities
from mradc_runtime.adc.moments import moment_matrix
from mradc_runtime.adc.operator_basis import operator_basis
from mradc_runtime.adc.secular_matrix import SecularMatrix, ion_operators, primary_block, with_ions, without_ions
from mradc_runtime.adc.sigma import sigma_builds
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import Options, Request
from mradc_runtime.base.storage import Storage
from mradc_runtime.integrals.blocks import Integrals
from mradc_runtime.integrals.exact import ExactIntegrals
from mradc_runtime.integrals.fitted import FittedIntegrals
from mradc_runtime.kernels.operands import Operands
from mradc_runtime.kernels.selection import amplitude_classes
from mradc_runtime.memory.plan import MemoryPlan
from mradc_runtime.reference.pyscf_input import PyscfState
from mradc_runtime.reference.zeroth_order import Reference, as_reference, zeroth_order

P = ParamSpec("P")
T = TypeVar("T")


class Wrapper(Protocol):
    def __call__(self, name: str, stage: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...


class Solution(NamedTuple):
    """For pc-NEVPT2 alone, only the first three."""

    reference: Reference
    density: Array
    e_corr_by_class: dict[str, float]
    matrix: SecularMatrix | None = None
    lines: roots.Lines | None = None


def calculate(
    given: PyscfState,
    fitting: Any,
    options: Options,
    request: Request,
    plan: MemoryPlan,
    storage: Storage,
    log: Log,
    kept: Wrapper,
) -> Solution:
    """`fitting` is PySCF's object for density fitting, or None."""
    reference = as_reference(given, kept("reference", zeroth_order, given, options, log), options)
    has_roots, attaches = request.nroots > 0, request.nroots > 0 and options.method_type == "ea"
    integrals: Integrals = (
        log.timed("density fitting", FittedIntegrals, reference, storage, fitting, hold_three_virtual=attaches)
        if fitting
        else ExactIntegrals(reference, storage)
    )
    with closing(Operands(reference, integrals, storage, plan.workers.setup)) as operands:
        first = kept("amplitudes", solve_amplitudes, 1, operands, options, log, for_ions=has_roots)
        if not has_roots:
            return Solution(reference, operands["dm1"], first.energies)
        operands = operands.with_amplitudes(first.tensors)
        if amplitude_classes(options, 2):
            second = kept("second-order amplitudes", solve_amplitudes, 2, operands, options, log, for_ions=True)
            operands = operands.with_amplitudes(second.tensors)
        if not attaches:
            operands.release_large_integrals()
        basis = log.timed("satellite basis", operator_basis, operands, options)
        matrix = without_ions(basis, operands, kept("primary block of M", primary_block, basis, operands))
        if matrix.sectors and not isinstance(options.nci, str):
            matrix = _with_lowest_ions(matrix, operands, options.nci, plan, log, kept)
        solve = _spectrum if request.window else _roots
        return Solution(reference, operands["dm1"], first.energies, *solve(matrix, operands, request, plan, log))


def _with_lowest_ions(
    matrix: SecularMatrix, operands: Operands, nci: int, plan: MemoryPlan, log: Log, kept: Wrapper
) -> SecularMatrix:
    def multiply(states: BySector) -> BySector:
        return apply_operators(ion_operators(basis, operands), sectors, states, log)

    basis, sectors = matrix.basis, matrix.sectors
    states = kept("CASCI states of the ion", lowest_states, sectors, nci, log)
    products = kept("CASCI block of M", multiply, states)
    densities = kept("transition densities", transition_densities, basis.ion_densities, operands, sectors, states, log)
    operands = operands.with_ion(**densities)
    return log.timed("couplings of CASCI states", with_ions, matrix, operands, states, products, plan.workers.moments)


def _roots(
    matrix: SecularMatrix, operands: Operands, request: Request, plan: MemoryPlan, log: Log
) -> tuple[SecularMatrix, roots.Lines]:
    sigma = log.timed("sigma intermediates", sigma_builds, matrix.basis, operands, plan, for_roots=True)
    matrix, is_complete, guess = auto_nci.grow(matrix, sigma, operands, request, log)
    task = request.nroots, matrix.basis.options.tol_residual, guess
    pairs = log.timed("eigensolver", roots.lowest_roots, matrix, sigma, operands.storage, log, *task)
    del sigma
    lines = log.timed("intensities", roots.lines_of_roots, pairs, matrix, operands, plan, log)
    return matrix, lines._replace(converged=lines.converged & is_complete)


def _spectrum(
    matrix: SecularMatrix, operands: Operands, request: Request, plan: MemoryPlan, log: Log
) -> tuple[SecularMatrix, roots.Lines]:
    assert request.window
    sigma = log.timed("sigma intermediates", sigma_builds, matrix.basis, operands, plan, for_roots=False)
    matrix, is_complete, _ = auto_nci.grow(matrix, sigma, operands, request, log)
    moments = log.timed("intensities", moment_matrix, matrix, operands, plan)
    task = request, roots.SPECTRUM_TOLERANCE
    poles = log.timed("Lanczos", roots.spectrum_poles, matrix, sigma, moments, operands.storage, log, *task)
    lines = roots.lines_of_poles(poles, matrix, operands, request.window[1], log)
    return matrix, lines._replace(converged=lines.converged & is_complete)
