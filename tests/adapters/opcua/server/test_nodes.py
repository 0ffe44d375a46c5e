"""What a client finds on the server."""

import math
import socket
from datetime import UTC, datetime

import pytest
from asyncua import ua

from tests.adapters.opcua.server.serving import TANK, Subscriber, node_id, read
from tests.peers import until
from thermofuse import Reason, Status, UsageError
from thermofuse_adapters.opcua.server.nodes.served_tag import STATUSES


async def test_a_tag_without_a_reading_is_waiting_and_has_no_value(client):
    assert await read(client, "Tank") == (None, "BadWaitingForInitialData")
    assert await read(client, "Tank.sigma") == (None, "BadWaitingForInitialData")
    assert await read(client, "Tank.reason") == ("waiting", "Good")


async def test_a_value_bears_the_time_of_its_reading(site, client):
    sent = await site.send(A=41.0, B=42.0, C=42.5)
    sample = await client.get_node(node_id("Tank")).read_data_value()
    assert (sample.Value.Value, sample.Value.VariantType) == (42.0, ua.VariantType.Double)
    assert sample.SourceTimestamp.timestamp() == pytest.approx(sent / 1e9, abs=1e-5)
    answers = {}
    for times in ("Both", "Source", "Server", "Neither"):
        asked = ua.ReadParameters(
            0, ua.TimestampsToReturn[times], [ua.ReadValueId(node_id("A"), 13)]
        )
        (answer,) = await client.uaclient.read(asked)
        assert answer.Value.Value == 41
        answers[times] = answer.SourceTimestamp, answer.ServerTimestamp
    source, server = answers.pop("Both")
    assert sample.SourceTimestamp == source <= server <= datetime.now(UTC)
    assert answers == {"Source": (source, None), "Server": (None, server), "Neither": (None, None)}


async def test_a_fused_tag_names_the_members_left_out(site, client):
    await site.send(A=41.0, B=42.0, C=999.0)
    assert await read(client, "Tank") == (41.5, "Good")
    assert await read(client, "Tank.reason") == ("degraded", "Good")
    assert await read(client, "Tank.excluded") == ("C", "Good")
    assert await read(client, "Tank.excluded_why") == ("sensor", "Good")
    assert await read(client, "A.excluded") == (None, "BadNodeIdUnknown")


async def test_the_status_follows_the_quality_table(site):
    async with site.running({"A": {"hold_for": "1s"}}), site.client() as client:
        subscriber = await Subscriber(client).start()
        await subscriber.watch("A")
        await site.send(A=20.0)
        await site.send(Status.UNCERTAIN, A=20.0)
        await site.send(Status.BAD, A=0.0)
        await subscriber.until("A", None)
    assert subscriber.values("A") == [None, 20.0, 20.0, 20.0, None]
    assert subscriber.statuses("A") == [
        "BadWaitingForInitialData",
        "Good",
        "Uncertain",
        "UncertainLastUsableValue",
        "BadSensorFailure",
    ]


def test_every_reason_of_an_estimate_has_a_status():
    assert set(STATUSES) == {reason for reason in Reason if reason < Reason.DRIFT} | {Reason.FROZEN}


async def test_a_method_without_a_rate_serves_none(site, client):
    await site.send(A=20.0)
    assert await read(client, "A.rate") == (None, "BadNoData")


@pytest.mark.parametrize(
    ("unit", "symbol", "number"),
    [("degC", "°C", 4408652), ("degF", "°F", 4604232), ("K", "K", 4932940), ("mV", "mV", -1)],
)
async def test_a_tag_is_an_analog_item_with_its_unit(site, unit, symbol, number):
    async with site.running({"A": {"unit": unit}}), site.client() as client:
        assert await client.get_namespace_index("urn:thermofuse") == 2
        tag = await client.nodes.objects.get_child(["2:Tags", "2:A"])
        assert await tag.read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
        assert await tag.read_data_type_as_variant_type() == ua.VariantType.Double
        served = await (await tag.get_child("0:EngineeringUnits")).read_value()
        assert (served.DisplayName.Text, served.UnitId) == (symbol, number)
        assert math.isnan((await (await tag.get_child("0:EURange")).read_value()).Low)


async def test_a_fused_range_spans_its_members(client):
    limits = await client.get_node(node_id("Tank")).get_child("0:EURange")
    assert await limits.read_value() == ua.Range(-10, 100)


