"""A PySCF molecule from a geometry and its basis sets."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data.nist import BOHR
from scipy.spatial.distance import pdist

from mradc_generated.support import Array
from mradc_runtime.files.xyz import Frame
from mradc_runtime.workflow.axes import with_point_group
from mradc_runtime.workflow.basis_sets import element_basis
from mradc_runtime.workflow.settings import Settings

_CLOSEST, _FARTHEST = 0.1, 1e6
"""Angstrom."""


def in_angstrom(frame: Frame, settings: Settings) -> Array:
    return frame.coordinates * (BOHR if settings.unit == "bohr" else 1)


def build_molecule(frame: Frame, settings: Settings) -> Any:
    check_frame(frame, settings)
    coordinates = in_angstrom(frame, settings)
    if not settings.basis:
        raise ValueError("a geometry needs a basis: add, for example, --basis aug-cc-pvdz")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        elements = {symbol: element_basis(symbol, settings) for symbol in dict.fromkeys(frame.symbols)}
    basis = {symbol: each.given for symbol, each in elements.items()}
    ecp = {symbol: each.potential for symbol, each in elements.items() if each.potential}
    check_x2c(ecp, settings)
    charge, spin = settings.charge or 0, settings.spin or 0
    mol = gto.Mole(verbose=0, atom=list(zip(frame.symbols, coordinates.tolist(), strict=True)), basis=basis)
    mol.ecp, mol.cart, mol.charge, mol.spin = ecp, settings.cartesian, 0, None
    mol.build(dump_input=False, parse_arg=False)
    check_electrons(mol.nelectron - charge, spin, mol.nao)
    mol = gto.Mole(verbose=0, atom=mol.atom, basis=basis, ecp=ecp, cart=mol.cart, charge=charge, spin=spin)
    mol.build(dump_input=False, parse_arg=False)
    return with_point_group(mol, as_pyscf=settings.is_of_version_1) if settings.symmetry else mol


def check_frame(frame: Frame, settings: Settings) -> None:
    symbols, angstrom = frame.symbols, in_angstrom(frame, settings)
    if not (abs(angstrom) < _FARTHEST).all():
        raise ValueError(f"a coordinate is beyond {_FARTHEST:g} Angstrom: correct the geometry")
    distances = pdist(angstrom)
    if distances.min(initial=np.inf) < _CLOSEST:
        i, j = (indices[distances.argmin()] for indices in np.triu_indices(len(symbols), 1))
        raise ValueError(
            f"atoms {i + 1} ({symbols[i]}) and {j + 1} ({symbols[j]}) coincide, {distances.min():.3f} Angstrom apart: "
            "remove one, or correct the coordinates"
        )


def check_electrons(nelectron: int, spin: int, norb: int) -> None:
    if nelectron < 1:
        raise ValueError(f"the charge leaves {nelectron} electrons: lower --charge")
    if spin > nelectron or (nelectron - spin) % 2:
        raise ValueError(
            f"the charge and the spin do not fit: {nelectron} electrons cannot have {spin} unpaired. "
            f"--spin is 2S, so use --spin {nelectron % 2}, or change --charge"
        )
    if (nelectron + spin) // 2 > norb:
        raise ValueError(
            f"{nelectron} electrons with spin {spin} do not fit {norb} orbitals: check --charge and --spin"
        )


def check_x2c(with_potential: Collection[str], settings: Settings) -> None:
    if settings.x2c and with_potential:
        raise ValueError(
            f"--x2c is for all electrons, and {', '.join(with_potential)} has a core potential: leave out --x2c, "
            "or use a basis for all electrons, such as dyall-v2z"
        )
