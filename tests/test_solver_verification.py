"""The verifier's rows for the assembled solver, and their mutation test."""

import pkgutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from verification import mutate_solver, solver_rows
from verification.__main__ import main
from verification.runtime_targets import ASSEMBLY, SIGMA_BUILD, SPARED
from verification.syntax_mutants import mutants

QUICK = solver_rows.QUICK
SIGMA_TARGET = ":".join(SIGMA_BUILD.rsplit(".", 1))


def test_a_halved_sigma_build_fails_the_verifier(monkeypatch, capsys):
    row, whole = "solver ip: doublet, undamped", pkgutil.resolve_name(SIGMA_BUILD)
    assert not main([row])
    monkeypatch.setattr(SIGMA_BUILD, lambda *args, **kwargs: {k: v / 2 for k, v in whole(*args, **kwargs).items()})
    assert main([row])
    # By its numbers: an exception would be printed after the verdict.
    assert capsys.readouterr().out.endswith("FAILED\n")


def test_the_brute_force_shares_no_code_with_what_it_checks():
    code = "import sys, verification.brute_force; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=Path(__file__).parents[1]).split()
    assert "verification.brute_force" in loaded
    assert not {name.partition(".")[0] for name in loaded} & {"mradc_runtime", "mradc_generated", "generator", "sqa"}


def test_each_target_of_the_mutation_test_exists():
    assert all(mutants(target, SPARED) for target in ASSEMBLY)
    with pytest.raises(LookupError, match="moved or renamed"):
        mutants(SIGMA_TARGET + "_of_old")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_blind_row_fails_the_mutation_test_of_the_solver(capsys):
    chosen = [each for each in mutants(SIGMA_TARGET, SPARED) if each.kind == "sign"][-1:]
    assert not mutate_solver.report(chosen, [QUICK], [QUICK])
    assert "caught: 1" in capsys.readouterr().out
    # The first order has no sigma build.
    assert mutate_solver.report(chosen, [replace(QUICK, method="mr-adc(1)")], [QUICK])
    assert "MISSED: 1" in capsys.readouterr().out


def test_a_pattern_that_matches_no_mutant_is_refused():
    with pytest.raises(SystemExit, match="2"):
        mutate_solver.main(["nothing"])
