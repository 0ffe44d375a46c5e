"""`/metrics`: the host, its connections and every tag, in Prometheus' text format."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from thermofuse import Quality
from thermofuse_adapters.dashboard.snapshot import Snapshot

_COUNTERS = {
    "heartbeat": "Seconds for which the engine has run.",
    "readings": "Readings received.",
    "dropped_readings": "Readings that were dropped before they reached the engine.",
    "late_readings": "Readings that were older than their tag's previous one.",
}
# Connections' own figures, under the names and types that Prometheus' conventions ask for
_CONNECTION_COUNTERS = {
    "written_points": "Points that InfluxDB has taken.",
    "dropped_points": "Points that were lost since the spool was full.",
    "rejected_points": "Points that InfluxDB refused.",
    "dropped_estimates": "Estimates that were lost since a sink fell behind.",
    "overflows": "Times that an OPC UA server's queue lost readings.",
}
_ALARMS = ("excluded", "inaccurate", "uncertain", "bad", "link-down", "out-of-service")


def as_text(snapshot: Snapshot) -> bytes:
    return generate_latest(_Collector(snapshot))


@dataclass
class _Collector:
    snapshot: Snapshot

    def collect(self) -> Iterator[Metric]:
        yield from _host_metrics(self.snapshot)
        yield from _connection_metrics(self.snapshot)
        yield from _tag_metrics(self.snapshot)


def _host_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    for name, meaning in _COUNTERS.items():
        yield CounterMetricFamily(f"thermofuse_{name}", meaning, snapshot.health[name])
    tags = _gauge("tags", "Tags of each quality.", "quality")
    for quality, count in snapshot.health["tags"].items():
        tags.add_metric([quality], count)
    alarms = _gauge("open_alarms", "Alarms that have not ended.", "event")
    counts = Counter(event.event for event in snapshot.open_alarms)
    for event in dict.fromkeys((*_ALARMS, *counts)):
        alarms.add_metric([event], counts[event])
    yield from (tags, alarms)
    if pair := snapshot.health.get("standby"):
        active = _gauge("active", "1 while this host of a standby pair writes back.", "role")
        active.add_metric([pair["role"]], pair["active"])
        yield active


def _connection_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    links = _gauge("link_up", "1 while a connection's link is up.", "connection")
    skews = _gauge("clock_skew_seconds", "How far a server's clock is off.", "connection")
    typed: dict[str, CounterMetricFamily | GaugeMetricFamily] = {"clock_skew": skews}
    for key, meaning in _CONNECTION_COUNTERS.items():
        typed[key] = CounterMetricFamily(f"thermofuse_{key}", meaning, labels=["connection"])
    gauges: dict[str, GaugeMetricFamily] = {}
    for name, connection in snapshot.health["connections"].items():
        if connection["up"] is not None:
            links.add_metric([name], float(connection["up"]))
        for key, level in connection["gauges"].items():
            if key in typed:
                typed[key].add_metric([name], level)
            key = "connection_" + re.sub(r"[^a-zA-Z0-9_]", "_", key)
            family = _gauge(key, "As the connection reports it.", "connection")
            gauges.setdefault(key, family).add_metric([name], level)
    yield from (links, *(each for each in typed.values() if each.samples), *gauges.values())


def _tag_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    values = _gauge("value", "A tag's value in its unit; absent while it is bad.", "tag")
    sigmas = _gauge("sigma", "One standard deviation of a tag's value.", "tag")
    qualities = _gauge("quality", "0 is good, 1 uncertain and 2 bad.", "tag")
    excluded = _gauge("excluded", "1 for a member that is left out.", "tag", "member", "why")
    units = _gauge("tag_info", "Always 1. It gives the unit of a tag's value.", "tag", "unit")
    columns = [snapshot.latest[key].tolist() for key in ("value", "sigma", "quality", "exclusion")]
    for tag, value, sigma, quality, exclusion in zip(snapshot.tags, *columns, strict=True):
        units.add_metric([tag.name, tag.unit.name], 1)
        qualities.add_metric([tag.name], quality)
        if quality != Quality.BAD:
            values.add_metric([tag.name], value)
            sigmas.add_metric([tag.name], sigma)
        for who, why in snapshot.exclusions[exclusion]:
            excluded.add_metric([tag.name, who, why], 1)
    yield from (values, sigmas, qualities, excluded, units)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"thermofuse_{name}", meaning, labels=labels)
