"""The installed package computes a spectrum and emits kernels outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mradc_runtime import MRADC
from tests.systems import H4, casci

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation"]
FOLDERS = {name: name for name in ("sqa", "mradc_generated", "mradc_runtime")}
FOLDERS |= {"generator": "mradc_generator", "templates": "mradc_generator/templates"}
PROGRAM = f"""
import mradc_generated, mradc_generator, mradc_runtime, sqa
from pyscf import gto
mc = gto.M(atom="{H4}", basis="6-31g", verbose=0).RHF().run(conv_tol=1e-12).CASCI(2, (2, 0)).run()
print(mradc_runtime.MRADC(mc).kernel(1).energies[0])
print(mradc_generated.__file__, mradc_generator.__file__, mradc_runtime.__file__, sqa.__file__)
"""


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def as_wheel(source, folder):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, source)
    return next(folder.glob("mradc-*.whl"))


def as_git_url(source, _):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "-m", "test"]):
        run(*git, *command)
    return "git+" + source.as_uri()


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_installed_package(package, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"))
    run(*PIP, "install", *OFFLINE, "--target", site, package(source, tmp_path))
    output = run(sys.executable, "-c", PROGRAM, cwd=site.parent, env=os.environ | {"PYTHONPATH": str(site)})
    energy, *files = output.split()
    assert float(energy) == pytest.approx(MRADC(casci(H4, "6-31g", 2, (2, 0))).kernel(1).energies[0], abs=1e-6)
    assert all(Path(file).is_relative_to(site) for file in files)
    empty = tmp_path / "empty"
    empty.mkdir()
    for name, success in {"extended_koopmans.py": "agrees with the explicit states", "ccsd.py": "PySCF"}.items():
        shutil.copy(source / "examples" / name, empty)
        printed = run(sys.executable, name, cwd=empty, env=os.environ | {"PYTHONPATH": str(site)})
        assert success in printed
    ours, theirs = (float(line.split()[-1]) for line in printed.splitlines()[-2:])
    assert ours == pytest.approx(theirs, abs=1e-9)
    assert not (site / "generator").exists() and not (site / "templates").exists()
    for folder, installed in FOLDERS.items():
        for file in [*(source / folder).rglob("*.py"), *(source / folder).glob("*.j2")]:
            assert (site / installed / file.relative_to(source / folder)).read_text() == file.read_text()
