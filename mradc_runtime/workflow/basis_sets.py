"""The basis and the core potential of an element: from a file, PySCF's library or the Basis Set Exchange."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, lib
from pyscf.x2c.sfx2c1e import SpinFreeX2CHelper

from mradc_runtime.files.basis import INSTALL_EXCHANGE, from_exchange, has_exchange, is_in_exchange
from mradc_runtime.files.xyz_columns import to_element
from mradc_runtime.workflow.settings import Basis, Settings

_KRYPTON = 36
_FOR_THE_VALENCE = re.compile("ecp|gth|bfd|pp(nr)?$")
_FOR_THE_VALENCE_PAST_KRYPTON = re.compile("def2|pob")
"""Their lanthanides have such tight functions that they seem to hold a core, and PySCF lacks their potentials."""
_UNKNOWN = (lib.exceptions.BasisNotFoundError, LookupError, OSError, ValueError, AssertionError, TypeError)


class ElementBasis(NamedTuple):
    """`given` is for `Mole.basis`: the name where PySCF knows it, since it chooses an auxiliary basis by that."""

    given: str | list[Any]
    potential: list[Any]


def element_basis(symbol: str, settings: Settings) -> ElementBasis:
    if (name := _name_for(symbol, settings.basis)) is None:
        raise ValueError(f"there is no basis for {symbol}: add --basis {symbol}=NAME")
    if file := settings.basis_files.get(name):
        if symbol not in file.shells:
            raise ValueError(f"{name} has no functions for {symbol}: add --basis {symbol}=NAME")
        given: str | list[Any] = file.shells[symbol]
    else:
        given = _named_basis(name, symbol)
    holds_core = gto.charge(symbol) <= 2 or _holds_1s(given, symbol, x2c=settings.x2c)
    # A basis that was made for a core potential is meaningless without it, so it brings its own.
    own = file.potentials.get(symbol, []) if file else _own_potential(name, symbol, holds_core=holds_core)
    other = _name_for(symbol, settings.ecp)
    potential = _given_potential(other, symbol, settings) if other else own
    ncore = potential[0] if potential else 0
    if ncore and own and ncore < own[0]:
        raise ValueError(
            f"the basis {name!r} leaves {own[0]} electrons of {symbol} to its core potential, but that of --ecp "
            f"holds {ncore}: leave out --ecp"
        )
    is_for_valence = own or (not file and _is_named_for_valence(name, symbol))
    if not ncore and gto.charge(symbol) > 2 and (is_for_valence or not holds_core):
        raise ValueError(
            f"the basis {name!r} has no core functions for {symbol}: name its core potential with --ecp"
            + ("" if settings.x2c or is_for_valence else ", or add --x2c if it is a relativistic basis")
        )
    return ElementBasis(given, potential)


def check_name(name: str) -> str:
    """PySCF would take a path or several lines as the text of a basis, and its parser evaluates such text."""
    stem = name.split("@")[0]
    if any(map(os.path.isfile, (name, stem, stem[3:] if stem.lower().startswith("unc") else stem))):
        raise ValueError(f"the basis {name!r} is a file: only --basis and --ecp take one, and without 'unc' or '@'")
    if not re.fullmatch(r"([\w+*,@! -]|\([\w+*,/ -]*\))+", name, re.ASCII):
        raise ValueError(f"the basis {name!r} is no name, and there is no such file: check its spelling")
    return name


def _name_for(symbol: str, names: Basis) -> str | None:
    if not isinstance(names, Mapping):
        return names
    by_element = {"default" if key == "default" else to_element(key): name for key, name in names.items()}
    if None in by_element:
        raise ValueError(f"a basis is given for an unknown element, among {', '.join(names)}: use its symbol")
    return by_element.get(symbol, by_element.get("default"))


def _named_basis(name: str, symbol: str) -> str | list[Any]:
    """PySCF asks the Basis Set Exchange for most names that it lacks, but not for all, and then ignores an '@'."""
    check_name(name)
    try:
        shells = gto.format_basis({symbol: name})[symbol]
        if "@" not in name or shells != gto.format_basis({symbol: name.split("@")[0]})[symbol]:
            return name
        if _contractions(shells) == name.split("@")[1].lower():
            return name
    except _UNKNOWN:
        if found := from_exchange(name, symbol).shells:
            return found[symbol]
    remedy = "try aug-cc-pvdz or def2-svp" + ("" if has_exchange() else f", or {INSTALL_EXCHANGE}")
    raise ValueError(f"the basis {name!r} is unknown, or has no functions for {symbol}: {remedy}")


def _contractions(shells: list[Any]) -> str:
    """Such as 3s2p1d."""
    counts = np.bincount([shell[0] for shell in shells], [len(shell[-1]) - 1 for shell in shells])
    return "".join(f"{count:.0f}{letter}" for count, letter in zip(counts, lib.param.ANGULAR, strict=False) if count)


def _is_named_for_valence(name: str, symbol: str) -> bool:
    plain, is_heavy = re.sub("[-_ ]|@.*", "", name.lower()), gto.charge(symbol) > _KRYPTON
    return bool(_FOR_THE_VALENCE.search(plain) or (is_heavy and _FOR_THE_VALENCE_PAST_KRYPTON.search(plain)))


def _holds_1s(basis: str | list[Any], symbol: str, *, x2c: bool) -> bool:
    """A basis for all electrons holds the 1s orbital of the bare nucleus. One for the valence misses it by far."""
    if not (s_shells := [shell for shell in gto.format_basis({symbol: basis})[symbol] if shell[0] == 0]):
        return False
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: s_shells}, spin=None, verbose=0, parse_arg=False)
    h = SpinFreeX2CHelper(atom).get_hcore() if x2c else atom.intor("int1e_kin") + atom.intor("int1e_nuc")
    values, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    orthonormal = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    return np.linalg.eigvalsh(orthonormal.T @ h @ orthonormal)[0] < -0.8 * atom.nelectron**2 / 2


def _own_potential(basis: str, symbol: str, *, holds_core: bool) -> list[Any]:
    potential = _library_potential(re.sub(r"^(unc-?)?(aug-?)?|@.*", "", basis.lower()), symbol)
    if potential or (holds_core and gto.charge(symbol) <= _KRYPTON):
        return potential or []
    return from_exchange(re.sub(r"^unc-?|@.*", "", basis.lower()), symbol).potentials.get(symbol, [])


def _given_potential(name: str, symbol: str, settings: Settings) -> list[Any]:
    if file := settings.basis_files.get(name):
        if not file.potentials:
            raise ValueError(f"{name} holds no core potential: give it to --basis")
        return file.potentials.get(symbol, [])
    if name == "none":
        return []
    if potential := _library_potential(name, symbol):
        return potential
    if potential is None and not is_in_exchange(name):
        raise ValueError(f"the core potential {name!r} is unknown: try def2-svp or lanl2dz")
    return from_exchange(name, symbol).potentials.get(symbol, [])


def _library_potential(name: str, symbol: str) -> list[Any] | None:
    """None if PySCF does not know the name."""
    try:
        return gto.basis.load_ecp(check_name(name), symbol)
    except (*_UNKNOWN, RuntimeError):
        return None
