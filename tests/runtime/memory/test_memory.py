"""Density fitting, batches and scratch files."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pyscf import adc, ao2mo, df, lib, mcscf

from mradc_runtime import MRADC, InsufficientMemoryError, api, nevpt2
from mradc_runtime.adc import sigma
from mradc_runtime.memory.peak import Workers
from mradc_runtime.memory.plan import MemoryPlan
from tests.command import ROOT
from tests.systems import WATER, assert_same_spectrum, casci, mean_field

AUXBASIS = "def2-svp-ri"
KINDS = [{"method_type": "ip"}, {"method_type": "ea"}, {"method_type": "cvs-ip", "ncvs": 1}]


@pytest.fixture
def mc():
    return casci(WATER, "6-31g", 3, 4)


def starve(monkeypatch, folder):
    monkeypatch.setattr(api, "plan_memory", lambda *_: MemoryPlan(100, 400, 3, 0, 0, Workers(1, 2, 2)))
    monkeypatch.setattr(lib.param, "TMPDIR", str(folder))
    monkeypatch.setattr(sigma, "_WIDE", 9)


def open_files(folder):
    links = (Path("/proc/self/fd") / name for name in os.listdir("/proc/self/fd"))
    return [link for link in links if link.exists() and os.readlink(link).startswith(str(folder))]


@pytest.mark.parametrize("integrals", ["stored", "direct", "fitted", "fitted, never on disk"])
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind["method_type"])
def test_batched_path_gives_the_in_core_numbers(mc, kind, integrals, monkeypatch, tmp_path):
    options = kind | {"auxbasis": AUXBASIS if "fitted" in integrals else None, "exact_t2": integrals == "stored"}
    expected = MRADC(mc, **options).kernel(nroots=3)
    if integrals == "direct":
        mc = mc.copy().set(_scf=mc._scf.copy().set(_eri=None, max_memory=0))
    if "never" in integrals:
        monkeypatch.setattr("mradc_runtime.integrals.fitted._CACHED_ELEMENTS", 0)
    starve(monkeypatch, tmp_path)
    result = MRADC(mc, **options).kernel(nroots=3)
    assert_same_spectrum(result, expected.energies, expected.spec_factors, 1e-9)
    assert result.e_corr_by_class == pytest.approx(expected.e_corr_by_class, abs=1e-11)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_scratch_is_released_when_a_run_stops(mc, error, monkeypatch, tmp_path):
    def stop(stage, detail):
        if stage == "eigensolver" and detail:
            assert open_files(tmp_path)
            raise error

    starve(monkeypatch, tmp_path)
    with pytest.raises(error):
        MRADC(mc, method_type="ea", progress=stop).kernel(nroots=2)
    assert not open_files(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_job_that_cannot_fit_is_refused_with_its_need(mc):
    stages = []
    with pytest.raises(InsufficientMemoryError, match=r"needs max_memory=\d+ MB") as refusal:
        MRADC(mc, max_memory=50, progress=lambda stage, _: stages.append(stage)).kernel()
    assert not stages
    assert MRADC(mc, max_memory=refusal.value.needed).kernel(nroots=1).converged.all()


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_the_peak_stays_within_the_least_memory_that_is_accepted():
    program = f"""
from pyscf import gto
from mradc_runtime import MRADC, InsufficientMemoryError
mc = gto.M(atom="{WATER}", basis="aug-cc-pvdz", verbose=0).RHF().run().CASCI(6, 6).run()
try:
    MRADC(mc, method_type="ea", max_memory=1).kernel(2)
except InsufficientMemoryError as error:
    MRADC(mc, method_type="ea", max_memory=error.needed).kernel(2)
    print(error.needed, *(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
    output = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True)
    needed, peak_kb = map(int, output.stdout.split())
    assert needed / 3 < peak_kb * 1.024e-3 < needed


@pytest.mark.parametrize("kind", ["ip", "ea"])
def test_fitted_limit_without_active_orbitals(kind):
    mf = mean_field(WATER, "6-31g").density_fit("def2-svp-jkfit").run()
    peer = adc.ADC(mf).set(method="adc(2)-x", method_type=kind, conv_tol=1e-13, tol_residual=1e-8, max_cycle=300)
    energies, _, factors, _ = peer.kernel(nroots=3)
    assert_same_spectrum(MRADC(mf, method_type=kind, exact_t2=True).kernel(nroots=3), energies, factors / 2)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind["method_type"])
def test_fitted_reference_equals_exact_code_on_the_fitted_integrals(kind):
    mf = mean_field(WATER, "6-31g").density_fit(AUXBASIS).run()
    fitted = mcscf.CASCI(mf, 4, 4).run()
    plain = fitted.undo_df().set(_scf=mf.undo_df().set(_eri=ao2mo.restore(8, mf.with_df.get_eri(), mf.mol.nao)))
    expected = MRADC(plain, **kind).kernel(nroots=3)
    assert_same_spectrum(MRADC(fitted, **kind).kernel(nroots=3), expected.energies, expected.spec_factors, 1e-9)


def test_fitting_keeps_the_reference_and_is_only_taken_over_from_a_fitted_one(mc):
    exact, adc = MRADC(mc).kernel(nroots=2), MRADC(mc)
    assert adc.density_fit(AUXBASIS) is adc
    fitted = adc.kernel(nroots=2)
    assert fitted.e_ref == pytest.approx(exact.e_ref, abs=1e-11)
    assert 1e-7 < np.abs(fitted.energies - exact.energies).max() < 1e-3
    assert 1e-8 < abs(nevpt2(mc, auxbasis="auto").e_corr - exact.e_corr) < 1e-3

    casscf = mcscf.CASSCF(mc._scf, 2, 2).run()
    with_hessian = mcscf.approx_hessian(casscf, with_df=df.DF(mc.mol))
    assert nevpt2(with_hessian).e_corr == pytest.approx(nevpt2(casscf).e_corr, abs=1e-11)


@pytest.mark.filterwarnings("ignore:Basis may be available")
def test_unknown_auxiliary_basis(mc):
    with pytest.raises(ValueError, match="auxbasis='nonsense'"):
        MRADC(mc).density_fit("nonsense").kernel()
