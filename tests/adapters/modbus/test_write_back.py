"""Results go back to a device under the rules that OPC UA's do."""

import asyncio

import pytest

from tests.adapters.modbus.hosting import back_to, hosting
from tests.adapters.opcua.client.hosting import Record, said
from tests.peers import until
from tests.peers.relay import Relay
from thermofuse import Host, load_config


@pytest.mark.parametrize("rig", ["tcp", "rtu", "rtu+tcp"], indirect=True)
async def test_three_floats_are_fused_and_written_back(rig, tmp_path):
    rig.set(0, ">3f", 41.5, 42.25, 44.0)
    tags = {name: f"holding {2 * index} float32" for index, name in enumerate("ABC")}
    to = back_to({"holding": 100, "type": "float32"}, "coil 3", "holding 110 uint16")
    async with hosting(tmp_path, rig.url, tags | {"F": {"fuse": list(tags), "to": to}}):
        await until(lambda: rig.coil(3) and rig.get(110))
        assert rig.get(100, ">f") == 42.25
        if rig.scheme == "tcp":
            assert await rig.mbpoll("-t", "4:float", "-r", "100") == [42.25]
            assert await rig.mbpoll("-t", "0", "-r", "3") == [1]
    assert not rig.coil(3)
    if rig.scheme == "rtu":  # a serial line has one client at a time
        assert await rig.mbpoll("-t", "4:float", "-r", "100") == [42.25]
    assert (1, 3, 0, 6) in rig.requests
    assert {each for each in rig.requests if each[1] == 16} == {(1, 16, 100, 2)}


async def test_what_does_not_fit_or_is_refused_spoils_only_its_own_target(rig, tmp_path, caplog):
    rig.set(0, ">f", -12.5)
    rig.refused[102] = 2
    to = [
        *back_to("holding 100 int16 scale=0.1", "coil 0"),
        *back_to("holding 101 uint16", "coil 1"),
        *back_to("holding 102", "coil 2"),
        *back_to("holding 103", "holding 120", scale=100),
        *back_to("holding 104", "coil 4", scale=10_000),
    ]
    async with hosting(tmp_path, rig.url, {"T": {"address": "holding 0 float32", "to": to}}):
        await until(lambda: rig.coil(0) and rig.get(120))
        assert [rig.get(100 + i) for i in range(5)] == [-125, 0, 0, -1250, 0]
        assert not (rig.coil(1) or rig.coil(2) or rig.coil(4))
    assert said(caplog, "does not fit") == 2
    assert said(caplog, 'cannot write "T" to holding 102 int16: exception 2') == 1


@pytest.mark.parametrize("lacks", [{5, 6}, {15, 16}])
async def test_either_function_for_one_register_will_do(rig, tmp_path, lacks):
    rig.set(0, ">h", 21)
    rig.lacks = lacks
    to = [*back_to("holding 100", "coil 0"), *back_to("holding 101", "coil 1")]
    async with hosting(tmp_path, rig.url, {"T": {"address": "holding 0", "to": to}}):
        await until(lambda: rig.coil(0) and rig.coil(1))
        assert rig.get(100) == rig.get(101) == 21


async def test_after_a_restart_the_value_comes_before_its_quality(rig, tmp_path):
    rig.set(0, ">h", 21)
    tags = {"T": {"address": "holding 0", "to": back_to("holding 100", "coil 0")}}
    async with hosting(tmp_path, rig.url, tags) as record:
        await until(lambda: rig.coil(0))
        await rig.stop()
        await record.link_is_down()
        rig.memory.clear()
        rig.set(0, ">h", 25)
        rig.written.clear()
        await rig.start()
        await until(lambda: rig.coil(0))
        assert rig.get(100) == 25
    assert set(rig.written) == {25}


@pytest.mark.parametrize("outage", ["cut", "swallow"])
async def test_nothing_old_is_written_after_an_outage(rig, tmp_path, outage):
    """The source stays in reach, so results go on while the controller is away."""
    rig.set(0, ">h", 20)
    with Relay(rig.port) as relay:
        far = {"type": "modbus", "url": f"tcp://127.0.0.1:{relay.port}", "timeout": 0.2}
        document = {
            "state_dir": str(tmp_path),
            "connections": {"in": {"type": "modbus", "url": rig.url, "interval": 0.02}, "plc": far},
            "defaults": {"from": "in", "estimator": "none"},
            "tags": {"T": {"address": "holding 0", "to": back_to("holding 100")}},
        }
        record = Record()
        async with Host(load_config(document), record) as record.host:
            await until(lambda: rig.get(100) == 20)
            await asyncio.to_thread(getattr(relay, outage))
            for value in (21, 22, 23):
                rig.set(0, ">h", value)
                await record.shows("T", value)
            await record.link_is_down()
            rig.written.clear()
            relay.mend()
            await until(lambda: rig.get(100) == 23 and record.host.health().links["plc"])
    assert set(rig.written) == {23}
