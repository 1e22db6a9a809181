"""`make accuracy` on its cheapest points, and the ways in which it fails."""

from dataclasses import replace

import pytest

from accuracy import __main__ as command
from accuracy import curves, stability
from accuracy.points import State, load_points

POINTS = load_points()
BEH2 = POINTS["beh2-2.5"]


@pytest.fixture
def run_curves(monkeypatch, tmp_path, capsys):
    def run(point):
        monkeypatch.setattr(command, "load_points", lambda: {point.id: point})
        status = command.main(["curves", "--plot", str(tmp_path / "curves.png")])
        return status, [line for line in capsys.readouterr().out.splitlines() if line.startswith(("MISSED", "FAILED"))]

    return run


def test_a_stretched_point_meets_the_targets(run_curves, tmp_path):
    assert run_curves(BEH2) == (0, [])
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_a_wrong_or_missing_line_fails(run_curves, monkeypatch):
    first, _, *attached = BEH2.states
    roots = [replace(first, energy=first.energy - 0.4), *attached]
    monkeypatch.setattr(curves, "lowest_roots", lambda _, kind, *__, **___: [r for r in roots if r.kind == kind])
    assert run_curves(BEH2) == (
        1,
        [
            "MISSED  ionization at (2)-X, mean absolute error: 0.4 eV, limit 0.12",
            "MISSED  ionization at (2)-X, worst error: 0.4 eV, limit 0.3",
            "MISSED  missing at either order: 1 lines, limit 0",
        ],
    )


def test_another_casscf_solution_fails(run_curves):
    status, (failure,) = run_curves(replace(BEH2, e_casscf=-15.6))
    assert status == 1 and "ended at -15.626144 Eh, not at -15.600000" in failure


def test_a_line_is_matched_by_symmetry_and_intensity_and_not_by_energy():
    roots = [State("ip", *root) for root in [("B1", 8, 0.9), ("A1", 9, 0.3), ("A1", 9.5, 0.4), ("A1", 10, 0.9)]]
    assert curves.match(State("ip", "A1", 10, 0.9), roots).energy == 9.5
    assert curves.match(State("ip", "B2", 10, 0.9), roots) is None


def test_a_jump_fails_the_stretch_and_a_parabola_does_not(monkeypatch):
    def roots(point, kind, *_, **__):
        return [State(kind, "A1", 10 * point.distance**2 + 0.02 * (kind == "ea" and point.distance > 1.5), 1)]

    monkeypatch.setattr(stability, "casscf", lambda point: point)
    monkeypatch.setattr(stability, "lowest_roots", roots)
    assert [target.is_met for target in stability.stretch()] == [True, False]


def test_the_threshold_does_not_move_the_roots():
    (target,) = stability.threshold()
    assert target.is_met
