"""What a contraction costs: an estimate in floating-point operations, for planning."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from functools import cache
from itertools import combinations
from math import inf, prod

from sqa import Factor, Index, Kind, Space

# Measured against GEMM: moving one element through a transposition, and making one NumPy call.
TRAFFIC = 100
CALL = 3_000_000


class CostModel:
    """Work on an array with an index of `repeated` is done `repeats` times; all other work once.

    Temporaries above `largest` elements are avoided, and those with more than `max_active` active
    indices are never made.
    """

    def __init__(
        self,
        sizes: Mapping[Space, int],
        *,
        repeated: Space | None = None,
        repeats: int = 1,
        largest: float = 2e7,
        max_active: float = inf,
    ) -> None:
        self._sizes = {space.key: size for space, size in sizes.items()}
        self._repeated = repeated.key if repeated else None
        self._repeats, self._largest, self._max_active = repeats, largest, max_active
        self.best_split = cache(self._best_split)

    def size(self, indices: Iterable[Index]) -> int:
        return prod([self._sizes[index.space_key] for index in indices])

    def _weight(self, indices: Iterable[Index]) -> int:
        return self._repeats if any(index.space_key == self._repeated for index in indices) else 1

    def add(self, indices: Collection[Index]) -> float:
        return self._weight(indices) * (CALL + TRAFFIC * self.size(indices))

    def store(self, indices: Collection[Index]) -> float:
        if sum(index.space.kind is Kind.ACTIVE for index in indices) > self._max_active:
            return inf
        size = self.size(indices)
        return 1e7 * size if size > self._largest else 0

    def contract(self, left: frozenset[Index], right: frozenset[Index]) -> float:
        moved = self.size(left) + self.size(right) + self.size(left ^ right)
        return self._weight(left | right) * (CALL + 2 * self.size(left | right) + TRAFFIC * moved)

    def build(self, factors: tuple[Factor, ...]) -> float:
        """The cost of having a product as an operand."""
        return self.best_split(factors)[0] + self.store(open_indices(factors)) if len(factors) > 1 else 0

    def _best_split(self, factors: tuple[Factor, ...]) -> tuple[float, tuple[int, ...]]:
        """The cheapest way to form a product, and the positions of one side of its last contraction."""
        options = []
        for size in range(1, len(factors) // 2 + 1):
            for chosen in combinations(range(len(factors)), size):
                left, right = partition(factors, chosen)
                last = self.contract(open_indices(left), open_indices(right))
                options.append((self.build(left) + self.build(right) + last, chosen))
        return min(options, default=(0, ()))


def partition(factors: tuple[Factor, ...], chosen: Collection[int]) -> tuple[tuple[Factor, ...], tuple[Factor, ...]]:
    return tuple([factors[n] for n in chosen]), tuple([f for n, f in enumerate(factors) if n not in chosen])


def open_indices(factors: Iterable[Factor]) -> frozenset[Index]:
    """The indices that occur once in a product."""
    once: set[Index] = set()
    for factor in factors:
        for index in factor.indices:
            once ^= {index}
    return frozenset(once)
