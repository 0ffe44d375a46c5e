"""Seeded damage to every kind of message: no crash, no hang, and bounded memory."""

import asyncio
import logging
import random
import struct
import tracemalloc

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary, uatcp_to_binary

from tests.adapters.opcua.server.serving import node_id, read

ROUNDS = 2000
NO_POLICY = b"http://opcfoundation.org/UA/SecurityPolicy#None"
HELLO = uatcp_to_binary(ua.MessageType.Hello, ua.Hello(0, 65535, 65535, 0, 0, "opc.tcp://x"))
EDGES = [struct.pack("<i", n) for n in (0, 1, -1, -2, -4, -8, 25_001, 2**31 - 1, -(2**31))]
VALUE = ua.ReadValueId(node_id("A"), ua.AttributeIds.Value)


def frame(kind, rest):
    return kind + struct.pack("<I", 8 + len(rest)) + rest


def opening():
    asked = ua.OpenSecureChannelParameters(SecurityMode=ua.MessageSecurityMode.None_)
    body = struct_to_binary(ua.OpenSecureChannelRequest(Parameters=asked))
    policy = struct.pack("<Ii", 0, len(NO_POLICY)) + NO_POLICY
    return frame(b"OPNF", policy + struct.pack("<iiII", -1, -1, 1, 1) + body)


class RawClient:
    """Sends any bytes as a request, on a channel without security."""

    async def open(self, port):
        self.reader, self.writer = await asyncio.open_connection("127.0.0.1", port)
        self.writer.write(HELLO + opening())
        await self.chunk()
        body = Buffer((await self.chunk())[12 + 4 + len(NO_POLICY) + 16 :])
        keys = struct_from_binary(ua.OpenSecureChannelResponse, body).Parameters.SecurityToken
        self.ids, self.number, self.token = (keys.ChannelId, keys.TokenId), 1, ua.NodeId()
        made = await self.ask("CreateSession", ua.CreateSessionParameters())
        self.token = made.Parameters.AuthenticationToken
        await self.ask("ActivateSession", ua.ActivateSessionParameters())
        made = await self.ask("CreateSubscription", ua.CreateSubscriptionParameters(50, 600, 5))
        self.subscription = made.Parameters.SubscriptionId
        return self

    def encode(self, service, parameters):
        request = getattr(ua, f"{service}Request")(Parameters=parameters)
        request.RequestHeader.AuthenticationToken = self.token
        return struct_to_binary(request)

    def send(self, body, kind=b"MSGF", request=None):
        self.number += 1
        header = struct.pack("<4I", *self.ids, self.number, request or self.number)
        self.writer.write(frame(kind, header + body))
        return self.number

    async def chunk(self):
        async with asyncio.timeout(30):
            head = await self.reader.readexactly(8)
            return head + await self.reader.readexactly(int.from_bytes(head[4:], "little") - 8)

    async def answer(self, number):
        while (chunk := await self.chunk())[20:24] != struct.pack("<I", number):
            pass
        return chunk[24:]

    async def ask(self, service, parameters):
        body = await self.answer(self.send(self.encode(service, parameters)))
        return struct_from_binary(getattr(ua, f"{service}Response"), Buffer(body))

    def requests(self):
        """One of each service."""
        own, both = self.subscription, ua.TimestampsToReturn.Both
        field = ua.SimpleAttributeOperand(ua.NodeId(2041), [ua.QualifiedName("Severity")], 13)
        operands = [field, ua.LiteralOperand(ua.Variant([[1, 2], [3, 4]], ua.VariantType.Int32))]
        where = ua.ContentFilter([ua.ContentFilterElement(ua.FilterOperator.Equals, operands)])
        band = ua.MonitoringParameters(1, 10, ua.DataChangeFilter(1, 2, 5.0), 5)
        events = ua.MonitoringParameters(2, 0, ua.EventFilter([field], where), 5)
        items = [
            ua.MonitoredItemCreateRequest(VALUE, 2, band),
            ua.MonitoredItemCreateRequest(ua.ReadValueId(ua.NodeId(2253), 12), 2, events),
        ]
        step = ua.RelativePathElement(ua.NodeId(33), False, True, ua.QualifiedName("Tags", 2))
        written = ua.DataValue(
            ua.Variant([ua.Variant("x"), ua.Variant(ua.Range(1, 2))], ua.VariantType.Variant)
        )
        services = {
            "FindServers": ("opc.tcp://a:1", ["en"], ["urn:a"]),
            "GetEndpoints": ("opc.tcp://a:1", ["en"], []),
            "CreateSession": (ua.ApplicationDescription("urn:a"), None, "opc.tcp://a:1"),
            "ActivateSession": (
                ua.SignatureData(),
                [],
                [],
                ua.UserNameIdentityToken("u", "a", b"b"),
            ),
            "Read": (0, both, [VALUE, ua.ReadValueId(ua.NodeId(2255), 13, "1:2,0:3")]),
            "Write": ([ua.WriteValue(node_id("A.in_service"), 13, None, written)],),
            "Browse": (ua.ViewDescription(), 2, [ua.BrowseDescription(ua.NodeId(85), 2)]),
            "BrowseNext": (False, [b"12345678"]),
            "TranslateBrowsePathsToNodeIds": (
                [ua.BrowsePath(ua.NodeId(85), ua.RelativePath([step]))],
            ),
            "RegisterNodes": ([node_id("A")],),
            "UnregisterNodes": ([node_id("A")],),
            "CreateSubscription": (50, 3, 1),
            "ModifySubscription": (own, 50, 600, 5),
            "SetPublishingMode": (True, [own]),
            "TransferSubscriptions": ([own], True),
            "DeleteSubscriptions": ([own + 1],),
            "Publish": ([ua.SubscriptionAcknowledgement(own, 1)],),
            "Republish": (own, 1),
            "CreateMonitoredItems": (own, both, items),
            "ModifyMonitoredItems": (own, both, [ua.MonitoredItemModifyRequest(1, band)]),
            "SetMonitoringMode": (own, 2, [1, 2]),
            "DeleteMonitoredItems": (own, [3, 4]),
        }
        return [
            self.encode(name, getattr(ua, f"{name}Parameters")(*values))
            for name, values in services.items()
        ]


