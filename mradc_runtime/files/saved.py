"""Results in one HDF5 file."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import MISSING, fields
from typing import Any

import h5py
import numpy as np

from mradc_runtime.files import molecule
from mradc_runtime.files.hdf5 import DamagedError, member, open_hdf5, read_array, read_json
from mradc_runtime.files.text import StrPath
from mradc_runtime.options import METHOD_TYPES, METHODS, OPTIONS_OF_VERSION_1
from mradc_runtime.results import MRADCResult, NEVPT2Result, Spectrum
from mradc_runtime.whole_file import written_whole

FORMAT, FORMAT_VERSION = "mradc result", 2
_CLASSES: dict[str, type[NEVPT2Result]] = {"nevpt2": NEVPT2Result, "roots": MRADCResult, "spectrum": Spectrum}
_KIND = "a result of mradc"


def part_name(result: NEVPT2Result) -> str:
    if isinstance(result, Spectrum):
        return result.method_type + "-spectrum"
    return result.method_type if isinstance(result, MRADCResult) else "nevpt2"


def save(path: StrPath, results: Sequence[NEVPT2Result]) -> None:
    with written_whole(path) as temporary:
        write(temporary, results)


def write(target: Any, results: Sequence[NEVPT2Result]) -> None:
    """To a path or a binary stream."""
    with h5py.File(target, "w", track_order=True) as file:
        file.attrs.update(format=FORMAT, version=FORMAT_VERSION)
        for result in results:
            group = file.create_group(part_name(result))
            group.attrs["kind"] = next(kind for kind, cls in reversed(_CLASSES.items()) if isinstance(result, cls))
            values = {field.name: getattr(result, field.name) for field in fields(result)}
            if "mol" in values:
                values["mol"] = molecule.to_record(values["mol"])
            for name in [name for name, value in values.items() if isinstance(value, np.ndarray)]:
                group[name] = values.pop(name)
            group["description"] = json.dumps(values, default=lambda value: np.asarray(value).tolist())


def load(path: StrPath, part: str | None = None) -> Any:
    """A result that was saved. `part`, such as "ea" or "ip-spectrum", chooses one if the file has several."""
    parts = {part_name(result): result for result in load_all(path)}
    if part is None and len(parts) == 1:
        return next(iter(parts.values()))
    if part not in parts:
        raise ValueError(f"{path} holds {', '.join(map(repr, parts))}: pass one of them as part")
    return parts[part]


def load_all(path: StrPath) -> list[NEVPT2Result]:
    with open_hdf5(path, _KIND) as file:
        if str(file.attrs.get("format")) != FORMAT or not len(file):
            raise DamagedError("write one with --save")
        if file.attrs["version"] > FORMAT_VERSION:
            raise ValueError(f"{path} has format version {file.attrs['version']}, which needs a newer mradc: upgrade")
        return [_read(member(file, name)) for name in file]


def _read(group: Any) -> NEVPT2Result:
    cls = _CLASSES[group.attrs["kind"]]
    described = read_json(group, "description")
    values: dict[str, Any] = {}
    for field in fields(cls):
        if field.name in group:
            values[field.name] = read_array(group, field.name)
        elif field.name in described or (field.default is MISSING and field.default_factory is MISSING):
            value = described[field.name]
            values[field.name] = tuple(value) if isinstance(value, list) else value
    if "mol" in values:
        values["mol"] = molecule.from_record(values["mol"])
        if group.file.attrs["version"] == 1:
            values |= {name: values[name] | OPTIONS_OF_VERSION_1 for name in ("options", "inputs") if values.get(name)}
    result = cls(**values)
    if isinstance(result, MRADCResult | Spectrum):
        shapes = result.spec_amplitudes.shape, result.mo_energy.shape + result.energies.shape
        is_known = result.method in METHODS and result.method_type in METHOD_TYPES and result.damping >= 0
        if not is_known or shapes[0] != shapes[1] or result.mo_coeff.shape[1:] != result.mo_energy.shape:
            raise DamagedError("its arrays do not fit each other")
    return result
