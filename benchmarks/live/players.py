"""The processes around the host, all plain asyncua: a PLC, a subscriber, and the relay to beat."""

import asyncio
import gc
import logging
import random
import sys
import time
from array import array
from collections import defaultdict
from datetime import UTC, datetime
from itertools import count

import numpy as np
from asyncua import Client, ua
from asyncua.server.internal_subscription import InternalSubscription

from tests.peers import until
from tests.peers.json_lines import obey
from tests.peers.plc import NAMESPACE, Plc

SCANS = 10  # in a second, each of a tenth of the groups
QUEUE = 100
# By default OPC UA reports no result that equals the one before it, as a set-aside spike's may.
EVERY_RESULT = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)


def sensor_names(sensors):
    return [f"S{number}" for number in range(sensors)]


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
        self.shares = [[] for _ in range(SCANS)]
        for number, name in enumerate(sensor_names(sensors)):
            self.shares[number // 3 % SCANS].append(self.plc.node_id(name))
        self.stamps = []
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

    def scan(self):
        """From now on, change every sensor once a second."""
        self.scanning = asyncio.create_task(self._keep_scanning())

    async def scans(self, since, before):
        """The timestamp of each scan in a span, and when it was sent."""
        stamps = [stamp for stamp in self.stamps if since <= stamp / 1e6 < before]
        await until(lambda: stamps[-1] in self.sent)
        return [(stamp, self.sent[stamp]) for stamp in stamps]

    async def _keep_scanning(self):
        began, write = time.monotonic(), self.plc.server.write_attribute_value
        for scan in count():
            await asyncio.sleep(began + scan / SCANS - time.monotonic())
            stamp = datetime.now(UTC)
            self.stamps.append(microsecond(stamp))
            for node in self.shares[scan % SCANS]:
                value = ua.Variant(random.gauss(42, 0.1), ua.VariantType.Double)
                await write(node, Shared(value, SourceTimestamp=stamp))


class Subscriber:
    async def start(self, url, namespace, names):
        # By timestamp. Arrays, so that this process's collector adds nothing to the delay.
        self.handles = defaultdict(lambda: array("I"))
        self.arrivals = defaultdict(lambda: array("d"))
        self.client = Client(url, timeout=60, watchdog_intervall=60)
        await self.client.connect()
        index = await self.client.get_namespace_index(namespace)
        wish = ua.CreateSubscriptionParameters(5, 100_000, 1000, 0, True)
        subscription = await self.client.uaclient.create_subscription(wish, self._take)
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(ua.NodeId(name, index), ua.AttributeIds.Value),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(handle, 0, EVERY_RESULT, QUEUE, DiscardOldest=True),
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
                self.handles[item.Value.SourceTimestamp].append(item.ClientHandle)
                self.arrivals[item.Value.SourceTimestamp].append(now)

    def tally(self, scans):
        """How many distinct results of these scans came, and their delay from the PLC's sending."""
        sent = dict(scans)
        stamps = [stamp for stamp in self.handles if stamp and microsecond(stamp) in sent]
        delays = [np.array(self.arrivals[stamp]) - sent[microsecond(stamp)] for stamp in stamps]
        results = sum(len(set(self.handles[stamp])) for stamp in stamps)
        return results, *np.quantile(np.concatenate(delays), [0.5, 0.99]).tolist()


class Relay:
    """A data-change handler that calls `write_value`, and filters nothing."""

    async def start(self, url, sensors, port):
        names = sensor_names(sensors)
        self.own = Plc(dict.fromkeys(names, 42.0), port)
        await self.own.start()
        self.client = Client(url, timeout=60, watchdog_intervall=60)
        await self.client.connect()
        index = await self.client.get_namespace_index(NAMESPACE)
        self.copies = {name: self.own.server.get_node(self.own.node_id(name)) for name in names}
        subscription = await self.client.create_subscription(100, self)
        nodes = [self.client.get_node(ua.NodeId(name, index)) for name in names]
        await subscription.subscribe_data_change(nodes, queuesize=QUEUE)

    async def datachange_notification(self, node, value, data):
        await self.copies[node.nodeid.Identifier].write_value(data.monitored_item.Value)


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    asyncio.run(obey({"source": Source, "subscriber": Subscriber, "relay": Relay}[sys.argv[1]]()))
