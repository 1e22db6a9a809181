"""The two primitives of the active space: apply one spin block of an operator, or form its Gram matrix.

Both remove electrons until bra and ket meet in the smallest space: a gather, then a GEMM. They loop over
the strings of the major spin, the one with more operators, and keep only the orbital tuples that a
string leaves free, which saves most of the arithmetic. The strings of the minor spin are the columns.
"""

from __future__ import annotations

from math import comb
from typing import NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.active.strings import Removal, removal
from mradc_runtime.base.threads import compiled, run_shares


class SpinBlock(NamedTuple):
    """The numbers of (alpha, beta) creators and annihilators, and of the electrons between the two."""

    created: tuple[int, int]
    annihilated: tuple[int, int]
    between: tuple[int, int]

    @property
    def major(self) -> int:
        counts = [c + d for c, d in zip(self.created, self.annihilated, strict=True)]
        return int(counts[1] > counts[0])

    def fits(self, norb: int) -> bool:
        """Whether the block has determinants on both of its sides and in between."""
        return all(n >= 0 and n + max(c, d) <= norb for c, d, n in zip(*self, strict=True))

    def tables(self, norb: int, counts: tuple[int, int]) -> tuple[Removal, Removal]:
        major, minor = (removal(norb, self.between[spin], counts[spin]) for spin in (self.major, 1 - self.major))
        return major, minor


def apply_block(norb: int, block: SpinBlock, matrix: Array, ket: Array) -> Array:
    """out[l,n] = Σ matrix[Q,n,q, P,s,p] (Qq)† (Pp) ket[l,s], with major tuples P, Q and minor tuples p, q.

    The vectors are the last two axes, indexed by alpha and beta strings.
    """
    major, minor = block.major, 1 - block.major
    left, right = block.tables(norb, block.created), block.tables(norb, block.annihilated)
    sizes = [comb(norb, block.between[spin] + block.created[spin]) for spin in (major, minor)]
    ket = _major_first(ket, major)
    out = np.zeros((len(ket), matrix.shape[1], *sizes))
    matrix = np.ascontiguousarray(matrix).reshape(len(matrix), -1, matrix.shape[3], ket.shape[1] * matrix.shape[5])
    nstring = len(left[0].allowed)

    def share(part: int, parts: int) -> Array | None:
        # Threads that share a vector would race, so each of them then fills a copy.
        if len(ket) % parts == 0 or len(ket) > 3 * parts:
            rows = slice(part * len(ket) // parts, (part + 1) * len(ket) // parts)
            _apply(matrix, ket[rows], out[rows], *left, *right, 0, 1)
            return None
        own = np.zeros_like(out) if part else out
        _apply(matrix, ket, own, *left, *right, part, parts)
        return own if part else None

    for extra in run_shares(share, work=matrix.size * len(ket) * nstring * left[1].sign.shape[1]):
        if extra is not None:
            out += extra
    return out.swapaxes(-1, -2) if major else out


def gram_block(norb: int, block: SpinBlock, bra: Array, ket: Array) -> Array:
    """gram[Q,m,q, P,n,p] = <bra[m]| (Qq)† (Pp) |ket[n]>"""
    left, right = block.tables(norb, block.created), block.tables(norb, block.annihilated)
    bra, ket = _major_first(bra, block.major), _major_first(ket, block.major)
    rows = (len(left[0].sign), len(bra), len(left[1].sign))
    columns = (len(right[0].sign), len(ket), len(right[1].sign))

    def share(part: int, parts: int) -> Array:
        gram = np.zeros((rows[0], rows[1] * rows[2], columns[0], columns[1] * columns[2]))
        _gram(gram, bra, ket, *left, *right, part, parts)
        return gram

    first, *others = run_shares(
        share, work=np.prod([*rows, *columns, len(left[0].allowed), left[1].sign.shape[1]], dtype=float)
    )
    for other in others:
        first += other
    return first.reshape(rows + columns)


def _major_first(vectors: Array, major: int) -> Array:
    return np.ascontiguousarray(vectors.swapaxes(-1, -2) if major else vectors)


@compiled
def _gather(work: Array, vectors: Array, major: Removal, minor: Removal, string: int) -> None:
    row = 0
    for big in major.allowed[string]:
        sign = major.sign[big, string]
        for label in range(len(vectors)):
            line = vectors[label, major.source[big, string]]
            for small in range(len(minor.sign)):
                target, source, signs = work[row], minor.source[small], minor.sign[small]
                for column in range(len(target)):
                    target[column] = sign * signs[column] * line[np.uint64(source[column])]
                row += 1


@compiled
def _scatter(work: Array, vectors: Array, major: Removal, minor: Removal, string: int) -> None:
    row = 0
    for big in major.allowed[string]:
        sign = major.sign[big, string]
        for label in range(len(vectors)):
            line = vectors[label, major.source[big, string]]
            for small in range(len(minor.sign)):
                values, source, signs = work[row], minor.source[small], minor.sign[small]
                for column in range(len(values)):
                    line[np.uint64(source[column])] += sign * signs[column] * values[column]
                row += 1


@compiled
def _apply(
    matrix: Array, ket: Array, out: Array, left: Removal, left_minor: Removal, right: Removal, right_minor: Removal,
    first: int, step: int,
) -> None:  # fmt: skip
    height, width, columns = matrix.shape[1], matrix.shape[3], left_minor.sign.shape[1]
    part = np.empty((left.allowed.shape[1] * height, right.allowed.shape[1] * width))
    gathered, product = np.empty((part.shape[1], columns)), np.empty((part.shape[0], columns))
    for string in range(first, len(left.allowed), step):
        for m, row in enumerate(left.allowed[string]):
            for inner in range(height):
                for n, column in enumerate(right.allowed[string]):
                    target, source = part[m * height + inner, n * width :], matrix[row, inner, column]
                    for k in range(width):
                        target[k] = source[k]
        for label in range(len(ket)):
            _gather(gathered, ket[label], right, right_minor, string)
            np.dot(part, gathered, product)
            _scatter(product, out[label], left, left_minor, string)


@compiled
def _gram(
    gram: Array, bra: Array, ket: Array, left: Removal, left_minor: Removal, right: Removal, right_minor: Removal,
    first: int, step: int,
) -> None:  # fmt: skip
    height, width, columns = gram.shape[1], gram.shape[3], left_minor.sign.shape[1]
    part = np.empty((left.allowed.shape[1] * height, right.allowed.shape[1] * width))
    from_bra, from_ket = np.empty((part.shape[0], columns)), np.empty((part.shape[1], columns))
    for string in range(first, len(left.allowed), step):
        _gather(from_bra, bra, left, left_minor, string)
        _gather(from_ket, ket, right, right_minor, string)
        np.dot(from_bra, from_ket.T, part)
        for m, row in enumerate(left.allowed[string]):
            for inner in range(height):
                for n, column in enumerate(right.allowed[string]):
                    target, source = gram[row, inner, column], part[m * height + inner, n * width :]
                    for k in range(width):
                        target[k] += source[k]
