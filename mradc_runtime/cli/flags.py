"""The flags that several commands share, and the settings that they give."""

from __future__ import annotations

import argparse
import os
import re
from typing import Any, NoReturn

from mradc_runtime.base.options import METHOD_TYPES, METHODS, Options
from mradc_runtime.files.text import to_number
from mradc_runtime.results import curves
from mradc_runtime.workflow.settings import SETTING_NAMES, UNITS, Settings

_MOST_ORBITALS = 100_000


class Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        # An abbreviation would stop working when a later flag shares its start.
        super().__init__(**keywords, allow_abbrev=False)
        # So that `--window -5,10` is a value, not a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mradc: error: {message} (see '{self.prog} --help')\n")


def add_molecule(parser: Parser) -> None:
    add = parser.add_argument_group("molecule").add_argument
    add("--basis", type=_names, action="extend", metavar="NAME", help="or a file; by element: cc-pvtz,H=cc-pvdz")
    add("--ecp", type=_names, action="extend", metavar="NAME", help="core potentials (default: those of the basis)")
    add("--cartesian", action="store_true", help="Cartesian in place of spherical basis functions")
    add("--unit", type=str.lower, choices=UNITS, help="of the coordinates (default: angstrom)")
    add("--charge", type=int, metavar="N", help="(default: 0)")
    add("--spin", type=int, metavar="2S", help="the number of unpaired electrons (default: 0)")
    add("--x2c", action="store_true", help="scalar relativistic effects")
    add("--density-fit", action="store_true", help="fit the two-electron integrals of all stages")
    add("--no-symmetry", dest="symmetry", action="store_false", help="do not use the point group, nor label by it")
    add("--reference-cycles", type=int, metavar="N", help="iterations of RHF and of CASSCF (default: 100)")


def add_method(parser: Parser) -> None:
    add = parser.add_argument_group("reference").add_argument
    add("--cas", type=_cas, metavar="auto|ELECTRONS,ORBITALS", help="the active space (default: none, which is RHF)")
    add("--max-active", type=int, metavar="N", help="the most orbitals that --cas auto takes (default: 9 or 10)")
    add("--active", type=numbers, metavar="LIST", help="its orbitals, such as 3,5-7, as 'mradc orbitals' numbers them")
    add("--avas", type=_labels, action="extend", metavar="LABELS", help="or choose them by AVAS, such as 'O 2p,H 1s'")
    add("--correlate", type=numbers, metavar="LIST", help="or its occupied orbitals alone; MP2 gives the others")
    add("--casci", action="store_true", help="do not optimize the orbitals")
    add("--wfnsym", metavar="IRREP", help="the symmetry of the reference (default: any)")
    add("--root", type=int, metavar="N", help="the state of this spin, from 0, over all irreps or those of --wfnsym")
    add("--states", type=int, metavar="N", help="average the orbitals over N states (default: up to --root)")

    default = Options()
    add = parser.add_argument_group("spectrum").add_argument
    kinds = (*METHOD_TYPES, "both")
    add("--type", "--method-type", dest="method_type", type=str.lower, choices=kinds, help="(default: ip)")
    add("--method", type=str.lower, choices=METHODS, metavar="NAME", help=f"{', '.join(METHODS)} (default: the last)")
    add("--nroots", type=int, metavar="N", help="(default: 6)")
    add("--ion-irrep", metavar="IRREP", help="only the roots of this irrep, such as B1")
    add("--window", type=energy_range, metavar="LOW,HIGH", help="also compute the whole spectrum in this range, in eV")
    add("--nci", type=_count_or_auto, metavar="N|auto", help="CASCI states of the ion")
    add("--ncvs", type=_count_or_list, metavar="N|LIST", help="the core orbitals that cvs-ip ionizes")
    add("--frozen", type=_count_or_list, metavar="N|LIST", help="orbitals that are not correlated")
    add("--exact-t2", action="store_true", default=None, help="all second-order amplitudes")
    meaning = "solve each spin of an open shell's ion on its own (default), or average over them"
    add("--multiplets", action=argparse.BooleanOptionalAction, help=meaning)
    add("--auxbasis", metavar="NAME|auto", help="fit the integrals of MR-ADC in this basis")
    meaning = "of amplitudes that the reference hardly determines, in Hartree; 0 is the paper's method"
    add("--damping", type=number, metavar="X", help=f"{meaning} (default: {default.damping}, or 0 with an --eta flag)")
    for name, meaning in {
        "eta_s": "overlap threshold of the semi-internal classes",
        "eta_d": "overlap threshold of the other classes",
        "tol_residual": "residual norm of a converged root",
        "conv_tol": "energy change of a converged root, in Hartree",
    }.items():
        add(
            "--" + name.replace("_", "-"),
            type=number,
            metavar="X",
            help=f"{meaning} (default: {getattr(default, name):g})",
        )
    add("--max-cycle", type=int, metavar="N", help=f"iterations of the eigensolver (default: {default.max_cycle})")


