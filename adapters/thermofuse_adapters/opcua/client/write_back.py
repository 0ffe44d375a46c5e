"""Results for a PLC: only ever the newest value, with a quality tag and a heartbeat."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse import Estimates, Port, Quality, Tag
from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.client.error_messages import Faults, status_words
from thermofuse_adapters.opcua.client.output_nodes import Outlet, look_up
from thermofuse_adapters.opcua.client.session import Session
from thermofuse_adapters.opcua.client.settings import WriteTarget

RETRY_EVERY = 2.0
_GLANCE = 0.25  # seconds between looks at the host's heartbeat
_REFRESH_EVERY = 1.0
_CALM = 5.0  # seconds without a failure before a node counts as mended, so that logs do not flap
_CHANGED = {StatusCodes.BadTypeMismatch, StatusCodes.BadNodeIdUnknown}
_FORBIDDEN = {
    StatusCodes.BadUserAccessDenied,
    StatusCodes.BadServiceUnsupported,
    StatusCodes.BadNotWritable,
}


@dataclass(eq=False, slots=True)
class _Line:
    """One entry in a tag's `to`."""

    tag: Tag
    target: WriteTarget
    outlets: dict[str, Outlet]  # by the target's key
    holds: bool = False  # the PLC has the newest value, and it is an accepted one
    flag: bool | None = None  # what the quality tag was last set to


