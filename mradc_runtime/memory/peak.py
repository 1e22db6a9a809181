"""How many float64 elements a job holds at its peak.

The arrays that stay have known sizes, and the kernels are measured by a dry run. The small factors on vectors
count the copies that the solvers and the active-space primitives make.
"""

from __future__ import annotations

from collections.abc import Iterable
from heapq import nlargest
from itertools import product
from math import prod
from typing import NamedTuple

from mradc_generated.arguments import ARGUMENTS, arguments_of
from mradc_generated.support import Block, Manifold, OperatorClass
from mradc_runtime.active.strings import count_strings
from mradc_runtime.base.options import Options, Request
from mradc_runtime.integrals.blocks import is_large, standard_order
from mradc_runtime.kernels import selection
from mradc_runtime.linalg.davidson import stored_vectors, working_vectors
from mradc_runtime.memory.dry_run import Footprint, footprint

_ERI_BLOCKS = [each for each in map("".join, product("cav", repeat=4)) if standard_order(each) == (0, 1, 2, 3)]


class Dimensions(NamedTuple):
    """The sizes that decide the memory. `naux` is 0 for exact integrals. Symmetry shortens CI vectors by `gain`."""

    nao: int
    sizes: dict[str, int]
    nelec: tuple[int, int]
    naux: int
    gain: float = 1


class Workers(NamedTuple):
    """How many kernels run side by side before the eigenproblem, in a sigma build, and for the intensities."""

    setup: int = 1
    sigma: int = 1
    moments: int = 1


