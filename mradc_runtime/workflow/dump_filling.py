"""Which orbitals of a FCIDUMP are occupied, and which lie next to the gap, whatever their order in the file."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.files.fcidump import NEGLIGIBLE, Indices, pair

_CANONICAL = 1e-3
"""Hartree. Below this, the Fock matrix is diagonal, as far as a loosely converged SCF makes it."""
_MEAN_FIELD = 0.1
"""Kohn-Sham orbitals stay below this. Natural and CASSCF orbitals do not."""
_NEIGHBOURS = 40


class Filling(NamedTuple):
    """`order` lists the orbitals from the core upward. `is_guess`: neither the integrals nor the file settle it."""

    order: Indices
    energies: Array
    is_guess: bool = False


def occupations(order: Indices, nelec: tuple[int, int]) -> Array:
    places = np.argsort(order)
    return (places < nelec[0]) * 1.0 + (places < nelec[1])


def find_filling(h: Array, eri: Array, nelec: tuple[int, int], active: slice) -> Filling:
    """`nelec` is of the state for which the orbitals were made."""
    field, in_file = _Field(h, eri), np.arange(len(h))
    as_listed = occupations(in_file, nelec)
    lowest = min((field.relaxed(start) for start in (field.built_up(nelec), as_listed)), key=field.energy)
    # Hartree-Fock orbitals tell their own determinant, which need not be the lowest one that they can form.
    for filled in sorted([lowest, as_listed, *field.neighbours(lowest, _NEIGHBOURS)], key=field.energy):
        if field.off_diagonal(filled) < _CANONICAL:
            return field.by_energy(filled)
    order, energies, _ = field.by_energy(lowest)
    if (lowest[: active.start] == 2).all() and not lowest[active.stop :].any():
        # As CASSCF programs write them: the core, the active orbitals, and the rest, by energy within one symmetry.
        inactive = np.delete(in_file, active)
        descends = (abs(h) > NEGLIGIBLE) & (energies[:, None] > energies + _MEAN_FIELD)
        is_shuffled = np.triu(descends[np.ix_(inactive, inactive)]).any()
        return Filling(np.argsort(-lowest, kind="stable"), energies, bool(is_shuffled))
    if field.off_diagonal(lowest) > _MEAN_FIELD:
        order = _most_correlated(order, energies, field.exchange, nelec, active)
    return Filling(order, energies, is_guess=True)


class _Field:
    """Determinants of the file's orbitals, each given by its occupations. Open shells have parallel spins."""

    def __init__(self, h: Array, eri: Array) -> None:
        p, q, r = np.ogrid[: len(h), : len(h), : len(h)]
        self._h, self._direct, self._crossed = h, eri[pair(pair(p, q), pair(r, r))], eri[pair(pair(p, r), pair(q, r))]
        self.coulomb, self.exchange = (np.einsum("ppr->pr", each) for each in (self._direct, self._crossed))

    def energy(self, filled: Array) -> float:
        single = filled % 2
        two = filled @ (self.coulomb - self.exchange / 2) @ filled - single @ self.exchange @ single / 2
        return float(self._h.diagonal() @ filled + two / 2)

    def levels(self, filled: Array) -> Array:
        return self._h.diagonal() + (self.coulomb - self.exchange / 2) @ filled

    def by_energy(self, filled: Array) -> Filling:
        energies = self.levels(filled)
        return Filling(np.lexsort((energies, -filled)), energies)

    def off_diagonal(self, filled: Array) -> float:
        """Of the Fock matrix. Between an open shell and the others, it is that of the spin that can move."""
        fock = self._h + self._direct @ filled - self._crossed @ filled / 2
        is_open = filled == 1
        spin = np.where(is_open[:, None] != is_open, filled[:, None] + filled - 2, 0)
        fock += spin * (self._crossed @ is_open) / 2
        return float(abs(np.triu(fock, 1)).max())

    def built_up(self, nelec: tuple[int, int]) -> Array:
        """Each orbital in the field of those before it: the bare nuclei would favour compact virtuals."""
        filled = np.zeros(len(self._h))
        for count in [2] * nelec[1] + [1] * (nelec[0] - nelec[1]):
            costs = self.levels(filled) + (count - 1) * self.coulomb.diagonal() / 2
            filled[np.where(filled > 0, np.inf, costs).argmin()] = count
        return filled

    def neighbours(self, filled: Array, count: int) -> list[Array]:
        """The lowest of those in which two orbitals have traded their occupations."""
        single, mean = filled % 2, self.coulomb - self.exchange / 2

        def change(values: Array, gradient: Array, curvature: Array) -> Array:
            step = values - values[:, None]
            second = curvature.diagonal() + curvature.diagonal()[:, None] - 2 * curvature
            return step * (gradient[:, None] - gradient) + step**2 * second / 2

        changes = change(filled, self.levels(filled), mean) - change(single, self.exchange @ single, self.exchange) / 2
        pairs = np.argwhere(filled[:, None] > filled)
        traded = []
        for p, q in pairs[np.argsort(changes[*pairs.T], kind="stable")[:count]]:
            traded.append(filled.copy())
            traded[-1][[p, q]] = filled[[q, p]]
        return traded

    def relaxed(self, filled: Array) -> Array:
        while (best := self.neighbours(filled, 1)) and self.energy(best[0]) < self.energy(filled) - 1e-8:
            filled = best[0]
        return filled


def _most_correlated(
    order: Indices, energies: Array, exchange: Array, nelec: tuple[int, int], active: slice
) -> Indices:
    """Moves next to the gap those orbitals between which the excitations of pairs gain most."""
    full, single, empty = np.split(order, [nelec[1], nelec[0]])
    gains = exchange**2 / np.maximum(abs(energies[:, None] - energies), 0.1)
    nempty, chosen = max(0, active.stop - nelec[0]), empty
    for _ in range(5):
        full = full[np.argsort(gains[np.ix_(full, chosen)].max(axis=1, initial=0), kind="stable")]
        partners = np.concatenate([full[active.start :], single])
        empty = empty[np.argsort(-gains[np.ix_(empty, partners)].max(axis=1, initial=0), kind="stable")]
        chosen = empty[:nempty]
    return np.concatenate([full, single, empty])
