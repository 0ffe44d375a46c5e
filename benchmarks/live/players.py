"""The processes around the host, all plain asyncua: a PLC, a subscriber, and the relay to beat."""

import asyncio
import gc
import json
import logging
import random
import sys
import time
from datetime import UTC, datetime

import numpy as np
from asyncua import Client, ua
from asyncua.server.internal_subscription import InternalSubscription

from tests.peers.plc import NAMESPACE, Plc

SCANS = 10  # in a second, each of a tenth of the groups
QUEUE = 100


def sensor_names(count):
    return [f"S{number}" for number in range(count)]


def microsecond(moment):
    return round(moment.timestamp() * 1e6)


class Shared(ua.DataValue):
    """Spares the PLC asyncua's copying, so that it is not what limits the run."""

    def __deepcopy__(self, memo):
        return self


class Source:
    async def start(self, sensors, port):
        self.plc = Plc(dict.fromkeys(sensor_names(sensors), 42.0), port)
        await self.plc.start()
        self.nodes = [self.plc.node_id(name) for name in sensor_names(sensors)]
        self.sent = {}  # when a scan's first reading left, by the scan's timestamp
        pop = InternalSubscription._pop_publish_result

        def noting(subscription):
            result = pop(subscription)
            for data in result.NotificationMessage.NotificationData:
                for stamp in {item.Value.SourceTimestamp for item in data.MonitoredItems}:
                    self.sent.setdefault(microsecond(stamp), time.time())
            return result

        InternalSubscription._pop_publish_result = noting
        gc.freeze()

    async def scan(self, seconds):
        """Change every sensor once a second. Return when each scan was sent."""
        began, stamps, write = time.monotonic(), [], self.plc.server.write_attribute_value
        shares = [[] for _ in range(SCANS)]
        for number, node in enumerate(self.nodes):
            shares[number // 3 % SCANS].append(node)
        for scan in range(seconds * SCANS):
            await asyncio.sleep(began + scan / SCANS - time.monotonic())
            stamp = datetime.now(UTC)
            stamps.append(microsecond(stamp))
            for node in shares[scan % SCANS]:
                value = ua.Variant(random.gauss(42, 0.1), ua.VariantType.Double)
                await write(node, Shared(value, SourceTimestamp=stamp))
        await asyncio.sleep(2)
        return [(stamp, self.sent.get(stamp)) for stamp in stamps]


class Subscriber:
    async def start(self, url, namespace, names):
        self.seen, self.client = {}, Client(url, timeout=60, watchdog_intervall=60)
        await self.client.connect()
        index = await self.client.get_namespace_index(namespace)
        wish = ua.CreateSubscriptionParameters(5, 100_000, 1000, 0, True)
        subscription = await self.client.uaclient.create_subscription(wish, self._take)
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(ua.NodeId(name, index), ua.AttributeIds.Value),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(handle, 0, QueueSize=QUEUE, DiscardOldest=True),
            )
            for handle, name in enumerate(names)
        ]
        for first in range(0, len(items), 500):
            results = await self.client.uaclient.create_monitored_items(
                ua.CreateMonitoredItemsParameters(
                    subscription.SubscriptionId, ua.TimestampsToReturn.Source, items[first:][:500]
                )
            )
            assert all(result.StatusCode.is_good() for result in results)
        gc.freeze()

    def _take(self, result):
        now = time.time()
        for data in result.NotificationMessage.NotificationData:
            for item in data.MonitoredItems:
                self.seen.setdefault(item.Value.SourceTimestamp, []).append(now)

    async def tally(self, scans):
        """How many results of these scans came, and their delay from the PLC's sending."""
        seen = {microsecond(stamp): times for stamp, times in self.seen.items() if stamp}
        delays = np.concatenate([np.array(seen.get(stamp, ())) - sent for stamp, sent in scans])
        return len(delays), *np.quantile(delays, [0.5, 0.99]).tolist()


class Relay:
    """A data-change handler that calls `write_value`, and filters nothing."""

    async def start(self, url, sensors, port):
        self.own = Plc(dict.fromkeys(sensor_names(sensors), 42.0), port)
        await self.own.start()
        self.client = Client(url, timeout=60, watchdog_intervall=60)
        await self.client.connect()
        index = await self.client.get_namespace_index(NAMESPACE)
        names = sensor_names(sensors)
        self.copies = {name: self.own.server.get_node(self.own.node_id(name)) for name in names}
        subscription = await self.client.create_subscription(100, self)
        nodes = [self.client.get_node(ua.NodeId(name, index)) for name in names]
        await subscription.subscribe_data_change(nodes, queuesize=QUEUE)

    async def datachange_notification(self, node, value, data):
        await self.copies[node.nodeid.Identifier].write_value(data.monitored_item.Value)


async def obey(player):
    while line := await asyncio.to_thread(sys.stdin.readline):
        command, arguments = json.loads(line)
        print(json.dumps({"result": await getattr(player, command)(**arguments)}), flush=True)


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    asyncio.run(obey({"source": Source, "subscriber": Subscriber, "relay": Relay}[sys.argv[1]]()))
