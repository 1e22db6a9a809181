"""Results in one HDF5 file."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import h5py
import numpy as np

from mradc_runtime.base.options import METHOD_TYPES, METHODS, OPTIONS_OF_VERSION_1
from mradc_runtime.files import stored_molecule
from mradc_runtime.files.hdf5 import DamagedError, attribute, format_of, member, open_hdf5, read_array, read_json
from mradc_runtime.files.text import StrPath
from mradc_runtime.files.whole_file import written_whole
from mradc_runtime.results.records import EnergyRecord, RootsRecord, SpectrumRecord

FORMAT, FORMAT_VERSION = "mradc result", 2
_KINDS = {"roots": RootsRecord, "spectrum": SpectrumRecord, "nevpt2": EnergyRecord}
_LARGEST = 1e30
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
        if format_of(file) != FORMAT or not len(file):
            raise DamagedError("write one with --save")
        if attribute(file, "version") > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {attribute(file, 'version')}, which needs a newer mradc: upgrade"
            )
        return [_read(group, classes[attribute(group, "kind")]) for group in (member(file, name) for name in file)]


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
        if attribute(group.file, "version") == 1:
            values |= {name: values[name] | OPTIONS_OF_VERSION_1 for name in ("options", "inputs") if values.get(name)}
    hints = get_type_hints(cls)
    for name, value in values.items():
        # A spin that is not known is NaN.
        if not _is_instance(np.nan_to_num(value) if name == "spins" else value, hints[name]):
            raise DamagedError(f"its {name!r} is not valid")
    result = cls(**values)
    if isinstance(result, RootsRecord | SpectrumRecord) and not _is_consistent(result):
        raise DamagedError("its arrays do not fit each other")
    return result


def _is_instance(value: Any, hint: Any) -> bool:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return any(_is_instance(value, part) for part in parts)
    if kind is tuple and isinstance(value, tuple):
        parts = parts[:1] * len(value) if parts[-1] is ... else parts
        return len(parts) == len(value) and all(map(_is_instance, value, parts))
    if kind is dict and isinstance(value, dict):
        return all(_is_instance(each, parts[1]) for each in value.values())
    if kind is float:
        return isinstance(value, int | float) and abs(value) < _LARGEST
    if kind in (bool, int, str, tuple, dict, type(None)):
        return isinstance(value, kind)
    return kind is Any or (isinstance(value, np.ndarray) and bool((abs(value) < _LARGEST).all()))


def _is_consistent(result: RootsRecord | SpectrumRecord) -> bool:
    (norb, nroots), occupations = (len(result.mo_energy), len(result.energies)), result.natural_occupations
    shapes: list[tuple[Any, tuple[int, ...]]] = [
        (result.energies, (nroots,)),
        (result.spec_amplitudes, (norb, nroots)),
        (result.mo_coeff, (result.mol.nao if result.mol.natm else len(result.mo_coeff), norb)),
        *((each, (norb,)) for each in (result.mo_energy, result.mo_irreps)),
        (occupations, (result.ncas,)),
    ]
    if isinstance(result, RootsRecord):
        shapes += [(each, (nroots,)) for each in (result.converged, result.spins, result.irreps)]
    is_known = result.method in METHODS and result.method_type in METHOD_TYPES and result.damping >= 0
    return is_known and all(each is None or np.shape(each) == shape for each, shape in shapes)
