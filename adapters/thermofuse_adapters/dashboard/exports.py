"""Every tag's current value, for programs: JSON and Prometheus' text format."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from thermofuse import Quality
from thermofuse_adapters.dashboard.board import Board
from thermofuse_adapters.tools.charts.recorder import WORDS
from thermofuse_adapters.tools.charts.trend import number

_QUALITIES = [str(quality) for quality in Quality]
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


class Snapshot:
    """A copy of the present, which a thread can put into words while the engine carries on."""

    def __init__(self, board: Board) -> None:
        recorder = board.recorder
        self._tags, self._exclusions = recorder.tags, recorder.exclusions
        self._latest, self._tallies = recorder.latest.copy(), recorder.tallies.copy()
        self._health = board.health()
        self._open_alarms = board.port.open_alarms()

    def values(self) -> bytes:
        """The body of `/api/values`."""
        times = np.datetime_as_string(self._latest["time"].astype("datetime64[ns]"), "ms", "UTC")
        fields = ("value", "sigma", "rate", "quality", "reason", "exclusion")
        columns = [self._latest[field].tolist() for field in fields]
        rows = zip(
            self._tags, self._tallies["rows"].tolist(), times.tolist(), *columns, strict=True
        )
        tags: dict[str, Any] = {}
        for tag, seen, time, value, sigma, rate, quality, reason, exclusion in rows:
            tags[tag.name] = {
                "time": time if seen else None,
                "value": number(value),
                "sigma": number(sigma),
                "rate": number(rate),
                "unit": tag.unit.name,
                "quality": _QUALITIES[quality],
                "reason": WORDS[reason],
                "excluded": [who for who, _ in self._exclusions[exclusion]],
                "excluded_why": [why for _, why in self._exclusions[exclusion]],
            }
        head = {key: self._health[key] for key in ("status", "heartbeat")}
        return json.dumps({"version": 1, **head, "tags": tags}).encode()

    def metrics(self) -> bytes:
        """The body of `/metrics`."""
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        yield from self._host_metrics()
        yield from self._connection_metrics()
        yield from self._tag_metrics()

    def _host_metrics(self) -> Iterator[Metric]:
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"thermofuse_{name}", meaning, self._health[name])
        tags = _gauge("tags", "Tags of each quality.", "quality")
        for quality, count in self._health["tags"].items():
            tags.add_metric([quality], count)
        alarms = _gauge("open_alarms", "Alarms that have not ended.", "event")
        counts = Counter(event.event for event in self._open_alarms)
        for event in dict.fromkeys((*_ALARMS, *counts)):
            alarms.add_metric([event], counts[event])
        yield from (tags, alarms)
        if pair := self._health.get("standby"):
            active = _gauge("active", "1 while this host of a standby pair writes back.", "role")
            active.add_metric([pair["role"]], pair["active"])
            yield active

    def _connection_metrics(self) -> Iterator[Metric]:
        links = _gauge("link_up", "1 while a connection's link is up.", "connection")
        skews = _gauge("clock_skew_seconds", "How far a server's clock is off.", "connection")
        typed: dict[str, CounterMetricFamily | GaugeMetricFamily] = {"clock_skew": skews}
        for key, meaning in _CONNECTION_COUNTERS.items():
            typed[key] = CounterMetricFamily(f"thermofuse_{key}", meaning, labels=["connection"])
        gauges: dict[str, GaugeMetricFamily] = {}
        for name, connection in self._health["connections"].items():
            if connection["up"] is not None:
                links.add_metric([name], float(connection["up"]))
            for key, level in connection["gauges"].items():
                if key in typed:
                    typed[key].add_metric([name], level)
                key = "connection_" + re.sub(r"[^a-zA-Z0-9_]", "_", key)
                family = _gauge(key, "As the connection reports it.", "connection")
                gauges.setdefault(key, family).add_metric([name], level)
        yield from (links, *(each for each in typed.values() if each.samples), *gauges.values())

    def _tag_metrics(self) -> Iterator[Metric]:
        values = _gauge("value", "A tag's value in its unit; absent while it is bad.", "tag")
        sigmas = _gauge("sigma", "One standard deviation of a tag's value.", "tag")
        qualities = _gauge("quality", "0 is good, 1 uncertain and 2 bad.", "tag")
        excluded = _gauge("excluded", "1 for a member that is left out.", "tag", "member", "why")
        units = _gauge("tag_info", "Always 1. It gives the unit of a tag's value.", "tag", "unit")
        columns = [self._latest[key].tolist() for key in ("value", "sigma", "quality", "exclusion")]
        for tag, value, sigma, quality, exclusion in zip(self._tags, *columns, strict=True):
            units.add_metric([tag.name, tag.unit.name], 1)
            qualities.add_metric([tag.name], quality)
            if quality != Quality.BAD:
                values.add_metric([tag.name], value)
                sigmas.add_metric([tag.name], sigma)
            for who, why in self._exclusions[exclusion]:
                excluded.add_metric([tag.name, who, why], 1)
        yield from (values, sigmas, qualities, excluded, units)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"thermofuse_{name}", meaning, labels=labels)
