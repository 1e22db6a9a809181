"""Many geometries, on a real scheduler with two worker processes."""

import json
import os
import shutil
import signal
import time
from importlib import import_module
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
from scipy.spatial.transform import Rotation

from examples.water_vibrations import sample
from mradc_runtime import MRADCWarning, run_ensemble
from mradc_runtime.ensemble import cluster
from mradc_runtime.ensemble.averaging import Mean
from mradc_runtime.ensemble.following import Follower, Roots
from mradc_runtime.ensemble.frames import as_frames, weights_of
from mradc_runtime.ensemble.projection import Template, active_overlap, overlap_power
from mradc_runtime.workflow.active_space import Space
from tests.command import assert_refused, column, computed, folder, mradc, start  # noqa: F401
from tests.systems import DATA, WATER, mean_field

FLAGS = "--basis sto-3g --cas 4,4 --casci --nroots 3"
SETTINGS = {"basis": "sto-3g", "cas": (4, 4), "casci": True, "nroots": 3}


@pytest.fixture(scope="module")
def client():
    # Any restart of a worker then counts as slow, as on a busy machine.
    impatient = {"distributed.scheduler.allowed-failures": 1, "distributed.deploy.lost-worker-timeout": "10ms"}
    with dask.config.set(impatient), cluster.local_client(2, 1) as client:
        yield client


def water(n):
    """Stretched, without its second mirror plane, and turned at random."""
    positions = [[0, 0, 0], [0, 0.76 + 0.02 * n, 0.59], [0, -0.76, 0.59 + 0.01 * n]]
    return list(zip("OHH", Rotation.random(random_state=n).apply(positions).tolist(), strict=True))


def write_frames(frames, titles=None, name="frames.xyz"):
    with open(name, "w") as file:
        for atoms, title in zip(frames, titles or [""] * len(frames), strict=True):
            print(len(atoms), title, *(f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in atoms), sep="\n", file=file)


def frame_files(name="runs"):
    return {path.name: path.stat().st_mtime_ns for path in Path(name).glob("frame-*.h5")}


def test_local_cluster_listens_on_loopback_only(client):
    pids = client.run(os.getpid).values()
    assert len({os.getpid(), *pids}) == 3
    sockets = [each for pid in (os.getpid(), *pids) for each in psutil.Process(pid).net_connections()]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("flags", "tolerance"),
    [
        (FLAGS + " --window 0,25 --fwhm 2 --nci 20", 1e-6),
        ("--basis 6-31g --cas 4,4 --active 3,4,6,7 --nroots 3", 2e-5),
        (FLAGS + " --charge 1 --spin 1 --cas 5,4 --damping 0.2", 1e-6),
    ],
)
def test_frames_equal_single_runs(flags, tolerance, client):
    write_frames([water(0), water(2)], ["weight=1", "step 2, Weight: 3"])
    ensemble = computed(f"ensemble frames.xyz {flags} --scheduler {client.scheduler.address} --curve mean.csv")
    assert [frame["frame"] for frame in ensemble["frames"]] == [1, 2]
    assert min(frame["active_overlap"] for frame in ensemble["frames"]) > 0.98

    grid, mean, error = np.loadtxt("mean.csv", delimiter=",", skiprows=1).T
    curves = []
    for n, frame in zip((0, 2), ensemble["frames"], strict=True):
        write_frames([water(n)], name="one.xyz")
        single = computed(f"run one.xyz {flags} --curve one.csv --range {grid[0]},{grid[-1]}")
        assert set(single) < set(frame)
        assert frame["inputs"]["geometry"] == single["inputs"]["geometry"]
        np.testing.assert_allclose(column(frame), column(single), rtol=0, atol=tolerance)
        np.testing.assert_allclose(column(frame, "intensity"), column(single, "intensity"), atol=1e-4)
        curves.append(np.interp(grid, *np.loadtxt("one.csv", delimiter=",", skiprows=1).T))
    np.testing.assert_allclose(mean, (curves[0] + 3 * curves[1]) / 4, atol=0.01)
    assert error.max() > 0.05 * abs(curves[0] - curves[1]).max()


def test_frames_of_orca(client):
    path = DATA / "faults" / "water-orca.allxyz"
    document = computed(f"ensemble {path} --basis sto-3g --scheduler {client.scheduler.address} --out runs")
    assert len(document["frames"]) == len(frame_files()) == 2