async def test_any_name_is_its_own_node_id(site):
    names = ["T", "T.EURange", '"DB1"."T"[2]', "Kühler/1 = °", "heartbeat", "Tags"]
    async with site.running({name: {} for name in names}), site.client() as client:
        await site.send(**{name: float(index) for index, name in enumerate(names)})
        assert [(await read(client, name))[0] for name in names] == [0, 1, 2, 3, 4, 5]


async def test_thousands_of_tags_are_browsed_page_by_page(site):
    tags = {f"T{number:04}": {} for number in reversed(range(2100))}
    async with site.running(tags), site.client() as client:
        found = await (await client.nodes.objects.get_child("2:Tags")).get_children()
    assert [node.nodeid.Identifier for node in found] == sorted(tags)


async def test_every_node_of_ours_can_be_reached_and_described(client):
    pending = [await client.nodes.objects.get_child(name) for name in ("2:Tags", "3:Health")]
    for node in pending:
        results = await node.read_attributes(list(ua.AttributeIds))
        assert results[0].Value.Value == node.nodeid
        for child in await node.get_children():
            assert await child.get_parent() == node
            pending.append(child)
    assert {"Tank.excluded", "A.in_service", "heartbeat"} < {n.nodeid.Identifier for n in pending}


async def test_health_is_served_and_the_heartbeat_moves(site, client):
    for early in ("feed.link", "feed.spool_depth"):
        assert await read(client, early, 3) == (None, "BadWaitingForInitialData")
    assert await read(client, "other.link", 3) == (None, "BadNodeIdUnknown")
    site.source.link(False, "no answer")
    site.source.gauge("spool_depth", 7)
    await site.send(A=20.0, B=20.0)
    names = ["feed.link", "feed.detail", "feed.spool_depth", "readings", "dropped_readings"]
    assert [(await read(client, name, 3))[0] for name in names] == [False, "no answer", 7, 2, 0]
    subscriber = await Subscriber(client).start()
    await subscriber.watch("heartbeat", 3)

    async def has_moved():
        await subscriber.poll()
        return len(set(subscriber.values("heartbeat"))) > 1

    await until(has_moved)


async def test_a_reload_changes_the_nodes_and_keeps_the_subscribers(site):
    async with site.running({"A": {}, "B": {}, "C": {}}), site.client() as client:
        await site.send(A=1.0, B=1.0, C=1.0)
        subscriber = await Subscriber(client).start()
        for name in "ABC":
            await subscriber.watch(name)
        await site.host.reload(site.config({"A": {}, "C": {"unit": "K"}, "D": {}}))
        await site.send(A=2.0, C=275.0, D=2.0)
        assert await read(client, "B") == (None, "BadNodeIdUnknown")
        assert await read(client, "D") == (2.0, "Good")
        await site.host.reload(site.config({"A": {}, "B": {}, "C": {"unit": "K"}}))
        await site.send(A=3.0, B=3.0)
        await subscriber.until("B", 3.0)
    assert subscriber.values("A") == [1.0, 2.0, 3.0]
    assert subscriber.statuses("B")[:2] == ["Good", "BadNodeIdUnknown"]
    assert subscriber.values("C") == [1.0, None, 275.0]


async def test_a_reload_can_change_the_server_on_the_same_port(site):
    async with site.running(), site.client():
        await site.host.reload(site.config(TANK, users={"new": {"password": "x"}}))
        async with site.client("new", "x") as client:
            await site.send(A=5.0)
            assert await read(client, "A") == (5.0, "Good")


async def test_a_port_in_use_is_named(site):
    with (
        socket.create_server(("127.0.0.1", site.port)),
        pytest.raises(OSError, match=f"connections.scada: .*{site.port}: the port is in use"),
    ):
        async with site.running():
            pass


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": "http://127.0.0.1:4841"}, "url: should look like"),
        ({"url": "opc.tcp://127.0.0.1:99999"}, "url: should look like"),
        ({"url": "opc.tcp://me:hunter2@127.0.0.1"}, "cannot hold a user name"),
        ({"url": "opc.tcp://0.0.0.0:4841"}, "`security` must be stated"),
        ({"security": "Basic128Rsa15"}, "use none, Basic256Sha256"),
        ({"security_mode": "Sign"}, "needs a policy"),
        ({"anonymous": False}, "nobody could connect"),
        ({"users": {"ops": {"password": ""}}}, "users.ops.password"),
        ({"users": {"ops": "hunter2"}}, "users.ops"),
        ({"users": {"ops": {"pasword": "hunter2"}}}, 'no key "pasword"'),
    ],
)
def test_a_bad_setting_is_explained(site, keys, message):
    with pytest.raises(UsageError, match=message) as error:
        site.config(**keys)
    assert "hunter2" not in str(error.value)
