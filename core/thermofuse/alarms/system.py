"""The live host's alarms: the watch on the event loop, and the journal on a thread of its own."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from thermofuse.alarms.event import Entry, Kind
from thermofuse.alarms.journal import Cursor, Journal
from thermofuse.alarms.query import Query
from thermofuse.alarms.watch import LinkState, Watch
from thermofuse.graph.graph import Graph

log = logging.getLogger(__name__)

_T = TypeVar("_T")


class AlarmSystem:
    """The journal's thread takes its work in order, so a query sees every event before it."""

    watch: Watch

    def __init__(self) -> None:
        self.cursors: dict[str, Cursor] = {}
        self.listeners: set[asyncio.Event] = set()  # each is set when there are new events
        self._thread = ThreadPoolExecutor(1, "journal")
        self._journal: Journal | None = None

    async def open(self, graph: Graph, in_service: Callable[[str], bool], now: float) -> None:
        self._journal = journal = await self._ask(lambda: Journal(graph.config.host_dir))
        still_open = await self.find(Query(only_open=True))
        self.watch = Watch(graph, still_open, await self._ask(journal.last_id), now)
        for key in [*self.watch.open]:
            if key.kind == Kind.SERVICE and in_service(key.tag):  # its list was lost, or edited
                self.watch.note_service(key.tag, True, "", now)
        if count := len(self.watch.open):
            log.warning("%d alarm%s still open", count, " is" if count == 1 else "s are")

    async def close(self) -> None:
        if self._journal is not None:
            await self._ask(self._journal.close)
        self._thread.shutdown()

    async def enrol(self, receivers: Collection[str]) -> None:
        found = await self._ask(lambda: self._opened.enrol(receivers))
        self.cursors = {name: self.cursors.get(name, found[name]) for name in receivers}

    def review(self, links: Mapping[str, LinkState], now: float, offset: int) -> None:
        self.watch.offset = offset
        if entries := self.watch.review(links, now):
            self._submit(lambda: self._write(entries))
            for listener in self.listeners:
                listener.set()

    async def find(self, query: Query) -> list[Entry]:
        return await self._ask(lambda: self._opened.find(query))

    def move(self, receiver: str, cursor: Cursor) -> None:
        self.cursors[receiver] = cursor
        self._submit(lambda: self._opened.move(receiver, cursor))

    @property
    def _opened(self) -> Journal:
        assert self._journal is not None
        return self._journal

    def _write(self, entries: list[Entry]) -> None:
        try:
            self._opened.add(entries)
        finally:  # only now, so that no kill takes from the journal what the log has said
            for entry in entries:
                log.log(
                    logging.INFO if entry.ends and entry.kind != Kind.TAKEOVER else logging.WARNING,
                    "%s",
                    entry.event.message,
                )

    async def _ask(self, work: Callable[[], _T]) -> _T:
        return await asyncio.wrap_future(self._thread.submit(work))

    def _submit(self, work: Callable[[], None]) -> None:
        self._thread.submit(work).add_done_callback(_report_failure)


def _report_failure(done: Future[None]) -> None:
    if error := done.exception():
        log.error("the journal failed: %s: %s", type(error).__name__, error)
