"""Results for other programs: JSON, CSV, and Dyson orbitals in Molden and cube files."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable, Sequence
from importlib import metadata
from itertools import chain
from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV

from mradc_generated.support import Array
from mradc_runtime.files.text import StrPath
from mradc_runtime.files.whole_file import written_whole
from mradc_runtime.results import tables
from mradc_runtime.results.records import RootsRecord, SpectrumRecord

FORMAT, FORMAT_VERSION = "mradc run", 2

Results = Sequence[RootsRecord | SpectrumRecord]


def release() -> str:
    try:
        return metadata.version("mradc")
    except metadata.PackageNotFoundError:
        return "unknown"


def document(results: Results) -> dict[str, Any]:
    """What the JSON file holds, for results on one reference."""
    first = results[0]
    occupations = first.natural_occupations
    roots = [row for result in results if isinstance(result, RootsRecord) for row in tables.rows(result)]
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "mradc": release(),
        "inputs": first.inputs,
        "method": first.method,
        "damping": first.damping,
        "multiplets": first.multiplets,
        "e_ref": first.e_ref,
        "e_corr": first.e_corr,
        "e_tot": first.e_tot,
        "ncas": int(first.ncas),
        "nelecas": [int(count) for count in first.nelecas],
        "natural_occupations": None if occupations is None else occupations.tolist(),
        "converged": all(np.all(result.converged) and result.reference_converged for result in results),
        "warnings": list(dict.fromkeys(message for result in results for message in result.warnings)),
        "energies": [root["energy_hartree"] for root in roots],
        "spec_factors": [root["intensity"] for root in roots],
        "roots": roots,
        "spectra": [_poles(result) for result in results if isinstance(result, SpectrumRecord)],
    }


def write_json(path: StrPath, content: dict[str, Any]) -> None:
    with written_whole(path) as temporary:
        temporary.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def write_csv(path: StrPath, columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with written_whole(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerows(map(_as_cell, row) for row in chain([columns], rows))


def write_roots(path: StrPath, rows: Iterable[dict[str, Any]]) -> None:
    write_csv(path, tables.KEYS, ([row[key] for key in tables.KEYS] for row in rows))


def write_molden(path: StrPath, results: Sequence[RootsRecord]) -> None:
    """One normalized Dyson orbital for each root, with the intensity as its occupation. A dark root has zeros."""
    orbitals = np.hstack([_normalized(result) for result in results])
    rows = [row for result in results for row in tables.rows(result)]
    labels = [f"{row['type']}{row['root']}" + (f".{row['irrep']}" if row["irrep"] else "") for row in rows]
    energies = [row["energy_hartree"] * (1 if row["type"] == "ea" else -1) for row in rows]
    write_orbitals(path, results[0].mol, orbitals, labels, energies, [row["intensity"] for row in rows])


def write_orbitals(path: StrPath, mol: Any, orbitals: Array, labels: Any, energies: Any, occupations: Any) -> None:
    from pyscf.tools import molden

    check_molden(mol)
    with written_whole(path) as temporary:
        molden.from_mo(mol, temporary, orbitals, symm=labels, ene=energies, occ=occupations)


def write_cube(path: StrPath, result: RootsRecord, index: int, spacing: float) -> None:
    from pyscf.tools import cubegen

    check_atoms(result.mol)
    if not 0 <= index < len(result.energies):
        raise ValueError(f"index={index} is not valid: the roots are numbered from 0 to {len(result.energies) - 1}")
    # An attached electron can be diffuse.
    margin = 8.0 if result.method_type == "ea" else 5.0
    with written_whole(path) as temporary:
        cubegen.orbital(result.mol, str(temporary), _normalized(result)[:, index], resolution=spacing, margin=margin)


def check_atoms(mol: Any) -> None:
    if not mol.natm:
        raise ValueError("Molden and cube files need atoms and a basis, which this Hamiltonian lacks: leave them out")


def check_molden(mol: Any) -> None:
    check_atoms(mol)
    if max(map(mol.bas_angular, range(mol.nbas))) > 4:
        raise ValueError("the Molden format ends at g functions, and this basis has higher ones: write cube files")


def _as_cell(value: Any) -> Any:
    """A spreadsheet would run such text as a formula, unless an apostrophe comes first."""
    return "'" + value if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def _normalized(result: RootsRecord) -> Array:
    check_atoms(result.mol)
    factors = result.spec_factors
    return result.dyson_orbitals / np.sqrt(np.where(factors < tables.DARK, np.inf, factors))


def _poles(spectrum: SpectrumRecord) -> dict[str, Any]:
    return {
        "type": spectrum.method_type,
        "window_ev": [edge * HARTREE2EV for edge in spectrum.window],
        "fwhm_ev": 2 * spectrum.broadening * HARTREE2EV,
        "converged": bool(spectrum.converged),
        "maxima": tables.bands(spectrum),
        "pole_energies_ev": (spectrum.energies * HARTREE2EV).tolist(),
        "pole_intensities": spectrum.spec_factors.tolist(),
    }
