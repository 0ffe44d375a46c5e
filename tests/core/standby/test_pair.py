"""Two hosts in one process, with a real PLC."""

import asyncio
import time
from contextlib import AsyncExitStack

import aiohttp
import pytest
from asyncua import Client, ua

from tests.core.standby.plant import NODES, ROLES, Plant
from tests.peers import free_port, until
from tests.peers.plc import address
from tests.peers.receiver import Receiver
from thermofuse import Host, UsageError, load_config
from thermofuse.alarms import annunciator
from thermofuse.live.connection_check import probe

TAKEOVER_AFTER = 1.0


class Site:
    def __init__(self, plant, folder, stack, receiver):
        self.plant, self.folder, self.stack, self.receiver = plant, folder, stack, receiver
        self.hosts, self.stops, self.stored, self.urls = {}, {}, {}, {}

    def config(self, name, **standby):
        self.urls.setdefault(name, [f"127.0.0.1:{free_port()}" for _ in range(2)])
        scada, page = self.urls[name]
        other = {"redundant_servers": {"urn:other": "opc.tcp://other:4841"}}
        connections = {
            "historian": {"type": "memory"},
            "hook": {"type": "webhook", "url": self.receiver.url},
            "scada": {"type": "opcua-server", "url": f"opc.tcp://{scada}"} | other,
            "page": {"type": "dashboard", "url": f"http://{page}"},
        }
        sinks = ["historian", "scada"]
        document = self.plant.document(name, TAKEOVER_AFTER, sinks, connections, **standby)
        document["defaults"] |= {"estimator": "none", "fusion": "median"}
        return load_config(document, folder=self.folder / name)

    async def start(self, name, **standby):
        self.stops[name] = own = await self.stack.enter_async_context(AsyncExitStack())
        self.hosts[name] = host = await own.enter_async_context(Host(self.config(name, **standby)))
        self.stored[name] = host._connections["historian"].adapter.results

    async def start_both(self):
        """Return the active host's name and the other's, once that has seen it at work."""
        for name in ROLES:
            await self.start(name)
        await until(self.plant.writers)
        active = self.plant.writers()[-1]
        (other,) = {*ROLES} - {active}
        await until(lambda: self.hosts[other]._engine.pair._lease.other_was_last)
        return active, other

    def told(self, event):
        return [each for each in self.receiver.events if each["event"] == event]

    async def get(self, name, route):
        async with aiohttp.request("GET", f"http://{self.urls[name][1]}{route}") as answer:
            return await answer.text()


@pytest.fixture
async def site(tmp_path, request, monkeypatch):
    for name in ("ON_DELAY", "OFF_DELAY", "QUIET"):
        monkeypatch.setattr(annunciator, name, 0)
    async with (
        Plant(getattr(request, "param", NODES)).running() as plant,
        AsyncExitStack() as stack,
    ):
        yield Site(plant, tmp_path, stack, stack.enter_context(Receiver()))


async def test_the_other_host_writes_stores_and_tells_when_a_link_is_cut(site):
    active, other = await site.start_both()
    assert not site.stored[other]
    cut_at = time.time_ns()
    site.plant.relays[active].cut()
    site.plant.broken.add("C")  # while nobody is active
    await until(lambda: site.told("takeover") and site.told("excluded") and site.stored[other])
    assert site.told("takeover")[0]["why"] == "lease-at-rest"
    assert site.stored[other][0].time < cut_at + 2e8  # no hole

    # The host that is cut off cannot know of that, and stores its outage, and so also its end.
    await until(lambda: str(site.stored[active][-1].quality) != "good")
    site.plant.relays[active].mend()
    await until(lambda: str(site.stored[active][-1].quality) == "good")
    await until(lambda: site.hosts[active]._engine.pair._lease.other_was_last)
    assert site.plant.writers() == [active, other]


