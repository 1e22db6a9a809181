"""Integrals transformed by PySCF, in batches of their first orbital."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from pyscf import ao2mo, lib

from mradc_generated.support import Array
from mradc_runtime.base.storage import Storage, batches
from mradc_runtime.integrals.blocks import Integrals, standard_order
from mradc_runtime.reference.zeroth_order import Reference


class ExactIntegrals(Integrals):
    def __init__(self, reference: Reference, storage: Storage) -> None:
        super().__init__(reference, storage)
        stored = getattr(reference.cas._scf, "_eri", None)
        self._mol, self._stored = reference.cas.mol, stored

    def _compute(self, spaces: str) -> None:
        # Two passes give all blocks: one for those that end in two virtual orbitals, and one for the others.
        ranges = ["cav", "v", "v"] if spaces.endswith("vv") else ["cav", "ca", "cav"]
        ncore, nactive, nvirtual = self.shape("cav")
        if (ncore + nactive) * (ncore + nactive + nvirtual) ** 3 < self._storage.slab / 4:
            # In a small basis, reading the AO integrals twice costs more than the spare elements of one pass.
            ranges = ["cav"] * 3
        parts = {"c": slice(ncore), "a": slice(ncore, ncore + nactive), "v": slice(ncore + nactive, None)}
        blocks = {
            name: self._storage.allocate(self.shape(name))
            for name in map("".join, product("ca", *ranges))
            if standard_order(name) == (0, 1, 2, 3) and name not in self._blocks
        }
        for rows, values in self._transform(["ca", *ranges], np.inf):
            for name, block in blocks.items():
                offset = ncore * (name[0] == "a")
                start, stop = max(rows.start, offset), min(rows.stop, offset + len(block))
                if start < stop:
                    others = (
                        slice(None) if whole == "v" else parts[x] for x, whole in zip(name[1:], ranges, strict=True)
                    )
                    block[start - offset : stop - offset] = values[start - rows.start : stop - rows.start, *others]
        self._blocks |= blocks

    def _ladder_rows(self) -> Iterator[Array]:
        for rows, values in self._transform("vvvv", self.shape("v")[0] / 2):
            for a, row in enumerate(values, rows.start):
                yield row[:, : a + 1]

    def _ladder_cache_limit(self) -> float:
        return np.inf

    def _transform(self, ranges: Sequence[str], most_rows: float) -> Iterator[tuple[slice, Array]]:
        first, *others = (np.hstack([self._orbitals[space] for space in spaces]) for spaces in ranges)
        shape = [orbitals.shape[1] for orbitals in others]
        if not all(shape):
            return
        # PySCF holds the half-transformed integrals beside the result.
        per_row = shape[0] * (shape[1] * shape[2] + len(first) ** 2 / 2)
        for rows in batches(first.shape[1], min(most_rows, 2 * self._storage.slab / per_row)):
            orbitals = (first[:, rows], *others)
            if self._stored is not None:
                values = ao2mo.incore.general(self._stored, orbitals, compact=False)
            else:
                megabytes = 8e-6 * self._storage.slab
                with lib.H5TmpFile() as file:
                    ao2mo.outcore.general(
                        self._mol,
                        orbitals,
                        file,
                        compact=False,
                        max_memory=megabytes,
                        ioblk_size=megabytes / 8,
                        verbose=0,
                    )
                    values = file["eri_mo"][:]
            yield rows, values.reshape(-1, *shape)
