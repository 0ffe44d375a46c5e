"""Polls the input series, and hands each new point over once."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence
from operator import itemgetter
from pathlib import Path

from thermofuse import Port, Tag
from thermofuse_adapters.background import in_background
from thermofuse_adapters.influxdb.server import InfluxError, Server
from thermofuse_adapters.influxdb.source.address import Address
from thermofuse_adapters.influxdb.source.cursors import Cursor, CursorFile
from thermofuse_adapters.influxdb.source.quality import QualityReader
from thermofuse_adapters.influxdb.source.queries import DAY, SECOND, read_page, several_series

log = logging.getLogger(__name__)

PAGE = 200_000  # about this many points are in memory while catching up
MAX_AT_ONCE = 50_000  # readings between two turns of the engine
SAVE_EVERY = 5.0
SPARE_POINTS = 100  # about this many of a series may be read in vain, to save a query

_Row = tuple[str, int, float, int]


class Source:
    """`inputs` gives the tags to read, and is asked again after each `rebind`."""

    def __init__(
        self, server: Server, port: Port, folder: Path, inputs: Callable[[], Sequence[Tag]]
    ) -> None:
        self._server, self._port, self._inputs = server, port, inputs
        self._late_window = round(server.settings.late_window * SECOND)
        self._file = CursorFile(folder / "cursors.json")
        self._cursors = self._file.load()
        self._tags: dict[str, Tag] = {}
        self._stale_tags, self._moved = True, False
        self._saving = in_background(lambda: None)
        self._saved_at = -math.inf
        self._quality = QualityReader()
        self._warned: set[str] = set()

    def rebind(self) -> None:
        self._stale_tags = True

    async def run(self) -> None:
        failures = 0
        while True:
            began = time.monotonic()
            if self._stale_tags:
                self._follow(self._inputs())
            try:
                await self._poll()
                failures, pause = 0, self._server.settings.poll_every - (time.monotonic() - began)
            except InfluxError as error:
                self._port.link(False, str(error))
                failures += 1
                pause = error.pause(failures)
            # After the pause, so that a kill cannot find the cursors ahead of the estimates.
            await asyncio.sleep(max(pause, 0.0))
            if time.monotonic() - self._saved_at > SAVE_EVERY and self._saving.done():
                self._save()

    async def close(self) -> None:
        await asyncio.wrap_future(self._saving)
        self._save()
        await asyncio.wrap_future(self._saving)

    def _save(self) -> None:
        if self._moved:
            self._moved, self._saved_at = False, time.monotonic()
            copies = [
                (n, Cursor(c.address, c.start, set(c.seen))) for n, c in self._cursors.items()
            ]
            self._saving = in_background(self._file.save, copies)

    def _follow(self, tags: Sequence[Tag]) -> None:
        cursors, start = {}, time.time_ns() - self._late_window
        for tag in tags:
            assert isinstance(tag.address, Address)
            cursor = self._cursors.get(tag.name)
            if cursor is None or cursor.address.series != tag.address.series:
                cursor, self._moved = Cursor(tag.address, start), True
            elif cursor.seen and self._tags.get(tag.name, tag) != tag:
                cursor.seen.remove(max(cursor.seen))  # its new estimator needs the current value
            cursors[tag.name], cursor.address = cursor, tag.address
        self._cursors, self._tags = cursors, {tag.name: tag for tag in tags}
        self._stale_tags = False

    async def _poll(self) -> None:
        now = time.time_ns()
        reached = now - DAY
        while self._cursors and reached < now:
            rows, reached = await asyncio.wrap_future(in_background(self._fetch, reached, now))
            self._port.link(True)
            for first in range(0, len(rows), MAX_AT_ONCE):
                if self._stale_tags:
                    return
                self._hand_over(rows[first : first + MAX_AT_ONCE])
                await asyncio.sleep(0.001)  # the engine's turn

    def _fetch(self, earliest: int, now: int) -> tuple[list[_Row], int]:
        """The next page's unseen points in time order, and where the page ends."""
        starts: dict[Address, int] = {}
        slack: dict[Address, int] = {}
        for cursor in self._cursors.values():
            start = max(cursor.start, earliest)
            starts[cursor.address] = min(start, starts.get(cursor.address, start))
            slack[cursor.address] = self._slack(cursor, now - start)
        limit = max(PAGE // len(starts), 200)
        page = read_page(self._server, starts, now, limit, self._quality, slack)
        rows: list[_Row] = []
        for name, cursor in self._cursors.items():
            if cursor.address in page.several:
                self._warn(several_series(name, cursor.address))
            if advice := self._quality.advice.get(cursor.address):
                self._warn(f"{name}: {advice}")
            if cursor.address in page.points:
                columns = (column.tolist() for column in page.readings(cursor.address))
                rows += [
                    (name, at, value, status)
                    for at, value, status in zip(*columns, strict=True)
                    if at not in cursor.seen and at >= cursor.start
                ]
        rows.sort(key=itemgetter(1))
        return rows, page.stop

    def _slack(self, cursor: Cursor, age: int) -> int:
        """Series that log on change fall into a few queries, each four times as long as the next.
        One that logged fast until it fell silent has too many points for that."""
        if len(cursor.seen) < 2:
            return 3 * age
        return min(3 * age, SPARE_POINTS * self._late_window // len(cursor.seen))

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s", message)

    def _hand_over(self, rows: Sequence[_Row]) -> None:
        self._port.receive(rows)
        for name, at, _, _ in rows:
            self._cursors[name].seen.add(at)
        for name in {row[0] for row in rows}:
            self._cursors[name].advance(self._late_window)
        self._moved = True
