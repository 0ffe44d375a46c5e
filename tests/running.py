"""Short ways to run the product from a test."""

import signal
import subprocess
import sys

import numpy as np

from thermofuse import Graph, Readings, load_config

SECOND = 10**9
COMMAND = [sys.executable, "-m", "thermofuse"]
# Windows can ask a process to stop only by Ctrl-Break, which goes to a whole group of them.
STOP = getattr(signal, "CTRL_BREAK_EVENT", signal.SIGTERM)
STOPPABLE = {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}


def nanoseconds(seconds):
    return np.round(np.asarray(seconds, float) * SECOND).astype(np.int64)


def graph_of(tags, **top):
    return Graph(load_config({"tags": tags, **top}, offline=True))


def filtered(values, estimator="auto", seconds=None, **keys):
    """One sensor's rows, by default at one reading a second."""
    seconds = np.arange(len(values)) if seconds is None else seconds
    graph = graph_of({"T": {"estimator": estimator, **keys}})
    return graph.feed(Readings(["T"], 0, nanoseconds(seconds), values)).rows


def fused(columns, fusion="auto", estimator="auto", seconds=None, **keys):
    """The estimates of a tag that fuses S0, S1, ..., one column each. NaN is no reading."""
    columns = np.asarray(columns, float)
    times = nanoseconds(np.arange(len(columns)) if seconds is None else seconds)
    series = {f"S{i}": (times[~np.isnan(c)], c[~np.isnan(c)]) for i, c in enumerate(columns.T)}
    tags = {name: {} for name in series} | {"F": {"fuse": list(series), "fusion": fusion}}
    graph = graph_of(tags, defaults={"estimator": estimator, **keys})
    return graph.feed(Readings.from_series(series)).of("F")


def thermofuse(*arguments, **options):
    """Run the command line in a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    options = {"encoding": "utf-8"} | options
    return subprocess.run(command, capture_output=True, check=False, **options)
