"""What a subscriber is told."""

import asyncio
import time

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from tests.adapters.opcua.server.serving import Subscriber, node_id, read
from tests.peers import until
from tests.peers.relay import Relay
from thermofuse import Status
from thermofuse_adapters.opcua.server import services
from thermofuse_adapters.opcua.server.subscriptions import services as subscription_services
from thermofuse_adapters.opcua.server.transport import channel

OVERFLOW = 0x480


def deadband(width, kind=ua.DeadbandType.Absolute):
    return ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, kind, width)


@pytest.fixture
async def subscriber(site, client):
    await site.send(A=0.0)
    return await Subscriber(client).start()


async def ramp(site, values):
    """One block of readings of A."""
    now = time.time_ns()
    site.source.receive([("A", now + 1000 * n, float(v), 0) for n, v in enumerate(values)])
    await asyncio.sleep(0.001 + len(values) * 1e-6)


async def test_an_ordinary_client_gets_every_row_of_a_block_in_order(site, client):
    seen = []

    class Handler:
        def datachange_notification(self, node, value, data):
            seen.append(value)

    subscription = await client.create_subscription(20, Handler())
    await subscription.subscribe_data_change(
        client.get_node(node_id("A")), queuesize=100, sampling_interval=0
    )
    await ramp(site, range(50))
    await until(lambda: 49 in seen)
    assert seen == [None, *range(50)]


@pytest.mark.parametrize(
    ("trigger", "seen"), [("StatusValue", [0, 1, 2]), ("StatusValueTimestamp", [0, 1, 1, 1, 2])]
)
async def test_a_result_equal_to_the_last_is_sent_only_under_the_timestamp_trigger(
    site, subscriber, trigger, seen
):
    await subscriber.watch("A", Filter=ua.DataChangeFilter(ua.DataChangeTrigger[trigger]))
    await ramp(site, [1, 1, 1, 2])
    await subscriber.until("A", 2.0)
    assert subscriber.values("A") == seen


async def test_a_fused_row_that_its_block_revises_is_not_served(site, client):
    await site.send(A=10.0, B=10.0, C=10.0)
    subscriber = await Subscriber(client).start()
    await subscriber.watch("Tank")
    await site.send(A=20.0, B=21.0, C=22.0)
    await subscriber.until("Tank", 21.0)
    assert subscriber.values("Tank") == [10.0, 21.0]


@pytest.mark.parametrize("kind", [ua.DeadbandType.Absolute, ua.DeadbandType.Percent])
async def test_a_deadband_passes_a_slow_ramp_and_every_change_of_status(site, subscriber, kind):
    await subscriber.watch("A", Filter=deadband(1.0, kind))
    await ramp(site, [step / 8 for step in range(30)])
    for status in (Status.UNCERTAIN, Status.GOOD, Status.BAD, Status.GOOD):
        await site.send(status, A=3.5)
    await site.send(A=50.0)
    await subscriber.until("A", 50.0)
    assert subscriber.values("A") == [0, 1.125, 2.25, 3.375, 3.5, 3.5, 3.5, 3.5, 50]
    assert subscriber.statuses("A")[4:8] == [
        "Uncertain",
        "Good",
        "UncertainLastUsableValue",
        "Good",
    ]


@pytest.mark.parametrize(
    ("name", "asked", "status"),
    [
        ("A", deadband(-1.0), "BadDeadbandFilterInvalid"),
        ("A", deadband(float("nan")), "BadDeadbandFilterInvalid"),
        ("A.sigma", deadband(1.0, ua.DeadbandType.Percent), "BadDeadbandFilterInvalid"),
        ("A.reason", deadband(1.0), "BadFilterNotAllowed"),
        ("A", ua.AggregateFilter(), "BadMonitoredItemFilterUnsupported"),
        ("Z", None, "BadNodeIdUnknown"),
    ],
)
async def test_an_impossible_item_is_refused(subscriber, name, asked, status):
    assert (await subscriber.watch(name, Filter=asked)).StatusCode.name == status


