"""The host's part in a polled source: when to read, what to hand over, and the link's state."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from thermofuse.plugin_faults import describe
from thermofuse.quality import Status

if TYPE_CHECKING:
    from thermofuse.config.model import Tag
    from thermofuse.roles.adapter import Port

log = logging.getLogger(__name__)

CONFIRM_EVERY = 1.0  # seconds
FIRST_WAIT, LONGEST_WAIT = 0.1, 3.0  # seconds between tries while a device is out of reach
GATHER_FOR = 0.05  # seconds: readings this close are one instant, and are fused once
CALM = 5.0  # seconds without a fault before its end is logged, so that the log does not flap


def fault_words(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return str(error) or "no answer in time"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    return (isinstance(error, OSError | ValueError) and str(error)) or describe(error)


def number_of(outcome: object) -> float | Exception:
    """What a read gave, as a finite number or as the reason why it is none."""
    if isinstance(outcome, Exception):
        return outcome
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(number := float(outcome)):  # type: ignore[arg-type]
            return number
    return ValueError(f"{outcome!r:.40} is not a number")


@dataclass(eq=False, slots=True)
class _Input:
    tag: Tag
    sent: float | None = None  # NaN for a bad reading; None if the host has nothing that stands
    fault: type | None = None  # the kind that was logged
    failed_at: float = 0.0


@dataclass(eq=False)
class _Device:
    inputs: dict[Hashable, list[_Input]] = field(default_factory=dict)  # by address
    silence: TimeoutError | None = None


class Polling:
    """Hands over only changes, since a value that is read twice is one measurement."""

    def __init__(
        self,
        port: Port,
        interval: float,
        read_many: Callable[[Sequence[Any]], AsyncIterator[tuple[Any, Any]]],
    ) -> None:
        self._port, self._interval, self._read_many = port, interval, read_many
        self._inputs: list[_Input] = []
        self._devices: list[_Device] = []
        self._rebound = asyncio.Event()
        self._changes: dict[str, float] = {}
        self._changed_at = 0
        self._heard_at = -math.inf

    def bind(self, tags: Sequence[Tag], device_of: Callable[[Any], Hashable]) -> None:
        if list(tags) == [each.tag for each in self._inputs]:
            return
        former = {each.tag.name: each for each in self._inputs}
        devices: dict[Hashable, _Device] = {}
        self._inputs = []
        for tag in tags:
            each = former.get(tag.name)
            if each is None or each.tag != tag:
                each = _Input(tag)
                self._changes.pop(tag.name, None)
            self._inputs.append(each)
            device = devices.setdefault(device_of(tag.address), _Device())
            device.inputs.setdefault(tag.address, []).append(each)
        for device in self._devices:  # so that a poll that is under way hands over nothing
            device.inputs = {}
        self._devices = list(devices.values())
        self._rebound.set()

    async def run(self) -> None:
        """Poll until cancelled."""
        self._forget()
        while True:
            self._rebound.clear()
            began = time.monotonic()
            jobs = self._rebound.wait(), self._keep_confirming()
            polls = (self._keep_polling(device, began) for device in self._devices)
            tasks = [asyncio.create_task(job) for job in (*jobs, *polls)]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
                self._hand_over()
            for task in done:
                task.result()

    async def _keep_polling(self, device: _Device, began: float) -> None:
        wait = FIRST_WAIT
        while device.inputs:  # a reload empties them
            started = time.monotonic()
            if await self._poll(device):
                # The next beat of the interval. A poll that overran is followed at once.
                beats = (started - began) // self._interval + 1
                wait, due = FIRST_WAIT, began + beats * self._interval
                await asyncio.sleep(due - time.monotonic())
                while time.monotonic() <= due:  # a timer may end early by the clock's resolution
                    await asyncio.sleep(0.001)
            else:
                await asyncio.sleep(wait)
                wait = min(2 * wait, LONGEST_WAIT)

    async def _poll(self, device: _Device) -> bool:
        """Return whether the device answered."""
        try:
            async for address, outcome in self._read_many(list(device.inputs)):
                device.silence = None
                if self._heard_at == -math.inf:
                    self._regain_link()
                self._heard_at = time.monotonic()
                for each in device.inputs.get(address, ()):
                    self._take(each, number_of(outcome))
        except TimeoutError as error:
            device.silence = error
            if device.inputs and all(each.silence for each in self._devices):
                self._lose_link(error)
            elif self._heard_at > -math.inf:
                self._fail(device, error)
            return False
        except ConnectionError as error:
            self._lose_link(error)
            return False
        return True

    def _regain_link(self) -> None:
        self._port.link(True)
        for device in self._devices:
            if device.silence:
                self._fail(device, device.silence)

    def _lose_link(self, error: Exception) -> None:
        log.debug("%s: the link failed here", self._port.name, exc_info=error)
        self._hand_over()
        self._forget()
        self._port.link(False, fault_words(error))

    def _forget(self) -> None:
        """No tag is good again until it has been read again."""
        self._heard_at = -math.inf
        for each in self._inputs:
            each.sent = None

    def _fail(self, device: _Device, error: Exception) -> None:
        for inputs in device.inputs.values():
            for each in inputs:
                self._take(each, error)

    def _take(self, each: _Input, outcome: float | Exception) -> None:
        name, tag = self._port.name, each.tag
        if isinstance(outcome, Exception):
            if each.fault is not type(outcome):
                words = fault_words(outcome)
                log.warning('%s: cannot read "%s" from %s: %s', name, tag.name, tag.address, words)
                log.debug("%s failed here", name, exc_info=outcome)
            each.fault, each.failed_at = type(outcome), time.monotonic()
            if each.sent is None or not math.isnan(each.sent):
                self._send(each, math.nan)
            return
        if each.fault and time.monotonic() - each.failed_at > CALM:
            each.fault = None
            log.info('%s: can read "%s" from %s now', name, tag.name, tag.address)
        if outcome != each.sent:
            self._send(each, outcome)

    def _send(self, each: _Input, value: float) -> None:
        if each.tag.name in self._changes:
            self._hand_over()
        if not self._changes:
            self._changed_at = time.time_ns()
            asyncio.get_running_loop().call_later(GATHER_FOR, self._hand_over)
        each.sent = self._changes[each.tag.name] = value

    def _hand_over(self) -> None:
        changes, self._changes, moment = self._changes, {}, self._changed_at
        if changes:
            good, bad = int(Status.GOOD), int(Status.BAD)
            self._port.receive(
                [(tag, moment, v, bad if math.isnan(v) else good) for tag, v in changes.items()]
            )

    async def _keep_confirming(self) -> None:
        """Between polls the last values stand, for as long as the polls are answered."""
        while True:
            await asyncio.sleep(CONFIRM_EVERY)
            sent = [each.sent for each in self._inputs if each.sent is not None]
            on_time = time.monotonic() - self._heard_at < self._interval + CONFIRM_EVERY
            if sent and on_time and len(sent) == len(self._inputs):
                self._hand_over()
                self._port.confirm()
                self._port.gauge("unread_nodes", sum(map(math.isnan, sent)))
