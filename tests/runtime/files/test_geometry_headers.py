"""Geometries in the layouts of other programs. What a file declares is obeyed, or the file is refused."""

from pathlib import Path

import numpy as np
import pytest
from pyscf.data.nist import BOHR

from mradc_runtime import MRADCWarning
from mradc_runtime.files.xyz import check_states, read_xyz
from tests.command import assert_refused, column, computed, folder  # noqa: F401
from tests.systems import DATA

FAULTS = DATA / "faults"
WATER = np.array([[0.1, 0, 0], [0.1, 0.757, 0.587], [0.1, -0.757, 0.587]])
LINE = "{symbol} {xyz}"


def atoms(line=LINE, unit=1):
    return "".join(
        line.format(n=n + 1, symbol=symbol, z=z, mass=mass, xyz=" ".join(f"{x:.10f}" for x in WATER[n] / unit)) + "\n"
        for n, (symbol, z, mass) in enumerate([("O", 8, 15.995), ("H", 1, 1.008), ("H", 1, 2.014)])
    )


def read(text, unit=None):
    Path("file").write_text(text, encoding="utf-8")
    return read_xyz("file", unit)


def assert_water(frames, unit=1):
    for frame in frames:
        assert frame.symbols == ("O", "H", "H")
        np.testing.assert_allclose(frame.coordinates * unit, WATER, rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ["water-newtonx.geom", "water-ipi.xyz", "water-qm9.xyz"])
def test_water_of_other_programs(name):
    ours, theirs = (computed(f"run {FAULTS / each} --basis sto-3g --nroots 2") for each in ("water.xyz", name))
    assert theirs["e_ref"] == pytest.approx(ours["e_ref"], abs=1e-6)
    np.testing.assert_allclose(column(theirs), column(ours), rtol=0, atol=1e-6)


def test_frames_of_orca():
    frames = read_xyz(FAULTS / "water-orca.allxyz")
    assert [(frame.title, frame.coordinates[1, 1]) for frame in frames] == [("step 1", 0.757), ("step 2", 0.79485)]


TITLES = {
    BOHR: [
        *("bohr", "water (Bohr)", "water, in bohrs", "units=bohr", 'Units="a.u." energy=-76.4', "unit: AU"),
        *("water [a.u.]", "geometry in atomic units, E = -76.4", "length_unit=bohr energy_unit=eV", "xyz/a0"),
        *("converted from Angstrom to Bohr", "r = 0.96 Angstrom, coordinates in bohr", "water_bohr"),
        *("cell{angstrom} Traj: x_centroid{atomic_unit}", "units atomic", 'units="atomic"', "x/bohr y/bohr z/bohr"),
        *("water a.u.", "water, atomic units"),
    ],
    10: ["coordinates in nm", "positions{nanometer}"],
    0.01: ["water (pm)"],
    1: [
        *("E = -76.4 a.u.", "energy (a.u.): -76.4", "Energy in atomic units", "t = 20 au", "energy_units=au"),
        *("gradient 0.001 Eh/bohr", "water on Au", "in Au20", "excited at 250 nm", "saved at 3 pm", "B3LYP/PM6"),
        *("atomic positions", "geometry (atomic coordinates)", "energy_units=atomic", "Niels Bohr Institute"),
        *("positions{angstrom} cell{atomic_unit}", "converted from bohr to angstrom", "in Å", "Bohrium"),
    ],
}


@pytest.mark.parametrize(("unit", "title"), [(unit, title) for unit, titles in TITLES.items() for title in titles])
def test_unit_in_the_title(unit, title):
    assert_water(read(f"3\n{title}\n{atoms(unit=unit)}" * 2))


@pytest.mark.parametrize("title", ["R = 1.8 bohr", "R (bohr) = 1.8", "-76.4, in a.u.", "Bohr or Angstrom", "H2O AU"])
def test_unit_that_may_be_of_something_else(title):
    with pytest.warns(MRADCWarning, match="read in angstrom, but may be in bohr"):
        assert_water(read(f"3\n{title}\n{atoms()}"))
    assert_water(read(f"3\n{title}\n{atoms()}", "angstrom"))
    assert_water(read(f"3\n{title}\n{atoms(unit=BOHR)}", "bohr"), BOHR)


def test_a_layout_that_programs_write_in_either_unit():
    with pytest.warns(MRADCWarning, match="read in angstrom, but may be in bohr"):
        read(text := atoms("{symbol} {z} {xyz}", BOHR))
    assert_water(read(text, "bohr"), BOHR)


def test_unit_of_the_first_frame_holds_on():
    text = f"3\nbohr\n{atoms(unit=BOHR)}3\n\n{atoms(unit=BOHR)}"
    with pytest.warns(MRADCWarning, match="line 6: this frame is read in bohr"):
        assert_water(read(text))
    assert_water(read(text, "bohr"), BOHR)
    assert_refused("ensemble file --basis sto-3g --unit angstrom --out runs", "is in bohr: leave out --unit")


