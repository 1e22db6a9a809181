"""Gives the command damaged files. Each must end in a result or in one line, within caps on time and memory.

    python -m tests.fuzz --count 1000 --seed 1 [READER ...]

Each case runs in a process of its own, so that a crash of a library counts too. Those that fail are kept.
"""

import argparse
import gc
import os
import resource
import shutil
import signal
import sys
import tempfile
import traceback
from contextlib import chdir
from pathlib import Path
from random import Random

import psutil
from pyscf import gto, mcscf
from pyscf.tools import fcidump

from tests.command import mradc
from tests.mutations import damage_hdf5, damage_json, damage_text
from tests.systems import DATA

CPU_SECONDS, EXTRA_MEMORY = 20, 2 * 10**9
QUICK = "--method 'mr-adc(2)' --nroots 1 --quiet"
RESUME = f"run ../h4.xyz --basis sto-3g --cas 2,2 --casci {QUICK} --checkpoint"
READERS = {
    "geometry": ("water*", damage_text, f"run {{}} --basis sto-3g {QUICK}"),
    "fcidump": ("*.fcidump", damage_text, f"run {{}} --cas 2,2 --casci {QUICK}"),
    "measured": ("measured*", damage_text, "plot ../result.json --measured {} --range 5,25 -o plot.svg"),
    "pyscf": ("*.chk", damage_hdf5, f"run {{}} {QUICK}"),
    "checkpoint": ("stages", damage_hdf5, RESUME + " {}"),
    "result": ("result.h5", damage_hdf5, "show {}"),
    "json": ("result.json", damage_json, "plot {} -o plot.svg"),
}


def write_samples():
    for path in [*DATA.glob("faults/water*"), *DATA.glob("faults/measured*"), DATA / "faults/hubbard.fcidump"]:
        shutil.copy(path, ".")
    atoms = "H 0 0 0\nH 0 0 1\nH 0 0 2.2\nH 0 0 3.2\n"
    Path("h4.xyz").write_text(atoms)
    mf = gto.M(atom=atoms, basis="sto-3g", symmetry="D2h", verbose=0).RHF().run(chkfile="h4.chk")
    mcscf.CASSCF(mf, 2, 2).run(chkfile="h4.chk")
    fcidump.from_scf(mf, "h4.fcidump", molpro_orbsym=True)
    with tempfile.TemporaryDirectory(dir=".") as folder, chdir(folder):
        # This also loads what the cases would each load for themselves.
        assert mradc(f"{RESUME} ../stages --save ../result.h5 --json ../result.json --plot plot.svg").status == 0
    for path in Path("stages").glob("result.*"):
        path.unlink()


def run_case(reader, random):
    """In the folder of the case. Raises if the command does anything but give a result or one line."""
    pattern, damage, command = READERS[reader]
    sample = random.choice(sorted(Path("..").glob(pattern)))
    path = Path((shutil.copytree if sample.is_dir() else shutil.copyfile)(sample, sample.name))
    damage(random.choice(sorted(path.glob("*.h5"))) if path.is_dir() else path, random)
    status, out, err = mradc(command.format(path))
    Path("outcome").write_text(ascii(out + err)[-300:])
    lines = [line for line in err.splitlines() if not line.startswith("mradc: warning: ")]
    assert [line.startswith("mradc: error: ") for line in lines] == [True] * (status == 1), err
    assert "out of memory" not in err and "Unable to allocate" not in err, err
    assert "nan" not in out.split(), out


def capped(reader, name):
    """How the case failed, if it did."""
    Path(name).mkdir()
    if not (pid := os.fork()):
        try:
            os.chdir(name)
            resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS,) * 2)
            resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + EXTRA_MEMORY,) * 2)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            signal.alarm(10 * CPU_SECONDS)
            run_case(reader, Random(name))
        except BaseException:
            Path("failure").write_text(traceback.format_exc(limit=-2))
        finally:
            os._exit(0)
    if status := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]):
        return f"ended with status {status}"
    return failure.read_text() if (failure := Path(name, "failure")).exists() else None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("readers", nargs="*", default=list(READERS), metavar="READER", help=", ".join(READERS))
    parser.add_argument("--count", type=int, default=100, help="cases for each reader")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="print how each case ended")
    arguments, folder, failures = parser.parse_args(), Path(tempfile.mkdtemp(prefix="mradc-fuzz-")), 0
    with chdir(folder):
        write_samples()
        # Or each case would delete PySCF's temporary files of the samples anew.
        gc.collect()
        for reader in arguments.readers:
            for name in (f"case-{reader}-{arguments.seed}-{n}" for n in range(arguments.count)):
                if failure := capped(reader, name):
                    failures += 1
                    print(f"{folder / name}: {failure}", flush=True)
                    continue
                if arguments.verbose:
                    print(name, Path(name, "outcome").read_text(), flush=True)
                shutil.rmtree(name)
    if not failures:
        shutil.rmtree(folder)
    print(f"{failures} of {len(arguments.readers) * arguments.count} cases failed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
