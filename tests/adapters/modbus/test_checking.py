"""`check --connect` shows each value, and finds the usual mistakes."""

import asyncio
import logging

import pytest

from tests.adapters.modbus.hosting import back_to, config_of
from thermofuse.live.connection_check import probe


async def faults_of(folder, url, tags, **connection):
    found = await asyncio.to_thread(probe, config_of(folder, url, tags, **connection))
    return [fault.removeprefix("connections.plc: ") for fault in found]


async def test_each_value_is_shown_and_nothing_is_written(rig, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    rig.set(0, ">fh", 21.7, -52)
    written = {"address": "holding 2 scale=0.1", "to": back_to("holding 100", "coil 0")}
    assert await faults_of(tmp_path, rig.url, {"A": "holding 0 float32", "B": written}) == []
    assert 'plc: "A" from holding 0 float32 reads 21.7' in caplog.messages
    assert 'plc: "B" from holding 2 int16 scale=0.1 reads -5.2' in caplog.messages
    assert rig.count(5, 6, 15, 16) == 0


@pytest.mark.parametrize(
    ("address", "advice"),
    [
        (
            "holding 20 float32",
            'as CDAB (word_order = "little", byte_order = "big") it reads 21.7,',
        ),
        ("holding 11 float32", '"holding 10 float32" reads 21.7: the manual may count from 1'),
        ("holding 40011 float32", '"holding 10 float32" reads 21.7: a manual\'s 40011 means'),
        ("holding 40021 float32", '"holding 20 float32 CDAB" reads 21.7'),
        ("holding 30 int16", "check its type and `scale`"),
    ],
)
async def test_the_usual_mistakes_are_named(rig, tmp_path, address, advice):
    rig.set(10, ">f", 21.7)
    rig.set(20, ">HH", rig.get(11, ">H"), rig.get(10, ">H"))
    rig.set(30, ">h", 4217)
    (fault,) = await faults_of(tmp_path, rig.url, {"T": address})
    assert advice in fault


async def test_what_is_out_of_reach_is_named(rig, tmp_path):
    rig.refused[100], rig.silent = 2, {2}
    tags = {"A": {"address": "holding 0 device=2", "to": back_to("holding 100")}}
    silent, missing = await faults_of(tmp_path, rig.url, tags, timeout=0.3)
    assert silent == 'cannot read "A" from holding 0 int16 device=2: device 2 does not answer'
    assert missing.startswith('cannot find "A" to holding 100 int16: exception 2')
    await rig.stop()
    (fault,) = await faults_of(tmp_path, rig.url, tags)
    assert fault.startswith(f"cannot connect: 127.0.0.1:{rig.port}: ") and "refused" in fault
    (fault,) = await faults_of(tmp_path, f"rtu:///{tmp_path.as_posix()}/ttyUSB9", tags)
    assert fault.startswith("cannot connect: ") and "ttyUSB9" in fault
