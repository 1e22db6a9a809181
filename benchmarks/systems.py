"""The molecules of the benchmarks, and their references."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import df, gto, mcscf, mp, scf

WATER = "O 0 0 0; H 0 0.759062 0.587729; H 0 -0.759062 0.587729"
N2 = "N 0 0 0; N 0 0 1.098"
O2 = "O 0 0 0; O 0 0 1.2075"
FORMALDEHYDE = "C 0 0 -0.529; O 0 0 0.676; H 0 0.935 -1.116; H 0 -0.935 -1.116"
OZONE = "O 0 0 0; O 0 1.089 0.667; O 0 -1.089 0.667"
FERROCENE = "Fe 0 0 0; " + "; ".join(
    f"{name} {radius * np.cos(angle):.12f} {radius * np.sin(angle):.12f} {height}"
    for name, radius in (("C", 1.216), ("H", 2.296))
    for height in (1.66, -1.66)
    for angle in 2 * np.pi / 5 * np.arange(5)
)
"""Eclipsed, with Fe-C 2.06, C-C 1.43 and C-H 1.08 Angstrom."""


def _mirrored(*atoms: tuple[str, float, float]) -> str:
    """A planar molecule of D2h symmetry from one quadrant."""
    images = {(name, sx * x + 0.0, sy * y + 0.0) for name, x, y in atoms for sx in (1, -1) for sy in (1, -1)}
    return "; ".join(f"{name} {x} {y} 0" for name, x, y in sorted(images))


BENZENE = _mirrored(("C", 1.396, 0), ("C", 0.698, 1.208971), ("H", 2.479, 0), ("H", 1.2395, 2.146877))
NAPHTHALENE = _mirrored(
    ("C", 0, 0.711), ("C", 1.243, 1.401), ("C", 2.430, 0.708), ("H", 1.241, 2.487), ("H", 3.373, 1.244)
)


@dataclass(frozen=True)
class System:
    """`method` is "casci", "natural casci", "tight casscf" or "well-run casscf". `pi` picks the lowest π orbitals.

    A well-run CASSCF has PySCF's tolerances, starts from MP2 natural orbitals, and does not optimize the 1s orbitals.
    """

    atom: str
    basis: str
    ncas: int
    nelecas: int
    method: str
    symmetry: bool | str = False
    fitted: bool = False
    pi: bool = False
    spin: int = 0


@dataclass(frozen=True)
class Converged:
    """A reference as plain arrays, so that each program can start from it in a process of its own."""

    system: System
    mean_field: dict[str, Any]
    cas: dict[str, Any]
    rhf_seconds: float
    cas_seconds: float

    def restore(self, max_memory: float) -> Any:
        mf = _mean_field(self.system, max_memory).set(**self.mean_field)
        if self.system.fitted:
            mf.with_df.build()
        elif mf._is_mem_enough() and mf.mol.nao < 150:
            mf._eri = mf.mol.intor("int2e", aosym="s8")
        return _cas(self.system, mf).set(**self.cas)


def converge(system: System) -> Converged:
    mf = _mean_field(system, 8000)
    start = time.perf_counter()
    mf.run(conv_tol=1e-12 if system.method == "tight casscf" else mf.conv_tol)
    middle = time.perf_counter()
    mc = _cas(system, mf)
    if system.method in ("natural casci", "well-run casscf"):
        inner = min(mc.ncore, int((mf.mol.atom_charges() > 2).sum()))
        if system.method == "well-run casscf":
            mc.frozen = inner or None
        mc.run(_natural_orbitals(mf, inner))
    else:
        mc.run(mc.sort_mo(_pi_orbitals(mf, system.ncas), base=0) if system.pi else None)
    end = time.perf_counter()
    if not (mf.converged and mc.converged):
        raise RuntimeError(f"the reference of {system} has not converged")
    if system.method == "tight casscf":
        # Prism takes the CI vector as it is, and PySCF's usual residual moves its satellites by 1e-4 Eh.
        mc.fcisolver.set(conv_tol=1e-16, conv_tol_residual=1e-9, lindep=1e-24, max_cycle=500)
        mc.ci = mc.fcisolver.kernel(mc.get_h1eff()[0], mc.get_h2eff(), mc.ncas, mc.nelecas, mc.ci)[1]
    # Without the optimizer's step size, mradc would take the orbitals for loaded ones, and compute their gradient.
    kept = ("mo_coeff", "mo_energy", "ci", "e_tot", "e_cas", "converged", "_max_stepsize")
    return Converged(
        system,
        {name: getattr(mf, name) for name in ("mo_coeff", "mo_energy", "mo_occ", "e_tot", "converged")},
        {name: getattr(mc, name) for name in kept if hasattr(mc, name)},
        middle - start,
        end - middle,
    )


def _mean_field(system: System, max_memory: float) -> Any:
    molecule = {name: getattr(system, name) for name in ("atom", "basis", "symmetry", "spin")}
    mf = scf.RHF(gto.M(**molecule, max_memory=max_memory, verbose=0))
    # PySCF's default set lacks iron, for which this generates one.
    return mf.density_fit(df.make_auxbasis(mf.mol)) if system.fitted else mf


def _cas(system: System, mf: Any) -> Any:
    mc = (mcscf.CASCI if "casci" in system.method else mcscf.CASSCF)(mf, system.ncas, system.nelecas)
    return mc.set(conv_tol=1e-11, conv_tol_grad=1e-6) if system.method == "tight casscf" else mc


def _natural_orbitals(mf: Any, inner: int) -> Any:
    """Those of MP2, each of one irrep, by falling occupation. The `inner` orbitals stay as they are."""
    density, irreps = mp.MP2(mf, frozen=inner).run().make_rdm1(), mf.get_orbsym()
    occupations, rotation = np.full(len(density), np.inf), np.eye(len(density))
    for irrep in set(irreps[inner:]):
        members = inner + np.flatnonzero(irreps[inner:] == irrep)
        occupations[members], rotation[np.ix_(members, members)] = np.linalg.eigh(density[np.ix_(members, members)])
    return np.asarray(mf.mo_coeff) @ rotation[:, np.argsort(-occupations, kind="stable")]


def _pi_orbitals(mf: Any, count: int) -> list[int]:
    """The orbitals with the most weight in the valence p functions of carbon across the plane."""
    minimal = mf.mol.copy().build(basis="minao")
    functions = minimal.search_ao_label("C 2pz")
    overlap = gto.intor_cross("int1e_ovlp", minimal, mf.mol)[functions] @ mf.mo_coeff
    weights = (overlap * np.linalg.solve(minimal.intor("int1e_ovlp")[np.ix_(functions, functions)], overlap)).sum(
        axis=0
    )
    return sorted(np.argsort(-weights)[:count].tolist())
