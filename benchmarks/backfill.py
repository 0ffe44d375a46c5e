"""The rate of `thermofuse backfill`, as a share of that of merely reading and writing influxd.

The bare run reads the same raw series, parses nothing, and sends the very lines that the backfill
wrote, made beforehand. It uses several connections at once, and each run has a new database.
The backfill is timed as a whole command, start-up included, with the default methods.

    python -m benchmarks.backfill [--readings 1500000] [--tanks 4] [--runs 3]
"""

import argparse
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import psutil

from tests.adapters.influxdb import plant
from tests.peers.influxd import Influxd
from tests.running import SECOND, thermofuse
from thermofuse import Graph, Readings, load_config
from thermofuse_adapters.influxdb.backfill.job import iso
from thermofuse_adapters.influxdb.sink.line_protocol import LineFormat

CONNECTIONS = 4
WINDOW = 100_000  # readings in one bare query


def tables(influxd, tags):
    results = influxd.connection(bucket="results")
    table = plant.document(influxd.connection(), tags, results=results)
    table["defaults"]["to"] = "results"
    return table


def bare_work(table, series):
    """Each window's query, and the requests that write its results."""
    config = load_config(table)
    graph, line_format = Graph(config), LineFormat(config.connections["results"].settings)
    readings = Readings.from_series(series)
    edges = [*readings.time[::WINDOW].tolist(), int(readings.time[-1]) + 1]
    for start, stop in pairwise(edges):
        estimates = graph.feed(readings[slice(*readings.time.searchsorted((start, stop)))])
        query = f"SELECT value FROM raw WHERE time >= {start} AND time < {stop} GROUP BY *"
        yield query, [lines for lines, _ in line_format.batches([estimates])]


def run_bare(influxd, windows):
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        requests = []
        for query, batches in windows:
            read = {"db": influxd.database, "q": query, "epoch": "ns", "chunked": "true"}
            requests.append(pool.submit(influxd.request, "/query", **read))
            requests += [pool.submit(influxd.request, "/write", b, db="results") for b in batches]
        while requests:
            requests.pop().result()


def run_backfill(path, stop):
    done = thermofuse("backfill", path, "--start", iso(plant.START), "--stop", iso(stop))
    assert done.returncode == 0, done.stderr


def measure(influxd, run):
    """Seconds on the clock and of CPU, the server's included, and the points written."""

    def cpu():
        ours, server = psutil.Process(), psutil.Process(influxd.process.pid)
        return sum(ours.cpu_times()[:4]) + sum(server.cpu_times()[:2])

    influxd.query('CREATE DATABASE "results"')
    began, spent = time.perf_counter(), cpu()
    run()
    seconds, spent = time.perf_counter() - began, cpu() - spent
    (counted,) = influxd.query("SELECT count(quality) FROM thermofuse", "results")
    influxd.query('DROP DATABASE "results"')
    return seconds, spent, counted["count"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--readings", type=int, default=1_500_000)
    parser.add_argument("--tanks", type=int, default=4)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()

    tags = plant.tanks(options.tanks)
    seconds = round(options.readings / (3 * options.tanks) / 0.95)
    series = plant.noisy_series(tags, seconds)
    readings = sum(len(times) for times, _ in series.values())
    with tempfile.TemporaryDirectory() as folder, Influxd(folder) as influxd:
        plant.write_raw(influxd, series)
        table = tables(influxd, tags)
        path, windows = plant.save_config(Path(folder), table), list(bare_work(table, series))
        runs = {
            "bare": lambda: run_bare(influxd, windows),
            "backfill": lambda: run_backfill(path, plant.START + (seconds + 1) * SECOND),
        }
        measured = [[measure(influxd, run) for run in runs.values()] for _ in range(options.runs)]

    points = {points for pair in measured for _, _, points in pair}
    assert len(points) == 1, f"the runs wrote different numbers of points: {points}"
    print(f"{readings:,} readings in, {points.pop():,} points out, median of {options.runs} runs")
    medians = []
    for name, column in zip(runs, zip(*measured, strict=True), strict=True):
        clock, cpu, _ = map(statistics.median, zip(*column, strict=True))
        print(f"{name:9} {clock:6.1f} s {cpu:6.1f} CPU-s {readings / clock:9,.0f} readings/s")
        medians.append((clock, cpu))
    by_clock, by_cpu = (bare / ours for bare, ours in zip(*medians, strict=True))
    print(f"backfill / bare: {by_clock:.0%} by the clock, {by_cpu:.0%} by CPU (target: 70%)")


if __name__ == "__main__":
    main()
