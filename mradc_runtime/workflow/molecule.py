"""A PySCF molecule from a geometry and from the names of basis sets."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyscf import gto, lib
from pyscf.data.nist import BOHR
from scipy.spatial.distance import pdist

from mradc_generated.support import Array
from mradc_runtime.base.errors import MRADCWarning
from mradc_runtime.files.xyz import Frame, to_element
from mradc_runtime.reference import point_group
from mradc_runtime.workflow.settings import Basis, Settings

_CLOSEST, _FARTHEST = 0.1, 1e6
"""Angstrom."""
_UNKNOWN = (lib.exceptions.BasisNotFoundError, LookupError, OSError, ValueError, AssertionError, TypeError)


def in_angstrom(frame: Frame, settings: Settings) -> Array:
    return frame.coordinates * (BOHR if settings.unit == "bohr" else 1)


def build_molecule(frame: Frame, settings: Settings) -> Any:
    check_frame(frame, settings)
    coordinates = in_angstrom(frame, settings)
    if not settings.basis:
        raise ValueError("a geometry needs a basis: add, for example, --basis aug-cc-pvdz")
    basis, ecp = {}, {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for symbol in dict.fromkeys(frame.symbols):
            if (name := _name_for(symbol, settings.basis)) is None:
                raise ValueError(f"there is no basis for {symbol}: add --basis {symbol}=NAME")
            basis[symbol] = _load_basis(name, symbol)
            if potential := _load_ecp(_name_for(symbol, settings.ecp), name, symbol):
                ecp[symbol] = potential
            elif _name_for(symbol, settings.ecp) != "none" and not settings.x2c:
                _check_core(basis[symbol], name, symbol)
    charge, spin = settings.charge or 0, settings.spin or 0
    mol = gto.Mole(verbose=0, atom=list(zip(frame.symbols, coordinates.tolist(), strict=True)), basis=basis)
    mol.ecp, mol.cart, mol.charge, mol.spin = ecp, settings.cartesian, 0, None
    mol.build(dump_input=False, parse_arg=False)
    check_electrons(mol.nelectron - charge, spin, mol.nao)
    mol = gto.Mole(verbose=0, atom=mol.atom, basis=basis, ecp=ecp, cart=mol.cart, charge=charge, spin=spin)
    # PySCF chooses an auxiliary basis by the name of the basis, which is known by now to be only a name.
    mol.basis = {symbol: _name_for(symbol, settings.basis) for symbol in basis}
    mol.build(dump_input=False, parse_arg=False)
    return with_point_group(mol) if settings.symmetry else mol


def with_point_group(mol: Any) -> Any:
    """In the largest Abelian group that PySCF finds, in which every orbital and state is real."""
    try:
        symmetric = mol.copy().build(dump_input=False, parse_arg=False, symmetry=True)
        if (group := point_group.abelian_group(symmetric)) != symmetric.groupname:
            symmetric = mol.copy().build(dump_input=False, parse_arg=False, symmetry=True, symmetry_subgroup=group)
    except (lib.exceptions.PointGroupSymmetryError, IndexError):
        message = "the geometry is nearly but not quite symmetric, so nothing is labelled: give it more digits"
        warnings.warn(message, MRADCWarning, stacklevel=1)
        return mol
    return mol if symmetric.groupname == "C1" else symmetric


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


def check_name(name: str) -> str:
    """PySCF would take a path or several lines as the text of a basis, and its parser evaluates such text."""
    stem = name.split("@")[0]
    is_file = any(map(os.path.isfile, (name, stem, stem[3:] if stem.lower().startswith("unc") else stem)))
    if is_file or not re.fullmatch(r"[\w+*(),@ -]+", name, re.ASCII):
        raise ValueError(f"the basis {name!r} is a file or is no name: use a name from PySCF's library")
    return name


def _name_for(symbol: str, names: Basis) -> str | None:
    if not isinstance(names, Mapping):
        return names and check_name(names)
    by_element = {"default" if key == "default" else to_element(key): name for key, name in names.items()}
    if None in by_element:
        raise ValueError(f"a basis is given for an unknown element, among {', '.join(names)}: use its symbol")
    return _name_for(symbol, by_element.get(symbol, by_element.get("default")))


def _load_basis(name: str, symbol: str) -> Any:
    try:
        return gto.format_basis({symbol: name})[symbol]
    except _UNKNOWN as error:
        raise ValueError(
            f"the basis {name!r} is unknown, or has no functions for {symbol}: try aug-cc-pvdz or def2-svp"
        ) from error


def _check_core(basis: Any, name: str, symbol: str) -> None:
    """A basis for all electrons holds the 1s orbital of the bare nucleus. One for the valence misses it by far."""
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: basis}, spin=None, verbose=0, parse_arg=False)
    h = atom.intor("int1e_kin") + atom.intor("int1e_nuc")
    values, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    orthonormal = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    if atom.nelectron > 2 and np.linalg.eigvalsh(orthonormal.T @ h @ orthonormal)[0] > -0.8 * atom.nelectron**2 / 2:
        raise ValueError(
            f"the basis {name!r} has no core functions for {symbol}: name its core potential with --ecp, "
            "or add --x2c if it is a relativistic basis"
        )


def _load_ecp(given: str | None, basis: str, symbol: str) -> Any:
    """A basis that was made for a core potential is meaningless without it, so it brings its own."""
    name = given or re.sub(r"^(unc-?)?(aug-?)?|@.*", "", basis.lower())
    if name == "none":
        return []
    try:
        return gto.basis.load_ecp(check_name(name), symbol)
    except (*_UNKNOWN, RuntimeError) as error:
        if given:
            raise ValueError(f"the core potential {given!r} is unknown: try def2-svp or lanl2dz") from error
        return []
