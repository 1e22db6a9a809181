"""What is assumed of Numba and of threadpoolctl."""

from importlib import import_module
from pathlib import Path

import numba.core.caching
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mradc_runtime.base.compiled import compiled
from mradc_runtime.base.threads import serial_blas


def double(x):
    return 2 * x


def test_compiles_where_no_folder_is_writable(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching.os, "makedirs", refuse)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    assert compiled(double)(21) == 42


def test_the_blas_of_numpy_and_of_scipy_is_found_and_limited():
    with threadpool_limits(2), serial_blas():
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    assert {pool["num_threads"] for pool in pools} == {1}
    for package in ("numpy", "scipy"):
        bundled = Path(import_module(package).__file__).parent.with_suffix(".libs").glob("*openblas*")
        assert {path.name for path in bundled} <= {Path(pool["filepath"]).name for pool in pools}
