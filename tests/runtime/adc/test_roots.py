"""The roots that are returned are the lowest ones."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, fci

from mradc_runtime import MRADC, ConvergenceWarning
from mradc_runtime.active.casci import ActiveHamiltonian
from mradc_runtime.linalg.davidson import lowest_eigenpairs
from tests.systems import N2, WATER, casci

C2 = "C 0 0 0; C 0 0 1.2425"


@pytest.mark.parametrize("method", ["mr-adc(2)", "mr-adc(2)-x"])
@pytest.mark.parametrize("kind", ["ip", "ea"])
@pytest.mark.parametrize("atom", [N2, C2])
def test_few_roots_are_the_first_of_all(atom, kind, method):
    adc = MRADC(casci(atom, "6-31g", 6, 6, symmetry="D2h"), method=method, method_type=kind)
    everything = adc.kernel(nroots=10**6)
    assert len(everything.energies) == everything.dimension > 400
    for nroots in (1, 3, 12):
        result = adc.kernel(nroots)
        np.testing.assert_allclose(result.energies, everything.energies[:nroots], rtol=0, atol=1e-8)
        assert result.converged.all()


@pytest.mark.parametrize("count", [4, 6, 10])
def test_casci_states_that_pyscf_misses(count):
    mc = casci(C2, "6-31g", 7, 8)
    h, eri = mc.get_h1eff()[0], ao2mo.restore(1, mc.get_h2eff(), 7)
    both, quartets = (np.linalg.eigvalsh(fci.direct_spin1.pspace(h, eri, 7, n, np=2000)[1]) for n in ((4, 3), (5, 2)))
    doublets = both[abs(both[:, None] - quartets).min(axis=1) > 1e-9]
    pairs = ActiveHamiltonian(h, eri, (4, 3)).lowest(count, tolerance=1e-7, degenerate_gap=0)
    np.testing.assert_allclose(pairs.values, doublets[:count], rtol=0, atol=1e-10)


def test_nci_takes_a_degenerate_set_whole():
    mc = casci(N2, "6-31g", 6, 6).copy()
    mc.stdout = io.StringIO()
    result = MRADC(mc, method="mr-adc(0)", method_type="ea", nci=1, verbose=3).kernel(nroots=2)
    assert result.nci == 2
    assert result.energies[0] == pytest.approx(result.energies[1], abs=1e-7)
    assert "degenerate set: taking 2 CASCI states" in mc.stdout.getvalue()


def test_unconverged_roots_are_flagged():
    with pytest.warns(ConvergenceWarning, match="raise max_cycle"):
        result = MRADC(casci(WATER, "6-31g", 4, 4), method_type="ea", max_cycle=1).kernel(nroots=3)
    assert not result.converged.any()
    assert "not converged" in repr(result)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000), nroots=st.integers(1, 8))
def test_a_low_state_of_a_symmetry_with_a_high_diagonal_is_found(seed, nroots):
    rng = np.random.default_rng(seed)
    matrix = np.diag(np.r_[np.linspace(0, 5, 450), np.linspace(0.5, 1, 50)])
    coupling = rng.normal(scale=0.003, size=(450, 450))
    matrix[:450, :450] += coupling + coupling.T
    matrix[450:, 450:] -= 0.02
    pairs = lowest_eigenpairs(lambda rows: rows @ matrix, matrix.diagonal(), nroots, tol_residual=1e-6, max_cycle=200)
    np.testing.assert_allclose(pairs.values, np.linalg.eigvalsh(matrix)[:nroots], rtol=0, atol=1e-9)
    assert np.linalg.norm(pairs.vectors @ matrix - pairs.values[:, None] * pairs.vectors, axis=1).max() < 1e-6