@pytest.mark.parametrize(
    ("size", "oldest", "kept", "flagged"),
    [(3, True, [7, 8, 9], [7]), (3, False, [0, 1, 9], [9]), (1, False, [9], [])],
)
async def test_a_full_queue_keeps_the_newest_and_flags_the_gap(
    site, subscriber, size, oldest, kept, flagged
):
    await subscriber.watch("A", QueueSize=size, DiscardOldest=oldest)
    await ramp(site, range(1, 10))
    await subscriber.until("A", 9.0)
    assert subscriber.values("A") == kept
    samples = subscriber.seen["A"]
    assert [s.Value.Value for s in samples if s.StatusCode.value == OVERFLOW] == flagged


async def test_a_stalled_subscriber_is_held_within_the_total(site, subscriber, monkeypatch):
    monkeypatch.setattr(subscription_services, "MAX_QUEUED", 100)
    await subscriber.watch("A", QueueSize=10_000)
    await ramp(site, [step / 100 for step in range(1, 5001)])
    site.server._services.check_timeouts()
    await subscriber.until("A", 50.0)
    assert 50 < len(subscriber.seen["A"]) <= 100
    assert subscriber.seen["A"][0].StatusCode.value == OVERFLOW


@pytest.mark.parametrize(("most", "count"), [(0, 4000), (7, 20)])
async def test_a_backlog_comes_whole_in_several_messages(site, client, most, count):
    subscriber = await Subscriber(client).start(most=most)
    await subscriber.watch("A", QueueSize=10_000)
    values = [step / 100 for step in range(count)]
    await ramp(site, values)
    await subscriber.until("A", values[-1])
    assert subscriber.values("A") == [None, *values]
    assert subscriber.results[0].MoreNotifications


async def test_a_message_is_repeated_until_it_is_acknowledged(subscriber):
    await subscriber.watch("A")
    await subscriber.until("A", 0.0)
    again = ua.RepublishParameters(subscriber.id, 1)
    message = (await subscriber.ask("Republish", again)).NotificationMessage
    assert message.NotificationData[0].MonitoredItems[0].Value.Value.Value == 0.0
    keep_alive = await subscriber.poll(acknowledge=[1, 5])
    assert [status.name for status in keep_alive.Results] == ["Good", "BadSequenceNumberUnknown"]
    assert keep_alive.NotificationMessage.SequenceNumber == 2
    with pytest.raises(uaerrors.BadMessageNotAvailable):
        await subscriber.ask("Republish", again)


async def test_items_can_be_paused_changed_and_deleted(site, subscriber):
    item = (await subscriber.watch("A")).MonitoredItemId
    await subscriber.watch("B")
    await subscriber.until("A", 0.0)
    for mode, value in ((ua.MonitoringMode.Disabled, 1.0), (ua.MonitoringMode.Reporting, 3.0)):
        await subscriber.ask(
            "SetMonitoringMode", ua.SetMonitoringModeParameters(subscriber.id, mode, [item])
        )
        await ramp(site, [value, value + 1])
    change = ua.MonitoredItemModifyRequest(item, ua.MonitoringParameters(0, 0, deadband(5.0), 100))
    both = ua.TimestampsToReturn.Both
    await subscriber.ask(
        "ModifyMonitoredItems", ua.ModifyMonitoredItemsParameters(subscriber.id, both, [change])
    )
    await ramp(site, [5, 20])
    await subscriber.until("A", 20.0)
    await subscriber.ask(
        "DeleteMonitoredItems", ua.DeleteMonitoredItemsParameters(subscriber.id, [item])
    )
    await site.send(A=70.0, B=70.0)
    await subscriber.until("B", 70.0)
    assert subscriber.values("A") == [0, 2, 3, 4, 20]


