"""Tensors that are not held in memory, and the scratch files behind them."""

from __future__ import annotations

import mmap
import os
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack
from math import prod
from typing import IO, Any

import numpy as np
from pyscf import lib

from mradc_generated.support import Array, contract


def batches(count: int, step: float) -> Iterator[slice]:
    """Slices of at most `step` items, but of at least one, and of nearly equal length."""
    parts = -(-count // max(1, int(min(step, count))))
    return (slice(n * count // parts, (n + 1) * count // parts) for n in range(parts))


def slab_beside(operand: float, result: float) -> float:
    """Each slab has to go over the other operand or over the result, so large ones call for large slabs."""
    return max(operand / 2, result)


class LazyTensor(ABC):
    """Stands in for an array in the kernels. Contractions go through slabs of `slab` elements, or `slab_beside`."""

    def __init__(self, shape: tuple[int, ...], slab: float) -> None:
        self.shape, self.slab = shape, slab

    @abstractmethod
    def rows(self, rows: slice) -> Array:
        """A part of the first axis."""

    def peek(self, rows: slice) -> Array:
        """The same, for reading only, and valid only until the next write."""
        return self.rows(rows)

    @property
    def size(self) -> int:
        return prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: slice | tuple[slice, ...]) -> Array:
        first, *others = key if isinstance(key, tuple) else (key,)
        start, stop, _ = first.indices(len(self))
        if not others:
            return self.rows(slice(start, stop))
        parts = [slice(start + part.start, start + part.stop) for part in self._slabs(stop - start)] or [slice(0, 0)]
        return np.concatenate([self.peek(part)[:, *others].copy() for part in parts])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self.copy() if copy else self.peek(slice(0, len(self)))

    def copy(self) -> Array:
        return self[:]

    def __rmul__(self, factor: float) -> Array:
        whole = self.copy()
        whole *= factor
        return whole

    def __neg__(self) -> Array:
        return -1 * self

    def contract(self, subscripts: str, *operands: Any) -> Array:
        inputs, output = subscripts.split("->")
        words = inputs.split(",")
        position = next(n for n, operand in enumerate(operands) if operand is self)
        for other in operands:
            # The larger of two stand-ins leads, and the other is loaded.
            if hasattr(other, "contract") and (not isinstance(other, LazyTensor) or other.size > self.size):
                return other.contract(subscripts, *operands)
        letter = words[position][0]
        sizes = dict(zip("".join(words), (size for each in operands for size in each.shape), strict=True))
        shape = [sizes[x] for x in output]
        slab = max(self.slab, *(slab_beside(each.size, prod(shape)) for each in operands if each is not self), 0)
        slabs = list(batches(len(self), slab / max(1, prod(self.shape[1:]))))
        if len(slabs) <= 1 or (len(words) == 1 and len(output) == len(inputs)):
            return contract(subscripts, *map(np.asarray, operands))
        arrays = [
            each if each is self or word.startswith(letter) else np.asarray(each)
            for word, each in zip(words, operands, strict=True)
        ]

        def part(word: str, rows: slice) -> tuple[slice, ...]:
            return tuple(rows if x == letter else slice(None) for x in word[: word.rfind(letter) + 1])

        def piece(word: str, operand: Any, rows: slice) -> Array:
            if not isinstance(operand, LazyTensor):
                return operand[part(word, rows)]
            if word.startswith(letter):
                return operand.peek(rows)[:, *part(word, rows)[1:]]
            return np.asarray(operand)[part(word, rows)]

        result = None
        for rows in slabs:
            values = contract(subscripts, *(piece(word, each, rows) for word, each in zip(words, arrays, strict=True)))
            if result is None:
                result = np.zeros_like(values, shape=shape)
            result[part(output, rows)] += values
        assert result is not None
        return result

    def _slabs(self, count: int) -> Iterator[slice]:
        return batches(count, self.slab / max(1, prod(self.shape[1:])))


class ScratchTensor(LazyTensor):
    """An array in PySCF's scratch folder. Its file has no name, so it goes with the process, however that ends."""

    def __init__(self, shape: tuple[int, ...], slab: float, file: IO[bytes]) -> None:
        super().__init__(shape, slab)
        self._file = file

    def rows(self, rows: slice) -> Array:
        values = np.empty((rows.stop - rows.start, *self.shape[1:]))
        buffer, offset = values.reshape(-1).view(np.uint8), 8 * rows.start * prod(self.shape[1:])
        while len(buffer):
            count = os.preadv(self._file.fileno(), [buffer.data], offset)
            if not count:
                raise OSError(f"a scratch file in {lib.param.TMPDIR} is shorter than what was written to it")
            buffer, offset = buffer[count:], offset + count
        return values

    def peek(self, rows: slice) -> Array:
        # A mapping reads the operating system's cache in place. It counts as resident until the array is dropped.
        shape, start = (rows.stop - rows.start, *self.shape[1:]), 8 * rows.start * prod(self.shape[1:])
        if not prod(shape):
            return np.zeros(shape)
        skip = start % mmap.ALLOCATIONGRANULARITY
        flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)
        mapping = mmap.mmap(self._file.fileno(), skip + 8 * prod(shape), flags, mmap.PROT_READ, offset=start - skip)
        return np.frombuffer(mapping, offset=skip).reshape(shape)

    def __setitem__(self, rows: slice, values: Array) -> None:
        self._file.seek(8 * (rows.start or 0) * prod(self.shape[1:]))
        try:
            for row in values:
                self._file.write(np.ascontiguousarray(row).data)
            self._file.flush()
        except OSError as error:
            raise OSError(
                f"cannot write to the scratch folder {lib.param.TMPDIR}: set PYSCF_TMPDIR ({error})"
            ) from error

    def head(self, count: int) -> ScratchTensor:
        """The first rows, without reading them."""
        return ScratchTensor((count, *self.shape[1:]), self.slab, self._file)


Stored = Array | ScratchTensor


class Storage:
    """Keeps arrays of up to `largest` elements in memory, and the others in scratch files until it is closed."""

    def __init__(self, largest: float = np.inf, slab: float = 2e7) -> None:
        self.largest, self.slab = largest, slab
        self._files = ExitStack()

    def allocate(self, shape: tuple[int, ...]) -> Stored:
        return np.empty(shape) if prod(shape) <= self.largest else self.scratch(shape)

    def keep(self, array: Array) -> Stored:
        if array.size <= self.largest:
            return np.ascontiguousarray(array)
        stored = self.scratch(array.shape)
        stored[:] = array
        return stored

    def scratch(self, shape: tuple[int, ...]) -> ScratchTensor:
        return ScratchTensor(shape, self.slab, self._files.enter_context(tempfile.TemporaryFile(dir=lib.param.TMPDIR)))

    def named_file(self) -> str:
        """For PySCF, which opens its files by name."""
        return self._files.enter_context(tempfile.NamedTemporaryFile(dir=lib.param.TMPDIR)).name

    def close(self) -> None:
        self._files.close()


def free_scratch_elements() -> float:
    return shutil.disk_usage(lib.param.TMPDIR).free / 8
