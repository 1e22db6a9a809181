"""Runs the command's workflow as far as the reference, which is all that most tests here need."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mradc_runtime.workflow.observer import Observer, collected_warnings
from mradc_runtime.workflow.settings import Settings
from mradc_runtime.workflow.single_point import Resources, Run
from mradc_runtime.workflow.system import read_system
from tests.systems import DATA

FAULTS = DATA / "faults"


class Listener(Observer):
    def __init__(self):
        self.text = ""

    def note(self, text):
        self.text += text + "\n"

    warn = note


class Solved(NamedTuple):
    mc: Any
    energy: float
    text: str


def write_xyz(atoms, name="molecule.xyz"):
    lines = [line.strip() for line in atoms.split(";")]
    Path(name).write_text("\n".join([str(len(lines)), "", *lines, ""]))
    return name


def job(source, observer=None, resources=None, **keywords):
    """`source` is a file, or atoms as PySCF takes them."""
    settings = Settings.from_keywords(keywords)
    system = read_system(source if Path(source).suffix[1:].isalpha() else write_xyz(source), settings)
    return Run(system, settings, resources or Resources(), observer or Observer())


def solve(source, **keywords):
    listener = Listener()
    with collected_warnings(listener):
        mc, _ = job(source, listener, **keywords).reference()
    return Solved(mc, float(np.ravel(mc.e_tot)[keywords.get("root", 0)]), listener.text)


def ring(element, count, radius, height=0):
    angles = 2 * np.pi / count * np.arange(count)
    return "; ".join(f"{element} {radius * np.cos(each):.12f} {radius * np.sin(each):.12f} {height}" for each in angles)


def moved(atoms, rotation, shift=(0, 0, 0), decimals=12):
    rows = [line.split() for line in atoms.split(";")]
    positions = rotation.apply(np.array([row[1:] for row in rows], dtype=float)) + shift
    return "; ".join(
        " ".join([row[0], *(f"{x:.{decimals}f}" for x in xyz)]) for row, xyz in zip(rows, positions, strict=True)
    )
