"""What the dashboard knows: the tags' recent past, and whether the engine is running."""

import time
from collections.abc import Sequence
from itertools import cycle, islice
from typing import Any

import numpy as np

from thermofuse import Port, Tag
from thermofuse_adapters.tools.charts.recorder import Recorder

SPANS = (600.0, 12 * 3600.0)  # seconds: the latest minutes in detail, and a shift
STALLED_AFTER = 10.0  # seconds without a heartbeat

_ALL_SLOTS = 500_000  # for each span, shared out among the tags: 28 MB
_MIN_SLOTS, _MAX_SLOTS = 40, 1200
_GROUPS_AT_A_TIME = 50


class Board:
    """The state behind every route."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.recorder = Recorder((), _MIN_SLOTS, SPANS)
        self._heartbeat, self._beat_at = -1, time.monotonic()
        self.show(())

    def show(self, tags: Sequence[Tag]) -> None:
        """Show these tags from now on. Those that are unchanged keep their past."""
        if list(tags) != self.recorder.tags:
            slots = min(_MAX_SLOTS, max(_MIN_SLOTS, _ALL_SLOTS // max(1, len(tags))))
            former, self.recorder = self.recorder, Recorder(tags, slots, SPANS)
            self.recorder.adopt(former)
        self._turns = cycle(self.recorder.shares)
        # The overview has a line for each group, and for each sensor that is in none.
        lines = [tag for tag in tags if tag.members or tag.name not in self.recorder.groups_of]
        lines.sort(key=lambda tag: (not tag.members, tag.name.casefold()))
        self.lines = np.array([self.recorder.index[tag.name] for tag in lines], np.intp)
        self.search_texts = ["\n".join((tag.name, *tag.members)).casefold() for tag in lines]

    def sample(self) -> None:
        """Follow the heartbeat, and sample the next few groups' weights and offsets."""
        self._follow(self.port.health().heartbeat)
        for name in islice(self._turns, min(_GROUPS_AT_A_TIME, len(self.recorder.shares))):
            self.recorder.sample(name, self.port.members(name))

    def health(self) -> dict[str, Any]:
        """The host's condition, as `/healthz` gives it."""
        health = self.port.health()
        self._follow(health.heartbeat)
        status = "ok" if all(health.links.values()) and not health.pair_fault else "degraded"
        if time.monotonic() - self._beat_at > STALLED_AFTER:
            status = "stalled"
        good, uncertain, bad = np.bincount(self.recorder.latest["quality"], minlength=3).tolist()
        connections = {
            name: {
                "up": health.links.get(name),
                "detail": health.details.get(name, ""),
                "gauges": {
                    key: float(level)
                    for key, level in dict(health.gauges.get(name, {})).items()
                    if np.isfinite(level)
                },
            }
            for name in dict.fromkeys((*health.links, *health.gauges))
            if name in health.links or health.gauges[name]
        }
        pair = {"role": health.role, "active": health.active, "fault": health.pair_fault}
        return {
            **({"standby": pair} if health.role else {}),
            "status": status,
            "heartbeat": health.heartbeat,
            "tags": {"good": good, "uncertain": uncertain, "bad": bad},
            "open_alarms": len(self.port.open_alarms()),
            "connections": connections,
            "readings": health.readings,
            "dropped_readings": health.dropped_readings,
            "late_readings": health.late_readings,
        }

    def _follow(self, heartbeat: int) -> None:
        if heartbeat != self._heartbeat:
            self._heartbeat, self._beat_at = heartbeat, time.monotonic()
