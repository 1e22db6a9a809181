"""The comparison with the paper: cheap cases from scratch, the matching of states, and the stored page."""

import dataclasses
from statistics import fmean

import pytest

from mradc_runtime import MRADC, MRADCWarning
from reproduction import report, run
from reproduction.__main__ import main
from reproduction.cases import METHODS, ROOT, Line, ReproductionError, State, damped, load_cases, read_json
from reproduction.matching import Root, compare, match
from reproduction.results import load_results, stored_rows

CASES = load_cases()
ROWS = stored_rows(CASES)


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    return tmp_path_factory.mktemp("paper")


@pytest.mark.parametrize("name", ["hf-stretched-ea", "c2-ip"])
def test_a_cheap_case_gives_the_papers_values_and_the_stored_ones(name, work):
    case = CASES[name]
    rows, stored = compare(case, run.compute(case, work)), compare(case, load_results()[name])
    for row, kept in zip(rows, stored, strict=True):
        for method in METHODS:
            line, printed = row.ours[method], row.state.paper[method]
            assert (line.energy, line.intensity) == pytest.approx((printed.energy, printed.intensity), abs=0.01)
            assert line.energy == pytest.approx(kept.ours[method].energy, abs=2e-3)
            assert row.by_default[method].energy == pytest.approx(kept.by_default[method].energy, abs=2e-3)


def test_a_run_resumes_and_a_changed_solver_repeats_only_the_roots(work, monkeypatch):
    case = CASES["hf-stretched-ea"]
    first = run.compute(case, work)
    calls = []

    def stop_at_the_second_run(mc, case, method, options):
        calls.append(method if options.get("damping") == 0 else damped(method))
        if len(calls) == 2:
            raise KeyboardInterrupt
        return first[calls[-1]]

    monkeypatch.setattr(run, "lowest_roots", stop_at_the_second_run)
    monkeypatch.setattr(run, "converge", lambda *_: pytest.fail("the CASSCF was repeated"))
    assert run.compute(case, work) == first and not calls
    monkeypatch.setattr(run, "_source_digest", lambda: "changed")
    with pytest.raises(KeyboardInterrupt):
        run.compute(case, work)
    assert run.compute(case, work) == first
    assert calls == [METHODS[0], damped(METHODS[0]), damped(METHODS[0]), METHODS[1], damped(METHODS[1])]


@pytest.mark.parametrize(("name", "solutions"), [("f2-eq-ip", 2), ("c2-ip", 1)])
def test_each_order_starts_from_its_own_recipe(name, solutions, monkeypatch, tmp_path):
    monkeypatch.setattr(run, "reference", lambda case, _: case.recipe.energy)
    monkeypatch.setattr(run, "lowest_roots", lambda energy, *_: [Root("Ag", energy, 1.0)])
    case = CASES[name]
    energies = [roots[0].energy for roots in run.compute(case, tmp_path).values()]
    assert energies[0] == case.recipe.energy
    assert len(set(energies)) == solutions


def test_another_casscf_solution_is_refused(tmp_path):
    case = CASES["hf-stretched-ea"]
    case = dataclasses.replace(case, recipe=dataclasses.replace(case.recipe, energy=-99.95))
    with pytest.raises(ReproductionError, match=r"converged to -99\.9516.* expects -99\.950000"):
        run.compute(case, tmp_path)
    assert not list(tmp_path.iterdir())


def test_states_are_matched_by_symmetry_degeneracy_and_intensity_and_not_by_energy():
    def state(irreps, intensity):
        return State("", tuple(irreps.split()), {"m": Line(10.0, intensity)}, 0.0, None)

    roots = [
        Root("A1", 10.0, 0.0),
        Root("A2", 10.0, 0.0),
        Root("A1", 10.1, 0.1),
        Root("B1", 10.2, 0.9),
        Root("B2", 10.2, 0.9),
        Root("A1", 11.0, 0.9),
        Root("A1", 12.0, 0.8),
        Root("A1", 13.0, 0.0),
    ]
    states = [state("A1", 0.9), state("A1", 0.9), state("A1", 0), state("A1 A2", 0), state("B1 B2", 0.9)]
    assert [line.energy for line in match(states, "m", roots)] == [11.0, 12.0, 13.0, 10.0, 10.2]
    assert match([state("B1", 0.9), state("A1", 0.3)], "m", roots) == [None, None]


def test_every_state_is_stored_and_exactly_the_misses_are_explained():
    assert len(ROWS) == 87
    assert sum(row.agrees for row in ROWS) >= 75
    for row in ROWS:
        assert all(row.ours.values())
        assert row.agrees != bool(row.state.miss and row.case.tried), (row.case.name, row.state.label)


def test_the_copied_tables_give_the_mean_errors_that_the_paper_prints():
    printed = {"EA, equilibrium": 0.09, "EA, stretched": 0.16, "IP, equilibrium": 0.31, "IP, stretched": 0.25}
    for title, error in printed.items():
        _, errors = report.shci_errors(report.by_table(ROWS)[title], "mr-adc(2)-x")
        assert fmean(map(abs, errors)) == pytest.approx(error, abs=0.007)


def test_the_page_is_up_to_date():
    assert (ROOT / "docs" / "paper.md").read_text(encoding="utf-8") == report.page(ROWS)


def test_an_unknown_case_or_format_is_refused(capsys, tmp_path):
    with pytest.raises(SystemExit):
        main(["water"])
    assert "no case 'water': choose from hf-eq-ea" in capsys.readouterr().err
    (tmp_path / "new.json").write_text('{"format_version": 2}')
    with pytest.raises(ReproductionError, match="format version 2"):
        read_json(tmp_path / "new.json")


def test_ill_determined_amplitude_of_stretched_cs_warns(tmp_path):
    # It gives two spurious (2)-X roots, and the amplitudes are the same at every order.
    mc = run.reference(CASES["cs-stretched-ea"], tmp_path)
    with pytest.warns(MRADCWarning, match=r"nearly vanish.*use damping=0\.01"):
        undamped = MRADC(mc, method="mr-adc(0)", method_type="ea", nci=2, damping=0).kernel(nroots=1)
    assert any("class [-2]" in message for message in undamped.warnings)
    assert not MRADC(mc, method="mr-adc(0)", method_type="ea", nci=2).kernel(nroots=1).warnings
