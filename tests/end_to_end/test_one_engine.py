"""What a live host does, a fresh graph does again."""

import asyncio

import numpy as np

from tests.peers import until
from tests.peers.plc import BAD, Plc, address
from tests.peers.relay import Relay
from thermofuse import Graph, Host, Readings, Reason, load_config
from thermofuse.events import Confirmation, LinkLost, Tick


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
