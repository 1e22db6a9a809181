"""Trees of control groups as SLURM and containers lay them out."""

import math

import pytest

from mradc_runtime.base import cgroup
from mradc_runtime.ensemble import cluster

V1, V2 = "memory.limit_in_bytes", "memory.max"


@pytest.mark.parametrize(
    ("membership", "root", "files", "expected"),
    [
        (
            "0::/slurm/job/step",
            "/",
            {f"slurm/job/{V2}": 8000, f"slurm/job/step/{V2}": "max", f"slurm/{V2}": 9000},
            8000,
        ),
        ("0::/job", "/", {f"job/{V2}": 8000, "job/memory.high": 7000, "job/memory.low": 1, f"other/{V2}": 1}, 7000),
        ("5:cpu:/x\n4:memory:/job/step\n0::/", "/", {V1: 2**63, f"job/step/{V1}": 6000, f"x/{V1}": 1}, 6000),
        ("4:memory:/docker/abc/inner", "/docker/abc", {V1: 9000, f"inner/{V1}": 5000}, 5000),
        ("0::/job", "/", {f"job/{V2}": "max"}, math.inf),
        ("not a table", "/", {}, math.inf),
    ],
)
def test_limit(membership, root, files, expected, tmp_path):
    for name, content in files.items():
        (tmp_path / "tree" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "tree" / name).write_text(f"{content}\n")
    kind = "cgroup" if "memory" in membership else "cgroup2"
    (tmp_path / "cgroup").write_text(membership + "\n")
    (tmp_path / "mountinfo").write_text(
        f"1 0 8:1 / / rw - ext4 /dev/sda rw\n2 1 0:9 {root} {tmp_path}/tree rw shared:4 - {kind} cgroup rw\n"
    )
    assert cgroup.memory_limit(tmp_path) == expected


def test_system_without_control_groups(tmp_path):
    assert cgroup.memory_limit(tmp_path) == math.inf


def test_an_ensemble_keeps_within_the_limit(monkeypatch):
    monkeypatch.setattr(cgroup, "memory_limit", lambda: 1e8)
    assert cluster.machine_memory() == pytest.approx(70)
