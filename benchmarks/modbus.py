"""1,000 floats on one Modbus device, polled every second; and what a silent device costs.

python -m benchmarks.modbus

The device is pymodbus's server in a process of its own. Every value changes in every poll.
"""

import asyncio
import multiprocessing
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
from pymodbus.client import AsyncModbusTcpClient

from tests.adapters.modbus.hosting import config_of, hosting
from tests.peers import free_port, until
from tests.peers.modbus import Devices
from thermofuse import Host

TAGS = 1000
SECONDS = 20
PER_REQUEST = 62  # floats


async def play(port):
    rig, random = Devices(), np.random.default_rng(0)
    rig.port = port
    async with rig:
        while True:
            rig.set(0, f">{TAGS}f", *random.normal(20, 0.1, TAGS))
            await asyncio.sleep(0.3)


def serve(port):
    asyncio.run(play(port))


async def bare_client(port):
    """The CPU share of pymodbus's own client, which only reads and converts the same floats."""
    async with AsyncModbusTcpClient("127.0.0.1", port=port) as client:
        began = time.process_time()
        for _ in range(SECONDS // 4):
            for first in range(0, TAGS, PER_REQUEST):
                count = 2 * min(PER_REQUEST, TAGS - first)
                reply = await client.read_holding_registers(2 * first, count=count)
                client.convert_from_registers(reply.registers, client.DATATYPE.FLOAT32)
            await asyncio.sleep(1)
        return (time.process_time() - began) / (SECONDS // 4)


async def thousand_tags(folder, port):
    tags = {
        f"T{i}": {"address": f"holding {2 * i} float32", "estimator": "auto"} for i in range(TAGS)
    }
    async with Host(config_of(folder, f"tcp://127.0.0.1:{port}", tags, interval=1)) as host:
        await until(lambda: host.health().readings >= 3 * TAGS, 120)
        await asyncio.sleep(0.5)  # so that whole polls are counted
        before, began = host.health(), time.process_time()
        await asyncio.sleep(SECONDS)
        after, share = host.health(), (time.process_time() - began) / SECONDS
    requests = after.gauges["plc"]["requests"] - before.gauges["plc"]["requests"]
    bare = await bare_client(port)
    print(
        f"{TAGS} tags: {(after.readings - before.readings) / SECONDS:.0f} readings and "
        f"{requests / SECONDS:.1f} requests a second, {share:.1%} of a core; "
        f"{share / bare:.0f} times pymodbus's bare client, at {bare:.2%}"
    )


async def silent_neighbour(folder, scheme):
    """Device 1 is polled every 0.2 s, with a timeout of 0.5 s, and device 2 falls silent."""
    tags = {"A": "holding 0", "B": "holding 0 device=2"}
    async with Devices(scheme) as rig, hosting(folder, rig.url, tags, interval=0.2, timeout=0.5):
        await until(lambda: len(rig.requests) > 4)
        rig.silent, polled_at = {2}, [time.monotonic()]
        while polled_at[-1] - polled_at[0] < SECONDS:
            rig.requests.clear()
            await until(lambda: any(device == 1 for device, *_ in rig.requests))
            polled_at.append(time.monotonic())
    gaps = [later - earlier for earlier, later in pairwise(polled_at)]
    print(
        f"{scheme}, beside a silent device: {len(gaps)} of {SECONDS * 5} polls, "
        f"{sum(gap > 0.4 for gap in gaps)} of them late, the longest gap {max(gaps):.2f} s"
    )


def main():
    device = multiprocessing.Process(target=serve, args=[port := free_port()], daemon=True)
    device.start()
    with tempfile.TemporaryDirectory() as folder:
        try:
            asyncio.run(thousand_tags(Path(folder), port))
        finally:
            device.kill()
        for scheme in ("tcp", "rtu+tcp"):
            asyncio.run(silent_neighbour(Path(folder, scheme), scheme))


if __name__ == "__main__":
    main()
