"""`mradc orbitals` lists the orbitals from which to choose an active space."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from pyscf import lib
from pyscf.data.nist import HARTREE2EV

from mradc_runtime.cli import flags, outputs
from mradc_runtime.cli.display import Display
from mradc_runtime.cli.run import NOT_CONVERGED
from mradc_runtime.reference import point_group
from mradc_runtime.results import exports, tables
from mradc_runtime.results.records import orbital_labels
from mradc_runtime.workflow.auto.report import characters
from mradc_runtime.workflow.observer import collected_warnings
from mradc_runtime.workflow.pyscf_solvers import solve_mean_field
from mradc_runtime.workflow.single_point import limited_threads
from mradc_runtime.workflow.system import read_system


def register(commands: Any) -> None:
    summary = "list the RHF orbitals, to choose an active space"
    parser = commands.add_parser("orbitals", help=summary, description=summary, usage="%(prog)s FILE [flags]")
    add = parser.add_argument
    add("file", metavar="FILE", help="an XYZ file")
    add("--virtual", type=flags.count, default=10, metavar="N", help="empty orbitals to list (default: 10)")
    add("--molden", type=Path, metavar="FILE", help="write all orbitals")
    flags.add_molecule(parser)
    flags.add_resources(parser)
    parser.set_defaults(action=orbitals)


def orbitals(arguments: argparse.Namespace, display: Display) -> int:
    settings = flags.settings_of(arguments)
    with limited_threads(arguments.threads), collected_warnings(display):
        system = read_system(arguments.file, settings)
        mol = system.mol
        if not mol.natm:
            raise ValueError("the orbitals of a FCIDUMP have the numbers that the file gives them: give an XYZ file")
        outputs.check_paths([arguments.molden], [arguments.file])
        if arguments.molden:
            exports.check_molden(mol)
        display.note(system.describe())
        mf = system.mean_field(settings, arguments.max_memory or lib.param.MAX_MEMORY)
        mf.set(**solve_mean_field(system, mf, settings, display))
        shells = characters(mol, mf.mo_coeff[:, : max(mol.nelec) + arguments.virtual])
    irreps = point_group.irreps_of(mol, mf.mo_coeff)
    labels = orbital_labels(mf.mo_energy, None if irreps is None else point_group.irrep_names(mol.groupname, irreps))
    table = [["orbital", "label", "energy / eV", "electrons", "atomic orbitals"]]
    for n, character in enumerate(shells):
        table.append([str(n + 1), labels[n], f"{mf.mo_energy[n] * HARTREE2EV:.2f}", f"{mf.mo_occ[n]:.0f}", character])
    display.note(tables.as_text(table))
    if arguments.molden:
        exports.write_orbitals(arguments.molden, mol, mf.mo_coeff, labels, mf.mo_energy, mf.mo_occ)
        display.note(f"wrote {arguments.molden}")
    if not mf.converged:
        display.warn("the RHF has not converged: raise --reference-cycles")
    return 0 if mf.converged else NOT_CONVERGED
