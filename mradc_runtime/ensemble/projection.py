"""Carries the active space of one geometry to another.

Orbitals at two geometries are compared in Löwdin's orthonormal atomic orbitals, which move with their atoms.
Their true overlap would vanish along a dissociation, even where they keep their character.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.files.xyz import Frame
from mradc_runtime.workflow.active_space import Space, canonical_blocks
from mradc_runtime.workflow.settings import Settings
from mradc_runtime.workflow.single_point import Guess


@dataclass(frozen=True, eq=False)
class Template:
    """The reference frame. Its `occupied` RHF orbitals and `active` orbitals are in the Löwdin basis."""

    frame: Frame
    space: Space
    occupied: Array
    active: Array


def overlap_power(mol: Any, power: float) -> Array:
    """At 1/2, it takes orbitals to the Löwdin basis. At -1/2, it takes them back."""
    values, vectors = np.linalg.eigh(mol.intor_symmetric("int1e_ovlp"))
    return (vectors * np.maximum(values, 1e-14) ** power) @ vectors.T


def aligned(frame: Frame, reference: Frame) -> Frame:
    """Turned onto the reference, since p and d functions do not turn with a molecule. No energy changes."""
    if frame.symbols != reference.symbols:
        raise ValueError("its atoms are not those of the reference frame: list the same elements in the same order")
    ours, theirs = (each.coordinates - each.coordinates.mean(axis=0) for each in (frame, reference))
    correlation = ours.T @ theirs
    # Of the rotations that fit a linear molecule equally well, the small term picks the least.
    left, _, right = np.linalg.svd(correlation + 1e-9 * (1 + abs(correlation).max()) * np.eye(3))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return replace(frame, coordinates=ours @ left @ right + reference.coordinates.mean(axis=0))


def guess_for(mol: Any, template: Template, settings: Settings) -> Guess:
    occupied = overlap_power(mol, -0.5) @ template.occupied
    alpha, beta = (occupied[:, :count] @ occupied[:, :count].T for count in mol.nelec)
    # Without optimization, the orbitals are those of the RHF, as in a single run.
    choose = partial(
        _projected, template=template, keep_canonical=settings.casci and not (settings.avas or settings.has_partners)
    )
    return Guess(template.space, np.array([alpha, beta]) if mol.spin else alpha + beta, choose)


def active_overlap(mol: Any, mo_coeff: Array, template: Template) -> float:
    """The cosine of the largest angle between two active spaces: 0 if one orbital has been exchanged."""
    overlap = template.active.T @ overlap_power(mol, 0.5) @ mo_coeff[:, template.space.active]
    return float(np.linalg.svd(overlap, compute_uv=False).min(initial=1))


def _projected(mf: Any, template: Template, keep_canonical: bool) -> Array:
    """Of the full and of the empty RHF orbitals, the combinations that lie most within the template's space."""
    projector = template.active.T @ overlap_power(mf.mol, 0.5)

    def split(orbitals: Array, count: int) -> list[Array]:
        overlaps = projector @ orbitals
        if keep_canonical:
            ranked = orbitals[:, np.argsort(-(overlaps**2).sum(axis=0), kind="stable")]
        else:
            ranked = orbitals @ np.linalg.eigh(-overlaps.T @ overlaps)[1]
        return [ranked[:, :count], ranked[:, count:]]

    alpha, beta = template.space.nelec
    full, core = split(mf.mo_coeff[:, mf.mo_occ == 2], beta)
    empty, virtual = split(mf.mo_coeff[:, mf.mo_occ == 0], template.space.ncas - alpha)
    return canonical_blocks(mf, [core, full, mf.mo_coeff[:, mf.mo_occ == 1], empty, virtual])
