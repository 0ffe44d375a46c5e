import asyncio
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from asyncua.common.callback import CallbackType
from asyncua.ua.ua_binary import struct_to_binary

from tests.adapters.opcua.client.hosting import back_to, config_of, hosting, said
from tests.peers import until
from tests.peers.plc import BAD, UNCERTAIN, address
from thermofuse import Reason
from thermofuse_adapters.opcua.client.output_nodes import OutputNodes
from thermofuse_adapters.opcua.client.samples import NUMBERS
from thermofuse_adapters.write_back import Outlet


@pytest.fixture
def writes(plc):
    """Every value that a client writes, by node, in order."""
    seen = []

    async def note(event, _):
        if event.is_external:
            seen.extend(
                (each.NodeId.Identifier, each.Value) for each in event.request_params.NodesToWrite
            )

    plc.server.subscribe_server_callback(CallbackType.PreWrite, note)
    return seen


def values(writes, node):
    return [sample.Value.Value for name, sample in writes if name == node]


async def test_each_node_gets_its_own_type_and_each_failure_is_named(tmp_path, plc, caplog):
    nodes = {"Wide": 0.0, "Word": {"type": "Int16"}, "Small": {"type": "SByte", "value": 5}}
    for name, node in (nodes | {"Locked": {"writable": False}, "SmallOk": True}).items():
        await plc.add(name, node)
    to = back_to("PV", "Ok") + back_to("Wide") + back_to("Word", scale=100, offset=-5000)
    to += back_to("Small", "SmallOk", scale=10) + back_to("Locked") + back_to("Late")
    await plc.set("A", 20.256)
    async with hosting(tmp_path, plc.url, {"A": {"to": to}}) as record:
        await until(lambda: plc.get("Ok") and record.gauge("unwritten_nodes") == 3)
        await plc.add("Late", 0.0)
        await until(lambda: plc.get("Late") == 20.256)
        assert plc.get("PV") == pytest.approx(20.256, rel=1e-6)
        assert [plc.get(name) for name in (*nodes, "SmallOk")] == [20.256, -2974, 5, False]
    assert said(caplog, f"{address('Small')}: the value does not fit its type, SByte") == 1
    assert said(caplog, f"{address('Locked')}: the node is read-only") == 1
    assert said(caplog, f"{address('Late')}: the server has no such node") == 1


async def test_the_value_goes_alone_and_before_its_quality(tmp_path, plc, writes, monkeypatch):
    masks, send = [], OutputNodes._send

    def spy(write_back, batch):
        masks.extend(struct_to_binary(each.Value)[0] for each in batch)
        return send(write_back, batch)

    monkeypatch.setattr(OutputNodes, "_send", spy)
    async with hosting(tmp_path, plc.url, {"A": {"to": back_to("PV", "Ok")}}):
        await until(lambda: plc.get("Ok"))
    order = [(name, sample.Value.Value) for name, sample in writes]
    assert order.index(("PV", 20)) < order.index(("Ok", True))
    assert set(masks) == {1}  # a value, with no status and no time
    assert plc.get("Ok") is False


async def test_when_every_input_fails_the_value_is_left_and_the_heartbeat_goes_on(tmp_path, plc):
    tags = {"A": {}, "B": {}, "F": {"fuse": ["A", "B"], "to": back_to("PV", "Ok", "Beat")}}
    async with hosting(tmp_path, plc.url, tags) as record:
        await until(lambda: plc.get("Ok") and plc.get("PV") == 20.5)
        await plc.set_many({"A": 0.0, "B": 0.0}, BAD)
        await until(lambda: not plc.get("Ok"))
        beat = plc.get("Beat")
        await until(lambda: plc.get("Beat") > beat)
        assert plc.get("PV") == 20.5
        assert plc.get("Beat") <= record.host.health().heartbeat
        await plc.set_many({"A": 30.0, "B": 31.0})
        await until(lambda: plc.get("Ok") and plc.get("PV") == 30.5)


async def test_the_heartbeat_stops_with_the_engine(tmp_path, plc, writes):
    tags = {"A": {"to": back_to("PV", "Ok", "Beat")}}
    with pytest.raises(ZeroDivisionError):
        async with hosting(tmp_path, plc.url, tags) as record:
            await until(lambda: plc.get("Beat"))
            record.failure = ZeroDivisionError()
            await record.host.wait()
            await until(lambda: plc.get("Beat") == record.host.health().heartbeat)
            beats, flags = values(writes, "Beat"), len(values(writes, "Ok"))
            await until(lambda: len(values(writes, "Ok")) >= flags + 2)
    assert values(writes, "Beat") == beats


async def test_an_uncertain_value_is_written_only_where_it_is_accepted(tmp_path, plc):
    await plc.add("Bold", 0.0)
    to = back_to("PV", "Ok") + back_to("Bold", accept="uncertain")
    async with hosting(tmp_path, plc.url, {"A": {"to": to}}):
        await until(lambda: plc.get("Ok"))
        await plc.set("A", 21.0, UNCERTAIN)
        await until(lambda: plc.get("Bold") == 21 and not plc.get("Ok"))
        assert plc.get("PV") == 20


