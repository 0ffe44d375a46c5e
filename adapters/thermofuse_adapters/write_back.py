"""What a controller is sent, by any protocol: the newest value, then its quality, then a heartbeat.

Nothing is buffered, so nothing old follows an outage. An adapter supplies only `Write`.
"""

from __future__ import annotations

import asyncio
import math
import struct
import time
from collections.abc import Awaitable, Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from pydantic import field_validator

from thermofuse import Estimates, Port, Quality, Settings, Tag, setting
from thermofuse_adapters.address_faults import Faults
from thermofuse_adapters.write_lanes import Lanes

VALUE, QUALITY, HEARTBEAT = "address", "quality_address", "heartbeat_address"
_CHECK_EVERY = 0.1  # seconds between looks at the host's heartbeat, and at its lease
_REFRESH_EVERY = 1.0
_CALM = 5.0  # seconds without a failure before an address counts as mended, so logs do not flap


class Target(Settings):
    """The keys of an entry in `to`. Each protocol gives the addresses a type of its own."""

    address: Hashable
    quality_address: Hashable = None
    heartbeat_address: Hashable = None
    accept: Literal["good", "uncertain"] = setting("good", "The worst quality that is written.")
    scale: float = setting(1.0, "`address` gets value × scale + offset.")
    offset: float = setting(0.0, "Added after `scale`.")

    @field_validator("scale")
    @classmethod
    def _is_not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("cannot be 0")
        return scale

    def addresses(self) -> dict[str, Any]:
        """Those that are given, by key."""
        return {key: at for key in (VALUE, QUALITY, HEARTBEAT) if (at := getattr(self, key))}


class Outlet(NamedTuple):
    """One address that is written."""

    key: str
    label: str
    address: Hashable

    def fit(self, number: float, letter: str) -> float | None:
        """The number as the `struct` type `letter` holds it, or None: it is never clamped.

        A heartbeat starts again at 0 where the type ends, so that a Boolean toggles.
        """
        if not math.isfinite(number):
            return None
        if self.key == HEARTBEAT:
            whole_bits = 8 * struct.calcsize("<" + letter) - letter.islower()
            number %= 1 << {"?": 1, "f": 24, "d": 53}.get(letter, whole_bits)
        value = float(number) if letter in "fd" else round(number)
        try:
            struct.pack("<" + letter, value)
        except (struct.error, OverflowError):
            return None
        return bool(value) if letter == "?" else value


Write: TypeAlias = Callable[[Mapping[Outlet, float]], Awaitable[Mapping[Outlet, str]]]
"""Writes numbers, and returns why some were not written. It raises only if the link has failed.

It is called again while a slow call is still waiting, for the targets that need not wait.
"""


class NotPermitted(Exception):
    """This host stands by. A `Write` that has waited for anything calls `check_permission`."""


def check_permission(port: Port) -> None:
    if not port.may_write():
        raise NotPermitted


@dataclass(eq=False, slots=True)
class _Output:
    """One entry in a tag's `to`."""

    tag: Tag
    target: Target
    outlets: dict[str, Outlet]  # by key
    value_due: bool = True
    holds: bool = False  # the controller has an accepted value
    flag: bool | None = None  # what its quality is known to be set to
    flag_due: bool = True
    beat: int | None = None


