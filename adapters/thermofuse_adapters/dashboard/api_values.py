"""`/api/values`: every tag's current estimate, as JSON."""

import json
from typing import Any

import numpy as np

from thermofuse import Quality
from thermofuse_adapters.dashboard.snapshot import Snapshot
from thermofuse_adapters.tools.charts.recorder import WORDS
from thermofuse_adapters.tools.charts.trend import number

_QUALITIES = [str(quality) for quality in Quality]


def as_json(snapshot: Snapshot) -> bytes:
    times = np.datetime_as_string(snapshot.latest["time"].astype("datetime64[ns]"), "ms", "UTC")
    fields = ("value", "sigma", "rate", "quality", "reason", "exclusion")
    columns = [snapshot.latest[field].tolist() for field in fields]
    rows = zip(
        snapshot.tags, snapshot.tallies["rows"].tolist(), times.tolist(), *columns, strict=True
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
            "excluded": [who for who, _ in snapshot.exclusions[exclusion]],
            "excluded_why": [why for _, why in snapshot.exclusions[exclusion]],
        }
    head = {key: snapshot.health[key] for key in ("status", "heartbeat")}
    return json.dumps({"version": 1, **head, "tags": tags}).encode()
