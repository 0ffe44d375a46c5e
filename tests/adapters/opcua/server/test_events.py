"""Alarms as OPC UA events. An independent client gets them in `test_node_opcua`."""

from types import SimpleNamespace

import pytest
from asyncua import ua

from tests.adapters.opcua.server.serving import Subscriber, node_id
from tests.peers import until
from thermofuse import AlarmEvent, Status

SERVER = ua.NodeId(ua.ObjectIds.Server)
LITERALS = (int, str, ua.NodeId)


def field(name):
    base = ua.NodeId(ua.ObjectIds.BaseEventType)
    return ua.SimpleAttributeOperand(base, [ua.QualifiedName(name)], ua.AttributeIds.Value)


def element(operator, *operands):
    given = [ua.LiteralOperand(ua.Variant(x)) if isinstance(x, LITERALS) else x for x in operands]
    return ua.ContentFilterElement(ua.FilterOperator[operator], given)


async def watch_events(subscriber, *where, node=SERVER, fields=("Message", "EventType"), size=0):
    wanted = ua.EventFilter([*map(field, fields)], ua.ContentFilter([*where]))
    item = ua.MonitoredItemCreateRequest(
        ua.ReadValueId(node, ua.AttributeIds.EventNotifier),
        ua.MonitoringMode.Reporting,
        ua.MonitoringParameters(99, 0, wanted, size, True),
    )
    asked = ua.CreateMonitoredItemsParameters(subscriber.id, ua.TimestampsToReturn.Both, [item])
    return (await subscriber.ask("CreateMonitoredItems", asked)).Results[0].StatusCode.name


async def received(subscriber):
    """The fields of the events in the next message that has any."""

    async def poll():
        contents = (await subscriber.poll()).NotificationMessage.NotificationData
        return [event for data in contents for event in getattr(data, "Events", ())]

    return [[each.Value for each in event.EventFields] for event in await until(poll)]


def made(*words):
    return [AlarmEvent(n, 10**18, "Tank", None, word, "", word) for n, word in enumerate(words)]


async def test_a_client_s_usual_subscription_gets_an_alarm_with_its_source(site, client):
    events = []
    handler = SimpleNamespace(event_notification=events.append)
    assert ua.EventNotifier.SubscribeToEvents in await client.nodes.server.read_event_notifier()
    await (await client.create_subscription(10, handler)).subscribe_events()
    await site.send(A=20.0, B=20.0, C=20.0)
    await site.send(Status.BAD, C=0.0)
    (event,) = await until(lambda: events)
    (journalled,) = await site.source.events()
    assert (event.SourceNode, event.SourceName, event.Severity) == (node_id("Tank"), "Tank", 500)
    assert (int(event.EventId), event.Message.Text) == (journalled.id, journalled.message)
    assert round(event.Time.timestamp() * 1e6) == journalled.time // 1000


async def test_a_where_clause_picks_events_and_values_share_their_message(site, client):
    subscriber = await Subscriber(client).start()
    await subscriber.watch("A")
    where = (
        element("And", ua.ElementOperand(1), ua.ElementOperand(2)),
        element("OfType", ua.NodeId(ua.ObjectIds.BaseEventType)),
        element("Between", field("Severity"), 400, 600),
    )
    assert await watch_events(subscriber, *where, fields=("Message", "AckedState")) == "Good"
    await site.server.notify(made("bad", "excluded", "good"))
    await site.send(A=20.0)
    assert await received(subscriber) == [[ua.LocalizedText("excluded"), None]]
    assert subscriber.values("A")[-1] == 20


async def test_a_full_queue_says_that_events_were_lost(site, client):
    subscriber = await Subscriber(client).start()
    await watch_events(subscriber, size=2)
    await site.server.notify(made("uncertain", "bad", "good"))
    (_, kind), (message, _) = await received(subscriber)
    assert (kind.Identifier, message.Text) == (ua.ObjectIds.EventQueueOverflowEventType, "good")


@pytest.mark.parametrize(
    ("where", "keys", "status"),
    [
        ([], {"node": ua.NodeId(ua.ObjectIds.ObjectsFolder)}, "BadNotReadable"),
        ([], {"fields": ()}, "BadEventFilterInvalid"),
        ([element("Not", ua.ElementOperand(0))], {}, "BadEventFilterInvalid"),
        ([element("Equals", 1)], {}, "BadEventFilterInvalid"),
        ([element("Like", field("Message"), "%")], {}, "BadMonitoredItemFilterUnsupported"),
    ],
)
async def test_what_cannot_be_served_is_refused(where, keys, status, client):
    assert await watch_events(await Subscriber(client).start(), *where, **keys) == status
