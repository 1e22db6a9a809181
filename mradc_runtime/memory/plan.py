"""Fits a calculation into `max_memory`, or refuses it before any long work."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, inf

from pyscf import lib

from mradc_runtime.base.errors import InsufficientMemoryError
from mradc_runtime.base.options import Options, Request
from mradc_runtime.base.storage import free_scratch_elements
from mradc_runtime.memory.peak import Dimensions, PeakMemory, Workers

_MB = 8e-6
_LIBRARIES_MB = 250
"""Numba's compiler, and the buffers of BLAS and of the allocator."""
_SMALLEST_SLAB, _LARGEST_SLAB = 2e6, 3e7
_THREADED_KERNEL = 2e6
"""The elements from which a kernel spends its time in NumPy and not in the interpreter."""


@dataclass(frozen=True)
class MemoryPlan:
    """Arrays above `largest` elements go to scratch, and work arrays have about `slab` elements.

    In a stage with only one of the `workers`, BLAS has the threads.
    """

    largest: float
    slab: float
    sigma_batch: int
    used_mb: float
    needed_mb: float
    workers: Workers


def plan_memory(dimensions: Dimensions, options: Options, request: Request, used: float | None = None) -> MemoryPlan:
    """`used` is the `used_mb` of an earlier plan for the same job."""
    peak = PeakMemory(dimensions, options, request)
    used = used or lib.current_memory()[0] + _LIBRARIES_MB
    available = (options.max_memory - used) / _MB
    least = peak.elements(_SMALLEST_SLAB, _SMALLEST_SLAB, 1, Workers())
    if least > available:
        needed = ceil((used + least * _MB) / 10) * 10 + 10
        raise InsufficientMemoryError(
            f"this job needs max_memory={needed} MB, of which {used - _LIBRARIES_MB:.0f} are in use already, but "
            f"has {options.max_memory:.0f}: raise it, freeze core orbitals, or shrink the active space or basis",
            needed,
        )
    # Spare memory goes first to slabs and batches, which are cheap and keep the GEMMs efficient.
    slab = min(_LARGEST_SLAB, _SMALLEST_SLAB + (available - least) / 24)

    def fits(largest: float, batch: int, workers: Workers) -> bool:
        return peak.elements(largest, slab, batch, workers) <= available

    # Each batch of trial vectors reads all integrals once, so a few vectors at a time are worth a trip to the disk.
    batch = next((n for n in (32, 16, 8, 4, 2) if fits(inf if n > 8 else _SMALLEST_SLAB, n, Workers())), 1)
    # Transpositions take half of a kernel's time and use one core, unless whole kernels run side by side.
    # That pays for a few threads, once the arrays are large enough to keep the interpreter out of the way.
    threads = lib.num_threads() if lib.num_threads() <= 4 and peak.largest_kernel > _THREADED_KERNEL else 1
    workers = Workers(threads, threads, threads)
    if not fits(inf, batch, workers):
        # The later stages need less memory. A core is worth a trip to the disk, but not making integrals again.
        kept = max([_SMALLEST_SLAB, *(size for size in peak.optional if fits(size, batch, Workers()))])
        choices = Workers(1, threads, threads), Workers(1, threads, 1)
        workers = next((each for each in choices if fits(kept, batch, each)), Workers())
    sizes = sorted((size - 1 for size in peak.movable + peak.optional if size > _SMALLEST_SLAB), reverse=True)
    largest = next((size for size in [inf, *sizes] if fits(size, batch, workers)), _SMALLEST_SLAB)
    on_disk = sum(size for size in peak.movable if size > largest)
    if on_disk > free_scratch_elements():
        raise OSError(
            f"this job needs {on_disk * _MB:.0f} MB in the scratch folder {lib.param.TMPDIR}: set PYSCF_TMPDIR"
        )
    return MemoryPlan(largest, slab, batch, used, used + peak.elements(largest, slab, batch, workers) * _MB, workers)
