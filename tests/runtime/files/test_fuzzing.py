"""A short run of tests/fuzz.py."""

import subprocess
import sys

from tests.command import ENVIRONMENT


def test_a_damaged_file_gives_a_result_or_one_line():
    command = [sys.executable, "-m", "tests.fuzz", "--count", "8", "--seed", "0"]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "0 of 56 cases failed\n"), done.stdout + done.stderr
