import random
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from thermofuse_adapters.influxdb.sink import spool as spooling
from thermofuse_adapters.influxdb.sink.spool import Spool

MEGABYTE = 10**6


def batch(number):
    """Ten points, which pack to about 10 kB."""
    return f"{number} {random.Random(number).randbytes(9000).hex()}\n".encode()


def drain(spool):
    numbers = []
    while oldest := spool.oldest(30):
        numbers += [int(line.split()[0]) for line in oldest[1].splitlines()]
        spool.remove(oldest[0])
    assert spool.depth == 0
    return numbers


def filled(path, numbers, size=MEGABYTE):
    spool = Spool(path, size)
    for number in numbers:
        spool.put(batch(number), 10)
    return closing(spool)


def test_points_outlast_a_restart_in_their_order_until_removed(tmp_path):
    with filled(tmp_path / "spool", range(8)) as spool:
        spool.remove(spool.oldest(20)[0])
        spool.oldest(20)
    with filled(tmp_path / "spool", [8]) as spool:
        assert spool.depth == 70
        assert drain(spool) == [2, 3, 4, 5, 6, 7, 8]


def test_a_full_spool_drops_its_oldest_points_counts_them_and_says_so_once(tmp_path, caplog):
    with filled(tmp_path / "spool", range(200)) as spool:
        assert (tmp_path / "spool").stat().st_size <= MEGABYTE
        kept = drain(spool)
    assert len(kept) > 60
    assert kept == list(range(200 - len(kept), 200))
    assert spool.dropped == 10 * (200 - len(kept))
    assert caplog.text.count("is full") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="no limit on a file's size")
def test_a_full_disk_drops_the_oldest_points_too(tmp_path):
    script = f"""
import pathlib, resource
from tests.adapters.influxdb.sink.test_spool import *
resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
with filled(pathlib.Path({str(tmp_path)!r}, "spool"), range(100), 10**9) as spool:
    kept = drain(spool)
print(spool.dropped // 10, *kept)
"""
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, check=True)
    dropped, *kept = map(int, done.stdout.split())
    assert 0 < dropped < 90
    assert kept == list(range(dropped, 100))


def test_without_a_disk_points_wait_in_bounded_memory_until_it_is_back(tmp_path, monkeypatch):
    monkeypatch.setattr(spooling, "MAX_IN_MEMORY", 55_000)
    folder = tmp_path / "folder"
    folder.touch()
    with filled(folder / "spool", range(8)) as spool:
        assert (spool.dropped, spool.depth) == (30, 50)
        spool.remove(spool.oldest(1)[0])
        folder.unlink()
        spool.put(batch(8), 10)
    with filled(folder / "spool", []) as spool:
        assert drain(spool) == [4, 5, 6, 7, 8]


@pytest.mark.parametrize("harm", ["header", "middle", "cut", "version"])
def test_a_spool_that_cannot_be_used_is_set_aside(tmp_path, caplog, harm):
    path = tmp_path / "spool.sqlite"
    with filled(path, range(20)):
        pass
    data = path.read_bytes()
    if harm == "version":
        with closing(sqlite3.connect(path)) as file:
            file.execute("PRAGMA user_version = 99")
    else:
        harmed = {"header": b"x" * len(data), "middle": data[:4096].ljust(len(data), b"x")}
        path.write_bytes(harmed.get(harm, data[:30_000]))
    with filled(path, [20]) as spool:
        assert drain(spool) == [20]
    assert "set aside as spool.damaged" in caplog.text
    assert (tmp_path / "spool.damaged").exists()


def test_the_file_is_synced_as_fully_as_a_power_cut_needs(tmp_path):
    with filled(tmp_path / "spool", range(1)) as spool:
        assert spool._file.execute("PRAGMA synchronous").fetchone() == (2,)
