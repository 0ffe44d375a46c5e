"""What a live host does, a fresh graph does again."""

import asyncio
import subprocess
import sys

import numpy as np

from tests.peers import until
from tests.peers.plc import BAD, Plc, address
from tests.peers.relay import Relay
from thermofuse import Confirmation, Graph, Host, LinkLost, Readings, Reason, Tick, load_config


async def test_the_events_of_a_live_run_give_the_same_values_in_a_fresh_graph(tmp_path):
    events, results = [], []

    def observe(event, estimates):
        events.append(event)
        results.extend(estimates)

    def tank_said(reason):
        return until(lambda: any(r.tag == "Tank" and r.reason == reason for r in results))

    async with Plc(dict.fromkeys("ABC", 42.0)) as plc:
        with Relay(plc.port) as relay:
            document = {
                "connections": {"plc": {"type": "opcua", "url": relay.url}},
                "defaults": {"from": "plc", "hold_for": "1s"},
                "tags": {name: {"address": address(name)} for name in "ABC"}
                | {"Tank": {"fuse": list("ABC")}},
            }
            config = load_config(document, folder=tmp_path)
            async with Host(config, observe):
                await tank_said(Reason.NONE)
                for row in np.random.default_rng(0).normal(42, 0.1, (20, 3)).tolist():
                    await plc.set_many(dict(zip("ABC", row, strict=True)))
                    await asyncio.sleep(0.05)
                await plc.set("A", 0.0, BAD)
                await tank_said(Reason.DEGRADED)
                await until(lambda: any(isinstance(event, Confirmation) for event in events))
                relay.cut()
                await tank_said(Reason.NO_LINK)
                relay.mend()
                await until(lambda: results[-1].reason == Reason.DEGRADED)

    assert {type(event) for event in events} == {Readings, Tick, Confirmation, LinkLost}
    graph = Graph(config)
    assert [result for event in events for result in graph.feed(event)] == results


NO_LATE_KERNEL = """
import numba, gc, numpy as np, thermofuse as tf
from thermofuse.warming import warm_up_live

registry = tf.Registry()
tags = {name: {"estimator": name, "convert": "rtd"} for name in registry.estimators}
tags |= {f"{name}!": {"fuse": list(tags), "fusion": name} for name in registry.fusions}
config = tf.load_config({"tags": tags, "defaults": {"from": "plc"}, "connections": {"plc": {}}},
                        offline=True)
kernels = [each for each in gc.get_objects() if isinstance(each, numba.core.dispatcher.Dispatcher)]
warm_up_live(config)
before = [len(each.signatures) for each in kernels]
graph, second = tf.Graph(config), 10**9
for count in (1, 2, 50):
    series = (np.arange(count) + count) * second, np.where(np.arange(count) == 5, np.nan, 110.0)
    graph.feed(tf.Readings.from_series(dict.fromkeys(registry.estimators, series)))
for event in (tf.Confirmation(200 * second, "plc"), tf.Service(201 * second, "lag", False),
              tf.LinkLost(202 * second, "plc"), tf.Tick(204 * second), tf.Tick(999 * second)):
    graph.feed(event)
late = [each for each, count in zip(kernels, before) if len(each.signatures) > count]
print(late, sum(before) > 9)
"""


def test_after_warming_up_no_kernel_is_left_to_compile():
    printed = subprocess.check_output([sys.executable, "-c", NO_LATE_KERNEL], text=True)
    assert printed == "[] True\n"
