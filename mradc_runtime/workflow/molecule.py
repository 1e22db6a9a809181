"""A PySCF molecule from a geometry and from the names of basis sets."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from pyscf import gto, lib
from pyscf.data.nist import BOHR
from pyscf.x2c.sfx2c1e import SpinFreeX2CHelper
from scipy.spatial.distance import pdist

from mradc_generated.support import Array
from mradc_runtime.files.xyz import Frame
from mradc_runtime.files.xyz_columns import to_element
from mradc_runtime.workflow.axes import with_point_group
from mradc_runtime.workflow.settings import Basis, Settings

_CLOSEST, _FARTHEST = 0.1, 1e6
"""Angstrom."""
_FOR_THE_VALENCE = re.compile("ecp|gth|bfd|pp(nr)?$")
_FOR_THE_VALENCE_PAST_KRYPTON = re.compile("def2|pob")
"""Their lanthanides have such tight functions that they seem to hold a core, and PySCF lacks their potentials."""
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
            _check_core(basis[symbol], name, symbol, potential[0] if potential else 0, x2c=settings.x2c)
    check_x2c(ecp, settings)
    charge, spin = settings.charge or 0, settings.spin or 0
    mol = gto.Mole(verbose=0, atom=list(zip(frame.symbols, coordinates.tolist(), strict=True)), basis=basis)
    mol.ecp, mol.cart, mol.charge, mol.spin = ecp, settings.cartesian, 0, None
    mol.build(dump_input=False, parse_arg=False)
    check_electrons(mol.nelectron - charge, spin, mol.nao)
    mol = gto.Mole(verbose=0, atom=mol.atom, basis=basis, ecp=ecp, cart=mol.cart, charge=charge, spin=spin)
    # PySCF chooses an auxiliary basis by the name of the basis, which is known by now to be only a name.
    mol.basis = {symbol: _name_for(symbol, settings.basis) for symbol in basis}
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


def _check_core(basis: Any, name: str, symbol: str, ncore: int, *, x2c: bool) -> None:
    """`ncore` electrons are in a core potential, and the basis must hold all others."""
    own = _load_ecp(None, name, symbol)
    if ncore and own and ncore < own[0]:
        raise ValueError(
            f"the basis {name!r} leaves {own[0]} electrons of {symbol} to its core potential, but that of --ecp "
            f"holds {ncore}: leave out --ecp"
        )
    if ncore or gto.charge(symbol) <= 2:
        return
    plain = re.sub("[-_ ]|@.*", "", name.lower())
    is_heavy = gto.charge(symbol) > 36
    is_for_valence = own or _FOR_THE_VALENCE.search(plain) or (is_heavy and _FOR_THE_VALENCE_PAST_KRYPTON.search(plain))
    if is_for_valence or not _holds_1s(basis, symbol, x2c=x2c):
        raise ValueError(
            f"the basis {name!r} has no core functions for {symbol}: name its core potential with --ecp"
            + ("" if x2c or is_for_valence else ", or add --x2c if it is a relativistic basis")
        )


def _holds_1s(basis: Any, symbol: str, *, x2c: bool) -> bool:
    """A basis for all electrons holds the 1s orbital of the bare nucleus. One for the valence misses it by far."""
    s_shells = [shell for shell in basis if shell[0] == 0]
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: s_shells}, spin=None, verbose=0, parse_arg=False)
    h = SpinFreeX2CHelper(atom).get_hcore() if x2c else atom.intor("int1e_kin") + atom.intor("int1e_nuc")
    values, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    orthonormal = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    return np.linalg.eigvalsh(orthonormal.T @ h @ orthonormal)[0] < -0.8 * atom.nelectron**2 / 2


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