LAYOUTS = {
    "GAMESS": atoms("{symbol} {z}.0 {xyz}"),
    "charges and forces": atoms("{symbol} {z} {xyz} 0.1 0.2 0.3"),
    "Newton-X": atoms("{symbol} {z}.0 {xyz} {mass}", BOHR),
    "SHARC, with velocities": "3\n\n" + atoms("{symbol} {z}.0 {xyz} {mass} 0.0 0.1 0.0", BOHR),
    "Tinker": "3 water\n" + atoms("{n} {symbol} {xyz} 1 2"),
    "numbered": "3\n\n" + atoms("{n} {symbol} {xyz}"),
    "NWChem": atoms("{n} {symbol} {z}.0000 {xyz}"),
    "ORCA, in atomic units": atoms("{n} {symbol} {z}.0000 0 {mass} {xyz}", BOHR),
    "charge last": atoms(LINE + " {z}"),
    "unit after the count": "3 au\n0 1\n" + atoms(unit=BOHR),
    "unit in a comment": "# in Bohr\n" + atoms(unit=BOHR),
    "Psi4": "0 1\n" + atoms(unit=BOHR) + "units bohr\n",
    "ORCA input": "! RHF Bohrs\n* xyz 0 1\n" + atoms(unit=BOHR) + "*\n",
    "QM9, joined": f"3\ngdb 3\t799.6\n{atoms(LINE + ' -5*^-6')}100.0 200.0 300.0 400.0\nO\tO\nInChI=1S/H2O\n" * 2,
    "Turbomole": "$title\nwater\n$coord\n" + atoms("{xyz} {symbol} f", BOHR).lower() + "$user-defined bonds\n$end\n",
    "Turbomole, in Angstrom": "$coord angs\n" + atoms("{xyz} {symbol}") + "$end\n",
    "Q-Chem": f"$molecule\n0 1\n{atoms()}$end\n",
    "CP2K": f"&COORD\nUNIT bohr\n{atoms(unit=BOHR)}&END COORD\n",
    "names of elements": atoms("{symbol} {z}.0 {xyz}").replace("O", "OXYGEN").replace("H", "Hydrogen"),
    "a heading": "3\natom q x (bohr) y (bohr) z (bohr)\n" + atoms("{symbol} 0.{z}17 {xyz}", BOHR),
    "lattice below": f"3\n\n{atoms()}VEC1 20.0 0.0 0.0\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    assert_water(read(LAYOUTS[layout]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (atoms("{n} {z} 0 {xyz}"), "second column"),
        (atoms("{symbol} {n} {z} {xyz}"), "second column"),
        (atoms("{symbol} 0 {xyz}"), "second column"),
        (atoms("{symbol} {mass} {xyz}"), "second column"),
        (atoms("{symbol} {z}.0 {xyz}").replace("8.0", "6.0"), "second column"),
        ("Cl 7.0 0.0 0.0 0.0\nH 1.0 0.0 0.0 1.3\n", "second column"),
        (atoms("{n} {symbol} {mass} {xyz}"), "second column"),
        (atoms().replace("O", "O:"), "ghost atom"),
        ("3\nunits=crystal\n" + atoms(), "unit 'crystal' is unknown"),
        (atoms().replace("O", "O-Bq"), "ghost atom"),
        ("$coord frac\n" + atoms("{xyz} {symbol}") + "$end\n", "fractions of a cell"),
        ("ATOMIC_POSITIONS (crystal)\n" + atoms(), "no unit of length"),
        ("3\nProperties=species:S:1:scaled_positions:R:3\n" + atoms(), "no unit of length"),
        ("3\nAtoms. Timestep: 0\n" + atoms("{n} {xyz}"), "LAMMPS"),
        ("H 0.0 1 0.0 1 0.0 1\nH 0.74 1 0.0 1 0.0 1\n", "MOPAC"),
        ("O 0 0 0 0.0 0.0 0.0\nH 1 0 0 0.96 0.0 0.0\nH 1 2 0 0.96 104.5 0.0\n", "Z-matrix"),
        ("3\nvelocities{atomic_unit}\n" + atoms(), "these are velocities"),
        ("3\npositions{furlong}\n" + atoms(), "unit 'furlong' is unknown"),
        (f"3\n\n{atoms()}H 0.0 1.0\n", "line 6"),
        (f"3\n\n{atoms()}>\nthree\n\n{atoms()}", "line 6"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("title", "flags"),
    [
        ("charge=2", "--charge 2,"),
        ("charge: -1 multiplicity: 2", "--charge -1 --spin 1,"),
        ("total_charge=0.0 spin=3", "--spin 2,"),
        ("spin=2", "--spin 2,"),
        ("0 3", "--spin 2,"),
        ("1 2 water cation", "--charge 1 --spin 1,"),
        ('{"charge": 2, "multiplicity": 1}', "--charge 2,"),
        ("charge +2", "--charge 2,"),
        *((title, None) for title in ("charge=0 spin=1", "0 1", "1 1", "charge=0.35", "O-charge=1", "UHF 3")),
    ],
)
def test_state_in_the_title(title, flags):
    frames = read(f"3\n{title}\n{atoms()}")
    check_states(frames, 0, 0)
    if flags:
        assert_refused("run file --basis sto-3g", "add " + flags)
        assert_refused("ensemble file --basis sto-3g --out runs", "add " + flags)
    else:
        check_states(frames, None, None)
