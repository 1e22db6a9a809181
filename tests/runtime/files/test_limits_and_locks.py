"""Files that are endless, or in use."""

import shutil
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyscf import gto

from mradc_runtime.files.checkpoint import Checkpoint
from tests.command import assert_refused, computed, folder, mradc  # noqa: F401
from tests.systems import DATA

RESULT = DATA / "format1" / "result.json"
HOLD = "import h5py, sys; files = [h5py.File(p, 'a') for p in sys.argv[1:]]; print(flush=True); sys.stdin.read()"


@pytest.mark.parametrize(
    ("start", "megabytes", "command", "cause"),
    [
        ("", 96, "run long --basis sto-3g", "limit of 50 MB"),
        ("1\n\nH ", 40, "ensemble long --basis sto-3g --out runs", "line 3: it is longer than the limit of 1,000,000"),
        ("&FCI NORB=1,", 96, "run long", "limit of 100,000 characters"),
        ("&FCI NORB=1,NELEC=2 /\n", 96, "run long", "line 2: it is longer than the limit of 1,000,000"),
        ("", 96, f"plot {RESULT} -o a.png --measured long", "limit of 20 MB"),
        ("", 19, f"plot {RESULT} -o a.png --measured long", "line 1: it is longer than the limit of 1,000,000"),
        ("", 96, "plot long -o a.png", "limit of 50 MB"),
        ("", 96, "show long", "is not a result"),
    ],
)
def test_endless_line(start, megabytes, command, cause):
    Path("long").write_text(start + "1 " * (megabytes * 500_000))
    # The first call also loads modules.
    assert_refused(command, cause)
    tracemalloc.start()
    assert_refused(command, cause)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    Path("long").unlink()
    assert peak < 20e6


@contextmanager
def held_open(*paths):
    with subprocess.Popen([sys.executable, "-c", HOLD, *paths], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        yield


def test_files_that_another_process_holds(monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    mf = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0).RHF().run(chkfile="h2.chk")
    shutil.copy(RESULT.with_suffix(".h5"), "result.h5")
    Checkpoint("saved", "a", {}).stage("b", lambda: {"c": np.ones(2)})
    h5py.File("begun.chk", "w").close()
    with held_open("h2.chk", "result.h5", "saved/a.b.h5", "begun.chk"):
        assert computed("run h2.chk --nroots 1")["e_ref"] == pytest.approx(mf.e_tot)
        assert mradc("show result.h5").status == 0
        assert Checkpoint("saved", "a", {}).stage("b", dict)["c"].tolist() == [1, 1]
        assert_refused("run begun.chk", "is being written by another process")


@pytest.mark.parametrize("is_attribute", [False, True])
def test_text_whose_type_is_damaged(is_attribute):
    with h5py.File("file.h5", "w") as file:
        (file.attrs if is_attribute else file)["format" if is_attribute else "mol"] = "{}"
    content, text_type = Path("file.h5").read_bytes(), bytes.fromhex("1901010010000000")
    assert content.count(text_type) == 1
    Path("file.h5").write_bytes(content.replace(text_type, b"\x19\x0c" + text_type[2:]))
    assert_refused("run file.h5", "is damaged")
    assert_refused("show file.h5", "is damaged" if is_attribute else "is not a result")


def test_a_changed_byte_in_a_stage_is_noticed():
    values = np.arange(100.0)
    Checkpoint("saved", "a", {}).stage("b", lambda: {"c": values})
    path = Path("saved/a.b.h5")
    path.write_bytes(path.read_bytes().replace(values[7].tobytes(), np.float64(7.5).tobytes()))
    with pytest.raises(ValueError, match="is damaged"):
        Checkpoint("saved", "a", {}).stage("b", dict)
