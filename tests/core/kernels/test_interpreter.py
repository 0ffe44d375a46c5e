"""A first run does not wait for the compiler, and gives the same numbers."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.peers import ROOT
from tests.running import nanoseconds
from thermofuse import Graph, Readings, Reason, Registry, load_config
from thermofuse.events import Confirmation, Tick


def every_method():
    """The rows of all built-in methods, on readings with a spike, a step, a gap and a bad one."""
    values = np.random.default_rng(0).normal(20, 0.1, (3, 40)).round(2)
    values[0, 12] += 9
    values[:, 20:] += 3
    values[1, 30:] = np.nan
    times = nanoseconds(np.arange(40) + 500 * (np.arange(40) > 25))
    registry, trio = Registry(), ["A", "B", "C"]
    tags = {name: {} for name in trio} | {
        f"E {name}": {"estimator": name} for name in registry.estimators
    }
    tags |= {
        "W": {"response_time": 5, "accuracy": "A"},
        "K": {"response_time": 5, "estimator": "kalman"},
    }
    series = {name: (times, values[number % 3]) for number, name in enumerate(tags)}
    for name in registry.fusions:
        settings = {"sensor": "B"} if name == "soft-sensor" else {}
        tags[f"F {name}"] = {"fuse": trio, "fusion": {"type": name, **settings}}
    tags["wells"] = {"fuse": ["A", "W"]}
    graph = Graph(load_config({"tags": tags}, offline=True))
    events = Readings.from_series(series), Tick(times[-1] + 10**11), Confirmation(times[-1], "")
    return np.concatenate([graph.feed(event).rows for event in events])


def test_every_method_gives_the_same_before_it_is_compiled(tmp_path):
    script = (
        "import sys, threading, numpy; from thermofuse.kernels.compiler import COMPILING;"
        "from tests.core.kernels.test_interpreter import every_method;"
        "COMPILING.add(threading.Thread()); numpy.save(sys.argv[1], every_method())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", script, tmp_path / "rows.npy"]
    subprocess.run(command, check=True, cwd=ROOT, env=environment)
    assert not list(tmp_path.rglob("*.nbc"))
    got, wanted = np.load(tmp_path / "rows.npy"), every_method()
    assert Reason.PLUGIN not in got["reason"]
    for field in wanted.dtype.names:
        assert got[field] == pytest.approx(wanted[field], abs=1e-7, nan_ok=True), field
