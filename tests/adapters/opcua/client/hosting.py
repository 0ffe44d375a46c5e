"""A host that reads from a PLC, and a record of what it saw."""

import asyncio
import math
from collections import defaultdict
from contextlib import asynccontextmanager

from tests.peers import until
from tests.peers.plc import address
from thermofuse import Host, Quality, Readings, load_config
from thermofuse.events import Confirmation
from thermofuse.live.connection_check import probe


def config_of(folder, url, tags, **connection):
    """`tags` are tables by name, or only names. A tag reads the node of its own name."""
    tables = tags if isinstance(tags, dict) else {name: {} for name in tags}
    for name, table in tables.items():
        tables[name] = table if "fuse" in table else {"address": address(name)} | table
    return load_config(
        {
            "state_dir": str(folder / "state"),
            "connections": {"plc": {"type": "opcua", "url": url, **connection}},
            "defaults": {"from": "plc", "estimator": "none", "fusion": "median"},
            "tags": tables,
        }
    )


def back_to(name, quality=None, heartbeat=None, **keys):
    """A tag's `to`, for nodes by name."""
    nodes = {"address": name, "quality_address": quality, "heartbeat_address": heartbeat}
    addresses = {key: address(node) for key, node in nodes.items() if node}
    return [{"connection": "plc", **addresses, **keys}]


class Record:
    def __init__(self):
        self.host = None
        self.readings = defaultdict(list)  # (time, value, status), by tag
        self.results = defaultdict(list)
        self.confirmations = 0
        self.failure = None  # to be raised within the engine

    def __call__(self, event, estimates):
        if self.failure:
            raise self.failure
        self.confirmations += isinstance(event, Confirmation)
        if isinstance(event, Readings):
            columns = (event.tag, event.time, event.value, event.status)
            for tag, *reading in zip(*(column.tolist() for column in columns), strict=True):
                self.readings[event.tags[tag]].append(tuple(reading))
        for result in estimates:
            self.results[result.tag].append(result)

    def values(self, tag):
        return [value for _, value, _ in self.readings[tag]]

    def gauge(self, name):
        return self.host.health().gauges["plc"].get(name)

    async def shows(self, tag, value):
        """Wait until a tag is good, with this value."""

        def there(result):
            return result.quality == Quality.GOOD and math.isclose(result.value, value)

        await until(lambda: self.results[tag] and there(self.results[tag][-1]))

    async def gives_reason(self, tag, reason):
        await until(lambda: self.results[tag] and self.results[tag][-1].reason == reason)

    async def link_is_down(self, words=""):
        await until(lambda: words in self.host.health().details.get("plc", "") != "")
        return self.host.health().details.get("plc")

    async def confirmed(self, times=1):
        """Wait for further confirmations."""
        goal = self.confirmations + times
        await until(lambda: self.confirmations >= goal)


@asynccontextmanager
async def hosting(folder, url, tags, **connection):
    record = Record()
    async with Host(config_of(folder, url, tags, **connection), record) as record.host:
        yield record


def said(caplog, words):
    """How many lines of the log hold these words."""
    return sum(words in line for line in caplog.messages)


async def faults_of(folder, url, tags, **connection):
    """What `check --connect` finds."""
    found = await asyncio.to_thread(probe, config_of(folder, url, tags, **connection))
    return [fault.removeprefix("connections.plc: ") for fault in found]
