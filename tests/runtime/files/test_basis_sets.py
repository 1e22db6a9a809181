"""Basis sets from a file and from the Basis Set Exchange."""

from pathlib import Path

import basis_set_exchange as exchange
import numpy as np
import pytest
from pyscf import gto

from mradc_runtime.files.xyz import Frame
from mradc_runtime.workflow.molecule import build_molecule
from mradc_runtime.workflow.settings import Settings
from tests.command import assert_refused, column, computed, folder  # noqa: F401

HI = Frame(("H", "I"), np.array([[0, 0, 0], [0, 0, 1.6]]))
H2 = Frame(("H", "H"), np.array([[0, 0, 0], [0, 0, 0.74]]))
HYDROGEN = "H S\n 1.3 0.4\n 0.2 0.7\nH P\n 0.8 1\n"


def built(frame=HI, **keywords):
    return build_molecule(frame, Settings.from_keywords({"symmetry": False, **keywords}))


def levels(mol):
    """They show the functions and the core potential, in any order."""
    mf = mol.RHF()
    return mf.eig(mf.get_hcore(), mf.get_ovlp())[0]


def written(name, layout="nwchem", elements=("H", "I"), path="basis.txt"):
    Path(path).write_text(exchange.get_basis(name, list(elements), fmt=layout))
    return path


@pytest.mark.parametrize("layout", ["nwchem", "gaussian94", "turbomole", "gamess_us", "cfour", "json", "demon2k"])
def test_a_file_gives_the_basis_and_the_core_potential_of_its_name(layout):
    assert levels(built(basis=written("def2-svp", layout))) == pytest.approx(levels(built(basis="def2-svp")), abs=1e-5)


def test_a_spectrum_from_a_file_is_that_of_the_name_and_a_changed_file_is_noticed():
    job = "run water.xyz --method mr-adc(1) --nroots 2 --basis"
    from_file = f"{job} {written('6-31g', elements='HO', path='a=b,c.nw')} --checkpoint kept"
    assert column(computed(from_file)) == pytest.approx(column(computed(f"{job} 6-31g")), abs=1e-6)
    written("3-21g", elements="HO", path="a=b,c.nw")
    assert_refused(from_file, "made with another basis")


def test_a_file_serves_one_element_or_only_the_core_potential():
    Path("mine").write_text(HYDROGEN)
    mol = built(basis={"default": "def2-svp", "H": Path("mine")}, ecp=written("def2-ecp", elements="I"))
    assert (mol.aoslice_by_atom()[0, 3], mol.nelectron) == (4, 26)


def test_a_worker_needs_no_file():
    Path("mine").write_text(HYDROGEN)
    settings = Settings.from_keywords({"basis": "mine"})
    Path("mine").unlink()
    assert build_molecule(H2, settings).nao == 8


def test_nwchem_files_need_no_extra_and_the_rest_names_it(monkeypatch):
    written("sto-3g", "gaussian94", "HO")
    Path("mine").write_bytes(("# mine\n" + HYDROGEN.replace("1.3", "0.13D+01")).replace("\n", "\r\n").encode("utf-16"))
    monkeypatch.setattr("mradc_runtime.files.basis._exchange", lambda: None)
    assert built(H2, basis="mine").bas_exp(0).tolist() == [1.3, 0.2]
    for name in ("basis.txt", "nonsense"):
        assert_refused(f"run water.xyz --basis {name}", "mradc[bse]")


@pytest.mark.parametrize(
    ("name", "symbol", "electrons"),
    [
        ("MIDI!", "Cl", 17),
        ("pcseg-1", "O", 8),
        ("jun-cc-pV(D+d)Z", "S", 16),
        ("dhf-SVP", "I", 25),
        ("def2-SVP", "Yb", 42),
    ],
)
def test_names_of_the_exchange(name, symbol, electrons):
    mol = built(Frame((symbol,), np.zeros((1, 3))), basis=name, spin=electrons % 2)
    shells = gto.parse(exchange.get_basis(name, [symbol], fmt="nwchem", header=False).split("END")[0], symbol)
    assert (mol.nelectron, mol.nao) == (electrons, gto.M(atom=symbol, basis=shells, spin=None).nao)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HYDROGEN, "no functions for O"),
        (HYDROGEN + "O S\n", "line 6: no numbers follow"),
        (HYDROGEN + "O S\n 1 0.5\n 2\n", "line 6: each row"),
        (HYDROGEN + "O S\n -1 1\n", "positive exponent"),
        (HYDROGEN + "O S\n 1 1\n", "no core functions for O"),
        (HYDROGEN + "O S\n 1,5 1\n", "line 7: '1,5 1'"),
        ('BASIS "ao basis"\n' + HYDROGEN, "lacks its last END"),
        (f"BASIS\n{HYDROGEN}END\n" * 2, "a second basis set"),
        ("3\n\nO 0 0 0\n", "no basis set in a known format"),
    ],
)
def test_a_faulty_file_is_refused(text, cause):
    Path("mine").write_text(text)
    assert_refused("run water.xyz --basis mine", cause)


def test_a_missing_file_and_an_ignored_truncation_are_refused():
    assert_refused("run water.xyz --basis sets/mine.nw", "no such file")
    assert_refused("run water.xyz --basis sapporo-dzp@1s", "is unknown")


def test_no_reader_may_take_only_part_of_a_file():
    Path("mine").write_text("my basis\n" + exchange.get_basis("def2-svp", ["H", "I"], fmt="nwchem"))
    assert_refused("run water.xyz --basis mine", "line 1: 'my basis'")
    assert_refused(f"run water.xyz --basis {written('def2-svp', 'libmol')}", "no basis set in a known format")
