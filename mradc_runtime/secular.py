"""M and T in an orthonormal basis, put together from the generated blocks."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from mradc_generated.support import Array, Block, LinearMap, Manifold
from mradc_runtime.class_basis import ClassBasis
from mradc_runtime.memory import MemoryPlan
from mradc_runtime.method import included_kernels, satellite_classes
from mradc_runtime.options import Options
from mradc_runtime.storage import batches
from mradc_runtime.threads import run_each
from mradc_runtime.workspace import Workspace, argument_names, depends_on_ion

_PAIR_INTEGRAL = re.compile(r"eri_(.)\1{3}_(0011|0101)")

_WIDE = 64
"""From this many active components, a block is bound by its intermediates, so workers can share its vectors."""


class SecularProblem:
    """A vector holds the primary states, the CASCI states and then each h1 class. CASCI states can be added.

    `apply` and `diagonal` are in the solver's basis, in which the h0 block is diagonal; `to_solver` and
    `from_solver` convert. All other methods take and give plain vectors.
    """

    def __init__(self, manifold: Manifold, workspace: Workspace, options: Options, plan: MemoryPlan) -> None:
        self.manifold, self._workspace, self._options = manifold, workspace, options
        self._batch, self._workers = plan.sigma_batch, plan.workers
        self.primary = manifold.primary.name
        satellites = satellite_classes(manifold, options)
        bases = {members.name: ClassBasis(members, workspace, options) for members in satellites}
        self.bases = {name: basis for name, basis in bases.items() if len(basis.energies)}
        self._sizes = {self.primary: workspace["n" + self.primary], "ion": 0}
        self._sizes |= {name: len(basis.energies) for name, basis in self.bases.items()}
        self._orbitals = np.concatenate([workspace.reference.spaces[space] for space in manifold.orbital_spaces])
        self._ion_rows = np.zeros((0, self.dimension))
        self._ion_moments = np.zeros((0, len(self._orbitals)))

    @property
    def dimension(self) -> int:
        return sum(self._sizes.values())

    @property
    def h0_size(self) -> int:
        return self._sizes[self.primary] + self._sizes["ion"]

    @property
    def places(self) -> dict[str, slice]:
        ends = np.cumsum(list(self._sizes.values()))
        return {name: slice(end - size, end) for (name, size), end in zip(self._sizes.items(), ends, strict=True)}

    def kernels(self, block: Block) -> list[Callable[..., Any]]:
        """The contributions to a block that the method includes, unless one of its classes is empty."""
        sides = [side for side in (block.bra, block.ket) if side not in ("p", "densities")]
        if not all(side == "ion" or self._sizes.get(side) for side in sides):
            return []
        return included_kernels(self.manifold, block, self._options)

    def ion_density_names(self) -> list[str]:
        blocks = self.manifold.hamiltonian + self.manifold.moments
        names = {name for block in blocks for kernel in self.kernels(block) for name in argument_names(kernel)}
        return sorted(filter(depends_on_ion, names))

    def primary_block(self) -> Array:
        parts = self._evaluate(self.manifold.hamiltonian, lambda block: block.bra == block.ket == self.primary)
        return sum((part[..., 0] for _, part in parts), np.zeros((self._sizes[self.primary],) * 2))

    def add_ions(self, count: int, densities: dict[str, Array]) -> None:
        """Couple more CASCI states, given by their transition densities. Call `set_h0_block` afterwards."""
        nion = self._sizes["ion"]
        rows = np.zeros((count, self.dimension - nion))

        def pack(block: Block, part: Array) -> Array:
            return part[..., 0] if block.ket == self.primary else self.bases[block.ket].pack(part)

        for block, part in self._evaluate(
            self.manifold.hamiltonian, lambda b: b.bra == "ion" != b.ket, pack, densities
        ):
            start = 0 if block.ket == self.primary else self.places[block.ket].start - nion
            rows[:, start : start + part.shape[1]] += part
        moments = self._evaluate(self.manifold.moments, lambda block: block.bra == "ion", densities=densities)
        self._ion_moments = np.vstack([self._ion_moments, sum(part for _, part in moments)])
        self._ion_rows = np.vstack([self._ion_rows, rows]) if nion else rows
        self._sizes["ion"] += count

    def gradients(self) -> list[tuple[str, Callable[..., Any], LinearMap]]:
        """For each coupling of the CASCI states: its class, its kernel, and the map to its densities' coefficients."""
        couplings = [kernel for b in self.manifold.hamiltonian if b.bra == "ion" != b.ket for kernel in self.kernels(b)]
        maps = self._evaluate(self.manifold.gradients, lambda _: True)
        return [(block.ket, kernel, part) for kernel, (block, part) in zip(couplings, maps, strict=True)]

    def set_h0_block(self, primary: Array, ions: Array) -> None:
        coupling = self._ion_rows[:, : len(primary)]
        self.h0_matrix = np.block([[(primary + primary.T) / 2, coupling.T], [coupling, ions]])
        self.h0_energies, self._h0_vectors = np.linalg.eigh(self.h0_matrix)

    def to_solver(self, vectors: Array) -> Array:
        """Changes the vectors in place, as `from_solver` does."""
        vectors[:, : self.h0_size] = vectors[:, : self.h0_size] @ self._h0_vectors
        return vectors

    def from_solver(self, vectors: Array) -> Array:
        vectors[:, : self.h0_size] = vectors[:, : self.h0_size] @ self._h0_vectors.T
        return vectors

    @property
    def diagonal(self) -> Array:
        return np.concatenate([self.h0_energies, self._h1_diagonal])

    def apply(self, vectors: Array) -> Array:
        """M times each row."""
        h0, h1, places = slice(self.h0_size), slice(self.h0_size, None), self.places
        ion_rows = self._ion_rows[:, self._sizes[self.primary] :]
        out = vectors * np.concatenate([self.h0_energies, *(basis.energies for basis in self.bases.values())])
        for rows in batches(len(vectors), self._batch):
            plain = vectors[rows, h0] @ self._h0_vectors.T
            trial = self.expand(vectors[rows], plain)
            sigma = self._sigma(trial)
            for name, basis in self.bases.items():
                out[rows, places[name]] += basis.pack(sigma[name])
            out[rows, h0] += np.hstack([sigma[self.primary][..., 0], vectors[rows, h1] @ ion_rows.T]) @ self._h0_vectors
            out[rows, h1] += plain[:, places["ion"]] @ ion_rows
        return out

    def _sigma(self, trial: dict[str, Array]) -> dict[str, Array]:
        sigma = {name: np.zeros_like(array) for name, array in trial.items()}
        tasks = [(bra, ket, block.apply) for bra, ket, block in self.maps]
        tasks += [(ket, bra, block.apply_transposed) for bra, ket, block in self.maps if bra != ket]
        # The blocks between the largest classes take longest, so they start first.
        tasks.sort(key=lambda task: -trial[task[0]].size * trial[task[1]].size)
        workers = self._workers.sigma
        count = len(trial[self.primary])
        shares = [
            (bra, trial[ket][rows], apply, rows)
            for bra, ket, apply in tasks
            for rows in batches(count, ceil(count / workers) if _is_wide(trial[bra], trial[ket]) else count)
        ]
        for group in batches(len(shares), 1 if workers == 1 else len(shares)):
            parts = run_each(lambda share: share[2](share[1]), shares[group], workers)
            for (name, _, _, rows), part in zip(shares[group], parts, strict=True):
                sigma[name][rows] += part
        return sigma

    @cached_property
    def maps(self) -> list[tuple[str, str, LinearMap]]:
        """The sigma builds, with their constant parts. Delete this attribute to free those."""
        parts = self._evaluate(self.manifold.hamiltonian, lambda block: block.bra != "ion" and block.ket in self.bases)
        return [(block.bra, block.ket, part) for block, part in parts]

    def expand(self, vectors: Array, h0: Array | None = None) -> dict[str, Array]:
        """The coefficients of the operators of each class, as the kernels take them."""
        places = self.places
        trial = {name: basis.expand(vectors[:, places[name]]) for name, basis in self.bases.items()}
        return trial | {self.primary: (vectors if h0 is None else h0)[:, places[self.primary], None]}

    def spectroscopic_amplitudes(self, vectors: Array) -> Array:
        """X[p, n] over all orbitals."""

        def project(block: Block, part: Any) -> Array:
            own, basis = vectors[:, self.places[block.bra]], self.bases.get(block.bra)
            if basis is None or not len(own):
                return own @ part if basis is None else np.zeros((0, len(self._orbitals)))
            return np.vstack([part.apply(basis.expand(own[rows])) for rows in batches(len(own), self._batch)])

        parts = self._evaluate(self.manifold.moments, lambda block: block.bra != "ion", project)
        return self.over_all_orbitals(
            sum((part for _, part in parts), vectors[:, self.places["ion"]] @ self._ion_moments).T
        )

    def moments(self) -> Array:
        """T, with one row for each correlated orbital."""
        identity = np.eye(len(self._orbitals))

        def columns(block: Block, part: Any) -> Array:
            if (basis := self.bases.get(block.bra)) is None:
                return part.T
            return np.vstack(
                [basis.pack(part.apply_transposed(identity[rows])) for rows in batches(len(identity), self._batch)]
            )

        values = np.zeros((len(identity), self.dimension))
        values[:, self.places["ion"]] = self._ion_moments.T
        for block, part in self._evaluate(self.manifold.moments, lambda block: block.bra != "ion", columns):
            values[:, self.places[block.bra]] += part
        return values

    def over_all_orbitals(self, values: Array) -> Array:
        """Rows for the correlated orbitals, put in the order of `mo_coeff`, with zeros for the frozen ones."""
        out = np.zeros((self._workspace.reference.mo_coeff.shape[1], values.shape[1]))
        out[self._orbitals] = values
        return out

    @cached_property
    def _h1_diagonal(self) -> Array:
        parts = {name: basis.energies for name, basis in self.bases.items()}
        for block in self.manifold.hamiltonian:
            if block.diagonal and self.kernels(block):
                arguments = {name: self._workspace[name] for name in argument_names(block.diagonal)}
                # For two equal labels, (ii|jj) and (ij|ij) are the same integral, which must count once.
                for name in filter(_PAIR_INTEGRAL.fullmatch, arguments):
                    arguments[name] = arguments[name] - np.diag(arguments[name].diagonal()) / 2
                first_order = self.bases[block.ket].pack_diagonal(block.diagonal(**arguments))
                parts[block.ket] = parts[block.ket] + first_order
        return np.concatenate([np.zeros(0), *parts.values()])

    def _evaluate(
        self,
        blocks: tuple[Block, ...],
        wanted: Callable[[Block], bool],
        use: Callable[[Block, Any], Any] = lambda _, part: part,
        densities: dict[str, Array] | None = None,
    ) -> list[tuple[Block, Any]]:
        """Each contribution to the wanted blocks, passed through `use` so that it need not stay in memory."""
        tasks = [(block, kernel) for block in filter(wanted, blocks) for kernel in self.kernels(block)]
        return self._workspace.run_each(
            lambda task: (task[0], use(task[0], self._workspace.call(task[1], densities))),
            tasks,
            (kernel for _, kernel in tasks),
            self._workers.moments if blocks is self.manifold.moments else None,
        )


def _is_wide(*trials: Array) -> bool:
    return all(trial.shape[-1] >= _WIDE for trial in trials)
