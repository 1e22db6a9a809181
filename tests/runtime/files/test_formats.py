"""What any release has stored keeps opening. tests/data has the samples of each format version."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from mradc_runtime import MRADC, MRADCWarning, load
from tests.command import assert_refused, column, computed, folder, mradc  # noqa: F401
from tests.systems import DATA, WATER, casci

SAMPLES = pytest.mark.parametrize(("samples", "damping"), [("format1", 0), ("format2", 0.01)])
JOB = "run water.xyz --basis sto-3g --cas 4,3 --casci --nci 10 --nroots 3"
CATION = "--basis sto-3g --charge 1 --spin 1 --cas 3,3 --casci"
NOTICE = "begun by mradc 0.1.0, so it goes on with"


def files(name):
    return {path.name: path.read_bytes() for path in Path(name).glob("*.h5")}


@SAMPLES
def test_result(samples, damping):
    path, stored = DATA / samples / "result.h5", json.loads((DATA / samples / "result.json").read_text())
    result, spectrum = load(path, "ip"), load(path, "ip-spectrum")
    expected = MRADC(casci(WATER, "sto-3g", 4, 4, symmetry=True), nci=20, damping=damping).kernel(3)
    np.testing.assert_allclose(result.energies, expected.energies, rtol=0, atol=1e-6)
    assert spectrum.converged
    for each in (result, spectrum):
        assert each.damping == each.options["damping"] == each.inputs["damping"] == damping
    with pytest.raises(ValueError, match="holds 'ip', 'ip-spectrum'"):
        load(path)

    shown = computed(f"show {path} --save again.h5")
    assert shown["damping"] == load("again.h5", "ip").damping == damping
    assert stored["inputs"].items() <= shown["inputs"].items()
    assert all(shown[key] == stored[key] for key in ("e_ref", "e_corr", "warnings", "converged"))
    assert all((column(shown, key) == column(stored, key)).all() for key in ("energy_ev", "intensity", "irrep"))
    assert mradc(f"plot {path} {path.with_suffix('.json')} --curve both.csv").status == 0
    np.testing.assert_allclose(*np.loadtxt("both.csv", delimiter=",", skiprows=1).T[1:], rtol=1e-12)


@SAMPLES
def test_checkpoint_resumes_under_its_own_settings(samples, damping):
    shutil.copytree(DATA / samples / "checkpoint", "saved")
    refusal = mradc(f"{JOB} --checkpoint saved --damping 0.1")
    assert refusal.status == 1
    assert "made with another damping" in refusal.err
    expected = computed(f"{JOB} --damping {damping}")
    # The second run finds files of both versions.
    for _ in range(2):
        assert (NOTICE in mradc(f"{JOB} --checkpoint saved --json resumed.json").err) == (not damping)
        resumed = json.loads(Path("resumed.json").read_text())
        assert resumed["damping"] == damping
        np.testing.assert_allclose(column(resumed), column(expected), rtol=0, atol=1e-7)
    assert files(DATA / samples / "checkpoint").items() < files("saved").items()


def test_checkpoint_of_format_1_without_amplitudes_can_go_on_either_way():
    for name in ("same", "damped"):
        shutil.copytree(DATA / "format1" / "checkpoint", name, ignore=shutil.ignore_patterns("ip.*"))
    assert computed(f"{JOB} --checkpoint same")["damping"] == 0
    assert computed(f"{JOB} --checkpoint damped --damping 0.01")["damping"] == 0.01
    assert computed(f"{JOB} --checkpoint damped")["damping"] == 0.01


def test_library_resumes_a_checkpoint_of_format_1():
    # A library's checkpoint fits one reference bit for bit, so no stored sample can serve.
    mc = casci(WATER, "sto-3g", 4, 4)
    expected = MRADC(mc, damping=0, checkpoint="saved").kernel(3)
    for path in Path("saved").glob("*.h5"):
        with h5py.File(path, "r+") as file:
            inputs = json.loads(file.attrs["inputs"])
            del inputs["damping"]
            file.attrs.update(version=1, inputs=json.dumps(inputs))
    with pytest.warns(MRADCWarning, match=NOTICE + " damping=0"):
        result = MRADC(mc, checkpoint="saved").kernel(3)
    assert result.damping == 0
    np.testing.assert_allclose(result.energies, expected.energies, rtol=0, atol=1e-9)
    with pytest.raises(ValueError, match="another damping"):
        MRADC(mc, damping=0.01, checkpoint="saved").kernel(3)


@SAMPLES
def test_ensemble(samples, damping):
    shutil.copytree(DATA / samples / "ensemble", "runs")
    flags = "--basis sto-3g --cas 4,4 --casci --nci 10 --nroots 3"
    (frame,) = computed(f"ensemble water.xyz {flags} --out runs")["frames"]
    assert files("runs") == files(DATA / samples / "ensemble")
    assert frame["damping"] == damping
    for stored in (DATA / samples).glob("ensemble.json"):
        assert json.loads(stored.read_text())["frames"][0]["energies"] == frame["energies"]
    np.testing.assert_allclose(column(frame), column(computed(f"run water.xyz {flags} --damping {damping}")), atol=1e-6)
    assert_refused(f"ensemble water.xyz {flags} --out runs --damping 0.1", "made with another damping")


@pytest.mark.parametrize(("samples", "multiplets"), [("format1", False), ("format2", True)])
def test_an_open_shell_keeps_its_treatment_of_spin(samples, multiplets):
    shutil.copytree(DATA / "open_shell" / samples, "old")
    stored, flags = json.loads(Path("old/result.json").read_text()), f"water.xyz {CATION} --nci 10 --nroots 3"
    documents = [computed("show old/result.h5"), computed(f"run {flags} --checkpoint old/checkpoint")]
    if Path("old/ensemble").exists():
        documents += computed(f"ensemble {flags} --out old/ensemble")["frames"]
    for document in documents:
        assert document["multiplets"] is multiplets
        assert column(document, "multiplicity").tolist() == column(stored, "multiplicity").tolist()
        for key in ("energy_hartree", "intensity"):
            np.testing.assert_allclose(column(document, key), column(stored, key), rtol=0, atol=1e-6)
    refusal = mradc(f"run {flags} --checkpoint old/checkpoint --{'no-' * multiplets}multiplets")
    assert refusal.status == 1
    assert "made with another multiplets" in refusal.err
