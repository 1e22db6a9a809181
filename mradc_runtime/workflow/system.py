"""The Hamiltonian of a job, from any of the three kinds of input file."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pyscf import scf

from mradc_runtime.files import fcidump
from mradc_runtime.files.pyscf_checkpoint import FinishedCasscf, read_checkpoint
from mradc_runtime.files.stored_molecule import model_molecule
from mradc_runtime.files.text import StrPath
from mradc_runtime.files.xyz import Frame, check_states, read_xyz
from mradc_runtime.reference.point_group import irreps_of
from mradc_runtime.workflow.axes import describe_axes, with_point_group
from mradc_runtime.workflow.dump import Dump
from mradc_runtime.workflow.molecule import build_molecule, check_electrons, check_x2c, in_angstrom
from mradc_runtime.workflow.settings import Settings

_OF_GEOMETRY = ("basis", "ecp", "cartesian", "unit")


@dataclass(frozen=True, eq=False)
class System:
    """`source` identifies the input, without its path."""

    mol: Any
    norb: int
    source: dict[str, Any]
    finished: FinishedCasscf | None = None
    dump: Dump | None = None

    def mean_field(self, settings: Settings, max_memory: float) -> Any:
        """RHF or ROHF, not yet run."""
        mf = scf.RHF(self.mol) if self.mol.natm else (scf.ROHF if self.mol.spin else scf.hf.RHF)(self.mol)
        if self.mol.nelectron == 1:
            # PySCF's class for one electron has no two-electron terms, and the anion has two electrons.
            mf = (scf.hf_symm.ROHF if self.mol.symmetry else scf.rohf.ROHF)(self.mol)
        mf.set(max_memory=max_memory, chkfile=None, conv_tol=1e-11, max_cycle=settings.reference_cycles)
        if settings.x2c:
            mf = mf.sfx2c1e()
        return mf.density_fit() if settings.density_fit else mf

    def load_integrals(self, mf: Any) -> None:
        if self.dump:
            constant, h, mf._eri = self.dump.integrals
            mf.get_hcore, mf.get_ovlp, mf.energy_nuc = lambda *_: h, lambda *_: np.eye(len(h)), lambda: constant or 0.0

    def describe(self) -> str:
        size = f"{self.mol.nelectron} electrons, 2S = {self.mol.spin}, {self.norb} orbitals"
        if not self.mol.natm:
            return f"FCIDUMP: {size}"
        symbols = self.mol.elements
        formula = "".join(
            f"{each}{symbols.count(each) if symbols.count(each) > 1 else ''}" for each in sorted({*symbols})
        )
        group = f", point group {self.mol.groupname}" if self.mol.symmetry else ""
        potentials = f", core potential on {', '.join(self.mol._ecp)}" if self.mol._ecp else ""
        axes = f"\n{describe_axes(self.mol._symm_axes)}" if self.mol.symmetry else ""
        return f"{formula}: charge {self.mol.charge}, {size}{group}{potentials}{axes}"


def read_system(path: StrPath, settings: Settings) -> System:
    if Path(path).is_file() and h5py.is_hdf5(path):
        system = _from_checkpoint(path, settings)
    elif fcidump.is_fcidump(path):
        system = _from_fcidump(path, settings)
    else:
        frames = read_xyz(path, settings.unit)
        if len(frames) > 1:
            raise ValueError(f"{path} has {len(frames)} frames: give one geometry, or use 'mradc ensemble'")
        check_states(frames, settings.charge, settings.spin)
        system = from_frame(frames[0], settings)
    return system


def from_frame(frame: Frame, settings: Settings) -> System:
    _refuse(settings, ("scf",), "a geometry")
    mol = build_molecule(frame, settings)
    return System(mol, mol.nao, {"geometry": geometry_of(frame, settings)})


def geometry_of(frame: Frame, settings: Settings) -> list[list[Any]]:
    """As results record it, in Angstrom."""
    return [[symbol, *xyz] for symbol, xyz in zip(frame.symbols, in_angstrom(frame, settings).tolist(), strict=True)]


def _from_checkpoint(path: StrPath, settings: Settings) -> System:
    _refuse(settings, (*_OF_GEOMETRY, "scf"), "a PySCF checkpoint, which has its own molecule")
    mol, finished = read_checkpoint(path)
    own: dict[str, Any] = {"charge": mol.charge, "spin": mol.spin}
    if finished:
        _refuse(settings, ("active", "avas", "correlate"), "a finished CASSCF")
        if settings.is_automatic:
            raise ValueError(f"{path} holds a finished CASSCF, which has its own active space: leave out --cas auto")
        own["cas"] = sum(finished.nelecas), finished.ncas
        if settings.spin is not None:
            finished = _with_spin(finished, settings.spin)
            del own["spin"]
    for name, value in own.items():
        if getattr(settings, name) is not None and not np.array_equal(getattr(settings, name), value):
            raise ValueError(f"{path} was made with {name} {value}: leave out --{name}")
    check_x2c([*mol._ecp, *mol._pseudo], settings)

    def suits(symmetric: Any) -> bool:
        return not finished or irreps_of(symmetric, finished.mo_coeff) is not None

    mol = with_point_group(mol, as_pyscf=settings.is_of_version_1, suits=suits) if settings.symmetry else mol
    return System(mol, finished.mo_coeff.shape[1] if finished else mol.nao, {"checkpoint": _sha256(path)}, finished)


def _with_spin(finished: FinishedCasscf, spin: int) -> FinishedCasscf:
    """A checkpoint records only Ms, and may average over several spins."""
    electrons = sum(finished.nelecas)
    check_electrons(electrons, spin, finished.ncas)
    return replace(finished, nelecas=((electrons + spin) // 2, (electrons - spin) // 2))


def _from_fcidump(path: StrPath, settings: Settings) -> System:
    _refuse(settings, (*_OF_GEOMETRY, "x2c", "density_fit", "avas", "wfnsym"), "a FCIDUMP, which has no atoms")
    if settings.correlate and not settings.scf:
        raise ValueError("--correlate names orbitals of an RHF: add --scf")
    header = fcidump.read_header(path)
    nelectron, spin = header.nelec - (settings.charge or 0), header.spin if settings.spin is None else settings.spin
    check_electrons(nelectron, spin, header.norb)
    mol = model_molecule(nelectron, spin)
    return System(mol, header.norb, {"fcidump": _sha256(path)}, dump=Dump(path, header, mol.nelec, settings))


def _refuse(settings: Settings, names: tuple[str, ...], kind: str) -> None:
    for name in names:
        if getattr(settings, name):
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}: leave it out")


def _sha256(path: StrPath) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
