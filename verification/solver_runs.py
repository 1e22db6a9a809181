"""Runs of `MRADC` on small molecules, and their results in a form that depends on no phase or choice of orbitals."""

from __future__ import annotations

import warnings
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

import h5py
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from pyscf import gto, mcscf, scf

from mradc_runtime import MRADC, ConvergenceWarning, MRADCWarning
from verification.brute_force import Settings, correlated_columns
from verification.classes import AMPLITUDES, combination
from verification.determinants import Array, Strings
from verification.runtime_targets import SMALL_SPACE
from verification.sparse_operators import Operator, from_strings

Values = dict[str, ArrayLike]

WINDOW, _BROADENING = (-0.5, 3.0), 0.005
"""So wide and so sharp that Lanczos exhausts the space of a small molecule."""
_CHAIN = (
    "0 0 0; .1 .05 1; .9 0 1.9; 1.1 .7 2.8; .3 1.5 3.4; -.5 1.7 4.3; -1.4 1.1 4.6; -2.2 .7 3.9; -3 0 3.6; -3.2 -.9 3"
)
_D2_SITES = (0.45, 0.62, 0.81), (1.5, -0.4, 0.55)


class Chain(NamedTuple):
    """Hydrogen atoms, without symmetry or else in the group D2, and their active space."""

    atoms: int
    nelecas: tuple[int, int]
    ncas: int
    basis: str = "sto-3g"
    states: int = 1
    is_symmetric: bool = False


@dataclass(frozen=True)
class Run:
    """The default of `nroots` asks for all roots, and None for a whole spectrum."""

    chain: Chain
    settings: Settings
    kind: str
    method: str = "mr-adc(2)-x"
    nci: int | str = 4
    ncvs: int = 1
    nroots: int | None = 1000


@cache
def casci(chain: Chain) -> Any:
    """On orbitals turned away from the mean field's, so that no block of the Fock matrix is diagonal or zero."""
    atoms = [f"H {position}" for position in _CHAIN.split(";")[: chain.atoms]]
    if chain.is_symmetric:
        atoms = [f"H {x * a} {y * b} {z * a * b}" for x, y, z in _D2_SITES for a in (1, -1) for b in (1, -1)]
    spin = chain.nelecas[0] - chain.nelecas[1]
    mol = gto.M(atom=atoms[: chain.atoms], basis=chain.basis, spin=spin, symmetry=chain.is_symmetric, verbose=0)
    mean_field = scf.RHF(mol).run(conv_tol=1e-12)
    orbitals = mean_field.mo_coeff * np.sign(mean_field.mo_coeff[0])
    angles = 0.05 * np.random.default_rng(0).normal(size=orbitals.shape)
    if chain.is_symmetric:
        angles *= np.equal.outer(mean_field.get_orbsym(), mean_field.get_orbsym())
    mc = mcscf.CASCI(mean_field, chain.ncas, chain.nelecas)
    mc.canonicalization, mc.fcisolver.nroots = False, chain.states
    return mc.run(np.asarray(orbitals) @ scipy.linalg.expm(angles - angles.T))


def observed(run: Run) -> Values:
    """What `MRADC` returns, and the amplitudes in its checkpoint. Raises if it does not converge."""
    mc = casci(run.chain)
    options = asdict(run.settings) | {"method": run.method, "method_type": run.kind, "max_cycle": 100}
    options |= {"ncvs": run.ncvs} if run.kind == "cvs-ip" else {"nci": run.nci}
    # Spaces this small are otherwise neither packed by symmetry nor given to the compiled loops.
    packed = patch(SMALL_SPACE, 0) if run.chain.is_symmetric else nullcontext()
    with TemporaryDirectory() as folder, warnings.catch_warnings(), packed:
        warnings.simplefilter("ignore", MRADCWarning)
        warnings.simplefilter("error", ConvergenceWarning)
        solver = MRADC(mc, tol_residual=1e-9, checkpoint=folder, **options)
        result = solver.kernel(run.nroots) if run.nroots else solver.spectrum(WINDOW, _BROADENING)
        files = [Path(folder, f"{run.kind}.{stage}.h5") for stage in ("amplitudes", "second-order-amplitudes")]
        solved = [_read_amplitudes(path, f"t{n}", run) for n, path in enumerate(files, 1) if path.exists()]
    values = line_values(
        run, result.mo_coeff, result.energies, result.spec_amplitudes, result.spec_factors, result.spins
    )
    if run.nci != "auto":
        values = {"dimension": result.dimension} | values
        if (h0_energies := getattr(result, "h0_energies", None)) is not None:
            values["h0_energies"] = h0_energies
    return values | ground_values(run, result.mo_coeff, result.e_corr_by_class, solved)


def line_values(
    run: Run, orbitals: Array, energies: Array, amplitudes: Array, intensities: Array, spins: Any
) -> Values:
    """Intensities and the products X[p] X[q] are summed under Lorentzians, so that close roots may mix."""
    shapes = 1 / (1 + ((np.linspace(*WINDOW, 71)[:, None] - energies) / 0.05) ** 2)
    amplitudes = _to_given(run, orbitals).T @ amplitudes
    values: Values = {"intensities": shapes @ intensities, "products": amplitudes * shapes[:, None] @ amplitudes.T}
    if run.settings.multiplets and run.chain.nelecas[0] > run.chain.nelecas[1]:
        # Dark roots count too, but the dark poles of a whole spectrum are arbitrary.
        values["spins"] = shapes @ (spins if run.nroots else spins * intensities)
    # The poles of a whole spectrum need not be roots.
    return {"roots": energies} | values if run.nroots else values


def ground_values(run: Run, orbitals: Array, e_corr_by_class: dict[str, float], amplitudes: list[Operator]) -> Values:
    values: Values = {f"e_corr [{name}]": energy for name, energy in e_corr_by_class.items()}
    for order, operator in enumerate(amplitudes, 1):
        values[f"t{order} singles"], values[f"t{order} doubles"] = operator.rotated(_to_given(run, orbitals))
    return values


def _to_given(run: Run, orbitals: Array) -> Array:
    mc = casci(run.chain)
    return orbitals.T @ mc.mol.intor("int1e_ovlp") @ mc.mo_coeff


def _read_amplitudes(path: Path, prefix: str, run: Run) -> Operator:
    """A tensor that the file lacks is zero."""
    mc, strings = casci(run.chain), Strings()
    with h5py.File(path) as file:
        for tensor, members in _members(run.chain, run.settings).items():
            if prefix + tensor in file:
                strings += combination(members, file[prefix + tensor][()])
    return from_strings(strings, mc.mo_coeff.shape[1])


@cache
def _members(chain: Chain, settings: Settings) -> dict[str, list[Strings]]:
    """The operator that each element of each tensor multiplies."""
    spaces = dict(zip("cav", correlated_columns(casci(chain), settings), strict=True))
    return {
        tensor: list(replace(members, components=(component,)).operators(spaces))
        for members in AMPLITUDES.values()
        for tensor, component in zip(members.tensors, members.components, strict=True)
    }
