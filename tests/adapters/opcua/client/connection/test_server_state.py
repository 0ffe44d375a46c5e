"""A server that is not running may go on serving its last values as Good."""

import pytest
from asyncua import ua

from tests.adapters.opcua.client.hosting import back_to, faults_of, hosting, said
from tests.peers import until
from thermofuse import Quality, Reason
from thermofuse_adapters.opcua.client.connection.server_state import why_not_running

LEVEL = ua.NodeId(ua.ObjectIds.Server_ServiceLevel)


async def set_level(plc, level):
    value = ua.DataValue(ua.Variant(level, ua.VariantType.Byte))
    await plc.server.write_attribute_value(LEVEL, value)


@pytest.mark.parametrize("poll", [False, True], ids=["subscribed", "polled"])
async def test_no_value_is_good_while_the_server_has_no_data(tmp_path, plc, caplog, poll):
    tags = {"A": {"to": back_to("PV", "Ok")}, "B": {}}
    async with hosting(tmp_path, plc.url, tags, poll=poll) as record:
        await until(lambda: plc.get("Ok"))
        await set_level(plc, 1)
        await record.gives_reason("A", Reason.HELD)
        await plc.set("A", 0.0)
        await until(lambda: not plc.get("Ok"))
        await plc.set("A", 25.0)
        await set_level(plc, 255)
        await record.shows("A", 25)
        await record.shows("B", 21)
        await until(lambda: plc.get("Ok"))
    assert said(caplog, "without data (ServiceLevel 1)") == 1
    assert said(caplog, "cannot read") == 0


async def test_a_cpu_that_is_stopped_from_the_start_gives_no_value(tmp_path, plc):
    siemens = await plc.server.register_namespace("http://www.siemens.com/simatic-s7-opcua")
    node = ua.NodeId("OperatingMode", siemens)
    mode = await plc.server.nodes.objects.add_variable(node, "OperatingMode", 4)
    assert await faults_of(tmp_path, plc.url, ["A"]) == ["the CPU is not in Run (OperatingMode 4)"]
    async with hosting(tmp_path, plc.url, ["A"]) as record:
        await record.link_is_down("not in Run")
        await until(lambda: plc.server.iserver.subscription_service.subscriptions)
        assert all(each.quality == Quality.BAD for each in record.results["A"])
        await mode.write_value(8)
        await record.shows("A", 20)


async def test_a_server_that_always_says_0_can_be_read(tmp_path, plc):
    await set_level(plc, 0)
    (fault,) = await faults_of(tmp_path, plc.url, ["A"])
    assert "set check_running = false" in fault
    assert await faults_of(tmp_path, plc.url, ["A"], check_running=False) == []


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ((255, 0), ""),
        ((2, 0, 9), ""),
        ((None, None, None), ""),
        ((0, 0), "maintenance"),
        ((255, 3), "Suspended"),
        ((255, 6), "CommunicationFault"),
        ((255, 0, 6), "OperatingMode 6"),
    ],
)
def test_only_a_plain_no_counts(values, words):
    cause = why_not_running([ua.DataValue(ua.Variant(value)) for value in values])
    assert words in cause and bool(cause) == bool(words)
