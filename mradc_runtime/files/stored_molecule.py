"""A PySCF molecule as plain numbers. `gto.loads` would evaluate text, so it is never used."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
from pyscf import gto, symm

from mradc_runtime.files.hdf5 import DamagedError
from mradc_runtime.files.xyz import MOST_ATOMS
from mradc_runtime.reference.point_group import set_axes

_LABEL = re.compile(r"[A-Za-z0-9_@:^*#+-]{1,20}")
_TABLES = ("basis", "ecp", "pseudo")


def to_record(mol: Any) -> dict[str, Any]:
    """Coordinates are in Bohr. `shells` is there only if they do not follow from the basis, as in `mol1 + mol2`."""
    record = {name: getattr(mol, "_" + name) for name in ("atom", *_TABLES)} | {
        "charge": mol.charge,
        "spin": mol.spin,
        "cart": bool(mol.cart),
        "nelectron": mol.nelectron,
        "group": mol.groupname if mol.symmetry else None,
    }
    if mol.natm and not _follows_basis(mol):
        record["shells"] = _shells(mol)
    if mol.natm and any(exponents := nuclear_exponents(mol._atm, mol._env)):
        record["nuclei"] = exponents
    if mol.symmetry and mol._symm_axes is not None:
        record["axes"] = np.asarray(mol._symm_axes).tolist()
    return record


def nuclear_exponents(atoms: Any, values: Any) -> list[float]:
    """Of the Gaussian charge of each nucleus, or 0 for a point. The arguments are PySCF's `_atm` and `_env`."""
    return [values[row[gto.PTR_ZETA]] if row[gto.NUC_MOD_OF] == gto.NUC_GAUSS else 0.0 for row in atoms]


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
        if any(shells != sorted(shells, key=lambda shell: shell[0]) for shells in mol.basis.values()):
            # Orbitals refer to this order, as those of a Molden file do, and PySCF would sort `basis` by l.
            mol.basis, mol._basis = {}, mol.basis
        mol.cart = bool(record.get("cart"))
        for n, exponent in enumerate(_numbers(list(record.get("nuclei", ()))), 1):
            if exponent:
                mol.nucmod[n], mol.nucprop[n] = "G", {"mass": _nuclear_mass(exponent)}
        if record.get("group") in (*symm.param.IRREP_ID_TABLE, "Dooh", "Coov", "SO3"):
            mol.symmetry, mol.symmetry_subgroup = True, record["group"]
        mol.build(dump_input=False, parse_arg=False)
        if "shells" in record:
            mol = _with_shells(mol, _numbers(record["shells"]))
        if "axes" in record and mol.groupname in symm.param.IRREP_ID_TABLE:
            mol = set_axes(mol, mol.groupname, np.reshape(_numbers(record["axes"]), (3, 3)))
        return mol
    except (ValueError, AssertionError, OverflowError) as error:
        raise DamagedError("its molecule is not valid") from error


def model_molecule(nelectron: int, spin: int) -> Any:
    """For a Hamiltonian without atoms."""
    return gto.M(verbose=0, parse_arg=False).set(nelectron=nelectron, spin=spin, incore_anyway=True)


def _nuclear_mass(exponent: float) -> float:
    """Inverts `gto.dyall_nuc_mod`, since a mass is the one way to an exponent that survives `mol.build`."""
    femtometres = math.sqrt(1.5 / exponent) * 52917.7249
    if femtometres < 0.570:
        raise DamagedError("a nucleus is smaller than a proton")
    return ((femtometres - 0.570) / 0.836) ** 3


def _shells(mol: Any) -> list[Any]:
    """For each: its atom, its l, and for each primitive the exponent and the coefficients as libcint takes them."""
    return [
        [int(mol.bas_atom(n)), int(mol.bas_angular(n)), np.c_[mol.bas_exp(n), mol._libcint_ctr_coeff(n)].tolist()]
        for n in range(mol.nbas)
    ]


def _follows_basis(mol: Any) -> bool:
    rebuilt = mol.copy(deep=False)
    _, rebuilt._bas, rebuilt._env = gto.make_env(mol._atom, mol._basis, np.zeros(gto.PTR_ENV_START))
    return _shells(rebuilt) == _shells(mol)


def _with_shells(mol: Any, shells: list[Any]) -> Any:
    table, values = [], mol._env.tolist()
    for atom, angular, primitives in shells:
        count, width = np.shape(primitives)
        if atom not in range(mol.natm) or angular not in range(13) or width < 2:
            raise DamagedError("its basis is not valid")
        table.append([atom, angular, count, width - 1, 0, len(values), len(values) + count, 0])
        values += np.transpose(primitives).ravel().tolist()
    mol._bas, mol._env = np.array(table, dtype=np.int32).reshape(-1, gto.BAS_SLOTS), np.array(values)
    return mol._build_symmetry() if mol.symmetry else mol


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
