"""Measured spectra as instruments write them."""

from pathlib import Path

import numpy as np
import pytest

from mradc_runtime import load
from mradc_runtime.files.measured import read_measured
from tests.command import folder, mradc  # noqa: F401
from tests.systems import DATA

FAULTS = DATA / "faults"
ENERGIES, COUNTS = [7, 7.5, 8, 8.5, 9], [40, 310, 950, 280, 35]


def rows(line="{be} {counts}", scale=1):
    return "".join(
        line.format(n=n, be=round(scale * e, 8), ke=round(21.2 - e, 8), counts=c, half=c / 2) + "\n"
        for n, (e, c) in enumerate(zip(ENERGIES, COUNTS, strict=True))
    )


def read(text):
    Path("file").write_text(text, encoding="utf-8")
    return read_measured("file")


def assert_curves(found, count=1):
    expected = [([*each, np.nan] * count)[:-1] for each in (ENERGIES, COUNTS)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("name", [".csv", "-kinetic.csv", "-preamble.txt", "-casa.txt"])
def test_files_of_instruments(name):
    assert_curves(read_measured(FAULTS / f"measured{name}"))


KINETIC = rows("{ke} {counts}")
FORMS = {
    "names of several words": "Kinetic Energy (eV) Binding Energy (eV) Counts\n" + rows("{ke} {be} {counts}"),
    "names in a comment": "# KE BE counts\n" + rows("{ke} {be} {counts}"),
    "binding first": "B.E.,K.E.,I\n" + rows("{be},{ke},{counts}"),
    "binding last": "eKE,signal,eBE\n" + rows("{ke},{counts},{be}"),
    "German": "E_kin;Bindungsenergie;Zählrate\n" + rows("{ke};{be};{counts}").replace(".", ","),
    "units on their own line": "Ekin\tIE\tIntensity\neV\tmeV\ta.u.\n" + rows("{ke}\t{be}\t{counts}", 1000),
    "photon energy in a column": "Photon energy,Energy,Counts\n" + rows("21.2,{be},{counts}"),
    "photon energy as the axis": "Photon energy (eV),yield\n" + rows("{be},{counts}"),
    "channels": "Channel Energy Counts\n" + rows("{n} {be} {counts}"),
    "numbered rows": rows("{n} {be} {counts}"),
    "wavenumbers": "Binding energy / cm-1,counts\n" + rows("{be},{counts}", 8065.543937),
    "Hartree": "E (a.u.)  I (a.u.)\n" + rows(scale=1 / 27.211386),
    "Hartree, by a statement": "# Energy unit: a.u.\n" + rows(scale=1 / 27.211386),
    "arbitrary units": "Energy,Intensity (a.u.)\n" + rows("{be},{counts}"),
    "arbitrary units in a title": "# water: energy against signal in a.u.\n" + rows(),
    "the unit of another column": "Energy,FWHM (meV),counts\n" + rows("{be},20,{counts}"),
    "errors first": "BE,counts_err,counts\n" + rows("{be},{half},{counts}"),
    "background first": "BE,Background,Raw\n" + rows("{be},{half},{counts}"),
    "from the vacuum level": "E - E_vac (eV),Intensity\n" + rows("-{be},{counts}"),
    "numbered columns": "# Column 1: counts\n# Column 2: KE\n# Column 3: BE\n" + rows("{counts} {ke} {be}"),
    "kinetic, far above": "# Kinetic energy spectrum\n# hv = 21.2\n# gas: H2O\n# cell: warm\n# lens: wide\n" + KINETIC,
    "kinetic, as x": "# x: KinE\n# hv = 21.2\n" + KINETIC,
    "kJ/mol": "# Energy unit: kJ/mol\n" + rows(scale=96.485332),
    "resolution in the title": "Water, energy resolution 20 meV, kinetic energy 12 eV\n" + rows(),
    "kinetic": "# photon energy = 21.2 eV\nKinetic energy,counts\n" + rows("{ke},{counts}"),
    "kinetic, by wavelength": "# hv: 58.483112 nm\n# counts against electron kinetic energy\n" + KINETIC,
    "kinetic, Scienta": "Dimension 1 name=Kinetic Energy [eV]\nExcitation Energy=21.2\n[Data 1]\n" + KINETIC,
    "electron energy": "# hv = 21.2\nElectron energy (eV),counts\n" + rows("{ke},{counts}"),
    "work function of binding energies": "Work Function: 4.5\nBE counts\n" + rows(),
    "number of an area": "C1s\n1\n" + rows("{be},{counts}"),
    "slices, Scienta": "Dimension 2 size=2\nDimension 2 scale=-1.0 1.0\n[Data 1]\n" + rows("{be} {half} {half}"),
    "SPECS": "# Energy Axis: Binding Energy\n# Kinetic Energy: 12.2\n# ColumnLabels: energy counts/s\n" + rows(),
    "SPECS, kinetic": "# Energy Axis: Kinetic Energy\n# Excitation Energy: 21.2\n# Binding Energy: 9\n"
    + "# ColumnLabels: energy counts/s\n"
    + KINETIC,
    "settings next to the numbers": "Range,7.0,9.0\nPass Energy,10\n" + rows("{be},{counts}"),
    "long preamble": "Lens 1.5 2.5\n" * 30 + rows() + "Total 1615 in 2.5 s\n",
    "a date and a count": "2021 03 04\nvalence\n5\n" + rows(),
    "a column of text": "time,energy,counts\n" + rows("12:00:0{n},{be},{counts}"),
    "Igor": "IGOR\nWAVES/D energy counts\nBEGIN\n" + rows("\t{be}\t{counts}") + "END\nX SetScale/P x 0,1\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form):
    assert_curves(read(FORMS[form]))


REGIONS = {
    "comments": ("# Region: valence\n" + rows()) * 2,
    "blank line": rows() + "\n" + rows(),
    "nothing between": rows() * 2,
    "there and back": rows() + "".join(reversed(rows().splitlines(keepends=True))),
    "preambles": ("[Region]\nDimension 1 scale=7.0 7.5\nPass Energy 10\n" + rows()) * 2,
    "another axis": f"hv = 21.2\nBE counts\n{rows()}KE counts\n{KINETIC}",
    "side by side": "KE_a\tBE_a\tCPS_a\t\tKE_b\tBE_b\tCPS_b\n" + rows("{ke}\t{be}\t{counts}\t\t{ke}\t{be}\t{counts}"),
    "a column of regions": "region,energy,counts\n" + rows("1,{be},{counts}") + rows("2,{be},{counts}"),
}


@pytest.mark.parametrize("form", REGIONS)
def test_regions(form):
    assert_curves(read(REGIONS[form]), 2)


def test_regions_that_follow_each_other_upward():
    energies, _ = read(rows() + rows("53{be} {counts}"))
    np.testing.assert_allclose(energies, [*ENERGIES, np.nan, *np.add(ENERGIES, 530)])


def test_points_in_no_order_are_one_curve():
    lines = rows().splitlines(keepends=True)
    assert_curves(read("".join(lines[n] for n in (2, 0, 4, 1, 3))))


def test_regions_are_drawn_apart_on_one_scale():
    result = load(DATA / "format1" / "result.h5", "ip")
    Path("file").write_text((FAULTS / "measured-regions.txt").read_text() + "# Region: O 1s\n538 1\n539 9000\n")
    figure = result.plot(measured="file", window=(5, 20))
    first, second = (line.get_xydata() for line in figure.axes[0].lines if line.get_label().startswith("measured"))
    assert first[:, 0].tolist() == second[:, 0].tolist() == ENERGIES
    assert second[2, 1] / first[2, 1] == pytest.approx(316 / 950)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Kinetic Energy (eV) counts\n" + KINETIC, "photon energy is not given"),
        (rows("{ke} {be} {counts}"), "add up to 21.2"),
        ("TOF (ns),counts\n" + rows("{be},{counts}"), "is not an energy"),
        ("wavelength/nm signal\n" + rows(), "is not an energy"),
        ("VAMAS Surface Chemical Analysis\n" + rows(), "VAMAS"),
        (rows().replace("8 950", "8x 95o"), "line 3"),
        (rows().replace("8 950", "error 950"), "line 3"),
        (rows().replace("8 950", "8 overflow"), "line 3"),
        (rows("{be},{counts}").replace("7,", "about 7,"), "line 1"),
        ("KE,BE\n" + rows("{ke},{be}"), "only energies"),
        ("hv = 21.2\nWork Function: 4.5\nKE counts\n" + KINETIC, "work function of 4.5"),
        ("7 7.5 8 8.5 9\n40 310 950 280 35\n", "along a row"),
        ("##XYDATA=(X++(Y..Y))\n7 40 310\n8 950 280\n", "packs or scales"),
        ("##XFACTOR=0.5\n" + rows(), "packs or scales"),
        (rows() * 101, "more than 100 sweeps"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
