"""A kernel gives its result whatever has become of the cache."""

import errno
import os
import runpy
import sys
from types import ModuleType

import numba
import numpy as np
import polars as pl
import pytest
from numba.core.caching import IndexDataCacheFile
from polars.testing import assert_frame_equal

from tests.running import thermofuse
from thermofuse import kernel


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes the kernel anew, as the next start does."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setitem(sys.modules, "doubling", ModuleType("doubling"))
    (source := tmp_path / "doubling.py").write_text("def double(x):\n    return 2 * x\n")
    function = runpy.run_path(str(source), run_name="doubling")["double"]
    return lambda: kernel(function)


def flip_a_bit(data):
    return data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-20], lambda data: bytes(len(data)), flip_a_bit]
)
def test_a_damaged_cache_is_compiled_again_and_mended(fresh, tmp_path, files, damage):
    assert fresh()(2) == 4
    (path,) = tmp_path.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert fresh()(2) == 4
    mended = fresh()
    assert mended(2) == 4
    assert mended.stats.cache_hits


def test_an_index_that_points_at_other_code_is_not_believed(fresh, tmp_path):
    first = fresh()
    assert (first(2), first(0.25)) == (4, 0.5)
    whole, fraction = sorted(tmp_path.rglob("*.nbc"))
    fraction.write_bytes(whole.read_bytes())
    assert fresh()(0.25) == 0.5


def test_a_full_disk_is_a_warning(fresh, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert fresh()(2) == 4
    assert "cannot be saved (No space left on device)" in caplog.text


def test_without_the_compiler_the_results_are_the_same(tmp_path):
    values = np.random.default_rng(1).normal(20, 0.1, (30, 2))
    rows = "".join(f"{1700000000 + i},{a},{b}\n" for i, (a, b) in enumerate(values))
    (tmp_path / "log.csv").write_text("time,a,b\n" + rows)
    command = "filter", tmp_path / "log.csv", "--fuse", "T"
    compiled, plain = (
        thermofuse(*command, env=os.environ | {"NUMBA_DISABLE_JIT": flag}) for flag in "01"
    )
    got, wanted = (pl.read_csv(run.stdout.encode()) for run in (plain, compiled))
    assert len(got) == 30
    assert_frame_equal(got, wanted, abs_tol=1e-6)
