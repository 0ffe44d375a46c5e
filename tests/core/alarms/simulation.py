"""A graph and its alarms in simulated time."""

from types import SimpleNamespace

import numpy as np

from tests.peers import ROOT
from tests.running import SECOND
from thermofuse import Graph, Readings, Status, load_config
from thermofuse.alarms.watch import Watch
from thermofuse.events import LinkLost, Service, Tick

TANK = {"A": {}, "B": {}, "C": {}, "Tank": {"fuse": ["A", "B", "C"]}}
QUICK = {"estimator": "none", "fusion": "median"}
STEP = 0.25


def groups(count):
    tags = {f"S{number}": {} for number in range(3 * count)}
    return tags | {f"G{n}": {"fuse": [f"S{3 * n + i}" for i in range(3)]} for n in range(count)}


def config_of(tags, **defaults):
    return load_config(
        {
            "plugin_dirs": [str(ROOT / "tests/core/local_plugins")],
            "connections": {"plc": {"type": "memory"}, "other": {"type": "memory"}},
            "defaults": {"from": "plc", "address": "anywhere", **defaults},
            "tags": tags,
        }
    )


class Plant:
    """Every sensor reads about 42 once a second, unless it is in `broken`, `silent` or `stuck`."""

    def __init__(self, tags=TANK, **defaults):
        self.now, self.entries = 1.8e9, []
        self.errors, self.broken, self.silent, self.stuck = {}, set(), set(), set()
        self.links = {name: SimpleNamespace(up=True, detail="") for name in ("plc", "other")}
        self._noise = np.random.default_rng(0)
        self.graph = Graph(config_of(tags, **defaults))
        self.watch = Watch(self.graph, (), 0, self.now)

    @property
    def told(self):
        return [(e.event.event, e.event.sensor or e.event.tag, e.event.why) for e in self.entries]

    @property
    def messages(self):
        return [entry.event.message for entry in self.entries]

    def restart_cold(self):
        self.graph = Graph(self.graph.config)
        self.watch = Watch(
            self.graph, self.watch.open.values(), self.entries[-1].event.id, self.now
        )

    def reload(self, tags, **defaults):
        self.graph = Graph(config_of(tags, **defaults), self.graph)
        self.watch.follow(self.graph, self.now)

    def link(self, up, name="plc"):
        self.links[name].up, self.links[name].detail = up, "" if up else "no answer"
        if not up:
            self._feed(LinkLost(self._time, name))

    def service(self, tag, in_service):
        self._feed(Service(self._time, tag, in_service))
        self.watch.note_service(tag, in_service, "anna", self.now)

    def run(self, seconds):
        for _ in range(round(seconds / STEP)):
            self.now += STEP
            if self.now % 1 == 0:
                self._scan()
            self._feed(Tick(self._time))
            self.entries += self.watch.review(self.links, self.now)
        return self

    @property
    def _time(self):
        return round(self.now * 4) * SECOND // 4

    def _scan(self):
        rows = [
            (name, self._time, self._value(name), Status.BAD if name in self.broken else 0)
            for name, tag in self.graph.config.tags.items()
            if tag.source and self.links[tag.source].up and name not in self.silent
        ]
        if rows:
            self._feed(Readings.from_rows(rows))

    def _value(self, name):
        noise = 0 if name in self.stuck else self._noise.normal(0, 0.05)
        return 42 + self.errors.get(name, 0) + noise

    def _feed(self, event):
        if len(estimates := self.graph.feed(event)):
            self.watch.see(estimates, self.now)
