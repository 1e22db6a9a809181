"""Results in one HDF5 file."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any, TypeVar

import h5py
import numpy as np

from mradc_runtime.base.options import METHOD_TYPES, METHODS, OPTIONS_OF_VERSION_1
from mradc_runtime.files import stored_molecule
from mradc_runtime.files.hdf5 import DamagedError, member, open_hdf5, read_array, read_json
from mradc_runtime.files.text import StrPath
from mradc_runtime.files.whole_file import written_whole
from mradc_runtime.results.records import EnergyRecord, RootsRecord, SpectrumRecord

FORMAT, FORMAT_VERSION = "mradc result", 2
_KINDS = {"roots": RootsRecord, "spectrum": SpectrumRecord, "nevpt2": EnergyRecord}
R = TypeVar("R", bound=EnergyRecord)


def part_name(result: EnergyRecord) -> str:
    if isinstance(result, SpectrumRecord):
        return result.method_type + "-spectrum"
    return result.method_type if isinstance(result, RootsRecord) else "nevpt2"


def save(path: StrPath, results: Sequence[EnergyRecord]) -> None:
    with written_whole(path) as temporary:
        write(temporary, results)


def write(target: Any, results: Sequence[EnergyRecord]) -> None:
    """To a path or a binary stream."""
    with h5py.File(target, "w", track_order=True) as file:
        file.attrs.update(format=FORMAT, version=FORMAT_VERSION)
        for result in results:
            group = file.create_group(part_name(result))
            group.attrs["kind"] = next(kind for kind, cls in _KINDS.items() if isinstance(result, cls))
            values = {field.name: getattr(result, field.name) for field in fields(result)}
            if "mol" in values:
                values["mol"] = stored_molecule.to_record(values["mol"])
            for name in [name for name, value in values.items() if isinstance(value, np.ndarray)]:
                group[name] = values.pop(name)
            group["description"] = json.dumps(values, default=lambda value: np.asarray(value).tolist())


def read(path: StrPath, classes: Mapping[str, type[R]]) -> list[R]:
    """Each part, as the class that is given for its kind."""
    with open_hdf5(path, "a result of mradc") as file:
        if str(file.attrs.get("format")) != FORMAT or not len(file):
            raise DamagedError("write one with --save")
        if file.attrs["version"] > FORMAT_VERSION:
            raise ValueError(f"{path} has format version {file.attrs['version']}, which needs a newer mradc: upgrade")
        return [_read(group, classes[group.attrs["kind"]]) for group in (member(file, name) for name in file)]


def _read(group: Any, cls: type[R]) -> R:
    described = read_json(group, "description")
    values: dict[str, Any] = {}
    for field in fields(cls):
        if field.name in group:
            values[field.name] = read_array(group, field.name)
        elif field.name in described or (field.default is MISSING and field.default_factory is MISSING):
            value = described[field.name]
            values[field.name] = tuple(value) if isinstance(value, list) else value
    if "mol" in values:
        values["mol"] = stored_molecule.from_record(values["mol"])
        if group.file.attrs["version"] == 1:
            values |= {name: values[name] | OPTIONS_OF_VERSION_1 for name in ("options", "inputs") if values.get(name)}
    result = cls(**values)
    if isinstance(result, RootsRecord | SpectrumRecord):
        shapes = result.spec_amplitudes.shape, result.mo_energy.shape + result.energies.shape
        is_known = result.method in METHODS and result.method_type in METHOD_TYPES and result.damping >= 0
        if not is_known or shapes[0] != shapes[1] or result.mo_coeff.shape[1:] != result.mo_energy.shape:
            raise DamagedError("its arrays do not fit each other")
    return result
