"""The processes around the host, all on asyncua: a PLC, a subscriber, and the relay to beat."""

import asyncio
import gc
import logging
import random
import struct
import sys
import time
from array import array
from collections import defaultdict
from datetime import UTC, datetime
from functools import lru_cache
from itertools import count

import numpy as np
from asyncua import Client, ua
from asyncua.server.internal_subscription import InternalSubscription

from tests.peers import until
from tests.peers.json_lines import obey
from tests.peers.plc import NAMESPACE, Plc

SCANS = 10  # in a second, each of a tenth of the groups
QUEUE = 100
CHANGES = ua.NodeId(ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary)
CHANGE = struct.Struct("<IBBdIq")  # handle, fields (7), type (11, Double), value, status, time
EPOCH = 116_444_736_000_000_000  # 1970, in 100 ns from 1601
# By default OPC UA reports no result that equals the one before it, as a set-aside spike's may.
EVERY_RESULT = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)


def sensor_names(sensors):
    return [f"S{number}" for number in range(sensors)]


def microsecond(moment):
    return round(moment.timestamp() * 1e6)


class Source:
    """asyncua's server, with the changes packed here: its own way costs as much as the host."""

    async def start(self, sensors, port):
        self.values = dict.fromkeys(sensor_names(sensors), 42.0)
        self.plc = Plc(self.values, port)
        await self.plc.start()
        self.shares = [[] for _ in range(SCANS)]
        for number, name in enumerate(self.values):
            self.shares[number // 3 % SCANS].append(name)
            self.plc.server.set_attribute_value_callback(self.plc.node_id(name), self._read)
        self.stamps = []
        self.sent = {}  # when a scan's readings left, by the scan's timestamp
        self.unsent = defaultdict(dict)  # for each subscription, the changes by that timestamp
        has, pop = (
            InternalSubscription.has_published_results,
            InternalSubscription._pop_triggered_events,
        )

        def add_changes(subscription, result):
            pop(subscription, result)
            if scans := self.unsent.pop(subscription, None):
                self.sent |= dict.fromkeys(scans, time.time())
                changes = [change for scan in scans.values() for change in scan]
                body = struct.pack("<i", len(changes)) + b"".join(changes) + bytes(4)
                result.NotificationMessage.NotificationData.append(
                    ua.ExtensionObject(CHANGES, body)
                )

        InternalSubscription.has_published_results = lambda own: own in self.unsent or has(own)
        InternalSubscription._pop_triggered_events = add_changes
        gc.freeze()

    def _read(self, node, _):
        return ua.DataValue(self.values[node.Identifier], SourceTimestamp=datetime.now(UTC))

    def scan(self):
        """From now on, change every sensor once a second."""
        self.scanning = asyncio.create_task(self._keep_scanning())

    async def scans(self, since, before):
        """The timestamp of each scan in a span, and when it was sent."""
        stamps = [stamp for stamp in self.stamps if since <= stamp / 1e6 < before]
        await until(lambda: stamps[-1] in self.sent)
        return [(stamp, self.sent[stamp]) for stamp in stamps]

    async def _keep_scanning(self):
        began, service = time.monotonic(), self.plc.server.iserver.subscription_service
        for scan in count():
            await asyncio.sleep(began + scan / SCANS - time.monotonic())
            self.stamps.append(stamp := time.time_ns() // 1000)
            changed = {name: random.gauss(42, 0.1) for name in self.shares[scan % SCANS]}
            self.values |= changed
            for subscription in service.subscriptions.values():
                items = subscription.monitored_item_srv
                handles = _handles(items, items._monitored_item_counter)
                self.unsent[subscription][stamp] = [
                    CHANGE.pack(handles[name], 7, 11, value, 0, 10 * stamp + EPOCH)
                    for name, value in changed.items()
                    if name in handles
                ]


@lru_cache(maxsize=4)
def _handles(items, _made_so_far):
    own = items._monitored_items.values()
    return {item.read_value_id.NodeId.Identifier: item.client_handle for item in own}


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