async def test_disabled_publishing_sends_keep_alives_and_loses_nothing(site, subscriber):
    await subscriber.watch("A")
    await subscriber.ask(
        "SetPublishingMode", ua.SetPublishingModeParameters(False, [subscriber.id])
    )
    await site.send(A=1.0)
    assert not (await subscriber.poll()).NotificationMessage.NotificationData
    await subscriber.ask("SetPublishingMode", ua.SetPublishingModeParameters(True, [subscriber.id]))
    await subscriber.until("A", 1.0)
    assert subscriber.values("A") == [0, 1]


async def test_a_new_session_takes_over_a_subscription_with_its_queue(site, client, subscriber):
    await subscriber.watch("A")
    await ramp(site, [1, 2])
    async with site.client() as subscriber.client:
        asked = ua.TransferSubscriptionsParameters([subscriber.id], True)
        (result,) = (await subscriber.ask("TransferSubscriptions", asked)).Parameters.Results
        assert result.StatusCode.is_good()
        await subscriber.until("A", 2.0)
    assert subscriber.values("A") == [0, 1, 2]
    (notice,) = (await Subscriber(client).poll()).NotificationMessage.NotificationData
    assert notice.Status.name == "GoodSubscriptionTransferred"


async def test_a_subscription_that_nobody_asks_for_ends(site, client):
    subscriber = await Subscriber(client).start(lifetime=1)
    await until(lambda: not site.server._services._subscriptions._all)
    (notice,) = (await subscriber.poll()).NotificationMessage.NotificationData
    assert notice.Status.name == "BadTimeout"
    with pytest.raises(uaerrors.BadNoSubscription):
        await subscriber.poll()


async def test_a_request_past_the_limit_is_refused_and_the_session_goes_on(client):
    browse = ua.BrowseDescription(ua.NodeId(85))
    with pytest.raises(uaerrors.BadTooManyOperations):
        await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=[browse] * 1001))
    assert await read(client, "A.reason") == ("waiting", "Good")


@pytest.mark.parametrize(
    "junk", [b"GET / HTTP/1.1\r\n\r\n", b"HELF\x00\x00\x00\x00", b"MSGF\x20\0\0\0" + bytes(24)]
)
async def test_another_protocol_gets_an_error_and_disturbs_nobody(site, client, junk):
    reader, writer = await asyncio.open_connection("127.0.0.1", site.port)
    writer.write(junk)
    assert (await reader.read()).startswith(b"ERRF")
    writer.close()
    assert await read(client, "A.reason") == ("waiting", "Good")


async def test_what_does_not_change_is_reported_once(site):
    async with site.running({"A": {}}), site.client() as client:
        await site.send(A=1.0)
        subscriber = await Subscriber(client).start()
        steady = [b"A.EURange", b"A.EngineeringUnits", "A.reason", "A.rate", "A.in_service"]
        for name in (*steady, "A"):
            await subscriber.watch(name)
        await ramp(site, [1, 2, 2, 3])
        await subscriber.until("A", 3.0)
    assert subscriber.values("A") == [1, 2, 3]
    assert [len(subscriber.seen[name]) for name in steady] == [1] * 5


async def test_a_connection_without_a_user_is_closed_and_one_with_a_user_is_not(
    site, client, monkeypatch
):
    monkeypatch.setattr(channel, "_LOGIN_TIMEOUT", 0.5)
    reader, writer = await asyncio.open_connection("127.0.0.1", site.port)
    assert await reader.read() == b""
    writer.close()
    assert await read(client, "A.reason") == ("waiting", "Good")


async def test_abandoned_sessions_give_way_to_a_new_client(site, monkeypatch):
    monkeypatch.setattr(services, "MAX_SESSIONS", 1)
    async with site.running():
        with Relay(site.port) as relay:
            async with site.client(url=relay.url):
                with pytest.raises(uaerrors.BadTooManySessions):
                    await site.client().connect()
                relay.cut()
                await until(lambda: not site.server._channels)
                async with site.client() as client:
                    assert await read(client, "A.reason") == ("waiting", "Good")
