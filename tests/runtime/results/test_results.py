"""Saving, exporting, printing and plotting."""

import csv
import json
import shutil
import subprocess
import sys
from dataclasses import fields
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyscf import fci
from pyscf.data.nist import HARTREE2EV
from pyscf.tools import cubegen, molden

from mradc_runtime import MRADC, SpectralFunction, load, nevpt2, plot
from mradc_runtime.files.whole_file import written_whole
from tests.command import ENVIRONMENT, assert_refused, column, computed, folder, mradc  # noqa: F401
from tests.systems import H4, WATER, casci


@cache
def reference():
    return casci(WATER, "sto-3g", 4, 4, symmetry=True)


@cache
def roots():
    return MRADC(reference()).kernel(4)


@cache
def spectrum(kind="ip"):
    return MRADC(reference(), method_type=kind, nci=20).spectrum((0, 1.5), 0.02)


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1).T


@pytest.mark.parametrize("make", [roots, spectrum, lambda: nevpt2(reference())])
def test_saved_result_is_the_same(make):
    result = make()
    result.save("result.h5")
    loaded = load("result.h5")
    assert (type(loaded), repr(loaded)) == (type(result), repr(result))
    for name in (field.name for field in fields(result)):
        if name == "mol":
            assert loaded.mol.groupname == "C2v"
            np.testing.assert_allclose(loaded.mol.intor("int1e_nuc"), result.mol.intor("int1e_nuc"), atol=1e-12)
        else:
            np.testing.assert_equal(getattr(loaded, name), getattr(result, name))


def test_bad_saved_files():
    roots().save("good.h5")

    def edited(change):
        shutil.copy("good.h5", "bad.h5")
        with h5py.File("bad.h5", "r+") as file:
            change(file)
        return "show bad.h5"

    def link(file):
        del file["ip/energies"]
        file["ip/energies"] = h5py.ExternalLink("good.h5", "ip/energies")

    def inflate(file):
        del file["ip/energies"]
        file.create_dataset("ip/energies", (10**11,), "f8", chunks=True)

    def code_as_basis(file):
        description = json.loads(file["ip"].pop("description")[()])
        description["mol"]["basis"]["O"] = "O S\nopen('evaluated','w') 1\n"
        file["ip/description"] = json.dumps(description)

    assert_refused(edited(lambda file: file.attrs.modify("version", 99)), "needs a newer mradc")
    for change in (link, inflate, code_as_basis, lambda file: file["ip"].pop("mo_coeff")):
        assert_refused(edited(change), "is damaged")
    Path("cut.h5").write_bytes(Path("good.h5").read_bytes()[:3000])
    assert_refused("show cut.h5", "is damaged")
    assert_refused("run good.h5", "mradc show")
    assert_refused("plot water.xyz --out w.png", "is not a result")
    assert not Path("evaluated").exists()


def test_failed_write_leaves_the_old_file():
    with pytest.raises(KeyboardInterrupt), written_whole("water.xyz") as path:
        path.write_text("half")
        raise KeyboardInterrupt
    assert [path.name for path in Path().iterdir()] == ["water.xyz"]
    assert Path("water.xyz").read_text().startswith("3")


def test_exports():
    roots().save("w.h5")
    document = computed("show w.h5 --csv w.csv --molden w.molden --cube dyson.cube")
    assert column(document).tolist() == roots().energies.tolist()
    with open("w.csv") as file:
        assert [float(row["intensity"]) for row in csv.DictReader(file)] == roots().spec_factors.tolist()

    normalized = roots().dyson_orbitals[:, :3] / np.sqrt(roots().spec_factors[:3])
    _, energies, orbitals, occupations, *_ = molden.load("w.molden")
    np.testing.assert_allclose(orbitals[:, :3], normalized, atol=1e-10)
    np.testing.assert_allclose([-energies, occupations], [roots().energies, roots().spec_factors], atol=1e-5)
    cube = cubegen.Cube(roots().mol)
    values = cube.read("dyson-ip1.cube")
    assert (values**2).sum() * np.linalg.det(cube.box) / values.size == pytest.approx(1, abs=0.08)


