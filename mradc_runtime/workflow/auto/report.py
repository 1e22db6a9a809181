"""What the command prints of a space that it has chosen, before the long work."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from pyscf import lib, lo

from mradc_generated.support import Array
from mradc_runtime.active.strings import count_strings
from mradc_runtime.reference import point_group
from mradc_runtime.results import tables
from mradc_runtime.workflow.active_space import Space
from mradc_runtime.workflow.auto.rule import Choice
from mradc_runtime.workflow.settings import Settings


def characters(mol: Any, orbitals: Array) -> list[str]:
    """The shells with most of each orbital, in meta-Löwdin populations and summed over the atoms of an element."""
    if not mol.natm:
        return [""] * orbitals.shape[1]
    # Under a core potential, PySCF's tabulated atomic orbitals would give the shells wrong numbers.
    weights = np.linalg.solve(lo.orth_ao(mol, pre_orth_ao="scf" if mol._ecp and not mol.cart else "ANO"), orbitals) ** 2
    shells = [f"{symbol} {shell}" for _, symbol, shell, _ in mol.ao_labels(fmt=False)]
    found = []
    for column in weights.T:
        totals: Counter[str] = Counter()
        for shell, weight in zip(shells, column, strict=True):
            totals[shell] += weight
        found.append(", ".join(f"{shell} {weight:.0%}" for shell, weight in totals.most_common(3) if weight > 0.1))
    return found


def describe(mol: Any, choice: Choice) -> str:
    active = choice.orbitals[:, choice.space.active]
    irreps, group = point_group.irreps_of(mol, active), point_group.abelian_group(mol)
    names = point_group.irrep_names(group, irreps) if group and irreps is not None else ("-",) * choice.space.ncas
    numbers = [*(str(n + 1) for n in choice.occupied), *"-" * (choice.space.ncas - len(choice.occupied))]
    occupations = [f"{each:.3f}" for each in choice.occupations.clip(0, 2)]
    rows = zip(
        numbers, (name.lower() for name in names), occupations, choice.reasons, characters(mol, active), strict=True
    )
    heading = "RHF orbital", "irrep", "MP2 occupation", "why", "atomic orbitals"
    return f"\nactive space {choice.space}\n{tables.as_text([heading, *rows])}"


def repeating_flags(space: Space, occupied: Sequence[int], settings: Settings, *, has_atoms: bool) -> str:
    runs = [[n + 1 for _, n in run] for _, run in groupby(enumerate(sorted(occupied)), lambda each: each[1] - each[0])]
    numbers = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    flags = f"--cas {sum(space.nelec)},{space.ncas} --correlate {numbers} --nci {settings.recorded()['nci']}"
    return flags + " --density-fit" * settings.density_fit + " --scf" * (not has_atoms)


def forecast(space: Space, sizes: dict[str, int], settings: Settings, least_mb: float, most_mb: float) -> str:
    seconds = forecast_seconds(space, sizes, settings) / min(lib.num_threads(), 8) ** 0.7
    unit, length = ("h", 3600) if seconds > 5400 else ("min", 60) if seconds > 90 else ("s", 1)
    memory = " to ".join(dict.fromkeys(f"{float(f'{each:.2g}'):.0f}" for each in sorted((least_mb, most_mb))))
    return f"forecast: roughly {float(f'{seconds / length:.1g}'):g} {unit} and {memory} MB"


def forecast_seconds(space: Space, sizes: dict[str, int], settings: Settings) -> float:
    """On one core, from the leading terms of the cost. The rates are those of a server of about 2020."""
    determinants = count_strings(space.ncas, space.nelec[0]) * count_strings(space.ncas, space.nelec[1])
    occupied, empty = sizes["c"] + space.ncas, sizes["v"] + space.ncas
    seconds = 2.0
    for part in settings.parts():
        vectors = 20 if part.request.window else part.request.nroots + 2
        ladder = empty / occupied if part.options["method_type"] == "ea" else 1
        seconds += vectors * 8e-9 * determinants * space.ncas**4
        seconds += (2e-10 * empty + vectors * 1e-8 * ladder) * occupied**3 * empty**2
    return seconds
