"""`check --connect`: every adapter reaches for its tags, and nothing is written.

`check --test-message`: every notifier sends one message.
"""

import asyncio
import time
from collections.abc import Hashable

from thermofuse.alarms.event import AlarmEvent
from thermofuse.config.model import Config
from thermofuse.errors import UsageError
from thermofuse.live.connection import Connection
from thermofuse.live.engine import Engine
from thermofuse.roles.notifier import Notifier

PATIENCE = 120.0
LEASE_PATIENCE = 10.0


def probe(config: Config) -> list[str]:
    """One line for each fault."""
    return asyncio.run(_probe_all(config))


def send_tests(config: Config) -> dict[str, str]:
    """For each notifier what went wrong, or nothing."""
    return asyncio.run(_send_tests(config))


async def _send_tests(config: Config) -> dict[str, str]:
    engine = Engine(config, {})
    names = [name for name, each in config.connections.items() if issubclass(each.plugin, Notifier)]
    faults = await asyncio.gather(*(_send_test(Connection(name, config, engine)) for name in names))
    return dict(zip(names, faults, strict=True))


async def _send_test(connection: Connection) -> str:
    now, name = time.time_ns(), connection.name
    message = f"{name}: test: a test message from thermofuse; nothing is wrong"
    event = AlarmEvent(now // 1000, now, name, None, "test", "", message)
    await connection.open()
    try:
        return await connection.offer([event])
    finally:
        await connection.close()


async def _probe_all(config: Config) -> list[str]:
    engine = Engine(config, {})
    found = await asyncio.gather(*(_probe(name, config, engine) for name in config.connections))
    return [
        f"connections.{name}: {fault}"
        for name, faults in zip(config.connections, found, strict=True)
        for fault in faults
    ]


async def _probe(name: str, config: Config, engine: Engine) -> list[str]:
    try:
        adapter = Connection(name, config, engine).adapter
        await asyncio.sleep(0)  # until all are made, or their imports would use up its time-out
        async with asyncio.timeout(PATIENCE):
            faults = list(await adapter.probe())
            if not faults and config.standby is not None and config.standby.connection == name:
                return await _probe_lease(Connection(name, config, engine), config.standby.address)
            return faults
    except TimeoutError:
        return ["no answer in time"]
    except (UsageError, OSError) as error:
        return [str(error)]


async def _probe_lease(connection: Connection, address: Hashable) -> list[str]:
    """Its adapter has to run for that, and writes nothing back, since this host is not active."""
    await connection.open()
    running, ends = asyncio.create_task(connection.adapter.run()), time.monotonic() + LEASE_PATIENCE
    try:
        while True:
            is_last_try = connection.up is not None or time.monotonic() > ends
            try:
                await connection.read_lease(address)
                return []
            except ConnectionError as error:
                if is_last_try:
                    return [f"the lease cannot be used: {error}"]
            await asyncio.sleep(0.1)
    finally:
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)
        await connection.close()
