"""The built-in adapters pass the check that is offered to other people's."""

import asyncio
import time

from tests.peers import free_port
from tests.peers.influxd import Influxd
from tests.peers.modbus import Devices
from tests.peers.plc import Plc, address
from tests.peers.receiver import Receiver
from thermofuse import Registry
from thermofuse.testing import check_adapter

ADAPTERS = Registry().adapters


def test_none_is_left_out():
    assert all(f"test_{name.replace('-', '_')}" in globals() for name in ADAPTERS)


async def test_modbus():
    async with Devices() as rig:
        rig.set(0, ">f", -21.7)
        keys = {"reads": [("holding 0 float32", -21.7)], "target": {"address": "holding 9"}}
        await asyncio.to_thread(check_adapter, ADAPTERS["modbus"], {"url": rig.url}, **keys)


async def test_opcua():
    async with Plc({"A": -21.7, "PV": 0.0}) as plc:
        keys = {"reads": [(address("A"), -21.7)], "target": {"address": address("PV")}}
        await asyncio.to_thread(check_adapter, ADAPTERS["opcua"], {"url": plc.url}, **keys)


def test_opcua_server():
    check_adapter(ADAPTERS["opcua-server"], {"url": f"opc.tcp://127.0.0.1:{free_port()}"})


def test_dashboard():
    check_adapter(ADAPTERS["dashboard"], {"url": f"http://127.0.0.1:{free_port()}"})


def test_influxdb(tmp_path):
    with Influxd(tmp_path) as server:
        server.write([f"tank celsius=-21.7 {time.time_ns()}"])
        settings = {"url": server.url, "bucket": server.database, "token": "user:s3cret"}
        reads = [({"measurement": "tank", "field": "celsius"}, -21.7)]
        check_adapter(ADAPTERS["influxdb"], settings, reads=reads)


def test_webhook():
    with Receiver() as receiver:
        check_adapter(ADAPTERS["webhook"], {"url": receiver.url})


def test_notify():
    with Receiver() as receiver:
        check_adapter(ADAPTERS["notify"], {"urls": [f"json://127.0.0.1:{receiver.port}/"]})