def test_broken_frames_are_named_and_the_rest_go_on(client):
    coincident, other = [("O", (0, 0, 0)), ("H", (0, 0, 1)), ("H", (0, 0, 1))], [("H", (0, 0, 0)), ("H", (0, 0, 1))]
    write_frames([coincident, water(0), other, water(1)])
    line = f"ensemble frames.xyz {FLAGS} --scheduler {client.scheduler.address} --out runs --json all.json --plot a.png"
    status, out, err = mradc(line)
    assert status == 4
    assert "frame 1 failed: atoms 2 (H) and 3 (H) coincide" in err
    assert "frame 3 failed: its atoms are not those" in err
    assert "2 of 4 frames" in out
    frames = json.loads(Path("all.json").read_text())["frames"]
    assert [("roots" in frame, frame["error"] is None) for frame in frames] == [(False, False), (True, True)] * 2
    assert Path("a.png").exists()


def test_unconverged_frame_fails_and_can_be_given_more_cycles(client):
    with pytest.warns(MRADCWarning, match="frame 1 failed: the spectrum has not converged"):
        result = run_ensemble([water(0)], "runs", client=client, basis="cc-pvdz", nroots=1, max_cycle=1)
    with pytest.raises(ValueError, match="frame 1 failed"):
        result.frame(0)
    assert run_ensemble([water(0)], "runs", client=client, basis="cc-pvdz", nroots=1).frame(0).converged.all()


def test_second_run_computes_only_what_is_missing(client):
    frames = [water(n) for n in range(4)]
    first = run_ensemble(frames[:3], "runs", client=client, **SETTINGS)
    Path("runs/frame-00002.h5").write_text("damaged")
    before = frame_files()
    second = run_ensemble(frames, "runs", client=client, weights=[1, 2, 0, 1], **SETTINGS)
    assert sorted(name for name, _ in frame_files().items() - before.items()) == ["frame-00002.h5", "frame-00004.h5"]
    assert [row["energy_ev"] for row in second.rows[:9]] == pytest.approx([row["energy_ev"] for row in first.rows])
    lowest = [row["energy_ev"] for row in second.rows[::3]]
    assert second.bands()[0]["energy_ev"] == pytest.approx(np.average(lowest, weights=[1, 2, 0, 1]))
    assert second._repr_html_().count("<tr>") == 4

    write_frames(frames)
    assert "getting the workers" not in mradc(f"ensemble frames.xyz {FLAGS} --out runs --fwhm 1").err
    assert_refused(f"ensemble frames.xyz {FLAGS} --out runs --basis 6-31g", "made with another basis")
    assert_refused(f"ensemble frames.xyz {FLAGS} --out runs --damping 0", "made with another damping")
    assert_refused(f"ensemble frames.xyz {FLAGS} --out runs --reference 2", "made with another reference frame")
    write_frames([water(0), water(5)])
    assert_refused(f"ensemble frames.xyz {FLAGS} --out runs", "another geometry than frame 2")


def test_folder_of_format_1_goes_on_undamped(client):
    shutil.copytree(DATA / "format1" / "ensemble", "runs")
    before, flags = frame_files(), f"{FLAGS} --nci 10"
    write_frames([water(2)], name="one.xyz")
    Path("frames.xyz").write_text(Path("water.xyz").read_text() + Path("one.xyz").read_text())
    line = f"ensemble frames.xyz {flags} --out runs --scheduler {client.scheduler.address}"
    assert_refused(f"{line} --damping 0.01", "made with another damping")
    ensemble = computed(line)
    assert before.items() < frame_files().items()
    assert [each["damping"] for each in (ensemble, *ensemble["frames"])] == [0, 0, 0]
    for frame, name in zip(ensemble["frames"], ("water.xyz", "one.xyz"), strict=True):
        np.testing.assert_allclose(column(frame), column(computed(f"run {name} {flags} --damping 0")), atol=1e-6)
    _, out, err = mradc(line)
    assert "damping 0 Eh" in out
    assert "begun by mradc 0.1.0, so it goes on with --damping 0" in err


def test_scan_follows_states_through_a_crossing(client):
    """As water closes its angle, the ionizations of 3a1 and 1b2 change places."""
    halves = [(0.96 * np.sin(angle / 2), 0.96 * np.cos(angle / 2)) for angle in np.radians([100, 85, 70, 55])]
    write_frames([[("O", (0, 0, 0)), ("H", (0, y, z)), ("H", (0, -y, z))] for y, z in halves])
    flags = f"{FLAGS} --cas 6,5 --scheduler {client.scheduler.address}"
    scan = computed(f"ensemble frames.xyz {flags} --distance 2,3 --plot scan.svg --csv scan.csv")
    assert [column(frame, "state").tolist() for frame in scan["frames"]][::3] == [[1, 2, 3], [1, 3, 2]]
    roots = [root for frame in scan["frames"] for root in frame["roots"]]
    assert len({(root["state"], root["irrep"]) for root in roots}) == 3
    assert min(root["dyson_overlap"] for root in roots[3:]) > 0.95
    assert len(Path("scan.csv").read_text().splitlines()) == 13


