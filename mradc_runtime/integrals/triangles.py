"""Compiled loops between square matrices and the sums and differences of their triangles."""

from mradc_generated.support import Array
from mradc_runtime.base.compiled import compiled


@compiled
def pack(squares: Array, packed: Array, weight: float) -> None:
    """The sums and differences of the two triangles. With a weight of ½, the diagonal counts half again."""
    for n in range(len(squares)):
        square, pair = squares[n], 0
        for c in range(len(square)):
            for d in range(c + 1):
                packed[n, 0, pair] = weight * (square[c, d] + square[d, c])
                packed[n, 1, pair] = weight * (square[c, d] - square[d, c])
                pair += 1
            packed[n, 0, pair - 1] *= weight


@compiled
def unpack(packed: Array, squares: Array) -> None:
    pair = 0
    for a in range(len(squares)):
        for b in range(a + 1):
            for n in range(packed.shape[2]):
                squares[b, a, n] = packed[0, pair, n] - packed[1, pair, n]
                squares[a, b, n] = packed[0, pair, n] + packed[1, pair, n]
            pair += 1