class WriteBack:
    """Call `bind` and `take` as the adapter is called, and `run` while the link is up."""

    def __init__(self, port: Port, write: Write) -> None:
        self.faults = Faults(port.name, "write")
        self._port, self._send = port, write
        self._by_tag: dict[str, list[_Output]] = {}
        self._newest: dict[str, tuple[float, int]] = {}  # value and quality, by tag
        self._retired: list[_Output] = []  # a reload left their quality without a value
        self._failed_at: dict[Outlet, float] = {}
        self._lanes: Lanes[_Output] = Lanes(self._serve_if_permitted, _doubt)
        self._beat = 0

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, Target]]) -> None:
        former = {(each.tag.name, each.target): each for each in self._outputs()}
        tags = {each.tag.name: each.tag for each in former.values()}
        same = {tag.name for tag, _ in outputs if tags.get(tag.name) == tag}
        self._newest = {name: self._newest[name] for name in same & self._newest.keys()}
        self._by_tag = {}
        for tag, target in outputs:
            output = former.pop((tag.name, target), None) or _output(tag, target)
            output.tag = tag
            self._by_tag.setdefault(tag.name, []).append(output)
        gone, self._retired = (*self._retired, *former.values()), []
        used = {outlet.address for outlet in self.outlets()} | {tag.address for tag in inputs}
        for each in gone:
            if (flag := each.outlets.get(QUALITY)) and flag.address not in used:
                each.outlets, each.holds = {QUALITY: flag}, False
                self._retired.append(each)
        self.faults.keep_only({outlet.label for outlet in self.outlets()})
        self._failed_at = {o: self._failed_at[o] for o in self._failed_at.keys() & self.outlets()}
        self._lanes.keep_only([*self._outputs(), *self._retired])
        self.write_all()

    def outlets(self) -> list[Outlet]:
        return [o for each in (*self._outputs(), *self._retired) for o in each.outlets.values()]

    def take(self, estimates: Estimates) -> None:
        columns = (estimates.rows[field].tolist() for field in ("tag", "value", "quality"))
        due = []
        for index, value, quality in zip(*columns, strict=True):
            if outputs := self._by_tag.get(name := estimates.tags[index]):
                self._newest[name] = value, quality
                due += outputs
        for each in due:
            each.value_due = True
        self._lanes.request(due)

    def write_all(self) -> None:
        """For when the controller may have lost what it was sent."""
        for each in (outputs := [*self._outputs(), *self._retired]):
            _doubt(each)
        self._lanes.request(outputs)

    async def run(self) -> None:
        """Write until cancelled or the link fails, beginning with everything."""
        self.write_all()
        self._beat = self._port.health().heartbeat
        await self._lanes.run(self._keep_time())

    async def withdraw(self) -> None:
        """Tell the controller that no more values will come. `run` has ended."""
        flags = (_false_flags(lane) for lane in self._lanes.groups())
        for end in await asyncio.gather(*map(self._write, flags), return_exceptions=True):
            if not isinstance(end, BaseException):
                self._note(set(), end)
            elif not isinstance(end, NotPermitted):
                raise end

    def _outputs(self) -> list[_Output]:
        return [each for outputs in self._by_tag.values() for each in outputs]

    async def _keep_time(self) -> None:
        refreshed_at, permitted = -math.inf, True
        while True:
            if permitted != (permitted := self._port.may_write()):
                self.write_all()
            # A PLC's program may reset its tags at any time, and a failed write is tried again.
            if time.monotonic() - refreshed_at >= _REFRESH_EVERY:
                refreshed_at = time.monotonic()
                for each in (outputs := self._outputs()):
                    each.flag_due, each.value_due = True, each.value_due or not each.holds
                self._lanes.request(outputs)
                self._port.gauge("unwritten_nodes", len(self.faults.current))
            if self._by_tag and self._beat != (beat := self._port.health().heartbeat):
                self._beat = beat
                self._lanes.request(each for each in self._outputs() if HEARTBEAT in each.outlets)
            await asyncio.sleep(min(_CHECK_EVERY if self._by_tag else math.inf, _REFRESH_EVERY))

    async def _serve_if_permitted(self, outputs: list[_Output]) -> dict[_Output, bool]:
        """What the other host of a pair has written meanwhile is not known."""
        try:
            check_permission(self._port)
            return await self._serve(outputs)
        except NotPermitted:
            for each in outputs:
                _doubt(each)
            return {}

    async def _serve(self, outputs: list[_Output]) -> dict[_Output, bool]:
        """Three calls, each vouching for the one before. Return whose writes all worked.

        An output is taken out of `outputs` if it is served elsewhere meanwhile.
        """
        worked: dict[_Output, bool] = {}
        began = time.monotonic()

        def is_held_up() -> bool:
            """Then the sound ones had better go on in a batch of their own."""
            return time.monotonic() - began > self._lanes.patience and len({*worked.values()}) > 1

        async def write(key: str, numbers: Mapping[_Output, float]) -> set[_Output]:
            outlets = {each: each.outlets[key] for each in numbers if key in each.outlets}
            faults = await self._write({outlets[each]: numbers[each] for each in outlets})
            written = {*outlets.values()} - faults.keys()
            if outputs:  # or it was split, and its fault may be that of any one of them
                self._note(written, faults)
            for each, outlet in outlets.items():
                worked[each] = worked.get(each, True) and outlet in written
            return {each for each, outlet in outlets.items() if outlet in written}

        due = {each for each in outputs if each.value_due}
        for each in due:
            each.value_due = False
        values = {each: self._number(each) for each in outputs if each in due}
        done = await write(VALUE, {each: n for each, n in values.items() if n is not None})
        for each in outputs:
            each.holds = each in done if each in due else each.holds
            each.holds &= self._number(each) is not None  # it may have turned bad meanwhile
        if is_held_up():
            return worked

        flags = {each: each.holds for each in outputs if each.flag_due or each.flag != each.holds}
        done = await write(QUALITY, flags)
        for each in filter(flags.__contains__, outputs):
            each.flag, each.flag_due = flags[each] if each in done else None, False
        if self._retired:
            self._forget(e for e in self._retired if e in flags and not flags[e])
        if is_held_up():
            return worked

        beats = [each for each in outputs if each.beat != self._beat and not _stuck(each)]
        for each in beats:
            each.beat = self._beat
        await write(HEARTBEAT, dict.fromkeys(beats, self._beat))
        return worked

    def _number(self, output: _Output) -> float | None:
        """What is to be written now, if anything."""
        value, quality = self._newest.get(output.tag.name, (math.nan, Quality.BAD))
        worst = Quality.GOOD if output.target.accept == "good" else Quality.UNCERTAIN
        accepted = quality <= worst and VALUE in output.outlets
        return value * output.target.scale + output.target.offset if accepted else None

    def _forget(self, retired: Iterable[_Output]) -> None:
        done = set(retired)
        self._retired = [each for each in self._retired if each not in done]
        self._lanes.keep_only([*self._outputs(), *self._retired])

    async def _write(self, numbers: Mapping[Outlet, float]) -> Mapping[Outlet, str]:
        """Every write passes here. Return the faults."""
        check_permission(self._port)
        return await self._send(numbers) if numbers else {}

    def _note(self, written: set[Outlet], faults: Mapping[Outlet, str]) -> None:
        now = time.monotonic()
        for outlet, fault in faults.items():
            self._failed_at[outlet] = now
            self.faults.note(outlet.label, fault)
        for outlet in written & self._failed_at.keys():
            if now - self._failed_at[outlet] > _CALM:
                del self._failed_at[outlet]
                self.faults.clear(outlet.label)


def _output(tag: Tag, target: Target) -> _Output:
    what = {QUALITY: "the quality of ", HEARTBEAT: "the heartbeat of "}
    outlets = {
        key: Outlet(key, f'{what.get(key, "")}"{tag.name}" to {address}', address)
        for key, address in target.addresses().items()
    }
    return _Output(tag, target, outlets)


def _doubt(output: _Output) -> None:
    """Have all of it written again."""
    output.value_due, output.flag_due, output.beat = True, True, None


def _false_flags(outputs: Iterable[_Output]) -> dict[Outlet, float]:
    return {each.outlets[QUALITY]: False for each in outputs if QUALITY in each.outlets}


def _stuck(output: _Output) -> bool:
    """A quality that may be stuck at true must not be vouched for by a heartbeat."""
    return QUALITY in output.outlets and not output.holds and output.flag is not False