@pytest.mark.parametrize(("name", "picture"), [("n2_dissociation", "scan.png"), ("water_vibrations", "spectrum.png")])
@pytest.mark.filterwarnings("ignore:.*(strongly correlated|has changed)")
def test_examples_in_a_minimal_basis(name, picture, client, monkeypatch):
    def small(*arguments, **settings):
        return run_ensemble(*arguments, **settings | {"basis": "sto-3g", "casci": True, "nci": 6, "client": client})

    monkeypatch.setattr(example := import_module("examples." + name), "run_ensemble", small)
    example.main("runs", "2")
    assert len(frame_files()) == 2
    assert Path("runs", picture).exists()


def test_vibrations_have_the_zero_point_amplitude():
    bonds = [np.linalg.norm(np.subtract(frame[1][1], frame[0][1])) for frame in sample(2000)]
    # A harmonic O-H oscillator of 4000 / cm has an amplitude of 0.067 Angstrom.
    assert np.std(bonds) == pytest.approx(0.067, abs=0.004)


def test_changed_active_space_is_flagged(client):
    """The active bond of LiH is to atom 2, whose place atom 3 takes in the second frame."""
    heights = (0, 1.6, 5, 5.75), (0, 5, 1.6, 5.75)
    frames = [[(symbol, (0, 0, z)) for symbol, z in zip(("Li", *"HHH"), each, strict=True)] for each in heights]
    with pytest.warns(MRADCWarning) as caught:
        result = run_ensemble(frames, "runs", client=client, **SETTINGS | {"cas": (2, 2), "nroots": 1})
    assert str(caught[0].message).startswith("frame 2: the active space has changed")
    assert result.changed == [1]
    assert result.overlaps[0] == pytest.approx(1, abs=1e-4)


def test_overlap_sees_one_exchanged_orbital():
    mf = mean_field(WATER, "sto-3g")
    template = Template(None, Space(3, 3, (2, 2)), None, overlap_power(mf.mol, 0.5) @ mf.mo_coeff[:, 3:6])
    assert active_overlap(mf.mol, mf.mo_coeff[:, [0, 1, 2, 5, 3, 4, 6]], template) == pytest.approx(1)
    assert active_overlap(mf.mol, mf.mo_coeff[:, [0, 1, 3, 2, 4, 5, 6]], template) == pytest.approx(0, abs=1e-8)


def test_interrupted_run_resumes(client):
    write_frames([water(n) for n in range(6)])
    with start(f"ensemble frames.xyz {FLAGS} --workers 2 --out runs") as process:
        while not frame_files() and process.poll() is None:
            time.sleep(0.01)
        workers = psutil.Process(process.pid).children()
        os.killpg(process.pid, signal.SIGINT)
        err = process.stderr.read()
    assert process.returncode == 130
    assert [line for line in err.splitlines() if not line.startswith("[")] == [
        "mradc: interrupted: the same command resumes the run"
    ]
    assert all(each.status() == "zombie" for each in psutil.wait_procs(workers, timeout=2)[1])
    before = frame_files()
    assert 0 < len(before) < 6
    resumed = computed(f"ensemble frames.xyz {FLAGS} --scheduler {client.scheduler.address} --out runs")
    assert before.items() < frame_files().items()
    assert [len(frame["roots"]) for frame in resumed["frames"]] == [3] * 6


def test_killed_worker_loses_no_frame(client):
    victim, frames = next(iter(client.run(os.getpid).values())), [water(n) for n in range(6)]

    def kill(_, detail):
        if detail == "1 of 6":
            os.kill(victim, signal.SIGKILL)

    result = run_ensemble(frames, "runs", client=client, progress=kill, **SETTINGS)
    client.wait_for_workers(2, timeout=120)
    assert victim not in client.run(os.getpid).values()
    assert (result.failures, len(result.rows), len(frame_files())) == ({}, 18, 6)


