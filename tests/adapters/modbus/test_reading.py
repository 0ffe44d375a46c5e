"""Polling, and what a device, a gateway or a line can do wrong."""

import asyncio
import struct
import time

import pytest
from pymodbus.framer import FramerRTU

from tests.adapters.modbus.hosting import config_of, hosting
from tests.adapters.opcua.client.hosting import said
from tests.peers import free_port, until
from thermofuse import Reason

EVERY_LINK = pytest.mark.parametrize("rig", ["tcp", "rtu", "rtu+tcp"], indirect=True)


async def polled(rig, times=3):
    goal = len(rig.requests) + times
    await until(lambda: len(rig.requests) >= goal)


async def test_negative_temperatures_in_each_type_and_table(rig, tmp_path):
    rig.set(0, ">hifd", -217, -21_700, -21.5, -21.7)
    rig.set(0, ">H", 283, table="input")
    rig.set(0, ">HH", 0x0000, 0xC1AC, device=2)
    rig.memory[1, "coil", 9] = 1
    expected = {
        "holding 0 int16 scale=0.1": -21.7,
        "holding 1 int32 scale=0.001": -21.7,
        "holding 3 float32": -21.5,
        "holding 5 float64": -21.7,
        "input 0 uint16 scale=0.1 offset=-50": -21.7,
        "holding 0 float32 CDAB device=2": -21.5,
        "coil 8": 0,
        "coil 9": 1,
    }
    async with hosting(tmp_path, rig.url, {at: at for at in expected}) as record:
        await until(lambda: len(record.readings) == len(expected))
    assert {at: record.values(at) for at in expected} == {a: [v] for a, v in expected.items()}


@pytest.mark.parametrize(
    ("keys", "step", "sizes"),
    [
        ({}, 2, [124, 124, 12]),  # 125 would cut a float in two
        ({"max_registers": 100}, 2, [100, 100, 60]),
        ({"max_gap": 1}, 3, [125, 125, 125, 11]),
    ],
)
async def test_neighbours_are_read_together(rig, tmp_path, keys, step, sizes):
    for index in range(130):
        rig.set(step * index, ">f", index)
    tags = {f"T{index}": f"holding {step * index} float32" for index in range(130)}
    async with hosting(tmp_path, rig.url, tags, interval=60, **keys) as record:
        await until(lambda: len(record.readings) == 130)
    assert [count for *_, count in rig.requests] == sizes
    assert [record.values(name) for name in tags] == [[index] for index in range(130)]


async def test_a_value_that_is_read_again_is_no_new_reading_and_stays_good(rig, tmp_path):
    rig.set(0, ">h", 21)
    async with hosting(tmp_path, rig.url, {"T": "holding 0"}) as record:
        await record.confirmed()
        await record.shows("T", 21)
        assert record.values("T") == [21] and len(rig.requests) > 1


@pytest.mark.parametrize("scale", [1, 0.1, 0.0625])
async def test_0x7fff_is_a_broken_wire_at_any_scale(rig, tmp_path, caplog, scale):
    rig.set(0, ">hh", 320, 320)
    tags = {
        "T": {"address": f"holding 0 scale={scale}", "hold_for": 0.01},
        "Counter": {"address": f"holding 1 scale={scale}", "fault_codes": False},
    }
    async with hosting(tmp_path, rig.url, tags) as record:
        await record.shows("T", 320 * scale)
        rig.set(0, ">hh", 0x7FFF, 0x7FFF)
        await record.gives_reason("T", Reason.SENSOR)
        await record.shows("Counter", 0x7FFF * scale)
        rig.set(0, ">h", 330)
        await record.shows("T", 330 * scale)
    assert said(caplog, "it holds 0x7FFF") == 1


@EVERY_LINK
async def test_an_exception_reply_makes_only_its_own_tag_bad(rig, tmp_path, caplog):
    rig.set(0, ">16h", *range(20, 36))
    rig.refused[5] = 2
    async with hosting(tmp_path, rig.url, {f"T{i}": f"holding {i}" for i in range(16)}) as record:
        await record.gives_reason("T5", Reason.SENSOR)
        await polled(rig, 10)
        for index in {*range(16)} - {5}:
            assert record.values(f"T{index}") == [20 + index]
        assert record.host.health().links["plc"]
        rig.requests.clear()
        rig.refused.clear()
        await record.shows("T5", 25)
        await until(lambda: (1, 3, 0, 16) in rig.requests)
    assert said(caplog, "cannot read") == 1
    assert said(caplog, '"T5" from holding 5 int16: exception 2 (illegal data address)') == 1


async def test_a_device_that_starts_late_and_restarts(rig, tmp_path):
    await rig.stop()
    rig.set(0, ">h", 21)
    tags = {"T": {"address": "holding 0", "hold_for": 0.01}}
    async with hosting(tmp_path, rig.url, tags) as record:
        await record.link_is_down("refused")
        for _ in range(2):
            await rig.start()
            await record.shows("T", 21)
            await rig.stop()
            await record.gives_reason("T", Reason.NO_LINK)