async def test_after_a_cut_the_plc_gets_only_the_newest_value(tmp_path, plc, relay, writes):
    async with hosting(tmp_path, relay.url, {"A": {"to": back_to("PV", "Ok")}}) as record:
        await until(lambda: plc.get("Ok"))
        relay.cut()
        await record.gives_reason("A", Reason.HELD)
        for value in (21.0, 22.0, 23.0):
            await plc.set("A", value)
        relay.mend()
        await until(lambda: plc.get("PV") == 23)
    assert record.values("A") == [20, 21, 22, 23]
    assert set(values(writes, "PV")) == {20, 23}


async def test_a_gateways_backlog_never_reaches_the_plc(tmp_path, plc, writes):
    async with hosting(tmp_path, plc.url, {"A": {"to": back_to("PV", "Ok")}}) as record:
        await until(lambda: plc.get("Ok"))
        long_ago = datetime.now(UTC) - timedelta(hours=1)
        for step in range(30):
            await plc.set("A", 50.0 + step, time=long_ago + timedelta(seconds=10 * step))
        await until(lambda: 79 in record.values("A") and not plc.get("Ok"))
        await record.confirmed(2)
        assert not plc.get("Ok")
        await plc.set("A", 21.0)
        await until(lambda: plc.get("Ok") and plc.get("PV") == 21)
    assert set(values(writes, "PV")) == {20, 21}


async def test_a_target_that_a_reload_removes_gets_a_false_quality(tmp_path, plc):
    async with hosting(tmp_path, plc.url, {"A": {"to": back_to("PV", "Ok")}}) as record:
        await until(lambda: plc.get("Ok"))
        await record.host.reload(config_of(tmp_path, plc.url, {"A": {"to": back_to("B")}}))
        await until(lambda: not plc.get("Ok") and plc.get("B") == 20)


async def test_an_input_spelt_another_way_is_not_overwritten(tmp_path, plc, caplog):
    to = [{"connection": "plc", "address": f"ns={plc.index};s=A", "offset": 1}]
    async with hosting(tmp_path, plc.url, {"A": {"to": to}}) as record:
        await record.confirmed(2)
    assert plc.get("A") == 20
    assert said(caplog, "spelt another way") == 1


async def test_a_reload_may_spell_a_target_another_way(tmp_path, plc):
    async with hosting(tmp_path, plc.url, {"A": {"to": back_to("PV", "Ok")}}) as record:
        await until(lambda: plc.get("Ok"))
        to = [back_to("B")[0] | {"quality_address": f"ns={plc.index};s=Ok"}]
        await record.host.reload(config_of(tmp_path, plc.url, {"A": {"to": to}}))
        await until(lambda: plc.get("B") == 20)
        await plc.set("Ok", False)
        await until(lambda: plc.get("Ok"))


async def test_a_write_that_is_never_answered_stops_no_other_target(
    tmp_path, plc, monkeypatch, caplog
):
    async def swallow(write_back, batch):
        if any(each.NodeId.Identifier == "C" for each in batch):
            await asyncio.sleep(1)
            raise TimeoutError
        return await send(write_back, batch)

    send = OutputNodes._send
    monkeypatch.setattr(OutputNodes, "_send", swallow)
    tags = {"A": {"to": back_to("PV", "Ok")}, "B": {"to": back_to("C")}}
    async with hosting(tmp_path, plc.url, tags):
        await until(lambda: plc.get("Ok") and said(caplog, "s=C: the server does not answer"))
    assert said(caplog, "link is down") == said(caplog, "s=PV") == 0


async def test_a_user_who_may_not_write_still_reads(tmp_path, plc, caplog):
    async def deny(event, _):
        if event.is_external:
            raise ua.uaerrors.BadUserAccessDenied

    plc.server.subscribe_server_callback(CallbackType.PreWrite, deny)
    async with hosting(tmp_path, plc.url, {"A": {"to": back_to("PV")}}) as record:
        await record.confirmed(3)
    assert {result.reason for result in record.results["A"]} == {Reason.NONE}
    assert said(caplog, "the server denies this user access") == 1


@pytest.mark.parametrize(
    ("kind", "count", "expected"),
    [
        ("Int16", 32767, 32767),
        ("Int16", 32768, 0),
        ("UInt16", 65537, 1),
        ("Byte", 256, 0),
        ("Int32", 2**31 + 5, 5),
        ("Float", 2**24 + 1, 1),
        ("Boolean", 3, True),
    ],
)
def test_the_heartbeat_wraps_within_its_type(kind, count, expected):
    outlet = Outlet("heartbeat_address", "", None)
    assert outlet.fit(count, NUMBERS[ua.VariantType[kind]]) == expected


@pytest.mark.parametrize(
    ("kind", "number"),
    [("Int16", 32767.6), ("UInt16", -0.6), ("Float", 1e39), ("Double", float("inf"))],
)
def test_a_value_that_does_not_fit_is_refused(kind, number):
    assert Outlet("address", "", None).fit(number, NUMBERS[ua.VariantType[kind]]) is None