def test_task_that_kills_every_worker_fails_alone(client):
    harmless = int(signal.SIGURG)
    tasks = enumerate([(harmless,), (int(signal.SIGKILL),), (harmless,), (harmless,)])
    causes = {number: cause for number, _, cause in cluster.outcomes(client, signal.raise_signal, tasks)}
    assert "worker died" in causes.pop(1)
    assert causes == {0: None, 2: None, 3: None}


def test_bad_scheduler_address():
    assert "error: no Dask scheduler answers" in mradc(f"ensemble water.xyz {FLAGS} --scheduler nonsense://").err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--basis nonsense", "is unknown"),
        ("--cas 4,40", "does not fit"),
        ("--reference 3", "count from 1 to 2"),
        ("--reference frames.xyz", "must be one geometry"),
        ("--distance 1,4", "two different atoms"),
        ("--workers 0", "at least 1"),
        ("--workers 2 --max-memory 500", "2 worker(s) divide 500 MB"),
        ("--json missing/all.json", "does not exist"),
        ("--out water.xyz", "as the output folder"),
    ],
)
def test_bad_flags(flags, cause):
    write_frames([water(0), water(1)])
    assert_refused(f"ensemble frames.xyz {FLAGS} {flags}", cause)


@pytest.mark.parametrize(
    ("titles", "cause"),
    [(["weight=1", ""], "frame 2 has no weight"), (["weight=x"] * 2, "frame 1 has"), (["weight=0"] * 2, "all zero")],
)
def test_bad_weights(titles, cause):
    write_frames([water(0), water(1)], titles)
    with pytest.raises(ValueError, match=cause):
        weights_of(as_frames("frames.xyz"), None)


def test_sampling_error_is_the_scatter_of_the_mean():
    samples = 500 + np.random.default_rng(0).normal(size=(30, 4000))
    equal, weighted = Mean(), Mean()
    for n, values in enumerate(samples):
        equal.add(values, 2.0)
        weighted.add(values, n + 1.0)
    np.testing.assert_allclose(equal.deviation, samples.std(axis=0, ddof=1))
    np.testing.assert_allclose(equal.error, samples.std(axis=0, ddof=1) / np.sqrt(30))
    np.testing.assert_allclose(weighted.value, np.average(samples, axis=0, weights=range(1, 31)))
    assert np.sqrt((weighted.error**2).mean()) == pytest.approx(weighted.value.std(), rel=0.04)


def test_following_without_labels():
    def states(energies, orbitals):
        common = {"type": "ip", "irrep": None, "multiplicity": None}
        rows = [
            common | {"energy_hartree": e, "intensity": np.dot(d, d)} for e, d in zip(energies, orbitals, strict=True)
        ]
        return [state for state, _ in follower.follow(Roots(rows, np.array(orbitals, dtype=float).T))]

    follower, x, y, z, w = Follower(), *0.9 * np.eye(4)
    assert states([0.1, 0.2, 0.2, 0.3], [x, y, z, x / 4]) == [1, 2, 3, 4]
    # The degenerate pair mixes, and comes down below the first state, which keeps its satellite.
    assert states([0.1, 0.1, 0.2, 0.3], [0.8 * y + 0.6 * z, 0.8 * z - 0.6 * y, -x, x / 4]) == [2, 3, 1, 4]
    assert states([0.1, 0.1, 0.2, 0.3], [y, z, w, x]) == [2, 3, 5, 1]


def test_each_band_and_state_of_an_open_shell_has_its_spin(client):
    # As the bond of OH stretches, the triplet Π of its ion comes down through the singlet Δ.
    frames = [[("O", (0, 0, 0)), ("H", (0, 0, distance))] for distance in (0.97, 2.2)]
    settings = {"basis": "sto-3g", "spin": 1, "cas": (5, 4), "method": "mr-adc(1)", "nci": 20, "nroots": 3}
    result = run_ensemble(frames, "runs", client=client, **settings)
    assert [row["multiplicity"] for row in result.rows] == [3, 1, 1, 3, 3, 3]
    assert [band["multiplicity"] for band in result.bands()] == [3, None, None]
    assert [line.split()[2] for line in result.table().splitlines()[2:]] == ["3", "varies", "varies"]
    assert result.table(scan=True).splitlines()[1].split()[2:] == ["1:³Σ⁻", "2:¹Δ", "3:¹Δ", "4:³Π", "5:³Π"]
    assert result.plot_scan().legends[0].texts[0].get_text() == "1: ³Σ⁻"
    assert "spins averaged" in run_ensemble(frames[:1], "mean", client=client, multiplets=False, **settings).table()
