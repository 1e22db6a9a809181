"""Files as people save them."""

import numpy as np
import pytest

from mradc_runtime.files import fcidump, xyz
from mradc_runtime.files.measured import read_measured

ATOMS = "O 0.0 0.0 0.12\nH 0.0 0.76 -0.47\nH 0.0 -0.76 -0.47\n"
CLEAN = "3\nwater\n" + ATOMS
COORDINATES = [[0, 0, 0.12], [0, 0.76, -0.47], [0, -0.76, -0.47]]
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"]


@pytest.fixture
def written(tmp_path):
    def write(content):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "file"

    return write


XYZ_FORMS = {encoding: CLEAN.replace("water", "Wasser, 104,5° Å à").encode(encoding) for encoding in ENCODINGS} | {
    "Shift JIS title": CLEAN.replace("water", "水の構造").encode("shift-jis"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "Ctrl-Z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(" ", "\t"),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "commas": CLEAN.replace(" ", ","),
    "decimal commas": CLEAN.replace(".", ","),
    "blank lines": "\n\n" + CLEAN.replace("\n", "\n \n"),
    "empty title": "3\n\n" + ATOMS,
    "no title": "3\n" + ATOMS,
    "a number as title": "3\n7\n" + ATOMS,
    "numbers as title": "3\n1 0.5 -76.0 300\n" + ATOMS,
    "no header": ATOMS,
    "no count": "water\n" + ATOMS,
    "lower case": CLEAN.lower(),
    "atomic numbers": CLEAN.replace("O", "8").replace("H", "1"),
    "labels": CLEAN.replace("O", "O1").replace("H", "H12"),
    "deuterium": CLEAN.replace("H", "D"),
    "nuclear charges": CLEAN.replace("O", "O 8.0").replace("H", "H 1.0"),
    "Fortran exponents": CLEAN.replace("0.12", "1.2D-01").replace("0.47", "4.7d-1"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "dash in a code page": CLEAN.replace("-", "\u2013").encode("cp1252"),
    "extended": "3\nProperties=species:S:1:pos:R:3:forces:R:3 energy=-76\n" + ATOMS.replace("\n", " 0.1 0.2 0.3\n"),
    "extended, reordered": "3\nProperties=id:I:1:species:S:1:pos:R:3\n"
    + CLEAN[8:].replace("O", "1 O").replace("H", "2 H"),
}


@pytest.mark.parametrize("form", XYZ_FORMS)
def test_xyz_forms(form, written):
    (frame,) = xyz.read_xyz(written(XYZ_FORMS[form]))
    assert frame.symbols == ("O", "H", "H")
    assert frame.coordinates.tolist() == COORDINATES


def test_frames_keep_their_titles(written):
    frames = xyz.read_xyz(written(f"3\n1\n{ATOMS}\n3\n\n{ATOMS}3\nweight=2\n{ATOMS}"))
    assert [frame.title for frame in frames] == ["1", "", "weight=2"]


@pytest.mark.parametrize(
    ("word", "element"), [("CL", "Cl"), ("cl2", "Cl"), ("17", "Cl"), ("C(3)", "C"), ("X", None), ("0", None)]
)
def test_elements(word, element):
    assert xyz.to_element(word) == element


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("2\nwater\n" + ATOMS, "count is 2, but 3"),
        ("2\n" + ATOMS, "count is 2, but 3"),
        ("4\nwater\n" + ATOMS, "count is 4, but 3"),
        (CLEAN + "3\ncut short\nO 0 0 0\n", "line 6: the atom count is 3, but 1"),
        (ATOMS.replace("O", "Qq"), "line 1: unknown element 'Qq'"),
        (ATOMS.replace(" 0.12", ""), "line 1: 'O 0.0 0.0' is not"),
        (CLEAN.replace("0.12", "nan"), "line 3"),
        (CLEAN.replace("0.12", "1e999"), "line 3"),
        (CLEAN.replace("0.12", "0.06*2"), "line 3"),
        ("H 0 0 0\n" * 1001, "limit of 1000"),
        ("", "is empty"),
        ("only words\n", "no atoms"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_bad_xyz(content, cause, written):
    with pytest.raises(ValueError, match=cause):
        xyz.read_xyz(written(content))


BODY = "0.7 1 1 1 1\n0.2 2 1 2 1\n0.6 2 2 1 1\n0.8 2 2 2 2\n-1.25 1 1 0 0\n0.1 2 1 0 0\n-0.5 2 2 0 0\n0.71 0 0 0 0\n"
DUMP = " &FCI NORB=   2,NELEC= 2,MS2=0,\n  ORBSYM=1,1,\n  ISYM=1,\n &END\n" + BODY
DUMP_FORMS = {encoding: DUMP.encode(encoding) for encoding in ENCODINGS[:4]} | {
    "PySCF": DUMP,
    "Molpro": " &FCI NORB=  2,NELEC=  2,MS2= 0,\n  ORBSYM=1,1,\n  ISYM=1\n /\n" + BODY.replace("0.7 ", "0.7000E+00 "),
    "Psi4": "&FCI\nNORB=2,\nNELEC=2,\nMS2=0,\nUHF=.FALSE.,\nORBSYM=1,1,\nISYM=1,\n&END\n" + BODY,
    "OpenMolcas": " &FCI NORB=  2,NELEC=  2,MS2=  0,\n  ORBSYM= 1, 1,\n  ISYM=0\n &END\n"
    + BODY.replace("0.71", "-0.6 1 0 0 0\n0.7 2 0 0 0\n0.71"),
    "one line": "$fci nelec = 2 norb = 2 orbsym=2*1 $end\n" + BODY,
    "Windows, tabs and blank lines": DUMP.replace("\n", "\r\n\r\n").replace(" ", "\t"),
    "Fortran exponents": DUMP.replace("-1.25", "\u22120.125D+01").replace("0.8 2", "0.1-100 2 2 2 1\n0.8 2"),
    "each integral twice": DUMP.replace("0.8 ", "0.2 1 2 2 1\n0.6 1 1 2 2\n0.1 1 2 0 0\n0.8 "),
    "constant first": DUMP.replace("0.71 0 0 0 0\n", "").replace("&END\n", "&END\n0.71 0 0 0 0\n"),
    "flags that are off": DUMP.replace("ISYM=1,", "ISYM=1, IUHF=0, TREL=.false., SYMLZ=2*0 ! 1/2"),
    "other triangle": DUMP.replace("2 2 1 1", "1 1 2 2").replace("2 1 ", "1 2 "),
}


@pytest.mark.parametrize("form", DUMP_FORMS)
def test_fcidump_forms(form, written):
    path = written(DUMP_FORMS[form])
    assert fcidump.is_fcidump(path)
    header = fcidump.read_header(path)
    assert (header.norb, header.nelec, header.spin, header.orbsym) == (2, 2, 0, (1, 1))
    constant, h, eri = fcidump.read_integrals(path)
    assert (constant, h.tolist()) == (0.71, [[-1.25, 0.1], [0.1, -0.5]])
    np.testing.assert_allclose(eri, [0.7, 0, 0.2, 0.6, 0, 0.8], rtol=0, atol=1e-90)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("-0.5 2 2 0 0\n0.71 0 0 0 0\n", "0.1 2 1 1 1\n", "cut short"),
        (BODY[BODY.index("-1.25") :], "", "cut short"),
        ("0.8 ", "0.3 1 2 2 1\n0.8 ", "line 8: .* 8-fold symmetry"),
        ("0.8 ", "0.5 1 1 2 2\n0.8 ", "line 8: .* 8-fold symmetry"),
        ("0.71", "-0.1 1 2 0 0\n0.71", "line 12: .* 8-fold symmetry"),
        ("ISYM=1", "TREL=.TRUE.", "relativistic"),
        ("ISYM=1", "ST=1", "not Hermitian"),
        ("NORB=   2", "NORB=3", "no integral of orbital 3"),
        ("0.8 2 2 2 2", "0.8 2 2 2 3", "line 8"),
        ("0.8 2 2 2 2", "0.8 2 2 2", "line 8"),
        ("0.8 2 2 2 2", "0.8 2 0 2 2", "line 8"),
        ("0.8 ", "(0.8,0.1) ", "line 8"),
        ("0.8 ", "nan ", "line 8"),
        ("ISYM=1", "IUHF=1", "restricted"),
        ("-1.25", "0 0 0 0 0\n-1.25", "unrestricted"),
        ("NORB=   2", "NORB=9999", "limit"),
        ("NELEC= 2,", "", "NELEC"),
        ("&END", "", "no header"),
    ],
)
def test_bad_fcidump(old, new, cause, written):
    with pytest.raises(ValueError, match=cause):
        fcidump.read_integrals(written(DUMP.replace(old, new)))


@pytest.mark.parametrize("more", ["-2 1 1 0 0\n0.1 2 2 0 0\n", "4 2 2 2 2\n2 1 1 2 2\n0.5 1 2 1 2\n"])
def test_models_may_lack_diagonal_integrals(more, written):
    constant, h, eri = fcidump.read_integrals(written("&FCI NORB=2,NELEC=2 /\n4 1 1 1 1\n-1 1 2 0 0\n" + more))
    assert (constant, h[1, 0], eri[0]) == (None, -1, 4)


POINTS = "12.5,0.25\n13,1500.5\n14.25,-0.5\n"
EUROPEAN = POINTS.replace(",", ";").replace(".", ",")
MEASURED_FORMS = {encoding: ("Énergie,I\n" + POINTS).encode(encoding) for encoding in ENCODINGS} | {
    "bare": POINTS,
    "title and header": "Water, He I, 21.2 eV\n\nenergy,counts\n" + POINTS,
    "semicolons and decimal commas": "Wasser;\nE (eV);I\n" + EUROPEAN + ";\n",
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", "  "),
    "quoted decimal commas": '"12,5","0,25"\n13,"1500,5"\n"14,25","-0,5"\n',
    "thousands": EUROPEAN.replace("1500", "1.500"),
    "thousands with spaces": EUROPEAN.replace("1500", "1\u00a0500"),
    "full-width digits": POINTS.replace("12", "\uff11\uff12"),
    "empty column": POINTS.replace(",", ",,"),
    "named columns": ",counts,Energy (eV)\n0,0.25,12.5\n1,1500.5,13\n2,-0.5,14.25\n",
    "comma and space": POINTS.replace(",", ", "),
    "comments": "# a\n" + POINTS.replace(",", " ").replace("13", "# b\n13") + "end of scan\n",
    "third column": POINTS.replace("\n", ",0.1\r\n"),
    "descending": "".join(reversed(POINTS.splitlines(keepends=True))),
    "typography": POINTS.replace("-0.5", "\u22125D-1"),
}


@pytest.mark.parametrize("form", MEASURED_FORMS)
def test_measured_forms(form, written):
    energies, intensities = read_measured(written(MEASURED_FORMS[form]))
    assert (energies.tolist(), intensities.tolist()) == ([12.5, 13, 14.25], [0.25, 1500.5, -0.5])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (POINTS.replace("1500.5", "n/a"), "line 2"),
        ("E,I\n" + POINTS.replace("12.5", "nan"), "line 2"),
        (POINTS.replace("-0.5", ""), "line 3"),
        (POINTS.replace("13", "#DIV/0!"), "line 2"),
        ("12,5,0,25\n13,5,1,5\n", "could be a decimal mark"),
        ("12,5;1.500\n13,5;900\n", "decimal point on line 1"),
        ("12.5\n13.5\n", "no two columns"),
    ],
)
def test_bad_measured(content, cause, written):
    with pytest.raises(ValueError, match=cause):
        read_measured(written(content))
