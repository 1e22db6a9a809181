"""Reads HDF5 files that came from elsewhere: plain arrays and JSON that lie in the file itself, and nothing else."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import Any

import h5py

from mradc_runtime.files.text import StrPath, check_file

LIMIT_MB = 10_000
JSON_LIMIT_MB = 50


class DamagedError(Exception):
    """The content is not what its format prescribes."""


_MISSHAPEN = (DamagedError, OSError, LookupError, TypeError, AttributeError, RuntimeError, ArithmeticError)


@contextmanager
def open_hdf5(path: StrPath, kind: str, limit_mb: float = LIMIT_MB) -> Iterator[Any]:
    """Whatever is missing or misshapen within the block becomes a ValueError that names the file."""
    check_file(path, limit_mb, kind)
    is_locked = False
    try:
        try:
            opened = h5py.File(path, "r")
        except OSError as error:
            # Reading does no harm to a process that holds the file, and some file systems have no locks at all.
            is_locked = isinstance(error, BlockingIOError) or "already open for write" in str(error)
            opened = h5py.File(path, "r", locking=False)
        with opened as file:
            # In h5py 3.11, only the root group lists its members in the order of their writing, and the file does not.
            yield file["/"]
    except PermissionError:
        raise
    except _MISSHAPEN as error:
        if is_locked:
            raise BlockingIOError(f"{path} is being written by another process: wait for that to finish") from error
        detail = f" ({error})" if isinstance(error, DamagedError) else ""
        raise ValueError(f"{path} is damaged, or is not {kind}{detail}") from error


def member(group: Any, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise DamagedError(f"it does not hold {name!r}")
    return group[name]


def plain_dataset(group: Any, name: str, kinds: str = "fiub") -> Any:
    data = member(group, name)
    if not isinstance(data, h5py.Dataset) or not _is_plain(data.dtype, kinds) or data.is_virtual or data.external:
        raise DamagedError(f"{name!r} is not a plain real array")
    if data.nbytes > 1e6 + 10 * data.file.id.get_filesize():
        raise DamagedError(f"{name!r} claims {data.nbytes / 1e6:.0f} MB")
    return data


def read_array(group: Any, name: str) -> Any:
    return plain_dataset(group, name)[()]


def read_json(group: Any, name: str) -> Any:
    return _parsed(plain_dataset(group, name, "OS")[()], name)


def attribute(group: Any, name: str) -> Any:
    if not _is_plain(group.attrs.get_id(name).dtype, "fiubOS"):
        raise DamagedError(f"{name!r} is neither a number nor text")
    return group.attrs[name]


def format_of(file: Any) -> str:
    """Empty if mradc has not written the file."""
    return str(attribute(file, "format")) if "format" in file.attrs else ""


def json_attribute(group: Any, name: str) -> Any:
    return _parsed(attribute(group, name), name)


def checksummed(shape: tuple[int, ...]) -> dict[str, Any]:
    """Keywords for a dataset in which HDF5 notices a changed byte. Each chunk is a run of at most 1 MB."""
    if not shape or not all(shape):
        return {}
    return {"fletcher32": True, "chunks": tuple(min(n, 2**17 // prod(shape[k:]) or 1) for k, n in enumerate(shape, 1))}


def _is_plain(dtype: Any, kinds: str) -> bool:
    """One changed byte turns text into another type of variable length, and HDF5 crashes on reading that."""
    return dtype.kind in kinds and (dtype.kind != "O" or h5py.check_string_dtype(dtype) is not None)


def _parsed(text: Any, name: str) -> Any:
    if len(text) > JSON_LIMIT_MB * 1e6:
        raise DamagedError(f"{name!r} is past the limit of {JSON_LIMIT_MB} MB for a description")
    try:
        return json.loads(text)
    except ValueError as error:
        raise DamagedError(f"{name!r} is not JSON") from error
