"""A block Davidson solver for real symmetric matrices, built not to miss a low root.

Besides the wanted roots it tracks spare ones, and works on each until its residual shows that it cannot
come down among the wanted. Seeded noise in the guess reaches every symmetry: no root can converge while
it holds a part of a lower state, and minimizing its energy makes that part grow until the state is found.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.base.storage import Storage, batches
from mradc_runtime.linalg.subspace import Apply, Subspace, row_norms

Report = Callable[[int, Array, Array], None]
"""Takes the cycle, and the values and residuals of the wanted roots."""

_DENSE_DIMENSION = 400
_NOISE = 0.1


class Eigenpairs(NamedTuple):
    """A residual that is infinite marks a root that may not be among the lowest."""

    values: Array
    vectors: Array
    residuals: Array


def _tracked_roots(nroots: int) -> int:
    return nroots + max(4, nroots // 2)


def stored_vectors(nroots: int) -> int:
    """The size of the subspace, which holds a product for each vector too."""
    return 8 * _tracked_roots(nroots)


def working_vectors(nroots: int) -> int:
    """The most vectors that are in memory beside the subspace."""
    return 8 * _tracked_roots(nroots)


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
    storage: Storage | None = None,
    report: Report | None = None,
) -> Eigenpairs:
    """The `nroots` lowest eigenpairs, and those that follow the last within `degenerate_gap`.

    The lowest of the first `favoured` coordinates are guessed too, whatever their diagonal, because their
    coupling to the rest may lower them a lot. The vectors of `start` are added to the guess.
    `rivals` are roots of another matrix that count towards `nroots`, so fewer may come back, but at least one.
    """
    dimension, tracked = len(diagonal), _tracked_roots(nroots)
    if dimension <= max(_DENSE_DIMENSION, stored_vectors(nroots)):
        return _dense(apply, dimension, nroots, degenerate_gap)
    space = Subspace(apply, stored_vectors(nroots), dimension, storage)
    space.extend(_guess(diagonal, tracked, favoured))
    watched, previous_values, previous = space.size, np.full(space.size, np.inf), np.zeros((0, 0))
    if start is not None:
        space.extend(start[:tracked].copy())
    for cycle in range(max_cycle + 1):
        values, coefficients = space.ritz()
        highest = highest_wanted(values, rivals, nroots)
        wanted = _end_of_set(values, max(1, int((values[:nroots] <= highest).sum())), degenerate_gap)
        if wanted >= watched:
            return lowest_eigenpairs(
                apply, diagonal, wanted, tol_residual=tol_residual, max_cycle=max_cycle, degenerate_gap=degenerate_gap
            )
        values = values[:watched]
        vectors, residuals = space.expand(values, coefficients[:watched])
        norms = row_norms(residuals)
        if report:
            report(cycle, values[:wanted], norms[:wanted])
        # A residual far below the square root of conv_tol shows without another step that the root will not move.
        moving = (abs(values - previous_values[:watched]) > conv_tol) & (norms**2 > 1e-3 * conv_tol)
        may_descend = values - norms < max(highest, values[wanted - 1]) + degenerate_gap
        active = np.flatnonzero((moving & (np.arange(watched) < wanted)) | (may_descend & (norms >= tol_residual)))
        if not len(active) or cycle == max_cycle:
            break
        for row, n in enumerate(active):
            residuals[row] = _correction(diagonal, values[n], vectors[n], residuals[n])
        del vectors
        previous_values, current, watched = values, coefficients[active], min(watched, max(tracked, active[-1] + 1))
        if space.size + len(active) > space.capacity:
            # The directions of the last step keep most of the convergence of the full space.
            last = np.pad(previous, ((0, 0), (0, space.size - previous.shape[1])))
            basis = np.linalg.qr(np.vstack([coefficients[: 3 * tracked], last])[: 4 * tracked].T)[0].T
            space.collapse(basis)
            current = current @ basis.T
        previous = current
        if not space.extend(residuals[: len(active)]):
            space.extend(space.expand(values[active], current)[1])
        del residuals
    # A root that may yet pass a rival must not be dropped silently.
    wanted = max(wanted, min(nroots, active.max(initial=0) + 1))
    # Where a spare root is still on its way down, those that it may pass are in doubt.
    floor = (values - norms)[active[active >= wanted]].min(initial=np.inf)
    in_doubt = (values[:wanted] > floor) & (norms[:wanted] < tol_residual)
    return Eigenpairs(values[:wanted], space.combine(coefficients[:wanted]), np.where(in_doubt, np.inf, norms[:wanted]))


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


def _dense(apply: Apply, dimension: int, nroots: int, degenerate_gap: float) -> Eigenpairs:
    matrix = np.empty((dimension, dimension))
    for rows in batches(dimension, 256):
        matrix[rows] = apply(np.eye(rows.stop - rows.start, dimension, rows.start))
    matrix = (matrix + matrix.T) / 2
    values, vectors = np.linalg.eigh(matrix)
    count = _end_of_set(values, nroots, degenerate_gap)
    values, vectors = values[:count], np.ascontiguousarray(vectors.T[:count])
    return Eigenpairs(values, vectors, row_norms(vectors @ matrix - values[:, None] * vectors))


def _end_of_set(values: Array, count: int, gap: float) -> int:
    while count < len(values) and values[count] - values[count - 1] < gap:
        count += 1
    return min(count, len(values))


def _guess(diagonal: Array, count: int, favoured: int) -> Array:
    first, lowest = np.argsort(diagonal[:favoured], kind="stable"), np.argsort(diagonal, kind="stable")
    places = list(dict.fromkeys([*first[:count], *lowest[: count + count // 2]]))
    guess = np.random.default_rng(0).standard_normal((len(places), len(diagonal)))
    guess /= (diagonal - diagonal.min() + 0.1) ** 3
    guess *= _NOISE / row_norms(guess)[:, None]
    guess[np.arange(len(places)), places] += 1
    return guess


def _correction(diagonal: Array, value: float, vector: Array, residual: Array) -> Array:
    """Olsen's correction, which stays useful where the diagonal is exact."""
    shifted = diagonal - value
    shifted[abs(shifted) < 1e-4] = 1e-4
    scaled, correction = vector / shifted, residual / shifted
    weight = vector @ scaled
    if abs(weight) > 1e-8:
        correction -= (vector @ correction) / weight * scaled
    return correction
