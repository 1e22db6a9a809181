"""The integrals over four virtual orbitals, which are never held whole.

The kernels use them only in Σ_cd (ac|bd) x[c,d]. The parts of x that are symmetric and antisymmetric in c and
d need only a ≥ b and c ≥ d, which halves the arithmetic and the storage.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

import numpy as np

from mradc_generated.support import Array, contract
from mradc_runtime.base.storage import ScratchTensor, Storage, batches, free_scratch_elements


class Ladder:
    def __init__(self, nv: int, source: Callable[[], Iterator[Array]], storage: Storage, cache_limit: float) -> None:
        self.shape = (nv,) * 4
        self._source, self._storage, self._npair = source, storage, nv * (nv + 1) // 2
        self._may_cache = 2 * self._npair**2 < min(cache_limit, free_scratch_elements() / 2)
        self._cache: ScratchTensor | None = None
        self._first_pass = threading.Lock()

    def contract(self, subscripts: str, *operands: Any) -> Array:
        inputs, output = subscripts.split("->")
        if len(operands) == 1:
            return self._diagonal(inputs)
        step = 1 if operands[0] is self else -1
        (own, word), other = inputs.split(",")[::step], operands[::step][1]
        summed, free = ("".join(x for x in own if (x in word) == inside) for inside in (True, False))
        if len(summed) != 2 or (summed[0] in own[:2]) == (summed[1] in own[:2]):
            raise NotImplementedError(f"the vvvv integrals support only ladder contractions, not {subscripts}")
        spectators = "".join(x for x in word if x not in own)
        vectors = contract(f"{word}->{spectators}{summed}", other)
        return contract(f"{spectators}{free}->{output}", self._apply(vectors))

    def _apply(self, vectors: Array) -> Array:
        if not vectors.size:
            return np.zeros(vectors.shape)
        nv = self.shape[0]
        flat = vectors.reshape(-1, nv, nv)
        packed = np.empty((len(flat), 2, self._npair))
        _triangles().pack(flat, packed, 0.5)
        products = np.empty((2, self._npair, len(flat)))
        for rows, integrals in self._slabs():
            for part in (0, 1):
                np.matmul(integrals[:, part], packed[:, part].T, out=products[part, rows])
        del packed
        out = np.empty((nv, nv, len(flat)))
        _triangles().unpack(products, out)
        return np.moveaxis(out.reshape(nv, nv, *vectors.shape[:-2]), (0, 1), (-2, -1))

    def _diagonal(self, word: str) -> Array:
        """(aa|bb) or (ab|ab)"""
        values = np.zeros((2, self._npair, 1))
        for rows, integrals in self._slabs():
            values[0, rows, 0] = (
                np.diagonal(integrals[:, 0, rows] + (1 if word[0] == word[1] else -1) * integrals[:, 1, rows]) / 2
            )
        out = np.empty((*self.shape[:2], 1))
        _triangles().unpack(values, out)
        return out[..., 0]

    def _slabs(self) -> Iterator[tuple[slice, Array]]:
        """(ac|bd) ± (ad|bc) as [ab, ±, cd], for one range of pairs ab after the other."""
        with self._first_pass:
            if self._cache is None:
                yield from self._computed_slabs()
                return
        # Slabs that fit the processor's cache are read and used in one go.
        for rows in batches(self._npair, max(128, 1e6 / self._npair)):
            yield rows, self._cache.peek(rows)

    def _computed_slabs(self) -> Iterator[tuple[slice, Array]]:
        cache = self._storage.scratch((self._npair, 2, self._npair)) if self._may_cache else None
        for a, values in enumerate(self._source()):
            rows, packed = slice(a * (a + 1) // 2, (a + 1) * (a + 2) // 2), np.empty((a + 1, 2, self._npair))
            _triangles().pack(values.swapaxes(0, 1), packed, 1.0)
            if cache is not None:
                cache[rows] = packed
            yield rows, packed
        self._cache = cache


def _triangles() -> Any:
    return import_module("mradc_runtime.integrals.triangles")
