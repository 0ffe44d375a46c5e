"""A graph on a clock that the test turns."""

from tests.peers import ROOT
from tests.running import SECOND, graph_of
from thermofuse import Readings, Status
from thermofuse.events import Confirmation, Tick

PLUGINS = [str(ROOT / "tests/core/local_plugins")]


class Plant:
    def __init__(self, tags=None, **defaults):
        tags = tags or {"A": {}, "B": {}, "C": {}, "Tank": {"fuse": ["A", "B", "C"]}}
        defaults = {"from": "plc", "estimator": "none", "fusion": "median"} | defaults
        self.graph = graph_of(tags, defaults=defaults, connections={"plc": {}}, plugin_dirs=PLUGINS)
        self.now, self.history = 1000 * SECOND, []

    def feed(self, event):
        self.history += self.graph.feed(event)

    def read(self, after=1, status=Status.GOOD, **values):
        self.now += int(after * SECOND)
        self.feed(Readings.from_rows((tag, self.now, x, status) for tag, x in values.items()))

    def wait(self, seconds, confirming=False):
        for _ in range(seconds):
            self.now += SECOND
            if confirming:
                self.feed(Confirmation(self.now, "plc"))
            self.feed(Tick(self.now))

    def of(self, tag):
        return [result for result in self.history if result.tag == tag]

    def __getitem__(self, tag):
        return self.of(tag)[-1]

    def says(self, tag):
        return f"{self[tag].quality} {self[tag].reason}".strip()