def test_dyson_orbital_is_that_of_full_ci():
    mc = casci(H4, "sto-3g", 4, 4)
    _, ion = fci.direct_spin1.kernel(mc.get_h1eff()[0], mc.get_h2eff(), 4, (2, 1))
    exact = mc.mo_coeff @ [np.vdot(ion, fci.addons.des_b(mc.ci, 4, (2, 2), p)) for p in range(4)]
    ours = MRADC(mc).kernel(1).dyson_orbitals[:, 0]
    np.testing.assert_allclose(np.outer(ours, ours), np.outer(exact, exact), atol=1e-6)


def test_printing():
    assert repr(roots()).splitlines()[3].split()[3:] == ["B1", "2", "1b1", "(100%)", "main"]
    assert roots()._repr_html_().count("<tr>") == 5
    assert "<td>2a1</td>" in spectrum()._repr_html_()


def test_both_halves_hold_every_orbital_once():
    both = SpectralFunction(spectrum("ip"), spectrum("ea"))
    # Far from all poles, G(ω) is the anticommutator of the orbitals over ω.
    np.testing.assert_allclose(1e6 * both.greens_function(1e6), np.eye(7), atol=0.01)
    for omega in (-0.3, 0.6):
        assert both.density_of_states(omega) == pytest.approx(-both.greens_function(omega).trace().imag / np.pi)
    with pytest.raises(ValueError, match="ionization, then attachment"):
        SpectralFunction(spectrum("ea"), spectrum("ip"))

    flags = f"--type both --nci 20 --nroots 0 --window -30,30 --fwhm {0.04 * HARTREE2EV}"
    computed(f"run water.xyz --basis sto-3g --cas 4,4 --casci {flags} --curve both.csv --plot both.svg")
    energies, curve = table("both.csv")
    np.testing.assert_allclose(curve * HARTREE2EV, both.density_of_states(energies / HARTREE2EV), atol=0.05)


@pytest.mark.parametrize("shape", ["lorentzian", "gaussian"])
def test_line_shape(shape):
    roots().to_json("w.json")
    assert mradc(f"plot w.json --curve w.csv --shape {shape} --fwhm 0.2 --range -200,200 --shift 1").status == 0
    energies, curve = table("w.csv")
    assert np.trapezoid(curve, energies) == pytest.approx(roots().spec_factors.sum(), rel=1e-3)
    near = abs(energies - 1 - roots().energies[0] * HARTREE2EV) < 1
    assert np.ptp(energies[near][curve[near] > curve[near].max() / 2]) == pytest.approx(0.2, abs=0.02)


def test_inner_valence_band_of_water():
    flags = "--basis 6-31+g* --cas 8,4 --casci --nroots 0 --window 25,40 --fwhm 2 --range 20,40 --curve band.csv"
    document = computed(f"run water.xyz {flags}")
    assert document["inputs"]["nci"] == "auto"
    band = max(document["spectra"][0]["maxima"], key=lambda each: each["height_per_ev"])
    assert (band["orbital"], band["energy_ev"]) == ("2a1", pytest.approx(32.5, abs=1.5))
    energies, curve = table("band.csv")
    assert (np.isnan(curve) == (energies < 25)).all()


def test_plot_files():
    roots().save("a.h5")
    spectrum().save("b.h5")
    Path("measured.csv").write_text("He I\nE;I\n8,0;1\n9,5;7\n11,0;2\n")
    line = "plot a.h5 b.h5 --measured measured.csv --name 'costs $5' --name _b -o p.png -o p.svg -o p.pdf"
    assert mradc(line).status == 0
    assert [Path(f"p.{kind}").read_bytes()[1:4] for kind in ("png", "svg", "pdf")] == [b"PNG", b"?xm", b"PDF"]
    assert_refused("plot b.h5 --fwhm 0.1 -o p.png", "converged for a width of 1.08")


def test_figure():
    Path("measured.csv").write_text("8 1\n9.5 7\n11 2\n")
    figure = plot({"ours": roots()}, measured="measured.csv", window=(0, 120))
    (axes,) = figure.axes
    measured, curve = (line.get_ydata() for line in axes.lines[:2])
    np.testing.assert_allclose(measured, np.array([1, 7, 2]) / 7 * curve.max())
    assert [text.get_text() for text in figure.legends[0].texts] == ["measured", "ours"]
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in axes.texts]
    assert len(boxes) >= 3
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_import_needs_neither_dask_nor_matplotlib():
    program = "import sys, mradc_runtime.cli; print({'dask', 'distributed', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True, env=ENVIRONMENT) == "set()\n"
