"""A block Davidson solver for real symmetric matrices, built not to miss a low root.

Besides the wanted roots it tracks spare ones, and works on each until its residual shows that it cannot
come down among the wanted. Seeded noise in the guess reaches every symmetry: no root can converge while
it holds a part of a lower state, and minimizing its energy makes that part grow until the state is found.

Where the blocks of the matrix are known, each has a subspace of its own, and one product serves a vector of each.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mradc_generated.support import Array
from mradc_runtime.base.storage import Storage, batches
from mradc_runtime.linalg.blocks import Integers
from mradc_runtime.linalg.subspace import Apply, Subspace, row_norms

Report = Callable[[int, Array, Array], None]
"""Takes the cycle, and the values and residuals of the wanted roots."""

Coordinates = Integers | slice

_DENSE_DIMENSION = 400
_NOISE = 0.1
_SPARE_IN_BLOCK = 2
_FEWEST_IN_BLOCK = 4
"""A block has room for at least this many roots."""


class Eigenpairs(NamedTuple):
    """A residual that is infinite marks a root that may not be among the lowest."""

    values: Array
    vectors: Array
    residuals: Array


def _tracked_roots(nroots: int) -> int:
    return nroots + max(4, nroots // 2)


def stored_vectors(nroots: int, blocks: float = 1) -> int:
    """The size of the subspace, which holds a product for each vector too. Blocks use only a part of theirs."""
    tracked = _tracked_roots(nroots)
    return 8 * min(tracked, ceil(1.5 * tracked / blocks) + _FEWEST_IN_BLOCK)


def working_vectors(nroots: int, blocks: float = 1) -> int:
    """The most vectors that are in memory beside the subspace."""
    return ceil((3 + 5 / blocks) * _tracked_roots(nroots))


def lowest_eigenpairs(
    apply: Apply,
    diagonal: Array,
    nroots: int,
    *,
    tol_residual: float,
    conv_tol: float = np.inf,
    max_cycle: int,
    degenerate_gap: float = 0,
    favoured: int = 0,
    start: Array | None = None,
    rivals: Sequence[float] = (),
    blocks: Sequence[Integers] | None = None,
    storage: Storage | None = None,
    report: Report | None = None,
) -> Eigenpairs:
    """The `nroots` lowest eigenpairs, and those that follow the last within `degenerate_gap`.

    The lowest of the first `favoured` coordinates are guessed too, whatever their diagonal, because their
    coupling to the rest may lower them a lot. The vectors of `start` are added to the guess.
    `rivals` are roots of another matrix that count towards `nroots`, so fewer may come back, but at least one.
    `blocks` are sets of coordinates that the matrix does not couple to others. Each root then lies in one of them.
    """
    dimension, tracked = len(diagonal), _tracked_roots(nroots)
    parts: Sequence[Coordinates] = [slice(None)] if blocks is None else blocks
    sizes = [len(diagonal[part]) for part in parts]
    if max(sizes, default=0) <= max(_DENSE_DIMENSION / len(parts or [0]), stored_vectors(nroots)):
        return _dense(apply, dimension, parts, nroots, degenerate_gap)
    guessed = _guessed(diagonal, tracked, favoured, parts)
    spaces = (Subspace(apply, stored_vectors(nroots), size, storage, size / sum(sizes)) for size in sizes)
    searches = [_Search(part, diagonal[part], space, tracked) for part, space in zip(parts, spaces, strict=True)]
    _extend(apply, dimension, searches, [each.guess(guessed[each.part]) for each in searches])
    if start is not None:
        _extend(apply, dimension, searches, [each.share_of(start[:tracked]) for each in searches])
    for cycle in range(max_cycle + 1):
        values = np.sort(np.concatenate([each.solve() for each in searches]))
        highest = highest_wanted(values, rivals, nroots)
        wanted = _end_of_set(values, max(1, int((values[:nroots] <= highest).sum())), degenerate_gap)
        if wanted >= tracked:
            settings: dict[str, Any] = {"max_cycle": max_cycle, "degenerate_gap": degenerate_gap, "blocks": blocks}
            return lowest_eigenpairs(apply, diagonal, wanted, tol_residual=tol_residual, **settings)
        edges = _Edges(values[wanted - 1], max(highest, values[wanted - 1]) + degenerate_gap, values[:tracked][-1])
        steps = [each.step(edges, tol_residual, conv_tol, is_last=cycle == max_cycle) for each in searches]
        order = np.argsort(np.concatenate([each.values for each in searches]), kind="stable")
        norms = np.concatenate([each.norms for each in searches])[order]
        if report:
            report(cycle, values[:wanted], norms[:wanted])
        if not any(map(len, steps)):
            break
        _extend(apply, dimension, searches, steps)
        del steps
    values, active = (
        np.concatenate([getattr(each, name) for each in searches])[order] for name in ("values", "active")
    )
    # A root that may yet pass a rival must not be dropped silently.
    wanted = max(wanted, min(nroots, np.flatnonzero(active).max(initial=0) + 1))
    # Where a spare root is still on its way down, those that it may pass are in doubt.
    floor = (values - norms)[wanted:][active[wanted:]].min(initial=np.inf)
    in_doubt = (values[:wanted] > floor) & (norms[:wanted] < tol_residual)
    owners = np.repeat(np.arange(len(searches)), [len(each.values) for each in searches])[order[:wanted]]
    vectors = np.zeros((wanted, dimension))
    for n, each in enumerate(searches):
        for row, vector in zip(np.flatnonzero(owners == n), each.vectors((owners == n).sum()), strict=True):
            vectors[row, each.part] = vector
    return Eigenpairs(values[:wanted], vectors, np.where(in_doubt, np.inf, norms[:wanted]))


class _Edges(NamedTuple):
    """Over all blocks: the last root that is wanted, where a spare one would become wanted, and the last tracked."""

    wanted: float
    entry: float
    tracked: float


class _Search:
    """The subspace of one block. `values`, `norms` and `active` are those of the roots that it watches."""

    def __init__(self, part: Coordinates, diagonal: Array, space: Subspace, tracked: int) -> None:
        self.part, self.space, self._diagonal, self._tracked = part, space, diagonal, tracked
        self.values = self.norms = self._ritz = np.zeros(0)
        self._coefficients = self._previous = np.zeros((0, 0))
        self.active, self._watched = np.zeros(0, dtype=bool), 0
        self._unguessed, self._rng = np.ones(len(diagonal), dtype=bool), np.random.default_rng(0)

    def guess(self, chosen: NDArray[np.bool_]) -> Array:
        """New directions near the chosen coordinates, and near the lowest others up to the number of spare roots."""
        self._unguessed &= ~chosen
        places = [*np.flatnonzero(chosen), *self._next_guesses(max(0, _SPARE_IN_BLOCK - int(chosen.sum())))]
        directions = self.space.new_directions(self._noisy(places))
        self._watched = len(directions)
        return directions

    def share_of(self, vectors: Array) -> Array:
        own = vectors[:, self.part]
        return self.space.new_directions(own[row_norms(own) > 0.1 * row_norms(vectors)])

    def solve(self) -> Array:
        self._ritz, self._coefficients = self.space.ritz()
        return self._ritz

    def vectors(self, count: int) -> Array:
        return self.space.combine(self._coefficients[:count])

    def step(self, edges: _Edges, tol_residual: float, conv_tol: float, *, is_last: bool) -> Array:
        """The next directions."""
        wanted = int((self._ritz <= edges.wanted).sum())
        self._watched = max(self._watched, wanted + 1)
        values, before = self._ritz[: self._watched], self.values[: self._watched]
        vectors, residuals = self.space.expand(values, self._coefficients[: len(values)])
        self.values, self.norms = values, row_norms(residuals)
        moved = abs(values - np.pad(before, (0, len(values) - len(before)), constant_values=np.inf))
        # A residual far below the square root of conv_tol shows without another step that the root will not move.
        moving = (moved > conv_tol) & (self.norms**2 > 1e-3 * conv_tol) & (np.arange(len(values)) < wanted)
        self.active = moving | ((values - self.norms < edges.entry) & (self.norms >= tol_residual))
        active = np.flatnonzero(self.active)
        # A block whose roots are all wanted may hold another.
        more = self._next_guesses(_SPARE_IN_BLOCK * (wanted == self.space.size))
        if is_last or not len(active) + len(more):
            return residuals[:0]
        for row, n in enumerate(active):
            residuals[row] = _correction(self._diagonal, values[n], vectors[n], residuals[n])
        del vectors
        tracked = int((values <= edges.tracked).sum())
        self._watched = max(min(self._watched, max(tracked, wanted + _SPARE_IN_BLOCK)), active.max(initial=0) + 1)
        self._make_room(self._coefficients[active], len(active) + len(more))
        steps = np.vstack([residuals[: len(active)], self._noisy(more)]) if more else residuals[: len(active)]
        if len(directions := self.space.new_directions(steps)):
            return directions
        return self.space.new_directions(self.space.expand(values[active], self._previous)[1])

    def _make_room(self, current: Array, count: int) -> None:
        roots = self._tracked
        if not isinstance(self.part, slice):
            roots = min(roots, max(self._watched, _FEWEST_IN_BLOCK))
        if self.space.size + count > 8 * roots:
            # The directions of the last step keep most of the convergence of the full space.
            last = np.pad(self._previous, ((0, 0), (0, self.space.size - self._previous.shape[1])))
            kept = np.vstack([self._coefficients[: 3 * roots], last])[: 4 * roots]
            self.space.collapse(basis := np.linalg.qr(kept.T)[0].T)
            current, self._coefficients = current @ basis.T, self._coefficients[: 3 * roots] @ basis.T
        self._previous = current

    def _next_guesses(self, count: int) -> list[int]:
        if not count:
            return []
        free = np.flatnonzero(self._unguessed)
        places = free[_lowest(self._diagonal[free], count)]
        self._unguessed[places] = False
        return list(places)

    def _noisy(self, places: Sequence[int]) -> Array:
        guess = self._rng.standard_normal((len(places), len(self._diagonal)))
        guess /= (self._diagonal - self._diagonal.min() + 0.1) ** 3
        guess *= _NOISE / row_norms(guess)[:, None]
        guess[np.arange(len(places)), places] += 1
        return guess


def _extend(apply: Apply, dimension: int, searches: Sequence[_Search], directions: Sequence[Array]) -> None:
    if any(map(len, directions)):
        products = _products(apply, dimension, [each.part for each in searches], directions)
        for search, own, product in zip(searches, directions, products, strict=True):
            if len(own):
                search.space.append(own, product)


def _products(apply: Apply, dimension: int, parts: Sequence[Coordinates], vectors: Sequence[Array]) -> Iterator[Array]:
    """Those of the vectors of each block, from the products of their sums."""
    if len(parts) == 1 and vectors[0].shape[1] == dimension:
        return iter([apply(vectors[0])])
    joined = np.zeros((max(map(len, vectors)), dimension))
    for part, own in zip(parts, vectors, strict=True):
        for row, vector in zip(joined, own, strict=False):
            row[part] = vector
    products = apply(joined)
    return (np.ascontiguousarray(products[: len(own), part]) for part, own in zip(parts, vectors, strict=True))


def highest_wanted(values: Array, rivals: Sequence[float], nroots: int) -> float:
    """The last of the `nroots` lowest in both."""
    return float(np.sort(np.concatenate([values, rivals]))[:nroots][-1])


def follow_eigenpair(apply: Apply, diagonal: Array, start: Array, *, tol_residual: float) -> Eigenpairs:
    """The eigenpair that overlaps most with `start`."""
    space = Subspace(apply, 30, len(diagonal))
    space.extend(start[None].copy())
    for _ in range(300):
        values, coefficients = space.ritz()
        # The first vector of the subspace is the start, or what it had become at the last collapse.
        nearest = [abs(coefficients[:, 0]).argmax()]
        vectors, residuals = space.expand(values[nearest], coefficients[nearest])
        pair = Eigenpairs(values[nearest], vectors, row_norms(residuals))
        if pair.residuals[0] < tol_residual:
            break
        if space.size == space.capacity:
            distance = abs(values - pair.values[0])
            distance[nearest] = -1
            space.collapse(coefficients[np.argsort(distance)[:10]])
        correction = _correction(diagonal, pair.values[0], vectors[0], residuals[0])
        if not space.extend(correction[None]) and not space.extend(residuals):
            break
    return pair


def _dense(apply: Apply, dimension: int, parts: Sequence[Coordinates], nroots: int, gap: float) -> Eigenpairs:
    matrices = [np.empty((len(np.arange(dimension)[part]),) * 2) for part in parts]
    for rows in batches(max(map(len, matrices), default=0), 256):
        units = [np.eye(len(matrix[rows]), len(matrix), rows.start) for matrix in matrices]
        for matrix, product in zip(matrices, _products(apply, dimension, parts, units), strict=True):
            matrix[rows] = product
    solved = [np.linalg.eigh((matrix + matrix.T) / 2) for matrix in matrices]
    found = sorted((value, block, n) for block, (values, _) in enumerate(solved) for n, value in enumerate(values))
    values = np.array([value for value, _, _ in found])
    count = _end_of_set(values, nroots, gap)
    vectors, norms = np.zeros((count, dimension)), np.zeros(count)
    for row, (value, block, n) in enumerate(found[:count]):
        vectors[row, parts[block]] = vector = solved[block].eigenvectors[:, n]
        norms[row] = np.linalg.norm((vector @ matrices[block] + matrices[block] @ vector) / 2 - value * vector)
    return Eigenpairs(values[:count], vectors, norms)


def _end_of_set(values: Array, count: int, gap: float) -> int:
    while count < len(values) and values[count] - values[count - 1] < gap:
        count += 1
    return min(count, len(values))


def _guessed(diagonal: Array, count: int, favoured: int, parts: Sequence[Coordinates]) -> NDArray[np.bool_]:
    within, chosen = np.full(len(diagonal), np.inf), np.zeros(len(diagonal), dtype=bool)
    for part in parts:
        within[part] = diagonal[part]
    chosen[_lowest(within[:favoured], count)] = chosen[_lowest(within, count + count // 2)] = True
    return chosen


def _lowest(values: Array, count: int) -> Integers:
    """The places of the `count` lowest. Among equal values, the first are taken."""
    if count < len(values):
        candidates = np.flatnonzero(values <= np.partition(values, count)[count])
        return candidates[np.argsort(values[candidates], kind="stable")[:count]]
    return np.arange(len(values))


def _correction(diagonal: Array, value: float, vector: Array, residual: Array) -> Array:
    """Olsen's correction, which stays useful where the diagonal is exact."""
    shifted = diagonal - value
    shifted[abs(shifted) < 1e-4] = 1e-4
    scaled, correction = vector / shifted, residual / shifted
    weight = vector @ scaled
    if abs(weight) > 1e-8:
        correction -= (vector @ correction) / weight * scaled
    return correction
