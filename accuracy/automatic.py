"""The command with --cas auto, against FCI: main lines at equilibrium, and bright lines along dissociation curves."""

from __future__ import annotations

import io
import json
import time
from collections.abc import Iterable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from accuracy.curves import KINDS, ROOT_COUNTS, match
from accuracy.points import DATA, Point, State
from accuracy.targets import AccuracyError, Target
from mradc_runtime.cli import main

_ONE_LEVEL = 0.02
"""eV between roots that a geometry with four decimals splits."""
_OZONE = {"A1": 12.73, "B2": 13.00, "A2": 13.54}
"""Measured vertical ionization energies, in eV."""


def load_molecules() -> list[dict[str, Any]]:
    return json.loads((DATA / "quest_ip.json").read_text(encoding="utf-8"))["molecules"]


def run(atoms: Sequence[str], flags: str) -> dict[str, Any]:
    """What `mradc run` writes as JSON."""
    with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        geometry, result = Path(folder, "molecule.xyz"), Path(folder, "result.json")
        geometry.write_text("\n".join([str(len(atoms)), "", *atoms, ""]), encoding="utf-8")
        if main(["run", str(geometry), *flags.split(), "--quiet", "--json", str(result)]):
            raise AccuracyError(f"{'; '.join(atoms)} with {flags}: {errors.getvalue().strip()}")
        return json.loads(result.read_text(encoding="utf-8"))


def main_levels(document: dict[str, Any], count: int) -> list[float]:
    """The lowest main lines in eV, a degenerate level once, and NaN for each that is missing."""
    energies = np.array([root["energy_ev"] for root in document["roots"] if root["kind"] == "main"])
    return [*energies[np.diff(energies, prepend=-np.inf) > _ONE_LEVEL].tolist(), *[np.nan] * count][:count]


def quest(molecules: Iterable[dict[str, Any]]) -> list[Target]:
    print(f"{'molecule':10}{'space':11}{'time / s':>9}   errors / eV (EOM-CCSD)")
    ours, peers, times, warned = [], [], [], 0
    for molecule in molecules:
        start, lines = time.perf_counter(), molecule["lines"]
        flags = f"--basis aug-cc-pvdz --cas auto --frozen {molecule['frozen']} --nroots {molecule['nroots']}"
        document = run([" ".join(map(str, atom)) for atom in molecule["atoms"]], flags)
        times.append(time.perf_counter() - start)
        ours += [level - line["FCI"] for level, line in zip(main_levels(document, len(lines)), lines, strict=True)]
        peers += [line["CCSD"] - line["FCI"] for line in lines]
        errors = "  ".join(f"{ours[n]:+.3f} ({peers[n]:+.3f})" for n in range(-len(lines), 0))
        warned += _print_row(f"{molecule['name']:10}{_space(document):11}{times[-1]:9.0f}   {errors}", document)
    print(
        f"\n{len(ours)} lines; EOM-CCSD: {np.abs(peers).mean():.3f} eV on average, {np.abs(peers).max():.3f} at worst"
    )
    return [
        Target("--cas auto on QUEST, mean absolute error", np.abs(ours).mean(), 0.10),
        Target("--cas auto on QUEST, worst error", np.abs(ours).max(), 0.3),
        Target("--cas auto on QUEST, slowest molecule", max(times), 180, "s"),
        Target("--cas auto on QUEST, with a warning", warned, 0, "molecules"),
    ]


def curves(points: Iterable[Point]) -> list[Target]:
    print(f"{'point':11}{'kind':5}{'space':11}errors / eV")
    errors: dict[str, list[float]] = {kind: [] for kind in KINDS}
    warned = 0
    for point in points:
        for kind in KINDS:
            states = [state for state in point.states if state.kind == kind]
            document, found = errors_at(point, states, "--cas auto")
            errors[kind] += found
            cells = "  ".join(f"{state.irrep} {error:+.3f}" for state, error in zip(states, found, strict=True))
            warned += _print_row(f"{point.id:11}{kind.upper():5}{_space(document):11}{cells}", document)
    print()
    for kind, name in KINDS.items():
        sizes = np.abs(errors[kind])
        print(f"{name}, {len(sizes)} lines: {sizes.mean():.3f} eV on average, {sizes.max():.3f} at worst")
    return [
        Target("--cas auto on the curves, worst error of ionization", np.abs(errors["ip"]).max(), 0.35),
        Target("--cas auto on the curves, mean absolute error of attachment", np.abs(errors["ea"]).mean(), 0.26),
        Target("--cas auto on the curves, with a warning", warned, 0, "runs"),
    ]


def ozone() -> list[Target]:
    """The first example of the tutorial."""
    atoms = (Path(__file__).parents[1] / "examples" / "ozone.xyz").read_text(encoding="utf-8").splitlines()[2:]
    roots = run(atoms, "--basis aug-cc-pvdz --cas auto --nroots 4")["roots"]
    print(f"{'ozone':7}{'mradc / eV':>11}{'measured':>10}")
    errors = []
    for irrep, measured in _OZONE.items():
        energy = next((root["energy_ev"] for root in roots if root["irrep"] == irrep), np.nan)
        errors.append(energy - measured)
        print(f"{irrep:7}{energy:11.2f}{measured:10.2f}")
    return [Target("--cas auto on ozone, worst distance from a measured line", np.abs(errors).max(), 0.3)]


def errors_at(point: Point, states: Sequence[State], flags: str) -> tuple[dict[str, Any], list[float]]:
    """For states of one kind. NaN stands for a line that is not found."""
    flags += f" --basis {point.basis} --frozen {point.frozen} --type {states[0].kind}"
    for nroots in ROOT_COUNTS:
        document = run(point.atom.split(";"), f"{flags} --nroots {nroots}")
        roots = [State(row["type"], row["irrep"], row["energy_ev"], row["intensity"]) for row in document["roots"]]
        if all(found := [match(state, roots) for state in states]):
            break
    return document, [root.energy - state.energy if root else np.nan for root, state in zip(found, states, strict=True)]


def _space(document: dict[str, Any]) -> str:
    return f"({sum(document['nelecas'])}e,{document['ncas']}o)"


def _print_row(row: str, document: dict[str, Any]) -> bool:
    print(row, *(f"    warning: {message}" for message in document["warnings"]), sep="\n", flush=True)
    return bool(document["warnings"])
