"""The examples for method developers."""

import runpy
from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pyscf import ao2mo, mcscf
from scipy import sparse

from examples import ccsd, ip_adc3, kernels_alone
from tests.systems import mean_field

ROOT = Path(__file__).parents[2]


def test_emitted_ccsd_kernels_reach_the_energy_of_pyscf():
    ours, theirs = ccsd.main()
    assert ours == pytest.approx(theirs, abs=1e-9)


def test_derived_ip_adc3_reaches_the_roots_of_pyscf():
    ours, theirs = ip_adc3.main()
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6)
    assert len((ROOT / "examples/ip_adc3.py").read_text("utf-8").splitlines()) < 150


def test_the_moments_are_emitted_without_their_4rdm():
    names = runpy.run_path(str(ROOT / "examples/without_4rdm.py"))
    assert "dm4" in str(names["equations"]["moments"][0])
    assert max(map(np.ndim, names["arguments"].values())) == 6
    assert max(names["deviations"].values()) < 1e-10 and abs(names["variance"]) < 1e-9
    np.testing.assert_allclose(names["moments"], names["explicit"], rtol=0, atol=1e-9)


def test_the_tutorial_runs_and_is_the_one_in_the_manual():
    path = ROOT / "examples/extended_koopmans.py"
    names = runpy.run_path(str(path))
    assert len(names["K"]) == 2
    assert np.abs(names["matrix"]).max() > 0.1
    np.testing.assert_allclose(names["matrix"], names["explicit"], rtol=0, atol=1e-10)
    source = path.read_text("utf-8")
    assert len(source.splitlines()) < 40
    assert source.split("\n", 2)[2] in (ROOT / "docs/deriving.md").read_text("utf-8")


def test_kernels_alone_agree_with_explicit_operators_on_the_core_and_active_orbitals():
    mf = mean_field(kernels_alone.ATOMS, "sto-3g")
    trial = np.random.default_rng(0).normal(size=(2, 1, 32))
    koopmans, sigma = kernels_alone.build(mf, trial)

    orbitals, active, spins = range(5), range(1, 5), range(2)
    matrices = [[np.diag([1, -1])] * n + [np.eye(2, k=1)] + [np.eye(2)] * (9 - n) for n in range(10)]
    a = {divmod(n, 2): sparse.csr_array(reduce(sparse.kron, factors)) for n, factors in enumerate(matrices)}
    e = {(p, q): sum(a[p, s].T @ a[q, s] for s in spins) for p, q in product(orbitals, repeat=2)}

    def hamiltonian(h, eri, space):
        def one_body(matrix):
            return sum(matrix[p - space[0], q - space[0]] * e[p, q] for p, q in product(space, repeat=2))

        two_body = sum(e[p, q] @ one_body(eri[p - space[0], q - space[0]]) for p, q in product(space, repeat=2))
        return one_body(h - np.einsum("prrq->pq", eri) / 2) + two_body / 2

    mc = mcscf.CASCI(mf, 4, 4).run(canonicalization=False)
    h_active = hamiltonian(mc.get_h1eff()[0], ao2mo.restore(1, mc.get_h2eff(), 4), active)
    sector = (e[0, 0].diagonal() == 2) & (sum(e[x, x] for x in active).diagonal() == 4)
    ref = np.zeros(len(sector))
    ref[sector] = np.linalg.eigh(h_active.toarray()[np.ix_(sector, sector)])[1][:, 0]

    def liouvillian(operator, basis):
        kets = np.array([each @ ref for each in basis])
        return kets @ (operator @ kets.T - np.array([each @ (operator @ ref) for each in basis]).T)

    doubles = [e[z, y] @ e[x, 0] - (x == y) * e[z, 0] for x, y, z in product(active, repeat=3)]
    np.testing.assert_allclose(koopmans, liouvillian(h_active, [e[x, 0] for x in active] + doubles), atol=1e-10)

    mo = mf.mo_coeff[:, :5]
    whole = hamiltonian(mo.T @ mf.get_hcore() @ mo, ao2mo.restore(1, ao2mo.full(mf.mol, mo), 5), orbitals)
    perturbation = whole - h_active - (mo.T @ mc.get_fock() @ mo)[0, 0] * e[0, 0]
    pairs = list(product(active, repeat=2))
    basis = [a[0, 0] @ e[y, x] for x, y in pairs] + [e[y, 0] @ a[x, 0] for x, y in pairs]
    np.testing.assert_allclose(sigma[:, 0], trial[:, 0] @ liouvillian(perturbation, basis).T, atol=1e-9)


def test_the_code_that_the_architecture_quotes_is_current():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    section = text[text.index("## Kernels") : text.index("## Runtime")]
    quoted = {line.strip() for block in section.split("```py\n")[1:] for line in block.split("```")[0].splitlines()}
    files = "generator/theory/definitions.py", "mradc_generated/ip/m_c_vaa.py", "mradc_generated/ip/m_caa_cca.py"
    source = {line.strip() for name in files for line in (ROOT / name).read_text("utf-8").splitlines()}
    assert quoted - source == {"..."}
