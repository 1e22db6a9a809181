"""The rule of --cas auto: the orbitals that are ionized or most correlated, each with a partner from MP2."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from mradc_generated.support import Array
from mradc_runtime.active.strings import Integers
from mradc_runtime.base.options import is_count
from mradc_runtime.reference.orbital_spaces import listed_orbitals
from mradc_runtime.workflow.active_space import Space
from mradc_runtime.workflow.auto.determinant import Determinant
from mradc_runtime.workflow.full_symmetry import averaged, degenerate_groups, representations
from mradc_runtime.workflow.settings import Settings

VALENCE = 1.2
"""Hartree below the highest occupied orbital."""
STRONG = 0.1
"""Electrons that MP2 moves out of, or into, a strongly correlated orbital."""
LEAST_ACTIVE = 6
"""For lack of memory, the space shrinks no further."""
_OUTER_VALENCE = 0.55
"""Hartree above the first line. Satellites come before the lines that lie deeper."""
_OCTET = 4
_OCCUPIED_SHARE = 0.6
"""Of the orbitals. With fewer partners than that leaves, the lines lie too high."""
_MOST_DETERMINANTS = 50_000
"""Unless the user sets the size. They take a minute or two."""
_FAINT = 1e-4
"""A partner with fewer electrons does nothing, and the CASSCF cannot determine it."""
_SAME_ENERGY, _SAME_OCCUPATION = 1e-3, 0.01
"""In Hartree, and as a fraction. They admit a geometry that is not quite symmetric."""


class Choice(NamedTuple):
    """`occupied` numbers the active RHF orbitals from 0. The rest has an entry for each active orbital."""

    space: Space
    orbitals: Array
    occupied: Integers
    occupations: Array
    reasons: tuple[str, ...]


def choose(mf: Any, settings: Settings, irreps: Integers | None) -> Choice:
    """For --cas auto, or for the orbitals and the size that --correlate and --cas give."""
    order = np.argsort(-mf.mo_occ, kind="stable")
    nelec = int((mf.mo_occ > 0).sum()), int((mf.mo_occ > 1).sum())
    determinant = Determinant(mf, mf.mo_coeff[:, order], nelec)
    groups = representations(mf.mol, degenerate_groups(mf.mol), determinant.orbitals)
    if settings.correlate:
        reasons = dict.fromkeys(np.argsort(order)[np.array(settings.correlate) - 1].tolist(), "given")
        _check_given(determinant, reasons, settings)
    else:
        reasons = _occupied(determinant, groups, settings)
    occupied, (nalpha, nbeta) = np.array(sorted(reasons), dtype=np.int64), nelec
    labels = np.zeros(len(order), dtype=np.int64) if irreps is None else irreps[order]

    numbers = np.arange(len(order))
    density = determinant.correlation(occupied[occupied < nbeta]) + np.diag(
        1.0 * (numbers < nalpha) + (numbers < nbeta)
    )
    # The average gives an open shell such as π¹ its empty component as the first partner.
    occupations, natural = _eigenvectors(-averaged(groups, density)[nalpha:, nalpha:], labels[nalpha:])
    if settings.cas:
        count = settings.cas[1] - len(occupied)
    else:
        turned = [natural.T @ group[:, nalpha:, nalpha:] @ natural for group in groups]
        count = _count_partners(-occupations, turned, len(occupied), _room(len(occupied), nalpha - nbeta, settings))
    rest = natural[:, count:]
    fock = rest.T @ determinant.fock.mean(axis=0)[nalpha:, nalpha:] @ rest
    rest = rest @ _eigenvectors(fock, labels[nalpha:][abs(rest).argmax(axis=0)] if rest.size else labels[:0])[1]

    core, empty = np.setdiff1d(numbers[:nalpha], occupied), determinant.orbitals[:, nalpha:]
    return Choice(
        Space(len(core), len(occupied) + count, (nalpha - len(core), nbeta - len(core))),
        np.hstack(
            [determinant.orbitals[:, core], determinant.orbitals[:, occupied], empty @ natural[:, :count], empty @ rest]
        ),
        order[occupied],
        np.concatenate([density.diagonal()[occupied], -occupations[:count]]),
        (*(reasons[n] for n in occupied), *["correlating partner"] * count),
    )


def largest_space(nelec: tuple[int, int], norb: int, settings: Settings) -> Space:
    """That the rule may choose, as far as the sizes alone tell."""
    nalpha, nbeta = nelec
    ncore = min(max(nalpha - int(_OCCUPIED_SHARE * settings.most_active), _reserved(settings, nbeta)), nbeta)
    ncas = min(max(settings.most_active, nalpha - ncore), norb - ncore)
    return Space(ncore, ncas, (nalpha - ncore, nbeta - ncore))


def _occupied(determinant: Determinant, groups: Sequence[Array], settings: Settings) -> dict[int, str]:
    """Each occupied orbital that is taken, with the reason."""
    nalpha, nbeta, energies = determinant.nalpha, determinant.nbeta, determinant.energies
    is_deep = energies[:nbeta] < energies[:nalpha].max() - VALENCE
    reserved = _reserved(settings, nbeta)
    first = max(int(is_deep.sum()), reserved)
    if first == nalpha:
        raise ValueError("--frozen and --ncvs leave no occupied orbital for the active space: name fewer")
    sets = _degenerate_sets(energies[:nalpha], _SAME_ENERGY, [group[:, :nalpha, :nalpha] for group in groups])
    singly = [each[each >= reserved] for each in sets if each[-1] >= nbeta]
    sets = [each for each in sets if each[0] >= first]
    losses = -determinant.correlation(np.arange(first, nbeta)).diagonal()
    by_correlation = sorted(sets, key=lambda each: -losses[each].mean())

    taken = {
        int(n): "singly occupied" if n >= nbeta else "degenerate with an open shell" for each in singly for n in each
    }
    most = max(int(_OCCUPIED_SHARE * settings.most_active), 1)

    def take(candidates: Iterable[Integers], reason: str, enough: float = np.inf) -> None:
        for each in candidates:
            new = [int(n) for n in each if n not in taken]
            count = len(taken) + len(new)
            # An unpaired electron has less need of a partner, which leaves room for the bonds of a high-spin metal.
            fits = count - (nalpha - nbeta) / 2 <= most and count <= max(most, settings.most_active - 2)
            if len(taken) < enough and (fits if taken else count < settings.most_active):
                taken.update(dict.fromkeys(new, reason))

    take((each for each in by_correlation if losses[each].mean() > STRONG), "strongly correlated")
    lines = np.concatenate([np.zeros(first), determinant.ionization_energies(first)])
    is_outer = lines < lines[first:].min() + _OUTER_VALENCE
    if "ip" in settings.method_types:
        take(_ionized(sets, lines, is_outer, settings), "ionized")
    # Each valence orbital that stays outside lowers the lines, and each one inside without a partner raises them.
    take((each for each in by_correlation if is_outer[each].any()), "outer valence")
    take(by_correlation, "inner valence", max(_OCTET, settings.most_active // 2 - 1))
    if not taken:
        raise ValueError(f"--max-active {settings.most_active} holds no whole set of valence orbitals: raise it")
    return taken


def _ionized(sets: list[Integers], lines: Array, is_outer: Array, settings: Settings) -> list[Integers]:
    """The sets whose main lines are among the roots or within the window, the lowest first."""
    windows = [part.request.window for part in settings.parts() if part.options["method_type"] == "ip"]
    reach = max((window[1] for window in windows if window), default=-np.inf)
    found: list[Integers] = []
    for each in sorted(sets, key=lambda each: lines[each].mean()):
        if lines[each].mean() < reach or (is_outer[each].any() and sum(map(len, found)) < settings.nroots):
            found.append(each)
    return found


def _room(noccupied: int, spin: int, settings: Settings) -> int:
    """For partners."""
    size = settings.most_active
    while not settings.max_active and comb(size, noccupied) * comb(size, noccupied - spin) > _MOST_DETERMINANTS:
        size -= 1
    return size - noccupied


def _count_partners(occupations: Array, groups: Sequence[Array], noccupied: int, room: int) -> int:
    """As many as there are occupied orbitals, and all that are strongly correlated, in whole sets."""
    size, count = int((occupations > _FAINT).sum()), 0
    levels = np.log(occupations[:size])
    for each in _degenerate_sets(levels, _SAME_OCCUPATION, [group[:, :size, :size] for group in groups]):
        is_wanted = count < max(noccupied, _OCTET) or occupations[each[0]] > STRONG
        if not is_wanted or each[-1] >= room:
            break
        count = max(count, int(each[-1]) + 1)
    return count


def _degenerate_sets(levels: Array, tolerance: float, groups: Sequence[Array]) -> list[Integers]:
    """Orbitals belong together if they have one level, or if a symmetry turns one into the other."""
    is_linked = abs(levels[:, None] - levels) < tolerance
    for group in groups:
        is_linked |= (group**2).mean(axis=0) > 0.05
    count, labels = connected_components(is_linked, directed=False) if len(levels) else (0, levels)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _eigenvectors(matrix: Array, irreps: Integers) -> tuple[Array, Array]:
    """Ascending, and each within one representation."""
    values, vectors = np.zeros(len(matrix)), np.zeros(matrix.shape)
    for irrep in set(irreps):
        members = np.flatnonzero(irreps == irrep)
        values[members], vectors[np.ix_(members, members)] = np.linalg.eigh(matrix[np.ix_(members, members)])
    order = np.argsort(values, kind="stable")
    return values[order], vectors[:, order]


def _reserved(settings: Settings, nfull: int) -> int:
    """How many of the lowest orbitals stay in the core, so that --frozen and --ncvs keep their meaning."""
    edge = settings.options.get("ncvs")
    held = [n for n in listed_orbitals(settings.options.get("frozen")).tolist() if n < nfull]
    held += [n for n in range(nfull) if n not in held][:edge] if is_count(edge) else listed_orbitals(edge).tolist()
    return min(max(held, default=-1) + 1, nfull)


def _check_given(determinant: Determinant, occupied: Iterable[int], settings: Settings) -> None:
    assert settings.cas
    numbers, nalpha, nbeta = np.array(list(occupied)), determinant.nalpha, determinant.nbeta
    held = int((numbers < nalpha).sum() + (numbers < nbeta).sum())
    if numbers.max() >= nalpha or (numbers >= nbeta).sum() < nalpha - nbeta or held != settings.cas[0]:
        raise ValueError(
            f"--correlate needs occupied orbitals that hold the {settings.cas[0]} electrons of --cas, the unpaired "
            "ones among them: 'mradc orbitals' lists them"
        )
