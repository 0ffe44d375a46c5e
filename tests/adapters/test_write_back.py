"""The policy alone, against a controller that is a function."""

import asyncio
import time
from collections import Counter
from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from tests.peers import until
from thermofuse import Quality
from thermofuse_adapters import write_back, write_lanes
from thermofuse_adapters.write_back import HEARTBEAT, QUALITY, VALUE, WriteBack


@pytest.fixture(autouse=True)
def _quick_timers(monkeypatch):
    monkeypatch.setattr(write_back, "_REFRESH_EVERY", 0.05)
    monkeypatch.setattr(write_lanes, "MIN_PATIENCE", 0.05)


class Target:
    accept, scale, offset = "good", 1.0, 0.0

    def __init__(self, number):
        self.number = number

    def addresses(self):
        return {key: (key, self.number) for key in (VALUE, QUALITY, HEARTBEAT)}


class Controller:
    """A call that names a dead address is carried out, and answered, only at `revive`."""

    def __init__(self, count):
        self.count, self.memory, self.writes = count, {}, Counter()
        self.dead, self.revived = set(), asyncio.Event()
        self.under_way = self.most_under_way = 0
        health = lambda: SimpleNamespace(heartbeat=int(20 * time.monotonic()))  # noqa: E731
        self.port = port = SimpleNamespace(
            name="plc", health=health, gauge=lambda *_: None, may_write=lambda: True
        )
        self.policy = WriteBack(port, self.write)
        self.policy.bind([], [(SimpleNamespace(name=n), Target(n)) for n in range(count)])

    async def write(self, numbers):
        self.under_way += 1
        self.most_under_way = max(self.most_under_way, self.under_way)
        await self.delay({outlet.address for outlet in numbers})
        self.under_way -= 1
        self.memory |= {outlet.address: number for outlet, number in numbers.items()}
        self.writes.update(outlet.address for outlet in numbers)
        return {}

    async def delay(self, addresses):
        await (self.revived.wait() if addresses & self.dead else asyncio.sleep(0))

    def publish(self, value, quality=Quality.GOOD):
        rows = {"tag": np.arange(self.count), "value": value, "quality": quality}
        rows = {key: np.broadcast_to(column, self.count) for key, column in rows.items()}
        self.policy.take(SimpleNamespace(tags=range(self.count), rows=rows))

    async def holds(self, key, value, numbers):
        await until(lambda: all(self.memory.get((key, number)) == value for number in numbers))

    async def beats(self, numbers):
        goals = {(HEARTBEAT, n): self.writes[HEARTBEAT, n] + 2 for n in numbers}
        await until(lambda: all(self.writes[address] >= goal for address, goal in goals.items()))

    @asynccontextmanager
    async def running(self):
        task = asyncio.create_task(self.policy.run())
        try:
            yield self
        finally:
            task.cancel()
            with pytest.raises(asyncio.CancelledError):
                await task


@pytest.mark.parametrize("key", [VALUE, QUALITY, HEARTBEAT])
@pytest.mark.parametrize(("count", "dead"), [(2, {0}), (300, {7, 150}), (32, {*range(0, 32, 4)})])
async def test_a_dead_address_holds_up_only_its_own_target(key, count, dead):
    sound, controller = set(range(count)) - dead, Controller(count)
    controller.dead = {(key, number) for number in dead}
    controller.publish(20.0)
    async with controller.running():
        await controller.beats(sound)
        controller.publish(21.0)
        await controller.holds(VALUE, 21, sound)
        await controller.holds(QUALITY, True, sound)
        await controller.beats(sound)
        assert not any(controller.writes[HEARTBEAT, number] for number in dead)
        controller.revived.set()  # the late calls now put 20 back
        await until(lambda: not controller.under_way)
        await controller.holds(VALUE, 21, range(count))
        await until(lambda: len(controller.policy._lanes.groups()) == 1)


async def test_a_controller_that_takes_one_slow_call_at_a_time_is_not_flooded():
    controller, lock = Controller(100), asyncio.Lock()

    async def delay(addresses):
        async with lock:
            await asyncio.sleep(0.001 * len(addresses))

    controller.delay = delay
    controller.publish(20.0)
    async with controller.running():
        await controller.beats(range(100))
        await until(lambda: len(controller.policy._lanes.groups()) == 1)
    assert controller.most_under_way <= write_lanes.MAX_UNDER_WAY + 8


async def test_a_batch_that_is_slow_only_for_its_size_is_not_split_again_and_again():
    controller, sizes = Controller(100), []

    async def delay(addresses):
        sizes.append(len(addresses))
        await asyncio.sleep(0.001 * len(addresses))

    controller.delay = delay
    controller.publish(20.0)
    async with controller.running():
        await until(lambda: sizes[-4:] == [100] * 4)


@pytest.mark.parametrize("patience", [0.05, 1.0])
async def test_a_refused_value_on_a_slow_controller_starves_no_heartbeat(patience):
    controller = Controller(3)

    async def write(numbers):
        await asyncio.sleep(0.08)
        controller.publish(20.0)
        await controller.write(numbers)
        return {outlet: "read-only" for outlet in numbers if outlet.address == (VALUE, 0)}

    controller.policy._send, controller.policy._lanes.patience = write, patience
    async with controller.running():
        await controller.beats(range(3))
        await controller.holds(QUALITY, True, [1, 2])
    assert not controller.memory[QUALITY, 0]


async def test_nothing_is_written_without_permission_and_then_only_the_newest():
    controller, asked = Controller(1), []
    controller.port.may_write = lambda: asked.append(None)
    controller.publish(20.0)
    async with controller.running():
        await until(lambda: len(asked) > 10)
        await controller.policy.withdraw()
        assert not controller.writes
        controller.publish(21.0)
        controller.port.may_write = lambda: True
        await controller.holds(QUALITY, True, [0])
        assert controller.memory[VALUE, 0] == 21


async def test_a_value_that_turned_bad_on_its_way_is_not_vouched_for():
    controller = Controller(1)
    controller.dead = {(VALUE, 0)}
    controller.publish(20.0)
    async with controller.running():
        await until(lambda: controller.under_way)
        controller.publish(np.nan, Quality.BAD)
        flags, write = [], controller.policy._send
        controller.policy._send = lambda numbers: flags.append(numbers) or write(numbers)
        controller.revived.set()
        await controller.beats([0])
    assert {n for call in flags for outlet, n in call.items() if outlet.key == QUALITY} == {False}
