"""Runs that were stopped go on where they were."""

import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

from mradc_runtime import MRADC, ConvergenceWarning, MRADCWarning
from mradc_runtime.base.log import Log
from mradc_runtime.base.storage import Storage
from mradc_runtime.files.checkpoint import Checkpoint
from tests.command import assert_refused, column, computed, folder, mradc, start  # noqa: F401
from tests.systems import WATER, casci

JOB = "run water.xyz --basis 6-31g --cas 4,4 --active 3,4,6,7 --nroots 3"


def never():
    raise AssertionError("a finished stage was computed again")


def stage_files():
    return {path.name: path.stat().st_mtime_ns for path in Path("saved").glob("[!.]*.h5")}


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_stopped_run_resumes(stop):
    with start(f"{JOB} --checkpoint saved --json out.json") as process:
        next(line for line in process.stderr if "second-order amplitudes" in line)
        process.send_signal(stop)
        rest = process.stderr.read()
    if stop == signal.SIGINT:
        assert (process.returncode, rest.splitlines()[-1][:18]) == (130, "mradc: interrupted")
        assert "Traceback" not in rest
    finished = stage_files()
    assert {"start.rhf.h5", "start.casscf.h5", "ip.amplitudes.h5"} <= set(finished)
    assert "result.ip.h5" not in finished
    assert not Path("out.json").exists()

    resumed = computed(f"{JOB} --checkpoint saved")
    assert finished.items() < stage_files().items()
    np.testing.assert_allclose(column(resumed), column(computed(JOB)), rtol=0, atol=1e-7)


def test_finished_run_is_reused_and_other_inputs_are_refused():
    job = "run water.xyz --basis sto-3g --cas 4,4 --casci --checkpoint saved --nroots"
    first = computed(f"{job} 2")
    assert "eigensolver" not in mradc(f"{job} 2").err
    assert computed(f"{job} 2") == first
    np.testing.assert_allclose(column(computed(f"{job} 3"))[:2], column(first), atol=1e-7)
    assert_refused(f"{job} 2 --basis 6-31g", "made with another basis")
    assert "made with another method" in mradc(f"{job} 2 --method mr-adc(2)").err
    Path("water.xyz").write_text(Path("water.xyz").read_text().replace("0.587729", "0.6"))
    assert_refused(f"{job} 2", "made with another geometry")


@pytest.mark.parametrize("kind", ["ip", "ea"])
def test_library_resumes_after_each_stage(kind):
    mc, stages = casci(WATER, "sto-3g", 4, 4), []
    expected = MRADC(mc, method_type=kind).kernel(3)

    def stop_at_each_new_stage(stage, _):
        if stage not in stages:
            stages.append(stage)
            raise InterruptedError

    for _ in range(30):
        try:
            result = MRADC(mc, method_type=kind, checkpoint="saved", progress=stop_at_each_new_stage).kernel(3)
            break
        except InterruptedError:
            continue
    assert len(stages) > 8
    np.testing.assert_allclose(result.energies, expected.energies, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.spec_factors, expected.spec_factors, rtol=0, atol=1e-6)
    with pytest.raises(ValueError, match="another reference"):
        MRADC(casci(WATER, "sto-3g", 2, 2), method_type=kind, checkpoint="saved").kernel(3)


def test_arrays_return_bit_for_bit_and_large_ones_on_scratch():
    arrays = {"z": np.random.default_rng(0).random((30, 7)), "empty": np.zeros((0, 3)), "a": 0.1, "flag": True}
    Checkpoint("saved", "test", {"size": np.int64(3)}).stage("one", lambda: arrays)
    storage = Storage(100, 50)
    loaded = Checkpoint("saved", "test", {"size": 3, "added later": None}).stage("one", never, storage)
    assert list(loaded) == list(arrays)
    assert type(loaded["z"]) is not np.ndarray
    np.testing.assert_equal(loaded | {"z": np.asarray(loaded["z"][:])}, arrays)
    storage.close()


def test_newer_and_damaged_checkpoints_are_refused():
    Checkpoint("saved", "test", {}).stage("one", lambda: {"a": 1})
    with h5py.File("saved/test.one.h5", "r+") as file:
        file.attrs["version"] = 99
    with pytest.raises(ValueError, match="needs a newer mradc"):
        Checkpoint("saved", "test", {})
    Path("saved/test.one.h5").write_text("junk")
    with pytest.raises(ValueError, match="is damaged"):
        Checkpoint("saved", "test", {})


def test_a_resumed_run_repeats_the_warnings_of_its_finished_stages(monkeypatch):
    mc, results = casci(WATER, "sto-3g", 4, 4), []
    for limit in (1e-6, 1.0):
        monkeypatch.setattr("mradc_runtime.adc.amplitudes._LARGEST_AMPLITUDE", limit)
        with pytest.warns(MRADCWarning, match="intruder") as caught:
            results.append(MRADC(mc, checkpoint="saved").kernel(1))
    assert {warning.filename for warning in caught} == {__file__}
    assert results[0].warnings == results[1].warnings


def test_a_repeated_warning_keeps_its_category():
    def run(compute):
        with pytest.warns(ConvergenceWarning, match="not converged"):
            Checkpoint("saved", "test", {}, log=log).stage("one", compute)

    log = Log(None, 0)
    run(lambda: log.warn("not converged", ConvergenceWarning) or {})
    run(never)
