"""`mradc run` against the library, and what it refuses."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from pyscf.data.nist import BOHR, HARTREE2EV
from pyscf.tools import fcidump

from mradc_runtime import MRADC, load
from mradc_runtime.base.options import OPTION_NAMES
from mradc_runtime.cli.display import in_flags
from tests.command import WATER_XYZ, assert_refused, column, computed, folder, mradc  # noqa: F401
from tests.systems import N2, WATER, casci, mean_field

SMALL = "--basis sto-3g --cas 4,4 --casci --nroots 3"


def assert_roots(document, mc, tolerance=1e-6, **options):
    expected = MRADC(mc, **options).kernel(len(document["roots"]))
    assert document["energies"] == [root["energy_hartree"] for root in document["roots"]]
    assert document["spec_factors"] == [root["intensity"] for root in document["roots"]]
    np.testing.assert_allclose(column(document), expected.energies, rtol=0, atol=tolerance)
    assert column(document, "intensity").sum() == pytest.approx(expected.spec_factors.sum(), abs=100 * tolerance)


def write_xyz(name, atom):
    Path(name).write_text(atom.replace(";", "\n"))


def test_casscf_with_table():
    status, out, err = mradc("run water.xyz --basis 6-31g --cas 4,4 --active 3,4,6,7 --nroots 4 --json w.json")
    assert status == 0
    assert "] CASSCF\n" in err
    assert "\x1b" not in out + err
    assert "E(N-1) - E(N) / eV" in out
    assert "natural occupations: 1.97" in out
    document = json.loads(Path("w.json").read_text())
    mc = mcscf.CASSCF(mean_field(WATER, "6-31g"), 4, 4).set(conv_tol=1e-11)
    assert_roots(document, mc.run(mc.sort_mo([3, 4, 6, 7])), 2e-5)
    assert column(document, "irrep").tolist()[:3] == ["B1", "A1", "B2"]
    assert column(document, "orbital").tolist()[:3] == ["1b1", "3a1", "1b2"]
    assert column(document, "kind").tolist() == ["main", "main", "main", "satellite"]
    np.testing.assert_allclose(column(document, "energy_ev"), column(document) * HARTREE2EV)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--type ea --method mr-adc(2) --nci 4", {"method_type": "ea", "method": "mr-adc(2)", "nci": 4}),
        ("--type cvs-ip --ncvs 1", {"method_type": "cvs-ip", "ncvs": 1}),
        ("--frozen 1,2 --eta-s 1e-4 --no-symmetry", {"frozen": [0, 1], "eta_s": 1e-4}),
        ("--auxbasis def2-svp-ri", {"auxbasis": "def2-svp-ri"}),
    ],
)
@pytest.mark.filterwarnings("ignore:the frozen orbitals")
def test_options(flags, options):
    assert_roots(computed(f"run water.xyz {SMALL} {flags}"), casci(WATER, "sto-3g", 4, 4), **options)


def test_each_option_has_a_flag():
    text = mradc("run --help").out
    assert [name for name in OPTION_NAMES if "--" + name.replace("_", "-") not in text] == ["progress"]


def test_hamiltonian_flags():
    Path("oh.xyz").write_text(f"O 0 0 0\nH 0 0 {0.97 / BOHR}")
    flags = "--basis 6-31g,h=sto-3g --unit bohr --charge 1 --spin 2 --x2c --density-fit --threads 1 --memory 3GB"
    document = computed(f"run oh.xyz {flags} --cas 4,4 --casci --nroots 3")
    mol = gto.M(atom="O 0 0 0; H 0 0 0.97", basis={"O": "6-31g", "H": "sto-3g"}, charge=1, spin=2, verbose=0)
    assert_roots(document, mcscf.CASCI(scf.RHF(mol).x2c().density_fit().run(conv_tol=1e-12), 4, 4).run())


def test_basis_brings_its_core_potential():
    write_xyz("hi.xyz", atom := "H 0 0 0; I 0 0 1.6")
    document = computed("run hi.xyz --basis lanl2dz --nroots 3 --save hi.h5")
    assert_roots(document, mean_field(atom, "lanl2dz", ecp="lanl2dz"))
    assert load("hi.h5").mol.nelectron == 8
    assert computed("run hi.xyz --basis def2-svp --avas 'I 5p' --casci --method mr-adc(0)")["nelecas"] == [3, 3]


def test_excited_reference():
    mc = mcscf.CASCI(mean_field(WATER, "sto-3g"), 4, 4).fix_spin_(ss=0)
    mc.fcisolver.nroots = 2
    assert_roots(computed(f"run water.xyz {SMALL} --root 1"), mc.run(), root=1)
    assert computed(f"run water.xyz {SMALL} --wfnsym b1")["e_ref"] == pytest.approx(mc.e_tot[1], abs=1e-7)


@pytest.mark.parametrize("size", ["", "--cas 6,6"])
def test_avas(size):
    write_xyz("n2.xyz", N2)
    document = computed(f"run n2.xyz --basis sto-3g --avas 'N 2p' {size} --nroots 3 --method mr-adc(1)")
    assert (document["ncas"], document["nelecas"]) == ((6, [3, 3]) if size else (7, [4, 4]))
    if size:
        assert document["e_ref"] == pytest.approx(mcscf.CASSCF(mean_field(N2, "sto-3g"), 6, 6).run().e_tot, abs=1e-6)
    assert {"1b2u", "1b3u"} < set(column(document, "orbital"))


@pytest.mark.parametrize("flag", ["--max-cycle 1", "--reference-cycles 1"])
def test_unconverged_run_keeps_its_results_and_says_so(flag):
    status, _, err = mradc(f"run water.xyz --basis cc-pvdz --cas 2,2 --nroots 1 {flag} --json w.json")
    assert status == 3
    assert "raise " + flag.split()[0] in err
    assert not json.loads(Path("w.json").read_text())["converged"]


@pytest.mark.parametrize("by_symmetry", [False, True])
@pytest.mark.parametrize("reference", ["", "--cas 4,4 --casci"])
def test_fcidump(by_symmetry, reference):
    mf = mean_field(WATER, "6-31g", symmetry=True)
    irreps = mf.get_orbsym()
    order = np.argsort(irreps, kind="stable") if by_symmetry else np.arange(len(irreps))
    fcidump.from_mo(mf.mol, "FCIDUMP", np.asarray(mf.mo_coeff)[:, order], orbsym=irreps[order] + 1)
    document = computed(f"run FCIDUMP {reference} --nroots 3 --save dump.h5")
    assert_roots(document, casci(WATER, "6-31g", 4, 4) if reference else mf)
    assert load("dump.h5").mol.nelectron == 10
    assert_refused("run FCIDUMP --molden dyson.molden", "need atoms")
    assert_refused("run FCIDUMP --basis sto-3g", "does not apply")


@pytest.fixture
def chkfile():
    mf = gto.M(atom=WATER, basis="sto-3g", verbose=0).RHF().x2c().set(chkfile="water.chk").run()
    return mcscf.CASSCF(mf, 2, 2).fix_spin_(ss=0).run(chkfile="water.chk", conv_tol=1e-10)


def edit_molecule(**changes):
    with h5py.File("water.chk", "r+") as file:
        stored = json.loads(file.pop("mol")[()])
        file["mol"] = json.dumps(stored | changes)


def test_pyscf_checkpoint(chkfile):
    assert_roots(computed("run water.chk --x2c --nroots 3"), chkfile)
    assert "--x2c" in mradc("run water.chk").err.splitlines()[-1]
    assert_refused("run water.chk --cas 4,4", "leave out --cas")


def test_text_of_a_file_is_never_evaluated(chkfile):
    code = "open('evaluated','w')"
    edit_molecule(atom=code, basis=code, ecp=code, pseudo=code)
    assert mradc("run water.chk --x2c --nroots 1").status == 0
    for changes in ({"_basis": {"O": f"O S\n{code} 1\n", "H": "sto-3g"}}, {"_atom": [f"O 0 0 {code}"]}):
        edit_molecule(**changes)
        assert_refused("run water.chk", "is damaged")
    write_xyz("code.xyz", f"H 0 0 0; H 0 0 {code}")
    assert_refused("run code.xyz --basis sto-3g", "line 2")
    Path("mine").write_text(f"O S\n{code} 1\n")
    assert_refused("run water.xyz --basis mine", "mine, line 2")
    for name in ("uncmine", "mine@1s"):
        assert_refused(f"run water.xyz --basis {name}", "is a file")
    assert_refused("run water.xyz --basis sto-3g --auxbasis mine", "is a file")
    assert not Path("evaluated").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("4" + WATER_XYZ[1:], "atom count is 4, but 3"),
        (WATER_XYZ.replace("O  ", "Zz "), "unknown element 'Zz'"),
        (WATER_XYZ.replace("-0.759", "0.759"), "atoms 2 (H) and 3 (H) coincide"),
        (WATER_XYZ * 2, "has 2 frames"),
        ("U 0 0 0", "no functions for U"),
    ],
)
def test_bad_geometry(content, cause):
    Path("bad.xyz").write_text(content)
    assert_refused("run bad.xyz --basis sto-3g", cause)


def test_file_past_the_limit():
    with open("large.xyz", "w") as file:
        file.write(WATER_XYZ * 100)
        file.truncate(60_000_000)
    assert_refused("run large.xyz --basis sto-3g", "past the limit of 50 MB")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--basis nonsense", "'nonsense' is unknown"),
        ("--basis 6-31zz", "is unknown"),
        ("--basis Qq=sto-3g", "unknown element"),
        ("--basis gth-szv", "no core functions for O"),
        ("--basis ccecp-cc-pvdz", "no core functions for O"),
        ("--ecp nonsense", "'nonsense' is unknown"),
        ("--auxbasis nonsense", "--auxbasis 'nonsense' is unknown"),
        ("--charge 1", "9 electrons cannot have 0 unpaired"),
        ("--charge 10", "leaves 0 electrons"),
        ("--spin 2", "needs an active space"),
        ("--cas 12,8", "only 10 electrons"),
        ("--cas 3,4", "odd number"),
        ("--cas 6,2", "cannot hold"),
        ("--cas 4,40", "only 4 orbitals lie above"),
        ("--cas 4", "ELECTRONS,ORBITALS"),
        ("--cas 2,2 --active 5,99", "2 different orbitals from 1 to 7"),
        ("--cas 2,2 --root 3", "has 3 states"),
        ("--avas 'Fe 3d'", "matches no orbital"),
        ("--cas 2,2 --wfnsym Eg", "A1, A2, B1, B2"),
        ("--frozen 6", "--frozen 6 goes beyond"),
        ("--type cvs-ip", "needs --ncvs"),
        ("--nroots 0", "at least 1"),
        ("--eta-s 2", "--eta-s 2.0 is not valid"),
        ("--window 40,10", "LOW,HIGH"),
        ("--fwhm 0", "positive width"),
        ("--max-memory 50", "MB of memory, but has 50 MB"),
        ("--basis cc-pvtz --cas 10,40", "MB of memory"),
        ("--json missing/w.json", "folder does not exist"),
        ("--json .", "not a regular file"),
        ("--json water.xyz", "which is an input"),
        ("--json same --csv same", "two outputs"),
        ("--plot w.bmp", ".png, .svg, .pdf"),
        ("--plot w.png --measured absent.csv", "absent.csv: no such file"),
        ("--checkpoint water.xyz", "checkpoint folder"),
        ("--nroot 3", "unrecognized"),
    ],
)
def test_bad_flags(flags, cause):
    assert_refused(f"run water.xyz --basis sto-3g {flags}", cause)
    assert [path.name for path in Path().iterdir()] == ["water.xyz"]


def test_messages_name_flags_but_leave_paths():
    assert in_flags("raise nci, or use max_cycle=5") == "raise --nci, or use --max-cycle 5"
    assert in_flags("runs/nci.xyz, nci.xyz: the root") == "runs/nci.xyz, nci.xyz: the root"


def test_orbitals():
    status, out, _ = mradc("orbitals water.xyz --basis sto-3g --molden rhf.molden")
    assert status == 0
    energy = mean_field(WATER, "sto-3g").mo_energy[4] * HARTREE2EV
    assert ["5", "1b1", f"{energy:.2f}", "2", "O", "2p", "100%"] in [line.split() for line in out.splitlines()]
    assert Path("rhf.molden").read_text().count("Ene=") == 7
