"""The chkfile of a PySCF calculation, read without PySCF's loader, which evaluates text."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from mradc_generated.support import Array
from mradc_runtime.files.hdf5 import DamagedError, member, open_hdf5, read_array, read_json
from mradc_runtime.files.stored_molecule import from_record
from mradc_runtime.files.text import StrPath


@dataclass(frozen=True, eq=False)
class FinishedCasscf:
    mo_coeff: Array
    ncas: int
    nelecas: tuple[int, int]
    energy: float
    ci: Array | None


def read_checkpoint(path: StrPath) -> tuple[Any, FinishedCasscf | None]:
    """The molecule, without its point group, and the CASSCF if there is one."""
    with open_hdf5(path, "a PySCF checkpoint") as file:
        if "mol" not in file and str(file.attrs.get("format")).startswith("mradc"):
            raise ValueError(f"{path} was written by mradc, not by PySCF: read a result with 'mradc show'")
        stored = read_json(file, "mol")
        record = {name: stored.get("_" + name) for name in ("atom", "basis", "ecp", "pseudo")}
        if not record["atom"]:
            raise ValueError(f"{path} has no atoms: write a model Hamiltonian as a FCIDUMP")
        mol = from_record(record | {name: stored.get(name) or 0 for name in ("charge", "spin", "cart")})
        return mol, _casscf(member(file, "mcscf"), mol) if "mcscf" in file else None


def _casscf(group: Any, mol: Any) -> FinishedCasscf:
    mo_coeff = np.asarray(read_array(group, "mo_coeff"), dtype=float)
    if mo_coeff.ndim != 2 or len(mo_coeff) != mol.nao:
        raise DamagedError("its orbitals are unrestricted, or belong to another molecule")
    overlap = mo_coeff.T @ mol.intor_symmetric("int1e_ovlp") @ mo_coeff
    if not abs(overlap - np.eye(len(overlap))).max() < 1e-6:
        raise DamagedError("its CASSCF orbitals belong to another geometry or basis than its molecule")
    electrons = mol.nelectron - 2 * int(read_array(group, "ncore"))
    alpha = int(read_array(group, "nelecas")[0]) if "nelecas" in group else (electrons + mol.spin) // 2
    has_vector = "ci" in group and isinstance(member(group, "ci"), h5py.Dataset)
    return FinishedCasscf(
        mo_coeff,
        int(read_array(group, "ncas")),
        (alpha, electrons - alpha),
        float(np.ravel(read_array(group, "e_tot"))[0]),
        read_array(group, "ci") if has_vector else None,
    )
