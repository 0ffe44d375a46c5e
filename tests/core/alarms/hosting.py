"""A real host whose sensors the test breaks by hand, with the alarms' delays cut short."""

import time
from contextlib import asynccontextmanager
from unittest.mock import patch

from tests.peers import ROOT, until
from tests.peers.adapters import made_adapters
from thermofuse import Host, Status, load_config
from thermofuse.alarms import annunciator, delivery

TANK = {"A": {}, "B": {}, "C": {}, "Tank": {"fuse": ["A", "B", "C"]}}


def document(connections, tags=TANK, to=()):
    defaults = {"from": "plc", "address": "anywhere", "estimator": "none", "fusion": "median"}
    return {
        "plugin_dirs": [str(ROOT / "tests/core/local_plugins")],
        "connections": {"plc": {"type": "memory"}, **connections},
        "defaults": defaults | {"hold_for": "1h", "to": list(to)},
        "tags": tags,
    }


class Site:
    def __init__(self, host, adapters):
        self.host, self.adapters, self.port = host, adapters, adapters["plc"].port

    def send(self, *broken):
        """A reading of every sensor, which is bad for those named."""
        now, tags = time.time_ns(), self.host.config.inputs_of("plc")
        self.port.receive(
            [(t.name, now, 42.0, Status.BAD if t.name in broken else Status.GOOD) for t in tags]
        )

    async def fail(self, *broken):
        """Return once these members, and no others, have an open alarm."""
        self.send(*broken)
        await until(lambda: {e.sensor for e in self.port.open_alarms()} - {None} == set(broken))


@asynccontextmanager
async def running(folder, connections, tags=TANK, to=(), broken=()):
    fed = []
    config = load_config(document(connections, tags, to), folder=folder)
    with (
        made_adapters() as adapters,
        patch.multiple(annunciator, ON_DELAY=0, OFF_DELAY=0, QUIET=0),
        patch.object(delivery, "MIN_PAUSE", 0.05),
    ):
        async with Host(config, lambda _, estimates: fed.extend(estimates)) as host:
            site = Site(host, adapters)
            site.fed = fed
            site.send(*broken)
            await until(lambda: fed)
            yield site
