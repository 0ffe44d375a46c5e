"""A small plant whose raw readings are in InfluxDB, for the tests of this folder."""

import json
from itertools import islice

import numpy as np

from tests.running import SECOND
from thermofuse import Graph, Readings, load_config
from thermofuse_adapters.influxdb.server import Server
from thermofuse_adapters.influxdb.settings import InfluxSettings

START = 1_700_000_000 * SECOND + 123  # not a number that a float can hold
SCHEMA = ("value", "sigma", "rate", "quality", "reason", "excluded", "excluded_why")


def server_of(influxd, **keys):
    table = influxd.connection(**keys)
    del table["type"]
    return Server(InfluxSettings(**table))


def address(sensor):
    return {"measurement": "raw", "tags": {"sensor": sensor}}


def tanks(count=1, **keys):
    """The tags of `count` tanks, each with three sensors."""
    tags = {}
    for tank in range(count):
        sensors = [f"TT{tank}{letter}" for letter in "ABC"]
        tags |= {name: {"address": address(name), **keys} for name in sensors}
        tags[f"Tank{tank}"] = {"fuse": sensors}
    return tags


def document(connection, tags, **connections):
    return {
        "connections": {"historian": connection, **connections},
        "defaults": {"from": "historian", "to": "historian"},
        "tags": tags,
    }


def noisy_series(tags, count, start=START, step=SECOND):
    """Readings with gaps, spikes and a fault code, on times that the sensors mostly share."""
    random, series = np.random.default_rng(7), {}
    for name in (name for name, keys in tags.items() if "fuse" not in keys):
        ticks = np.flatnonzero(random.random(count) < 0.95)
        value = 42 + np.sin(ticks / 300) + random.normal(0, 0.1, len(ticks))
        value[17::211] += 5
        value[len(value) // 2 :][:40] = -9999
        series[name] = start + ticks * step, value.round(4)
    return series


def write_raw(influxd, series):
    for name, (times, values) in series.items():
        pairs = zip(np.asarray(times).tolist(), np.asarray(values, float).tolist(), strict=True)
        while batch := list(islice(pairs, 100_000)):
            influxd.write(f"raw,sensor={name} value={value} {time}" for time, value in batch)


def replayed(table, series):
    config = load_config(table, offline=True)
    ordered = {name: series[name] for name in config.tags if name in series}
    return expected(Graph(config).feed(Readings.from_series(ordered)))


def expected(results):
    """What InfluxDB should hold of these results, in the form of `stored`."""
    return {
        (r.tag, r.time): (
            *(r.value, r.sigma, r.rate, str(r.quality), str(r.reason)),
            *(";".join(r.excluded), ";".join(r.excluded_why)),
        )
        for r in results
    }


def stored(influxd, database=None):
    return {
        (point["tag_name"], point["time"]): tuple(point[field] for field in SCHEMA)
        for point in influxd.points(database=database)
    }


def save_config(folder, table):
    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{toml(k)} = {toml(v)}" for k, v in value.items()) + "}"
        return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)

    path = folder / "plant.toml"
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in table.items()))
    return path