class WriteBack:
    def __init__(self, session: Session, port: Port) -> None:
        self._session, self._port = session, port
        self._faults = Faults(port.name, "write")
        self._lines: list[_Line] = []
        self._by_tag: dict[str, list[_Line]] = {}
        self._read: list[Address] = []
        self._newest: dict[str, tuple[float, int]] = {}  # value and quality, by tag
        self._due: set[str] = set()
        self._retired: list[Outlet] = []  # quality tags that a reload left without a value
        self._wake = asyncio.Event()
        self._look_up_at = 0.0

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, WriteTarget]]) -> None:
        former = {(line.tag.name, line.target): line for line in self._lines}
        same = {tag.name for tag, _ in outputs if self._tag(tag.name) == tag}
        self._newest = {name: self._newest[name] for name in same & self._newest.keys()}
        self._lines, self._by_tag = [], {}
        for tag, target in outputs:
            line = former.pop((tag.name, target), None) or _Line(tag, target, _outlets(tag, target))
            line.tag = tag
            self._lines.append(line)
            self._by_tag.setdefault(tag.name, []).append(line)
        self._read = [cast(Address, tag.address) for tag in inputs]
        used = {outlet.address for outlet in self._outlets()}.union(self._read)
        flags = (*self._retired, *_outlets_of(former.values(), "quality_address"))
        self._retired = [outlet for outlet in flags if outlet.address not in used]
        self._faults.keep_only({outlet.label for outlet in self._outlets()})
        self._due, self._look_up_at = set(self._by_tag), 0.0
        self._wake.set()

    def take(self, estimates: Estimates) -> None:
        columns = (estimates.rows[field].tolist() for field in ("tag", "value", "quality"))
        for index, value, quality in zip(*columns, strict=True):
            if (name := estimates.tags[index]) in self._by_tag:
                self._newest[name] = value, quality
                self._due.add(name)
        self._wake.set()

    async def run(self) -> None:
        """Write until cancelled, beginning with everything: the PLC may have restarted."""
        namespaces, beat, refreshed_at = None, None, -math.inf
        while True:
            self._wake.clear()
            if namespaces is not self._session.namespaces:
                namespaces = self._session.namespaces
                self._forget_nodes()
            if time.monotonic() >= self._look_up_at:
                await self._look_up()
            # A PLC's program may reset its tags at any time, and a failed write is tried again.
            if refresh := time.monotonic() - refreshed_at >= _REFRESH_EVERY:
                refreshed_at = time.monotonic()
                self._due.update(line.tag.name for line in self._lines if not line.holds)
                self._port.gauge("unwritten_nodes", len(self._faults.current))
            lines = await self._write_values()
            await self._write_flags(self._lines if refresh else lines, refresh)
            beat = await self._write_heartbeats(beat)
            with suppress(TimeoutError):
                async with asyncio.timeout(_GLANCE if self._lines else None):
                    await self._wake.wait()

    async def withdraw(self) -> None:
        """Tell the PLC that no more values will come."""
        flags = [*self._retired, *_outlets_of(self._lines, "quality_address")]
        unsure = [
            outlet
            for outlet in flags
            if outlet.kind is None
            or outlet.node != outlet.address.resolve(self._session.namespaces)
        ]
        await look_up(self._session, unsure, self._read)
        await self._write([(outlet, 0) for outlet in flags])

    async def probe(self) -> list[str]:
        problems = await look_up(self._session, self._outlets(), self._read)
        return [self._faults.sentence(outlet.label, fault) for outlet, fault in problems.items()]

    def _tag(self, name: str) -> Tag | None:
        return self._by_tag[name][0].tag if name in self._by_tag else None

    def _outlets(self) -> list[Outlet]:
        return [outlet for line in self._lines for outlet in line.outlets.values()]

    def _forget_nodes(self) -> None:
        for outlet in (*self._outlets(), *self._retired):
            outlet.kind = None
        for line in self._lines:
            line.holds, line.flag = False, None
        self._look_up_at = 0.0

    async def _look_up(self) -> None:
        outlets = [*self._outlets(), *self._retired]
        unknown = [outlet for outlet in outlets if outlet.kind is None]
        self._look_up_at = time.monotonic() + RETRY_EVERY + len(unknown) / 500
        if unknown:
            others = self._read + [outlet.address for outlet in outlets if outlet.kind]
            for outlet, fault in (await look_up(self._session, unknown, others)).items():
                self._fail(outlet, fault)
            self._due.update(line.tag.name for line in self._lines if not line.holds)

    async def _write_values(self) -> list[_Line]:
        lines = [line for name in self._due for line in self._by_tag[name]]
        self._due, writes = set(), []
        for line in lines:
            value, quality = self._newest.get(line.tag.name, (math.nan, Quality.BAD))
            if quality <= (Quality.GOOD if line.target.accept == "good" else Quality.UNCERTAIN):
                number = value * line.target.scale + line.target.offset
                writes.append((line.outlets["address"], number))
        written = await self._write(writes)
        for line in lines:
            line.holds = line.outlets["address"] in written
        return lines

    async def _write_flags(self, lines: list[_Line], refresh: bool) -> None:
        """In a call of their own, since a flag may turn true only after its value has arrived."""
        flags = {
            outlet: line
            for line in lines
            if (refresh or line.flag != line.holds)
            and (outlet := line.outlets.get("quality_address"))
        }
        retired = list(self._retired)
        # The retired ones last: a reload may have come since `lines` were picked.
        states = {outlet: line.holds for outlet, line in flags.items()}
        written = await self._write(list((states | dict.fromkeys(retired, False)).items()))
        self._retired = [outlet for outlet in self._retired if outlet not in retired]
        for outlet, line in flags.items():
            line.flag = line.holds if outlet in written else None

    async def _write_heartbeats(self, former: int | None) -> int:
        beat = self._port.health().heartbeat
        if beat != former:
            # A quality tag that is stuck at true must not be vouched for.
            sound = (line for line in self._lines if line.holds or not _flag_failed(line))
            outlets = _outlets_of(sound, "heartbeat_address")
            await self._write([(each, each.wrap(beat)) for each in outlets if each.kind])
        return beat

    async def _write(self, writes: Sequence[tuple[Outlet, float]]) -> set[Outlet]:
        """Return the outlets that were written."""
        values: dict[Outlet, Any] = {}
        for outlet, number in writes:
            if outlet.node is None or outlet.kind is None:
                continue
            if (variant := outlet.fit(number)) is None:
                self._fail(outlet, f"the value does not fit its type, {outlet.kind.name}")
            else:
                # Siemens, Kepware and open62541 refuse a write that carries a status or a time.
                alone = ua.DataValue(variant, None)
                values[outlet] = ua.WriteValue(outlet.node, AttributeIds.Value, Value=alone)
        codes = await self._session.in_batches("write", list(values.values()), self._send)
        written = set()
        for outlet, code in zip(values, codes, strict=True):
            if code >> 30:
                self._fail(outlet, status_words(code))
                outlet.kind = None if code in _CHANGED else outlet.kind
                continue
            written.add(outlet)
            if self._faults.current and time.monotonic() - outlet.failed_at > _CALM:
                self._faults.clear(outlet.label)
        return written

    async def _send(self, batch: list[ua.WriteValue]) -> list[int]:
        request = ua.WriteRequest()
        request.Parameters.NodesToWrite = batch
        try:
            return [status.value for status in (await self._session.call(request)).Results]
        except UaStatusCodeError as error:
            if error.code not in _FORBIDDEN:
                raise
            return [error.code] * len(batch)  # reading goes on

    def _fail(self, outlet: Outlet, fault: str) -> None:
        outlet.failed_at = time.monotonic()
        self._faults.note(outlet.label, fault)


def _outlets(tag: Tag, target: WriteTarget) -> dict[str, Outlet]:
    what = {"quality_address": "the quality of ", "heartbeat_address": "the heartbeat of "}
    return {
        key: Outlet(key, f'{what.get(key, "")}"{tag.name}" to {address}', address)
        for key, address in target.addresses().items()
    }


def _outlets_of(lines: Iterable[_Line], key: str) -> list[Outlet]:
    return [line.outlets[key] for line in lines if key in line.outlets]


def _flag_failed(line: _Line) -> bool:
    return "quality_address" in line.outlets and line.flag is None
