"""A PySCF molecule as plain numbers. `gto.loads` would evaluate text, so it is never used."""

from __future__ import annotations

import math
import re
from typing import Any

from pyscf import gto, symm

from mradc_runtime.files.hdf5 import DamagedError
from mradc_runtime.files.xyz import MOST_ATOMS

_LABEL = re.compile(r"[A-Za-z0-9_@:^*#+-]{1,20}")
_TABLES = ("basis", "ecp", "pseudo")


def to_record(mol: Any) -> dict[str, Any]:
    """Coordinates are in Bohr."""
    return {name: getattr(mol, "_" + name) for name in ("atom", *_TABLES)} | {
        "charge": mol.charge,
        "spin": mol.spin,
        "cart": bool(mol.cart),
        "nelectron": mol.nelectron,
        "group": mol.groupname if mol.symmetry else None,
    }


def from_record(record: dict[str, Any]) -> Any:
    try:
        mol = gto.Mole(verbose=0, unit="Bohr", spin=int(record["spin"]), charge=int(record["charge"]))
        if not record["atom"]:
            return model_molecule(int(record["nelectron"]), mol.spin)
        if len(record["atom"]) > MOST_ATOMS:
            raise DamagedError(f"it has more than {MOST_ATOMS} atoms")
        mol.atom = [(_label(label), _numbers([x, y, z])) for label, (x, y, z) in record["atom"]]
        for name in _TABLES:
            table = {_label(label): _numbers(list(rows)) for label, rows in (record.get(name) or {}).items()}
            setattr(mol, name, table or None)
        if not mol.basis or not all(0 <= shell[0] <= 12 for shells in mol.basis.values() for shell in shells):
            raise DamagedError("its basis is not valid")
        mol.cart = bool(record.get("cart"))
        if record.get("group") in (*symm.param.IRREP_ID_TABLE, "Dooh", "Coov", "SO3"):
            mol.symmetry, mol.symmetry_subgroup = True, record["group"]
        return mol.build(dump_input=False, parse_arg=False)
    except (ValueError, AssertionError, OverflowError) as error:
        raise DamagedError("its molecule is not valid") from error


def model_molecule(nelectron: int, spin: int) -> Any:
    """For a Hamiltonian without atoms."""
    return gto.M(verbose=0, parse_arg=False).set(nelectron=nelectron, spin=spin, incore_anyway=True)


def _label(label: Any) -> str:
    if not isinstance(label, str) or not _LABEL.fullmatch(label):
        raise DamagedError("an atom has no valid label")
    return label


def _numbers(value: Any) -> Any:
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    if not isinstance(value, int | float) or not math.isfinite(value):
        raise DamagedError("its molecule has something else in place of a number")
    return value
