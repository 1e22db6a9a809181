"""References that several tests share. Each is made once, and no test may change it."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from pyscf import gto, mcscf, scf

DATA = Path(__file__).parent / "data"
SMALL_SYSTEMS = {case["id"]: case for case in json.loads((DATA / "small_systems.json").read_text())}
DAMPED_SYSTEMS = {"damped " + case["id"]: case for case in json.loads((DATA / "damped_systems.json").read_text())}
WATER = "O 0 0 0; H 0 0.759062 0.587729; H 0 -0.759062 0.587729"
N2 = "N 0 0 0; N 0 0 1.098"
H4 = SMALL_SYSTEMS["h4-no-core"]["atom"]


@cache
def mean_field(atom, basis, **options):
    mol = gto.M(atom=atom, basis=basis, verbose=0, **options)
    return scf.RHF(mol).run(conv_tol=1e-12, conv_tol_grad=1e-9, max_cycle=300)


@cache
def casci(atom, basis, ncas, nelecas, **options):
    return mcscf.CASCI(mean_field(atom, basis, **options), ncas, nelecas).run()


@cache
def small_system(name):
    case = (SMALL_SYSTEMS | DAMPED_SYSTEMS)[name]
    alpha, beta = case["nelecas"]
    mc = mcscf.CASCI(mean_field(case["atom"], case["basis"], spin=alpha - beta), case["ncas"], (alpha, beta))
    mc.canonicalization = False
    if "root" in case:
        mc.fix_spin_(ss=0).fcisolver.nroots = case["root"] + 1
    return mc.run()


def summed_by_level(energies, factors):
    """Intensities summed over each degenerate set."""
    return np.add.reduceat(factors, np.flatnonzero(np.diff(energies, prepend=-np.inf) > 1e-6))


def assert_same_spectrum(result, energies, factors, energy_tolerance=1e-7):
    np.testing.assert_allclose(result.energies, energies, rtol=0, atol=energy_tolerance)
    ours, theirs = (summed_by_level(np.asarray(energies), each) for each in (result.spec_factors, factors))
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-5)
