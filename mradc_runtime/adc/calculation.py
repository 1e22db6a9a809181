"""The stages of a calculation, in their order: reference, amplitudes, ion states, secular matrix, roots.

Each stage is a function from records to a record. It runs inside a wrapper: `log.timed` times it, and `kept` also
takes its result from a checkpoint, or stores it there. With multiplets, the stages from the secular matrix on run once
for each spin of the ion.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np
from scipy.linalg import block_diag

from mradc_generated.support import Array
from mradc_runtime.active.multiplets import ion_spins
from mradc_runtime.active.operator_sums import plain_sum
from mradc_runtime.adc import auto_nci, lines, roots
from mradc_runtime.adc.amplitudes import solve_amplitudes
from mradc_runtime.adc.ion_states import BySector, lowest_states, products_with, transition_densities, unmixing
from mradc_runtime.adc.lines import Lines
from mradc_runtime.adc.moments import moment_matrix
from mradc_runtime.adc.operator_basis import ion_densities, operator_basis
from mradc_runtime.adc.secular_matrix import SecularMatrix, ion_operators, primary_block, with_ions, without_ions
from mradc_runtime.adc.sigma import sigma_builds
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import Options, Request
from mradc_runtime.base.storage import Storage
from mradc_runtime.integrals.blocks import Integrals
from mradc_runtime.integrals.exact import ExactIntegrals
from mradc_runtime.integrals.fitted import FittedIntegrals
from mradc_runtime.kernels.operands import Operands
from mradc_runtime.kernels.selection import amplitude_classes, load_manifold
from mradc_runtime.linalg.davidson import Eigenpairs
from mradc_runtime.memory.plan import MemoryPlan
from mradc_runtime.reference.pyscf_input import PyscfState
from mradc_runtime.reference.zeroth_order import Reference, as_reference, zeroth_order

P = ParamSpec("P")
T = TypeVar("T")


class Wrapper(Protocol):
    def __call__(self, name: str, stage: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...


class Solution(NamedTuple):
    """For pc-NEVPT2 alone, only the first three. There is one matrix for each spin that was solved on its own.

    `is_complete` is false if nci="auto" gave up.
    """

    reference: Reference
    density: Array
    e_corr_by_class: dict[str, float]
    matrices: Sequence[SecularMatrix] = ()
    lines: Lines | None = None
    is_complete: bool = True


class _Problem(NamedTuple):
    """One eigenproblem."""

    matrix: SecularMatrix
    operands: Operands


def prepare_reference(given: PyscfState, options: Options, log: Log, kept: Wrapper) -> Reference:
    return as_reference(given, kept("reference", zeroth_order, given, options, log), options)


def calculate(
    reference: Reference,
    fitting: Any,
    options: Options,
    request: Request,
    plan: MemoryPlan,
    storage: Storage,
    log: Log,
    kept: Wrapper,
) -> Solution:
    """`fitting` is PySCF's object for density fitting, or None."""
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
        problems = [_without_ions(each, options, log, kept) for each in _for_each_spin(operands, options)]
        if any(each.matrix.sectors for each in problems) and not isinstance(options.nci, str):
            problems = _with_lowest_ions(problems, options.nci, plan, log, kept)
        solve = _spectrum if request.window else _roots
        return Solution(reference, operands["dm1"], first.energies, *solve(problems, request, plan, log))


def _for_each_spin(operands: Operands, options: Options) -> list[Operands]:
    nelec = operands.reference.nelec
    if not options.splits_spins(nelec):
        return [operands]
    return [operands.with_spin(spin) for spin in ion_spins(nelec, load_manifold(options, nelec).charge)]


def _without_ions(operands: Operands, options: Options, log: Log, kept: Wrapper) -> _Problem:
    basis = log.timed("satellite basis", operator_basis, operands, options)
    name = "primary block of M" + (f", multiplicity {2 * basis.spin.spin + 1:.0f}" if basis.spin else "")
    return _Problem(without_ions(basis, operands, kept(name, primary_block, basis, operands)), operands)