async def test_both_serve_and_show_their_roles_and_a_stop_hands_over(site):
    active, other = await site.start_both()
    for name, is_active in ((active, True), (other, False)):
        assert f'"role": "{name}"' in await site.get(name, "/healthz")
        assert f'_active{{role="{name}"}} {is_active:.1f}' in await site.get(name, "/metrics")
        async with Client(f"opc.tcp://{site.urls[name][0]}", timeout=30) as client:
            nodes = [client.get_node(each) for each in (2267, 3709, 11314, "ns=2;s=Tank")]
            level, support, servers, value = await client.read_values(nodes)
            assert (level, support) == (255 if is_active else 200, ua.RedundancySupport.Hot)
            assert servers == sorted(each.ApplicationUri for each in await client.find_servers())
            assert (len(servers), round(value)) == (2, 42)
            assert await client.get_node(2296).read_type_definition() == ua.NodeId(2039)

    with pytest.raises(UsageError, match="standby: a change takes a restart"):
        await site.hosts[other].reload(site.config(other, role=active))
    await site.stops[active].aclose()
    assert (await until(lambda: site.told("takeover")))[0]["why"] == "handed-over"
    await until(lambda: site.plant.writers() == [active, other] and site.plant.plc.get("Ok"))
    await site.stops[other].aclose()
    assert site.plant.plc.get("Ok") is False  # nobody follows


async def test_an_outage_of_the_plc_is_stored_and_told(site):
    active, _ = await site.start_both()
    for relay in site.plant.relays.values():
        relay.cut()
    await until(lambda: site.told("link-down"))
    await until(lambda: str(site.stored[active][-1].quality) != "good")
    for relay in site.plant.relays.values():
        relay.mend()
    await until(lambda: site.told("link-up"))
    assert "lease" not in {each["why"] for each in site.receiver.events}


async def test_two_hosts_with_one_role_are_named_and_only_one_writes(site):
    await site.start("primary")
    await until(site.plant.writers)
    await site.start("backup", role="primary")
    (event,) = await until(lambda: site.told("uncertain"))
    assert 'both hosts have the role "primary"' in event["message"]
    assert '"degraded"' in await site.get("backup", "/healthz")
    assert site.plant.writers() == ["primary"]


@pytest.mark.parametrize("site", [NODES | {"Lease": {"type": "Int16"}}], indirect=True)
async def test_a_lease_that_cannot_be_used_is_named(site):
    (fault,) = await asyncio.to_thread(probe, site.config("primary"))
    assert "Lease: its type is not a 32-bit integer" in fault
    await site.start("primary")
    (event,) = await until(lambda: site.told("bad"))
    assert "its type is not a 32-bit integer" in event["message"]
    assert not site.plant.writers()


async def test_what_was_kept_across_a_reload_is_stored_under_its_own_tags(site):
    active, other = await site.start_both()
    document = dict(site.config(other).document)
    document["tags"] = {"0": {"address": address("A") + "0"}} | document["tags"]
    await site.hosts[other].reload(load_config(document, folder=site.folder / other))
    reloaded_at = time.time_ns()
    await site.stops[active].aclose()
    await until(lambda: site.stored[other])
    assert site.stored[other][0].time < reloaded_at
    assert {each.tag for each in site.stored[other]} == {"Tank"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"role": "master"}, "standby.role: should be 'primary' or 'backup'"),
        ({"connection": "pcl"}, 'standby.connection: no connection "pcl"'),
        ({"connection": "page"}, '"dashboard" cannot hold a lease'),
        ({"lease_address": "Lease"}, "standby.lease_address: should be a node id"),
        ({"lease_address": address("PV")}, 'is also written by "Tank"'),
        ({"takeover_after": "10ms"}, "should be between 500 ms and 10 min"),
        ({"takeover": "1s"}, 'did you mean "takeover_after"'),
    ],
)
def test_a_faulty_table_is_refused(keys, message, tmp_path):
    back = {"connection": "plc", "address": address("PV")}
    document = {
        "standby": {"role": "Backup", "connection": "plc", "lease_address": address("L")} | keys,
        "connections": {
            "plc": {"type": "opcua", "url": "opc.tcp://127.0.0.1:4840"},
            "page": {"type": "dashboard"},
        },
        "tags": {"Tank": {"from": "plc", "address": address("A"), "to": [back]}},
    }
    with pytest.raises(UsageError, match=message):
        load_config(document, folder=tmp_path)
    assert load_config(document, folder=tmp_path, offline=True).standby is None
