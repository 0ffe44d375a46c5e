"""The tags that a connection reads, and the way from their samples to the host."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import cast

from thermofuse import Port, Status, Tag
from thermofuse_adapters.address_faults import Faults
from thermofuse_adapters.opcua.client import error_messages
from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.client.reading.clocks import (
    AHEAD,
    SECOND,
    Clock,
    Clocks,
    Lag,
    Window,
)
from thermofuse_adapters.opcua.client.samples import Pick, Sample, comparable

_OVERFLOW = 0x480
_SEVERITIES = [int(each) for each in (Status.GOOD, Status.UNCERTAIN, Status.BAD, Status.BAD)]
_GOOD, _BAD = int(Status.GOOD), int(Status.BAD)
_NEXT_INSTANT = 1000  # nanoseconds; the finest step that every sink keeps
_CONFIRM_EVERY = 0.9


@dataclass(eq=False, slots=True)
class Input:
    tag: Tag
    name: str
    clock: Clock
    handle: int = 0
    last: int = 0  # the time of its latest reading
    value: float | None = None  # of that reading
    flowing: bool = False  # it has had its first value, and has no fault
    asked: bool = False  # its next sample is a first value
    code: int = 0  # the status of its latest sample, if it is a part
    is_part: bool = False  # of an array or a structure, which is sent when any part changes
    timed: bool = False  # `last` is a timestamp that was plausible on `clock`
    first: tuple[int, float] | None = None  # a first value's stamp, and its arrival; monotonic
    lag: Lag | None = None  # its timestamps have fallen behind its clock

    @property
    def address(self) -> Address:
        return cast(Address, self.tag.address)

    @property
    def in_backlog(self) -> bool:
        return self.lag is not None and self.lag.is_backlog

    @property
    def label(self) -> str:
        return f'"{self.name}" from {self.address}'


class Inputs:
    """Samples name their tag by a handle, and those with a handle that was given up are ignored."""

    def __init__(self, port: Port, interval: float) -> None:
        self.by_handle: dict[int, Input] = {}
        self.faults = Faults(port.name, "read")
        self.changed = asyncio.Event()  # a reload came
        self.doubtful: set[Input] = set()  # what the host last got of these may no longer stand
        self.gone: set[Input] = set()  # their nodes went away while they were read
        self.caught_up_at = 0.0  # when the server last had no more to send; monotonic
        self.picks: dict[int, Pick] = {}  # by handle, for a subscription's parts
        self.not_running = ""  # why no sample is taken now
        self.clocks = Clocks(port.name, interval)
        self._port = port
        self._handles = count(1)
        self._overflows = 0
        self._confirmed_at = -math.inf

    def bind(self, tags: Sequence[Tag]) -> None:
        former = {each.name: each for each in self.by_handle.values()}
        self.by_handle = {}
        for tag in tags:
            each = former.get(tag.name)
            if each is None or each.tag != tag:
                each = Input(tag, tag.name, self.clocks.right, next(self._handles))
            self.by_handle[each.handle] = each
        kept = set(self.by_handle.values())
        self.doubtful &= kept
        self.gone &= kept
        self.faults.keep_only({each.label for each in kept if each.last})
        self.changed.set()

    def ask_anew(self, inputs: Iterable[Input]) -> None:
        """Give these new handles, and expect their current values."""
        for each in list(inputs):
            if self.by_handle.pop(each.handle, None):
                each.handle, each.flowing, each.asked = next(self._handles), False, True
                self.by_handle[each.handle] = each
                self.gone.discard(each)
                if each.last and each.label not in self.faults.current:
                    self.doubtful.add(each)

    def follow_server(self, not_running: str) -> None:
        """While a server is not running its link counts as down. Then every value is read anew."""
        if not_running:
            self._port.link(False, not_running)
        elif self.not_running:
            self.ask_anew(self.by_handle.values())
            self.changed.set()
        self.not_running = not_running

    def refuse(self, refusals: Iterable[tuple[Input, str]]) -> None:
        """Say why these cannot be read. Each gets one bad reading."""
        now, readings = time.time_ns(), []
        for each, fault in refusals:
            if each.handle in self.by_handle:
                if each.label not in self.faults.current:
                    each.last = _after(each.last, now, now)
                    readings.append((each.name, each.last, math.nan, _BAD))
                self.faults.note(each.label, fault)
                self.doubtful.discard(each)
                each.flowing = each.timed = False
        if readings:
            self._port.receive(readings)

    def hand_over(self, samples: Sequence[Sample]) -> None:
        if self.not_running:
            return
        now = time.time_ns()
        window = Window(now - int((time.monotonic() - self.caught_up_at) * SECOND), now)
        earliest, find, readings = window.since - self.clocks.behind, self.by_handle.get, []
        newest: dict[int, int] = {}  # stamps by handle, once a sample is unusual
        for handle, value, code, stamp in samples:
            if (each := find(handle)) is None:
                continue
            if each.is_part:
                if each.flowing and (comparable(value), code) == (
                    comparable(each.value),
                    each.code,
                ):
                    continue
                each.code = code
            moment = stamp + each.clock.offset
            timely = each.flowing and earliest <= moment <= now and moment > each.last
            each.value = value
            if timely and not code and value is not None and not (each.lag and each.in_backlog):
                each.last, each.timed = moment, True
                readings.append((each.name, moment, value, _GOOD))
            else:
                newest = newest or {sample[0]: sample[3] for sample in samples}
                self._place(each, stamp, newest[handle], window)
                readings += self._unusual(each, value, code)
        for each in filter(None, map(find, newest)):
            if each.in_backlog:  # or `confirm` would vouch for the old value
                each.last += _NEXT_INSTANT
                readings.append((each.name, each.last, math.nan, _BAD))
        if readings:
            self._port.receive(readings)

    def report_link(self) -> None:
        """The server answers."""
        self._port.link(not self.not_running, self.not_running)

    def confirm(self) -> None:
        """The server has just said that it has nothing more to send."""
        self.report_link()
        if self.not_running:
            return
        if not self.doubtful and time.monotonic() - self._confirmed_at >= _CONFIRM_EVERY:
            self._confirmed_at = time.monotonic()
            self._port.confirm()
            self._port.gauge("overflows", self._overflows)
            self._port.gauge("clock_skew", self.clocks.skew)
            self._port.gauge("unread_nodes", len(self.faults.current))

    def _place(self, each: Input, stamp: int, newest: int, window: Window) -> None:
        """Set `last` to a sample's time. `newest` is its node's last stamp in this delivery."""
        was_backlog = each.in_backlog
        each.lag = each.lag and self.clocks.follow_lag(each.lag, stamp, newest, window)
        if not (each.lag or was_backlog or each.asked):
            previous = each.last if each.timed else None
            each.lag = self.clocks.find_lag(stamp, newest, each.clock, previous, window)
            if each.lag and each.first and not each.timed:
                passed = self.caught_up_at - each.first[1]
                self.clocks.compare_with_first(each.lag, each.first[0], passed)
        each.first = (stamp, time.monotonic()) if each.asked else None
        if each.lag and each.lag.is_backlog:
            each.clock = each.lag.clock
            each.last = stamp + each.clock.offset
        else:
            if each.asked:
                moment = self.clocks.place_first(stamp, each.clock, window)
            else:
                moment, each.clock = self.clocks.place(stamp, each.clock, window)
            each.last = _after(each.last, moment, window.now)
        each.asked, each.timed = False, each.last == stamp + each.clock.offset

    def _unusual(
        self, each: Input, value: float | None, code: int
    ) -> list[tuple[str, int, float, int]]:
        """Its reading; none if it only repeats a fault."""
        self._overflows += code & _OVERFLOW == _OVERFLOW
        self.doubtful.discard(each)
        fault = fault_of(value, code)
        repeated = bool(fault) and self.faults.current.get(each.label) == fault
        if fault:
            self.faults.note(each.label, fault)
            if fault != error_messages.NOT_A_NUMBER or each.is_part:
                self.gone.add(each)
        elif not each.flowing and self.faults.current:
            self.faults.clear(each.label)
        each.flowing = not fault
        if value is None:
            return [] if repeated else [(each.name, each.last, math.nan, _BAD)]
        return [(each.name, each.last, value, _SEVERITIES[code >> 30])]


def fault_of(value: float | None, code: int) -> str:
    """Why a sample shows that its node cannot be read, if it does."""
    if error_messages.bare(code) in error_messages.UNREACHABLE:
        return error_messages.status_words(code)
    return error_messages.NOT_A_NUMBER if value is None and _SEVERITIES[code >> 30] == _GOOD else ""


def _after(last: int, moment: int, now: int) -> int:
    """A tag's times rise, unless the host's own clock was set back."""
    return moment if moment > last or last > now + 2 * AHEAD else last + _NEXT_INSTANT