def _with_lowest_ions(
    problems: Sequence[_Problem], nci: int, plan: MemoryPlan, log: Log, kept: Wrapper
) -> list[_Problem]:
    """The states of both spins count together. What is made of their vectors needs no projector."""

    def multiply(states: BySector) -> BySector:
        return products_with(plain_sum(ion_operators(bases[0], shared)), sectors, states, log)

    bases, shared = [each.matrix.basis for each in problems], problems[0].operands
    sectors = [sector for each in problems for sector in each.matrix.sectors]
    states = kept("CASCI states of the ion", lowest_states, sectors, nci, log)
    rotations = unmixing(sectors, states)
    products = kept("CASCI block of M", multiply, states)
    densities = kept("transition densities", transition_densities, ion_densities(*bases), shared, sectors, states, log)
    if not all(np.array_equal(each, np.eye(len(each))) for each in rotations):
        states, products = (list(map(np.matmul, rotations, each)) for each in (states, products))
        densities = {name: np.tensordot(block_diag(*rotations), each, 1) for name, each in densities.items()}
    extended, own, rows = [], slice(0), slice(0)
    for matrix, operands in problems:
        own = slice(own.stop, own.stop + len(matrix.sectors))
        rows = slice(rows.stop, rows.stop + sum(map(len, states[own])))
        if rows.stop > rows.start:
            with_ion = operands.with_ion(**{name: density[rows] for name, density in densities.items()})
            given = matrix, with_ion, states[own], products[own], plan.workers.moments
            matrix = log.timed("couplings of CASCI states", with_ions, *given)
        extended.append(_Problem(matrix, operands))
    return extended


def _roots(
    problems: Sequence[_Problem], request: Request, plan: MemoryPlan, log: Log
) -> tuple[list[SecularMatrix], Lines, bool]:
    options, grown, found = problems[0].matrix.basis.options, [], list[Eigenpairs]()
    for matrix, operands in problems:
        rivals = [value for pairs in found for value in pairs.values]
        sigma = log.timed("sigma intermediates", sigma_builds, matrix.basis, operands, plan, for_roots=True)
        matrix, is_complete, guess = auto_nci.grow(matrix, sigma, operands, request, log, rivals)
        task = request.nroots, options.tol_residual, guess, rivals, operands.reference.exact_irrep(request.irrep)
        found.append(log.timed("eigensolver", roots.lowest_roots, matrix, sigma, operands.storage, log, *task))
        grown.append((matrix, is_complete))
        del sigma
    matrices, found = [matrix for matrix, _ in grown], roots.lowest_of_all(found, request.nroots, options.tol_residual)
    parts = [
        log.timed("intensities", lines.lines_of_roots, pairs, matrix, problem.operands, plan)
        for pairs, matrix, problem in zip(found, matrices, problems, strict=True)
    ]
    lines.check_convergence(merged := lines.merged(parts), options, log)
    lines.check_reach(matrices, merged.energies.max(initial=-np.inf), "a root", log)
    return matrices, merged, all(is_complete for _, is_complete in grown)


def _spectrum(
    problems: Sequence[_Problem], request: Request, plan: MemoryPlan, log: Log
) -> tuple[list[SecularMatrix], Lines, bool]:
    def solve(matrix: SecularMatrix, operands: Operands) -> tuple[SecularMatrix, Lines, bool]:
        sigma = log.timed("sigma intermediates", sigma_builds, matrix.basis, operands, plan, for_roots=False)
        matrix, is_complete, _ = auto_nci.grow(matrix, sigma, operands, request, log)
        moments = log.timed("intensities", moment_matrix, matrix, operands, plan)
        task = request, roots.SPECTRUM_TOLERANCE
        poles = log.timed("Lanczos", roots.spectrum_poles, matrix, sigma, moments, operands.storage, log, *task)
        return matrix, lines.lines_of_poles(poles, matrix, operands, log), is_complete

    assert request.window
    matrices, parts, is_complete = zip(*(solve(*problem) for problem in problems), strict=True)
    lines.check_reach(matrices, request.window[1], "the window", log)
    return list(matrices), lines.merged(parts), all(is_complete)
