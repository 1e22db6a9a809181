"""The atomic orbitals that AVAS labels name, with their true principal quantum numbers under any core potential."""

from __future__ import annotations

from math import ceil
from typing import Any

import numpy as np
from pyscf import gto, lib
from pyscf.data import elements

_MINAO_CORES = ((72, 60), (39, 28), (1, 0))
"""From each atomic number on, the electrons that PySCF's minimal basis leaves to a core potential."""


def minimal_molecule(mol: Any) -> Any:
    """The molecule in the occupied shells of its free atoms, without those in its core potentials."""
    basis = {mol.atom_symbol(n): _shells(mol.atom_pure_symbol(n), mol.atom_nelec_core(n)) for n in range(mol.natm)}
    return mol.copy().build(dump_input=False, parse_arg=False, basis=basis, symmetry=False)


def _shells(symbol: str, ncore: int) -> list[Any]:
    symbol = elements._std_symbol_without_ghost(symbol)
    try:
        dropped = np.array(gto.ecp.core_configuration(ncore, symbol))
        own_core = next(count for first, count in _MINAO_CORES if elements.charge(symbol) >= first)
        absent = np.array(gto.ecp.core_configuration(own_core))
        if (dropped >= absent).all() and (minao := _load("minao", symbol)):
            return _sliced(minao, dropped - absent, [None] * 4)
    except (RuntimeError, StopIteration) as error:
        raise ValueError(f"--avas cannot number the shells of {symbol} with its core: use --active") from error
    # These natural orbitals hold all electrons, and begin with the occupied shells.
    if not (natural := _load("ano", symbol)):
        raise ValueError(f"--avas has no atomic orbitals for {symbol}: choose the orbitals with --active")
    electrons = elements.CONFIGURATION[elements.charge(symbol)]
    return _sliced(natural, dropped, [ceil(count / (4 * angular + 2)) for angular, count in enumerate(electrons)])


def _load(name: str, symbol: str) -> list[Any]:
    try:
        return gto.basis.load(name, symbol)
    except lib.exceptions.BasisNotFoundError:
        return []


def _sliced(shells: list[Any], starts: Any, stops: Any) -> list[Any]:
    """For each l, a range of its contractions."""
    sliced = []
    for angular, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        contractions = [
            [angular, *([row[0], row[n]] for row in rows)]
            for kind, *rows in shells
            if kind == angular
            for n in range(1, len(rows[0]))
        ]
        sliced += contractions[start:stop]
    return sliced