@pytest.mark.parametrize("rig", ["tcp", "rtu"], indirect=True)
async def test_a_silent_device_makes_only_its_own_tags_bad(rig, tmp_path, caplog):
    rig.set(0, ">h", 21)
    rig.set(0, ">h", 22, device=2)
    tags = {"A": "holding 0", "B": {"address": "holding 0 device=2", "hold_for": 0.01}}
    async with hosting(tmp_path, rig.url, tags, timeout=0.2) as record:
        await record.shows("B", 22)
        rig.silent = {2}
        await record.gives_reason("B", Reason.SENSOR)
        rig.set(0, ">h", 23)
        await record.shows("A", 23)
        rig.requests.clear()
        await until(lambda: sum(each[0] == 1 for each in rig.requests) >= 10)
        assert sum(each[0] == 2 for each in rig.requests) < 5
        rig.silent = set()
        await record.shows("B", 22)
        rig.silent = {1, 2}
        await record.link_is_down("does not answer")
    assert said(caplog, '"B" from holding 0 int16 device=2: device 2 does not answer') == 1


async def test_a_gateway_s_word_for_a_silent_device_is_believed(rig, tmp_path):
    rig.refused[0] = 11
    async with hosting(tmp_path, rig.url, {"T": "holding 0"}) as record:
        await record.link_is_down("gateway target failed to respond")


@pytest.mark.parametrize("scheme", ["tcp", "rtu+tcp"])
@pytest.mark.parametrize("timeouts", [1.5, 3.5])
async def test_a_late_reply_is_not_taken_for_the_next_one_s(tmp_path, scheme, timeouts):
    """This device works through its requests in order, as a real one does and pymodbus's does not.

    Each register holds its own number, and the replies to both requests have the same form.
    """
    turn, answered, delays = asyncio.Lock(), [], {}

    async def serve(reader, writer):
        head = 6 if scheme == "tcp" else 0
        while len(frame := await reader.read(head or 8)) == (head or 8):
            frame += await reader.read(head)
            device, function, start, _ = struct.unpack_from(">BBHH", frame, head)
            async with turn:
                await asyncio.sleep(delays.pop(start, 0.01))
            body = struct.pack(">BBBH", device, 3, 2, start) if function == 3 else b"\1\x82\1"
            crc = FramerRTU.compute_CRC(body).to_bytes(2)
            writer.write(frame[:5] + bytes([len(body)]) + body if head else body + crc)
            answered.append(start)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", port := free_port()):
        url, tags = f"{scheme}://127.0.0.1:{port}", {"A": "holding 10", "B": "holding 50"}
        async with hosting(tmp_path, url, tags, timeout=0.1) as record:
            await record.shows("B", 50)
            delays[10] = 0.1 * timeouts
            await until(lambda: not delays)
            answered.clear()
            await until(lambda: min(answered.count(10), answered.count(50)) >= 4)
            await record.shows("A", 10)
    assert {v for v in record.values("A") if v == v} == {10}
    assert {v for v in record.values("B") if v == v} == {50}


@pytest.mark.parametrize("rig", ["tcp", "rtu+tcp"], indirect=True)
async def test_a_request_that_is_never_answered_makes_only_its_own_tags_bad(rig, tmp_path, caplog):
    rig.set(10, ">h", 21)
    rig.ignored = {5}
    async with hosting(
        tmp_path, rig.url, {"A": "holding 5", "B": "holding 10"}, timeout=0.1
    ) as record:
        await until(lambda: said(caplog, "answers other requests, but not this one"))
        await record.gives_reason("A", Reason.SENSOR)
        await record.shows("B", 21)


async def test_a_gateway_that_drops_a_second_request_is_sent_one_at_a_time(tmp_path):
    """It takes 0.15 s to find that device 2 is silent, and is deaf meanwhile."""
    dropped, tries = [], []

    async def serve(reader, writer):
        deaf_until = 0
        while len(frame := await reader.read(12)) == 12:
            if time.monotonic() < deaf_until:
                dropped.append(frame)
            elif frame[6] == 2:
                deaf_until = time.monotonic() + 0.15
                tries.append(len(dropped))
            else:
                writer.write(frame[:4] + bytes([0, 5, 1, 3, 2, 0, 21]))
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", port := free_port()):
        tags = {"A": "holding 0", "B": "holding 0 device=2"}
        async with hosting(tmp_path, f"tcp://127.0.0.1:{port}", tags, timeout=0.2) as record:
            await until(lambda: len(tries) >= 4)
            await record.shows("A", 21)
    assert tries[2] == tries[3] == len(dropped) > 0


@pytest.mark.parametrize("rig", ["rtu"], indirect=True)
async def test_a_serial_port_that_is_unplugged_is_a_lost_link(rig, tmp_path):
    async with hosting(tmp_path, rig.url, {"T": "holding 0"}) as record:
        await record.shows("T", 0)
        await rig.__aexit__()
        await record.link_is_down(rig.path)


async def test_a_reload_reads_new_tags_and_leaves_the_others_alone(rig, tmp_path):
    rig.set(0, ">hh", 21, 22)
    async with hosting(tmp_path, rig.url, {"A": "holding 0"}) as record:
        await record.shows("A", 21)
        await record.host.reload(config_of(tmp_path, rig.url, {"A": "holding 0", "B": "holding 1"}))
        await record.shows("B", 22)
        for name in "CDEFGHIJ":  # each comes at another moment of a poll
            await record.host.reload(
                config_of(tmp_path, rig.url, {"A": "holding 0", name: "input 0"})
            )
        await record.shows("J", 0)
        assert record.values("A") == [21]