class PeakMemory:
    """`movable` lists the arrays that can go to disk, and `optional` those that can stay as fitting factors."""

    def __init__(self, given: Dimensions, options: Options, request: Request) -> None:
        self._given, self._options, self._request = given, options, request
        self._sizes = given.sizes | {"l": given.sizes["c"] - given.sizes.get("k", 0)}
        self.movable: list[float] = []
        self.optional: list[float] = []
        self._three_virtual: list[float] = []
        self._fixed: float = 12 * given.nao**2
        self._alone: list[float] = []
        """The peaks of the stages that run alone, before the eigenproblem."""
        self._kernels: list[float] = []
        """The peaks of the kernels that may run side by side, before the eigenproblem."""
        self._maps: list[Footprint] = []
        self._kept = self._building = 0.0
        """What the sigma builds hold, and what making one of them needs beside that."""
        self._solver = self._per_vector = self._roots = self._during_growth = 0.0
        self._moments: list[Footprint] = []
        self._count_integrals()
        self._count_reference()
        for order in (1, 2) if request.nroots else (1,):
            self._count_amplitudes(order)
        if request.nroots:
            self._count_eigenproblem(selection.load_manifold(options, given.nelec))

    @property
    def largest_kernel(self) -> float:
        return max(self._kernels)

    def elements(self, largest: float, slab: float, batch: int, workers: Workers) -> float:
        held = sum(size for size in self.movable + self.optional if size <= largest)
        # A block with three virtual axes is transposed whole if it is in memory, and else row by row.
        row = self._sizes["v"] ** 3 * bool(self._three_virtual)
        transposed = max([3 * row, *(size for size in self._three_virtual if size <= largest)])
        # Only attachment needs those blocks, and their fitting factors, once the amplitudes are solved.
        attaches = self._options.method_type == "ea"
        setup = max([*self._alone, workers.setup * (self.largest_kernel + transposed)])
        setup += self._factors * (not attaches)
        held += self._factors * attaches

        def call(each: Footprint) -> float:
            return transposed * attaches + each.per_call + batch * (each.per_vector + self._per_vector)

        sigma = sum(nlargest(workers.sigma, map(call, self._maps)))
        solving = self._kept + max(workers.setup * self._building, self._solver + sigma)
        peaks = (self._roots + max(each.peak + transposed * attaches, each.kept + call(each)) for each in self._moments)
        moments = sum(nlargest(workers.moments, peaks))
        together = self._during_growth * (self._kept + self._solver + max(setup, moments))
        return self._fixed + held + 5 * slab + max(setup, solving, moments, together)

    def _size(self, spaces: Iterable[str]) -> int:
        return prod(self._sizes[space] for space in spaces)

    def _class_size(self, members: OperatorClass) -> int:
        return self._size(members.labels) * self._width(members)

    def _width(self, members: OperatorClass) -> int:
        return sum(self._sizes["a"] ** rank for rank in members.ranks)

    def _determinants(self, change: int) -> int:
        """Of the larger sector with that many more electrons."""
        norb, (alpha, beta) = self._sizes["a"], self._given.nelec
        return max(count_strings(norb, alpha + n) * count_strings(norb, beta + change - n) for n in (0, change))

    def _count_integrals(self) -> None:
        given, request, (c, a, v) = self._given, self._request, (self._sizes[space] for space in "cav")
        for block in _ERI_BLOCKS:
            if block == "vvvv" or (block.endswith("vv") and not request.nroots):
                continue
            if not is_large(block) or not given.naux:
                self.movable.append(self._size(block))
            elif self._options.method_type == "ea":
                self.optional.append(self._size(block))
            if is_large(block) and (self._options.method_type == "ea" or not given.naux):
                self._three_virtual.append(self._size(block))
            if "k" in self._sizes and "c" in block and not is_large(block):
                # The parts of a block with edge orbitals are copies.
                self.movable.append(
                    self._size(block) * min(sum(space == "c" for space in block), 4 * self._sizes["k"] / c)
                )
        self._fixed += given.naux * (c + a) * (c + a + v)
        self._factors = given.naux * v * v * bool(request.nroots)
        # PySCF transforms one orbital at the least, and integrals are made while a kernel's arguments are gathered.
        self._transformation = 0 if given.naux else 2 * (c + a + v) * (given.nao**2 / 2 + (c + a + v) ** 2)
        self._alone.append(self._transformation)

    def _count_reference(self) -> None:
        a, ndet = self._sizes["a"], self._determinants(0)
        intermediate = 2 * a * self._determinants(-1) / self._given.gain
        self._fixed += intermediate + 4 * a**6 + 2 * ndet
        self._alone += [40 * ndet, 1.5 * intermediate + 8 * a**6]

    def _count_amplitudes(self, order: int) -> None:
        for members, sources in selection.amplitude_classes(self._options, order):
            size, width = self._class_size(members), self._width(members)
            self.movable += [self._size(block) for _, block in members.tensors[order - 1]]
            matrices = (4 * len(members.permutations) + 7) * width**2
            self._kernels += [matrices + footprint(members.koopmans, self._sizes).peak, matrices + 3 * size]
            for kernel in (part.kernel for part in sources.contributions if part.order == order):
                if ARGUMENTS["ref"] in arguments_of(kernel):
                    vectors = 40 * (self._sizes["c"] + self._sizes["v"]) * max(map(self._determinants, (-1, 0, 1)))
                    self._kernels.append(vectors + 3 * size + 3 * self._size("vvaa"))
                else:
                    self._kernels.append(footprint(kernel, self._sizes).peak + 3 * size * (order == 2))

    def _count_eigenproblem(self, manifold: Manifold) -> None:
        request, options = self._request, self._options
        grows = options.nci == "auto" and selection.has_ions(manifold)
        nci = self._sizes["I"] = self._count_ions(manifold, grows) if selection.has_ions(manifold) else 0
        classes = {
            members.name: members for members in (manifold.primary, *selection.satellite_classes(manifold, options))
        }

        def measure(blocks: Iterable[Block]) -> list[Footprint]:
            footprints = []
            for block in blocks:
                members = classes.get(block.bra if block.ket == "p" else block.ket)
                kernels = selection.included_kernels(manifold, block, options)
                kernels += [block.diagonal] if kernels and block.diagonal else []
                footprints += [footprint(kernel, self._sizes, members.labels if members else "") for kernel in kernels]
            return footprints

        hamiltonian, moments = measure(manifold.hamiltonian + manifold.gradients * grows), measure(manifold.moments)
        dimension = nci + sum(map(self._class_size, classes.values()))
        self._kernels += [each.peak + 2 * nci * dimension for each in hamiltonian + moments if not each.per_vector]

        nroots = min(request.nroots + 10 * grows, dimension)
        stored, working = stored_vectors(nroots), working_vectors(nroots)
        if request.window:
            orbitals = sum(self._sizes[space] for space in "cav")
            stored, working = options.lanczos_vectors(orbitals), 6 * orbitals + 30
            self._solver += 6 * min(stored, dimension) ** 2
        self.movable += [min(stored, dimension) * dimension] * 2
        self._fixed += (nci + 6) * dimension
        if options.splits_spins(self._given.nelec):
            # The spins are solved in turn. Each keeps three densities, and the first its CASCI states and its lines.
            lines = stored * self._given.nao if request.window else 2 * nroots * dimension
            self._fixed += 8 * self._sizes["a"] ** 6 + grows * nci * dimension + lines
        maps = [each for each in hamiltonian if each.per_vector]
        # A block and its transpose can run at once, and a method without such blocks still needs the vectors.
        self._maps = [*maps, *maps, Footprint(0, 0)]
        self._kept = sum(each.kept for each in maps)
        self._building = max((each.peak - each.kept for each in maps), default=0)
        self._solver += min(working, 4 * dimension) * dimension + self._transformation * (manifold.charge < 0)
        self._per_vector = 7 * dimension
        self._moments, self._roots = moments, 4 * nroots * dimension
        self._during_growth = float(grows or bool(request.window))

    def _count_ions(self, manifold: Manifold, grows: bool) -> int:
        a, ndet = self._sizes["a"], self._determinants(-manifold.charge)
        nci = min(2 * ndet, self._options.planned_ions(self._request))
        eigenstates = min(nci, 2 * self._request.nroots + 10) if grows else nci
        # Of the determinants, a spin basis keeps less than half, unless it is small.
        vectors = 2 * stored_vectors(eigenstates, self._given.gain) + working_vectors(eigenstates, self._given.gain)
        solver = 0.45 * ndet * max(vectors, 800 * bool(self._request.window))
        self._fixed += nci * (6 * a**5 + 1.5 * ndet) + 8 * ndet
        self._alone += [
            solver,
            6 * a * max(ndet, self._determinants(0)) / self._given.gain + 10 * a**6 + 6 * nci * a**5,
        ]
        return nci
