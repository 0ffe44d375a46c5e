"""A real PLC that notes every write, and the config of each host of a pair around it."""

import asyncio
import random
import time
from contextlib import asynccontextmanager

from tests.peers import ROOT
from tests.peers.plc import Plc, address
from tests.peers.relay import Relay

ROLES = ("primary", "backup")
SENSORS = ["A", "B", "C"]
NODES = dict.fromkeys([*SENSORS, "PV", *ROLES], 42.0) | {
    "Ok": False,
    "Beat": {"type": "Int16"},
    "Lease": {"type": "Int32"},
}


class Plant:
    """Each host also writes to a node of its name, which shows who writes."""

    def __init__(self, nodes=NODES):
        self.writes = []  # monotonic time, node and value
        self.broken = set()
        self.plc = Plc(nodes, prepare=self._note_writes)

    def document(self, name, takeover_after=3, to=(), connections=(), **standby):
        places = {"address": "PV", "quality_address": "Ok", "heartbeat_address": "Beat"}
        back = {"connection": "plc"} | {key: address(node) for key, node in places.items()}
        own = {"connection": "plc", "address": address(name)}
        lease = {"connection": "plc", "lease_address": address("Lease")}
        return {
            "plugin_dirs": [str(ROOT / "tests/core/local_plugins")],
            "standby": {"role": name, "takeover_after": takeover_after} | lease | standby,
            "connections": {"plc": {"type": "opcua", "url": self.relays[name].url}}
            | dict(connections),
            "defaults": {"from": "plc"},
            "tags": {sensor: {"address": address(sensor)} for sensor in SENSORS}
            | {"Tank": {"fuse": SENSORS, "to": [back, own, *to]}},
        }

    def written(self, node, since=0.0):
        return [(at, value) for at, name, value in self.writes if name == node and at > since]

    def writers(self, since=0.0):
        """Who has written, in order, without repeats."""
        names = [name for at, name, _ in self.writes if name in ROLES and at > since]
        return [name for name, before in zip(names, [None, *names], strict=False) if name != before]

    async def restart_plc(self, after):
        async with self._runs:
            await self.plc.stop()
            await asyncio.sleep(after)
            await self.plc.start()

    @asynccontextmanager
    async def running(self):
        self._runs = asyncio.Lock()
        async with self.plc:
            with Relay(self.plc.port) as one, Relay(self.plc.port) as other:
                self.relays = dict(zip(ROLES, (one, other), strict=True))
                scan = asyncio.create_task(self._scan())
                try:
                    yield self
                finally:
                    scan.cancel()

    async def _scan(self):
        noise = random.Random(0)
        while True:
            async with self._runs:
                values = {name: noise.gauss(42, 0.1) for name in SENSORS}
                await self.plc.set_many({n: v for n, v in values.items() if n not in self.broken})
                await self.plc.set_many(dict.fromkeys(self.broken, 0.0), 0x808C0000)
            await asyncio.sleep(0.1)

    async def _note_writes(self, server):
        service = server.iserver.attribute_service
        write = service.write

        async def noting(asked, *arguments, **keys):
            now = time.monotonic()
            entries = asked.NodesToWrite
            self.writes += [(now, e.NodeId.Identifier, e.Value.Value.Value) for e in entries]
            return await write(asked, *arguments, **keys)

        service.write = noting
