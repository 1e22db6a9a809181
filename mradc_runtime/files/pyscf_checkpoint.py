"""The chkfile of a PySCF calculation, read without PySCF's loader, which evaluates text."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.files.hdf5 import DamagedError, format_of, member, open_hdf5, read_array, read_json
from mradc_runtime.files.stored_molecule import from_record, nuclear_exponents
from mradc_runtime.files.text import StrPath


@dataclass(frozen=True, eq=False)
class FinishedCasscf:
    """`energy` is a weighted mean if states were averaged. `basis_names` are there if the basis was given by name."""

    mo_coeff: Array
    ncas: int
    nelecas: tuple[int, int]
    energy: float
    core_energy: float | None
    basis_names: str | dict[str, str] | None


def read_checkpoint(path: StrPath) -> tuple[Any, FinishedCasscf | None]:
    """The molecule, without its point group, and the CASSCF if there is one."""
    with open_hdf5(path, "a PySCF checkpoint") as file:
        if "mol" not in file and format_of(file).startswith("mradc"):
            raise ValueError(f"{path} was written by mradc, not by PySCF: read a result with 'mradc show'")
        stored = read_json(file, "mol")
        record = {name: stored.get("_" + name) for name in ("atom", "basis", "ecp", "pseudo")}
        if not record["atom"]:
            raise ValueError(f"{path} has no atoms: write a model Hamiltonian as a FCIDUMP")
        record["nuclei"] = nuclear_exponents(stored["_atm"], stored["_env"])
        mol = from_record(record | {name: stored.get(name) or 0 for name in ("charge", "spin", "cart")})
        return mol, _casscf(member(file, "mcscf"), mol, stored.get("basis")) if "mcscf" in file else None


def _casscf(group: Any, mol: Any, basis: Any) -> FinishedCasscf:
    mo_coeff = np.asarray(read_array(group, "mo_coeff"), dtype=float)
    if mo_coeff.shape[:-1] == (2, mol.nao):
        raise ValueError(f"{group.file.filename} has unrestricted orbitals: run the CASSCF from an RHF or ROHF")
    if mo_coeff.ndim != 2 or len(mo_coeff) != mol.nao:
        raise DamagedError("its orbitals belong to another molecule")
    overlap = mo_coeff.T @ mol.intor_symmetric("int1e_ovlp") @ mo_coeff
    if not abs(overlap - np.eye(len(overlap))).max() < 1e-6:
        raise DamagedError("its CASSCF orbitals belong to another geometry or basis than its molecule")
    ncore, ncas = (_count(read_array(group, name)) for name in ("ncore", "ncas"))
    electrons = mol.nelectron - 2 * ncore
    alpha = _count(read_array(group, "nelecas")[0]) if "nelecas" in group else (electrons + mol.spin) // 2
    if ncore + ncas > mo_coeff.shape[1] or not all(0 <= count <= ncas for count in (alpha, electrons - alpha)):
        raise DamagedError("its active space does not fit its molecule")
    energy = float(np.ravel(read_array(group, "e_tot"))[0])
    core_energy = energy - float(np.ravel(read_array(group, "e_cas"))[0]) if "e_cas" in group else None
    if not np.isfinite([energy, core_energy or 0]).all():
        raise DamagedError("its energy is no number")
    nelecas = max(alpha, electrons - alpha), min(alpha, electrons - alpha)
    return FinishedCasscf(mo_coeff, ncas, nelecas, energy, core_energy, _names(basis))


def _count(value: Any) -> int:
    if np.ndim(value) or not 0 <= value < 1e6 or value % 1:
        raise DamagedError("its active space is not valid")
    return int(value)


def _names(text: Any) -> str | dict[str, str] | None:
    """PySCF stores the `repr` of what it was given."""
    name = r"'[\w+*(), -]{1,60}'"
    is_plain = isinstance(text, str) and re.fullmatch(
        rf"{name}|{{({name}: {name}(, |(?=}}))){{1,200}}}}", text, re.ASCII
    )
    return ast.literal_eval(text) if is_plain else None