def add_resources(parser: Parser, meaning: str | None = None) -> Any:
    group = parser.add_argument_group("resources", meaning)
    add = group.add_argument
    add(
        "--max-memory",
        "--memory",
        type=_megabytes,
        metavar="MB",
        help="such as 8000 or 8GB" + ("" if meaning else " (default: 4000, or half the machine with --cas auto)"),
    )
    add("--threads", type=count, metavar="N", help="(default: OMP_NUM_THREADS, or all cores)")
    add("--quiet", action="store_true", help="show no progress")
    return group


def add_style(parser: Parser, labels: bool = True) -> Any:
    group = parser.add_argument_group("plot")
    add = group.add_argument
    add("--fwhm", "--broadening", type=number, metavar="EV", help="full width at half maximum (default: 0.5)")
    add("--shape", type=str.lower, choices=curves.SHAPES, default=curves.SHAPES[0], help="(default: lorentzian)")
    add("--range", type=energy_range, metavar="LOW,HIGH", help="of the energy axis, in eV")
    add("--measured", action="append", default=[], metavar="FILE", help="overlay columns of eV and intensity")
    add("--shift", type=number, default=0.0, metavar="EV", help="move the computed spectrum along the axis")
    add("--title", metavar="TEXT", help="above the plot")
    if labels:
        add("--no-labels", dest="labels", action="store_false", help="do not name the orbital of each line")
    add("--reverse", action="store_true", help="let the energy grow to the left")
    return group


def setting_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    given: dict[str, Any] = {name: getattr(arguments, name, None) for name in SETTING_NAMES}
    for name in ("basis", "ecp"):
        if given[name]:
            table = dict(given[name])
            given[name] = table["default"] if list(table) == ["default"] else table
    return given


def settings_of(arguments: argparse.Namespace) -> Settings:
    return Settings.from_keywords(setting_keywords(arguments))


def number(text: str) -> float:
    if (value := to_number(text.strip())) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return value


def count(text: str) -> int:
    if not text.strip().isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def numbers(text: str) -> list[int]:
    """Such as 3,5-7."""
    found: list[int] = []
    for item in text.replace(",", " ").split():
        first, _, last = item.partition("-")
        if not count(first) <= count(last or first) <= _MOST_ORBITALS:
            raise argparse.ArgumentTypeError(f"{item!r} is not a range such as 5-7")
        found += range(int(first), int(last or first) + 1)
    return found


def energy_range(text: str) -> tuple[float, float]:
    edges = [number(part) for part in re.split("[,:]", text)]
    if len(edges) != 2 or edges[0] >= edges[1]:
        raise argparse.ArgumentTypeError(f"{text!r} is not LOW,HIGH in eV, such as 10,40")
    return edges[0], edges[1]


def _cas(text: str) -> tuple[int, int] | str:
    if text.strip().lower() == "auto":
        return "auto"
    if not (found := re.fullmatch(r"\(?(\d{1,4})e?\s*,\s*(\d{1,4})o?\)?", text.strip())):
        raise argparse.ArgumentTypeError(f"{text!r} is not ELECTRONS,ORBITALS, such as 8,10, nor auto")
    return int(found[1]), int(found[2])


def _names(text: str) -> list[tuple[str, str]]:
    if os.path.isfile(text):
        return [("default", text)]
    # A comma within brackets belongs to a name such as 6-31g(d,p).
    items = (re.split("[=:]", item, maxsplit=1) for item in re.split(r",(?![^(]*\))", text))
    return [(item[0].strip() if len(item) == 2 else "default", item[-1].strip()) for item in items]


def _labels(text: str) -> list[str]:
    return [label.strip() for label in re.split("[,;]", text)]


def _count_or_auto(text: str) -> int | str:
    return "auto" if text.lower() == "auto" else count(text)


def _count_or_list(text: str) -> int | list[int]:
    """The command counts orbitals from 1, and the library from 0."""
    return int(text) if text.isdecimal() else [each - 1 for each in numbers(text)]


def _megabytes(text: str) -> float:
    found = re.fullmatch(r"(\d{1,9}(?:\.\d*)?)\s*(?:([mgt])(i?)b?)?", text.strip().lower())
    if not found or not float(found[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not an amount of memory, such as 8000 or 8GB")
    return float(found[1]) * (1024 if found[3] else 1000) ** ("mgt".index(found[2] or "m") + 2) / 1e6
