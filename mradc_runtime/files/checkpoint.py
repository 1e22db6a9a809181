"""Keeps the results of finished stages, so that a run that was killed can go on after the last of them."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mradc_runtime.base.errors import ConvergenceWarning, MRADCWarning
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import OPTIONS_OF_VERSION_1
from mradc_runtime.base.storage import LazyTensor, Storage, batches
from mradc_runtime.files.hdf5 import DamagedError, attribute, checksummed, json_attribute, open_hdf5, plain_dataset
from mradc_runtime.files.whole_file import written_whole

FORMAT, FORMAT_VERSION = "mradc checkpoint", 2
_CATEGORIES = {kind.__name__: kind for kind in (MRADCWarning, ConvergenceWarning)}

Arrays = dict[str, Any]


def digest(*arrays: Any) -> str:
    """Stands for arrays among the inputs of a checkpoint."""
    return hashlib.sha256(b"".join(np.ascontiguousarray(array, dtype=float).tobytes() for array in arrays)).hexdigest()


def is_of_version_1(folder: str | os.PathLike[str] | None) -> bool:
    """Whether release 0.1.0 began a folder."""
    for path in Path(folder).glob("[!.]*.*.h5") if folder else ():
        with suppress(ValueError):
            if _header(path)[0] == 1:
                return True
    return False


def inherited_options(
    folder: str | os.PathLike[str] | None, given: Collection[str], log: Log, *, is_open_shell: bool
) -> dict[str, Any]:
    """The options under which release 0.1.0 began a folder, as far as the caller has not `given` others."""
    headers = []
    for path in Path(folder).glob("[!.]*.*.h5") if folder else ():
        with suppress(ValueError):
            headers.append(_header(path))
    inherited = {
        name: value
        for name, value in OPTIONS_OF_VERSION_1.items()
        if name not in given and all(inputs.get(name, value) == value for _, inputs in headers)
    }
    if all(version > 1 for version, _ in headers):
        return {}
    if felt := [f"{name}={value}" for name, value in inherited.items() if is_open_shell or name != "multiplets"]:
        log.warn(
            f"{folder} was begun by mradc 0.1.0, so it goes on with {' and '.join(felt).replace('0.0', '0')}, "
            "as it began: for the more accurate roots of today's defaults, choose another folder"
        )
    return inherited


class Checkpoint:
    """A folder with one HDF5 file for each stage. Without a folder, each stage is simply computed.

    Each file records `inputs`, a JSON object, and is refused under other inputs. Several checkpoints can
    share a folder if they have different names. `role` is what messages call the folder. What a stage
    warns of in `log` is kept with it, and said again when it is loaded.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str] | None,
        name: str,
        inputs: Mapping[str, Any],
        role: str = "checkpoint",
        log: Log | None = None,
    ) -> None:
        self._role, self._log = role, log or Log()
        self._folder, self._name = None if folder is None else Path(folder), name
        self._inputs = json.loads(json.dumps(inputs, default=lambda value: np.asarray(value).tolist()))
        if self._folder is not None:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                with written_whole(self._folder / "format") as path:
                    path.write_text(FORMAT + "\n")
            except OSError as error:
                raise OSError(f"cannot use {folder} as the {role} folder ({error.strerror}): choose another") from error
            for path in sorted(self._folder.glob(f"{name}.*.h5")):
                self._check(path)

    def has(self, stage: str) -> bool:
        return self._folder is not None and (self._folder / f"{self._name}.{stage}.h5").exists()

    def stage(self, name: str, compute: Callable[[], Arrays], storage: Storage | None = None) -> Arrays:
        """The arrays of a stage, from its file if there is one. Large ones are loaded into `storage`."""
        if self._folder is None:
            return compute()
        path = self._folder / f"{self._name}.{name}.h5"
        if path.exists():
            with open_hdf5(path, "a checkpoint: delete it, and run again", limit_mb=np.inf) as file:
                if "shapes" in file.attrs and json_attribute(file, "shapes") != _shapes(file):
                    raise DamagedError("its arrays are not those that were written")
                arrays = {key: _load(plain_dataset(file, key), storage or Storage()) for key in file}
                stored = json_attribute(file, "warnings") if "warnings" in file.attrs else []
                warnings = [(str(each[0]), _CATEGORIES[each[1]]) for each in stored]
            for warning in warnings:
                self._log.warn(*warning)
            return arrays
        earlier = len(self._log.warnings)
        arrays = compute()
        with written_whole(path) as temporary, h5py.File(temporary, "w", track_order=True) as file:
            file.attrs.update(format=FORMAT, version=FORMAT_VERSION, inputs=json.dumps(self._inputs))
            file.attrs["warnings"] = json.dumps([(text, kind.__name__) for text, kind in self._log.warnings[earlier:]])
            for key, array in arrays.items():
                if isinstance(array, LazyTensor):
                    _copy(array, file.create_dataset(key, array.shape, "f8", **checksummed(array.shape)), array.slab)
                else:
                    file.create_dataset(key, data=array, **checksummed(np.shape(array)))
            file.attrs["shapes"] = json.dumps(_shapes(file))
        return arrays

    def _check(self, path: Path) -> None:
        remedy = f"choose another {self._role} folder, or delete this one"
        try:
            version, inputs = _header(path)
        except ValueError as error:
            raise ValueError(f"{error}: {remedy}") from error
        if version > FORMAT_VERSION:
            raise ValueError(f"{path} has format version {version}, which needs a newer mradc: upgrade, or {remedy}")
        if version == 1:
            inputs |= {name: value for name, value in OPTIONS_OF_VERSION_1.items() if name in self._inputs}
        if changed := [key for key in self._inputs | inputs if inputs.get(key) != self._inputs.get(key)]:
            raise ValueError(f"{self._folder} was made with another {', '.join(changed)}: {remedy}")


def _header(path: Path) -> tuple[int, dict[str, Any]]:
    """The format version and the inputs of a stage."""
    try:
        with open_hdf5(path, "a checkpoint", limit_mb=np.inf) as file:
            return int(attribute(file, "version")), dict(json_attribute(file, "inputs"))
    except ValueError as error:
        raise ValueError(f"{path} is damaged or is not a checkpoint") from error


def _shapes(file: Any) -> dict[str, list[Any]]:
    arrays = {key: plain_dataset(file, key) for key in file}
    return {key: [data.dtype.kind, *data.shape] for key, data in arrays.items()}


def _load(data: Any, storage: Storage) -> Any:
    if data.size <= storage.largest:
        return data[()]
    target = storage.scratch(data.shape)
    _copy(data, target, storage.slab)
    return target


def _copy(source: Any, target: Any, slab: float) -> None:
    for rows in batches(len(source), slab * len(source) / source.size):
        target[rows] = source[rows]
