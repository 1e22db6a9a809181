"""The verifier's own parts. `make verify` and `make mutate` run it in full."""

import random
import re

import numpy as np
import pytest
from pyscf import fci

from mradc_generated.ip import m_c_caa, m_caa_cca
from verification import active, kernel_rows, mutate, term_rows
from verification.__main__ import all_rows, main, report
from verification.determinants import Determinants, SpinFree
from verification.rows import Row, generated_kernels
from verification.system import SYSTEMS, System

TINY = System(na=3, nk=1, nl=1, nv=1, electrons=3, twice_spin=1, seed=0)
TINY_ROWS = {row.name: row for row in kernel_rows.rows(dict.fromkeys(SYSTEMS, [TINY]))}


def test_determinant_reference_has_the_spectrum_of_pyscf():
    h, eri = TINY.argument("h_aa"), TINY.argument("eri_aaaa")
    ours = [active.multiplets(SpinFree(h, eri / 2), 3, twice_spin)[0] for twice_spin in (1, 3)]
    theirs, _ = fci.direct_spin1.kernel(h.copy(), eri.copy(), 3, (2, 1), nroots=9)
    np.testing.assert_allclose(np.sort(np.concatenate(ours)), theirs, rtol=0, atol=1e-12)


def test_exponential_of_a_rotation_is_orthogonal():
    space, rotation = Determinants(TINY.norb, 7, [1]), TINY.rotation("t1")
    vector = TINY.random("vector", len(space.bits))
    rotated = space.exponential(rotation, vector)
    assert abs(rotated - vector).max() > 0.1
    assert rotated @ rotated == pytest.approx(vector @ vector, rel=1e-12)
    np.testing.assert_allclose(space.exponential(-1 * rotation, rotated), vector, rtol=0, atol=1e-11)


def test_one_kernel_of_each_kind_passes():
    kinds = (
        r"densities.(dm2|wion)|cvaa.(dressing|koopmans|rhs2_chains)|m_ion_ion.m2|ea.m_vva_vva|ip.g_caa|cvs_ip.kla.t2"
    )
    rows = [row for name, row in TINY_ROWS.items() if re.search(kinds, name)]
    assert len(rows) == 11
    assert not report(rows)


def test_each_kernel_has_one_row():
    names = [row.name for row in all_rows() if row.section == "determinants"]
    assert sorted(name for name in names if " " not in name) == sorted(generated_kernels())
    assert generated_kernels().keys() <= TINY_ROWS.keys()


def test_a_kernel_without_a_row_fails(monkeypatch, capsys):
    def m2():
        pass

    m2.__module__ = m_c_caa.__name__
    monkeypatch.setattr(m_c_caa, "m2", m2, raising=False)
    assert main(["determinants ip.m_c_caa.m2"])
    assert re.search(r"ip\.m_c_caa\.m2 .*FAILED.*nothing checks", capsys.readouterr().out)


@pytest.mark.parametrize("errors", [list, lambda: [0.0, np.nan], lambda: [1 / 0], lambda: [0.0, 2e-9]])
def test_a_row_fails_unless_it_measures_small_errors(errors):
    assert report([Row("section", "name", 1e-9, errors)])


def test_a_wrong_coefficient_fails_its_own_block_alone(capsys):
    rows = [row for name, row in TINY_ROWS.items() if name.startswith("ip.m_c_")]
    with mutate.mutate(m_c_caa.m1, random.Random(0), swap=False).installed():
        assert report(rows)
    assert set(re.findall(r"(\S+) .*FAILED", capsys.readouterr().out.replace("determinants", ""))) == {"ip.m_c_caa.m1"}
    assert not report(rows)


def test_a_mutant_reaches_the_parts_of_a_long_kernel():
    mutants = (mutate.mutate(m_caa_cca.m1, random.Random(seed), swap=False) for seed in range(10))
    mutant = next(each for each in mutants if each.function is not m_caa_cca.m1)
    with mutant.installed():
        assert report([TINY_ROWS["ip.m_caa_cca.m1"]])
    assert not report([TINY_ROWS["ip.m_caa_cca.m1"]])


def test_plain_terms_notice_a_wrong_coefficient():
    (row,) = (row for row in term_rows.rows() if row.name == "ip.m_c_caa.m1")
    assert not report([row])
    with mutate.mutate(m_c_caa.m1, random.Random(0), swap=False).installed():
        assert report([row])


def test_the_rows_of_the_4_rdm_pass_know_the_spin_projector():
    assert not main(["4-RDM pass ip_multiplets.m_vaa_cva"])


def test_a_blind_row_fails_the_mutation_test(capsys):
    assert not mutate.report([m_c_caa.m1], list(TINY_ROWS.values()), count=8, seed=0)
    assert mutate.report([m_c_caa.m1], [Row("determinants", "ip.m_c_caa.m1", 1e-7, lambda: [0.0])], count=8, seed=0)
    assert "MISSED\n" in capsys.readouterr().out


def test_the_mutation_test_reaches_the_kernels_of_one_spin():
    kernel = generated_kernels()["ip_multiplets.m_c_caa.m1"]
    assert not mutate.report([kernel], list(TINY_ROWS.values()), count=2, seed=0)


@pytest.mark.parametrize(("command", "arguments"), [(main, ["("]), (main, ["nothing"]), (mutate.main, ["nothing"])])
def test_a_bad_pattern_is_refused(command, arguments):
    with pytest.raises(SystemExit, match="2"):
        command(arguments)
