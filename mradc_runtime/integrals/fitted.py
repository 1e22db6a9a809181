"""Density fitting: (pq|rs) = Σ B[L,p,q] B[L,r,s]."""

from __future__ import annotations

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from pyscf import df, lib, mcscf

from mradc_generated.support import Array, contract
from mradc_runtime.base.storage import LazyTensor, Storage, batches, free_scratch_elements, slab_beside
from mradc_runtime.integrals.blocks import Integrals, is_large
from mradc_runtime.reference.zeroth_order import Reference

_CACHED_ELEMENTS = 1e9
"""Beyond what the operating system is likely to cache, reading integrals is slower than making them again."""


def choose_fitting(cas: Any, auxbasis: Any) -> Any:
    """PySCF's fitting object for a calculation, or None for exact integrals."""
    own = cas.with_df if isinstance(cas, mcscf.df._DFCAS) else None
    if auxbasis is None or (own and auxbasis in ("auto", own.auxbasis)):
        return own or None
    if not cas.mol.nbas:
        raise ValueError("density fitting needs atomic orbitals, and this Hamiltonian has none: leave it out")
    fitting = df.DF(cas.mol, df.make_auxbasis(cas.mol, mp2fit=True) if auxbasis == "auto" else auxbasis)
    try:
        count_auxiliary(fitting)
    except (lib.exceptions.BasisNotFoundError, KeyError) as error:
        raise ValueError(f"auxbasis={auxbasis!r} is unknown, or lacks an element: try 'def2-tzvp-ri'") from error
    return fitting


def count_auxiliary(fitting: Any) -> int:
    if fitting._cderi is not None:
        return int(fitting.get_naoaux())
    return int(df.make_auxmol(fitting.mol.copy().set(verbose=0), fitting.auxbasis).nao)


class FittedIntegrals(Integrals):
    def __init__(self, reference: Reference, storage: Storage, fitting: Any, *, hold_three_virtual: bool) -> None:
        super().__init__(reference, storage)
        self._fitting, self._hold_three_virtual = fitting, hold_three_virtual
        self._factors: dict[str, Array] = {}
        if fitting._cderi is None:
            self._fitting = fitting.copy().set(verbose=0, max_memory=lib.current_memory()[0] + 16e-6 * storage.slab)
            self._fitting._cderi_to_save = storage.named_file()
            self._fitting.build()

    def release_large_blocks(self) -> None:
        super().release_large_blocks()
        self._factors.pop("vv", None)

    def _compute(self, spaces: str) -> None:
        lazy = FittedBlock(self._factor(spaces[:2]), self._factor(spaces[2:]), self._storage.slab)
        limit = max(self._storage.largest, min(_CACHED_ELEMENTS, free_scratch_elements()) / 4)
        if is_large(spaces) and not (self._hold_three_virtual and lazy.size <= limit):
            self._blocks[spaces] = lazy
            return
        block = self._blocks[spaces] = self._storage.allocate(lazy.shape)
        for rows in batches(len(lazy), self._storage.slab / max(1, prod(lazy.shape[1:]))):
            block[rows] = lazy.rows(rows)

    def _factor(self, pair: str) -> Array:
        if pair not in self._factors:
            pairs = ["vv"] if pair == "vv" else ["cc", "ca", "cv", "aa", "av"]
            factors = {name: np.empty((count_auxiliary(self._fitting), *self.shape(name))) for name in pairs}
            start = 0
            for packed in self._fitting.loop(max(1, int(self._storage.slab / 3 / len(self._orbitals["v"]) ** 2))):
                square, rows = lib.unpack_tril(packed), slice(start, start + len(packed))
                halves = {first: self._orbitals[first].T @ square for first in {name[0] for name in pairs}}
                for name, factor in factors.items():
                    factor[rows] = halves[name[0]] @ self._orbitals[name[1]]
                start = rows.stop
            self._factors |= factors
        return self._factors[pair]

    def _ladder_rows(self) -> Iterator[Array]:
        factor = self._factor("vv")
        naux, nv, _ = factor.shape
        for a in range(nv):
            yield (factor[:, a].T @ factor.reshape(naux, -1)[:, : (a + 1) * nv]).reshape(nv, a + 1, nv)

    def _ladder_cache_limit(self) -> float:
        return _CACHED_ELEMENTS


class FittedBlock(LazyTensor):
    """A block that exists only as its two factors."""

    def __init__(self, left: Array, right: Array, slab: float) -> None:
        super().__init__(left.shape[1:] + right.shape[1:], slab)
        self._left, self._right = left, right

    def rows(self, rows: slice) -> Array:
        return np.tensordot(self._left[:, rows], self._right, (0, 0))

    def contract(self, subscripts: str, *operands: Any) -> Array:
        """Contracts with one factor after the other, where that is cheaper than forming the block."""
        if len(operands) == 1:
            return super().contract(subscripts, *operands)
        inputs, output = subscripts.split("->")
        step = 1 if operands[0] is self else -1
        (own, word), other = inputs.split(",")[::step], np.asarray(operands[::step][1])
        sizes = dict(zip(own + word, self.shape + other.shape, strict=True))

        def size(letters: str) -> int:
            return prod(sizes[x] for x in set(letters))

        plans = []
        for first, second in ((own[:2], own[2:]), (own[2:], own[:2])):
            middle = "".join(x for x in word + first if (x in word) != (x in first))
            plans.append((size(word + first) + size(middle + second), first, second, middle))
        work, first, second, middle = min(plans)
        naux = len(self._left)
        if naux * work > naux * self.size + size(own + word):
            return super().contract(subscripts, *(self, other)[::step])
        factors = (self._left, self._right)[:: 1 if first == own[:2] else -1]
        # The order of the summed axes follows `other`, so that it is transposed once and not for each batch.
        free, summed = ("".join(x for x in word if (x in first) == inside) for inside in (False, True))
        other = np.ascontiguousarray(contract(f"{word}->{free}{summed}", other))
        result = np.zeros([sizes[x] for x in output])
        slab = max(self.slab, slab_beside(other.size, 0))
        for rows in batches(naux, slab / max(1, size(middle), size(first), size(second))):
            half = contract(f"{free}{summed},Z{first}->Z{middle}", other, factors[0][rows])
            result += contract(f"Z{middle},Z{second}->{output}", half, factors[1][rows])
        return result
