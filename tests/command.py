"""Runs the command in this process, or as a process of its own."""

import io
import json
import os
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from shlex import split
from typing import NamedTuple

import numpy as np
import pytest

from mradc_runtime.cli import main

ROOT = Path(__file__).parent.parent
WATER_XYZ = (ROOT / "examples" / "water.xyz").read_text()
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def mradc(line):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(split(line))
    return Outcome(status, out.getvalue(), err.getvalue())


def computed(line):
    """The JSON of a command that must succeed."""
    outcome = mradc(line + " --json computed.json")
    assert outcome.status == 0, outcome.err
    return json.loads(Path("computed.json").read_text())


def assert_refused(line, cause):
    """One line on standard error, which shows also that no stage has begun."""
    status, _, err = mradc(line)
    assert status in (1, 2)
    assert err.startswith("mradc: error: ")
    assert err.count("\n") == 1, err
    assert cause in err


def start(line):
    command = [sys.executable, "-m", "mradc_runtime.cli", *split(line)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A shell's background job ignores Ctrl-C, and the process would inherit that.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, **pipes, text=True, env=ENVIRONMENT, start_new_session=True)
    finally:
        signal.signal(signal.SIGINT, previous)


def column(document, key="energy_hartree"):
    return np.array([row[key] for row in document["roots"]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test of a module that imports this runs in a folder of its own, with water.xyz."""
    monkeypatch.chdir(tmp_path)
    Path("water.xyz").write_text(WATER_XYZ)