def damaged(data, chance, start=0):
    data = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 5))):
        at = chance.randint(min(start, len(data)), len(data))
        match chance.randrange(5):
            case 0:
                del data[at:]
            case 1:
                data[at : at + 4] = chance.choice(EDGES)
            case 2:
                data[at:at] = chance.randbytes(chance.randrange(20))
            case _:
                data[at : at + 1] = chance.randbytes(1)
    return bytes(data)


@pytest.fixture(autouse=True)
def no_errors(caplog):
    yield
    assert not [each for each in caplog.get_records("call") if each.levelno >= logging.ERROR]


async def test_damaged_requests_are_answered_or_end_their_connection(site, client):
    chance, raw = random.Random(0), await RawClient().open(site.port)
    requests, ended = raw.requests(), 0
    for turn in range(ROUNDS):
        raw.send(damaged(chance.choice(requests), chance, 0 if turn % 20 == 0 else 70))
        try:
            await raw.answer(raw.send(requests[1]))
        except (asyncio.IncompleteReadError, ConnectionError):
            raw.writer.close()
            raw, ended = await RawClient().open(site.port), ended + 1
            requests = raw.requests()
        if turn % 100 == 0:
            await site.send(A=turn % 7)
    raw.writer.close()
    assert ended < ROUNDS / 10
    await site.send(A=41.0)
    assert await read(client, "A") == (41.0, "Good")


async def test_damaged_handshakes_end_only_their_own_connection(site, client):
    chance = random.Random(1)
    for turn in range(ROUNDS // 5):
        reader, writer = await asyncio.open_connection("127.0.0.1", site.port)
        writer.write(damaged(HELLO + opening(), chance) if turn % 9 else chance.randbytes(turn))
        writer.write_eof()
        async with asyncio.timeout(30):
            await reader.read()
        writer.close()
    await site.send(A=41.0)
    assert await read(client, "A") == (41.0, "Good")


MANY = struct.pack("<i", 2**31 - 1)
BOMBS = {
    "an array of nothing": b"\x80" + MANY,
    "strings that lead backwards": b"\x8c" + struct.pack("<ii", 9000, -4) + bytes(9000),
    "a huge matrix without elements": b"\xc6" + struct.pack("<5i", 0, 3, 10**6, 1, 1),
    "arrays of nothing within an array": (
        b"\x98"
        + struct.pack("<i", 6000)
        + (b"\x80" + struct.pack("<i", 20_000)) * 6000
        + bytes(20_000)
    ),
    "deep nesting": b"\x18" * 50_000,
}


@pytest.mark.parametrize("variant", BOMBS.values(), ids=BOMBS)
async def test_a_small_request_takes_little_memory(site, client, variant):
    raw = await RawClient().open(site.port)
    marker = ua.DataValue(ua.Variant(b"HERE"), None)
    request = raw.encode(
        "Write", ua.WriteParameters([ua.WriteValue(node_id("A"), 13, None, marker)])
    )
    tracemalloc.start()
    try:
        await raw.answer(raw.send(request.replace(b"\x0f\x04\0\0\0HERE", variant)))
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
        raw.writer.close()


async def test_empty_chunks_without_end_close_the_connection_and_fill_no_log(site, client, caplog):
    raw = await RawClient().open(site.port)
    raw.send(bytes(8), b"MSGA")
    for _ in range(500):
        raw.send(b"", b"MSGC", request=7)
    assert (await raw.chunk()).startswith(b"ERR")
    assert "aborted" not in caplog.text
    raw.writer.close()
