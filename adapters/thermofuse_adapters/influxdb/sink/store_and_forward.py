"""Store and forward: one thread puts estimates into the spool, another sends them on."""

import logging
import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from thermofuse import AlarmEvent, Estimates, Port
from thermofuse_adapters.influxdb.server import LONGEST_PAUSE, InfluxError, Server
from thermofuse_adapters.influxdb.sink.line_protocol import BATCH, LineFormat, batches_of
from thermofuse_adapters.influxdb.sink.revisions import Revisions
from thermofuse_adapters.influxdb.sink.spool import Spool
from thermofuse_adapters.influxdb.sink.writer import Rejected, Writer

log = logging.getLogger(__name__)

STORE_EVERY = 0.25  # seconds; a kill loses at most the estimates of this long
MAX_FRESH = 100_000  # beyond this many, `publish` waits for the disk
MAX_REJECTED_BYTES = 10_000_000
_MAX_REASONS = 20


class Sink:
    """Its threads are daemons, so that a server that hangs cannot keep the host from ending."""

    def __init__(
        self,
        server: Server,
        port: Port,
        folder: Path,
        report: Callable[[bool, str], None],
        has_outputs: Callable[[], bool],
        fused: Callable[[], Sequence[str]],
    ) -> None:
        self._port, self._report, self._has_outputs = port, report, has_outputs
        self._server, self._fused, self._revisions = server, fused, Revisions()
        self._writer = Writer(server)
        self._format = LineFormat(server.settings)
        self._spool = Spool(folder / "spool.sqlite", int(server.settings.spool_size * 1e6))
        self._rejected_file = folder / "rejected.txt"
        self._fresh: list[Estimates] = []
        self._fresh_points = self._written = self._rejected = 0
        self._reasons: set[str] = set()
        self._fresh_lock, self._store_lock = threading.Lock(), threading.Lock()
        self._stored, self._closing, self._last_stored = (threading.Event() for _ in range(3))
        self._sender = threading.Thread(target=self._keep_sending, daemon=True)
        self._sender.start()
        threading.Thread(target=self._keep_storing, daemon=True).start()

    def publish(self, estimates: Estimates) -> None:
        with self._fresh_lock:
            self._fresh.append(estimates)
            self._fresh_points += len(estimates)
        if self._fresh_points > MAX_FRESH:
            self._store()

    def store_events(self, events: Sequence[AlarmEvent]) -> None:
        with self._store_lock:
            self._spool.put(self._format.events(events), len(events))
        self._stored.set()

    def close(self, patience: float) -> None:
        """Store what is left, and give the server this many seconds to take it."""
        self._closing.set()
        self._store()
        self._last_stored.set()
        self._stored.set()
        self._sender.join(patience)
        if left := self._spool.depth:
            log.warning("%s: %d points wait in the spool for the next start", self._port.name, left)
        self._spool.close()

    def _keep_storing(self) -> None:
        while not self._closing.wait(STORE_EVERY):
            try:
                self._store()
            except Exception:
                log.exception("%s: some estimates could not be stored", self._port.name)

    def _store(self) -> None:
        with self._store_lock:
            with self._fresh_lock:
                fresh, self._fresh, self._fresh_points = self._fresh, [], 0
            runs = groupby(fresh, lambda block: id(block.tags))  # a reload changes them
            tables = [self._format.table(list(blocks)) for _, blocks in runs]
            dialect = self._server.last_dialect
            may_wait = not (dialect and dialect.overwrites) and not self._closing.is_set()
            waiting = self._format.series(self._fused()) if may_wait else ()
            if (rows := self._revisions.settled(tables, waiting, time.monotonic())) is not None:
                if dialect and not dialect.overwrites:
                    rows = self._revisions.moved_apart(rows)
                for lines, points in batches_of(rows):
                    self._spool.put(lines, points)
                    self._stored.set()
            self._show()

    def _keep_sending(self) -> None:
        failures, reached = 0, False
        while True:
            last_round = self._last_stored.is_set()
            self._stored.clear()
            try:
                if not self._send_all() and not reached and self._has_outputs():
                    self._writer.check()
                    self._report(True, "")
                failures, reached = 0, True
            except Exception as error:
                known = isinstance(error, InfluxError)
                log.debug("%s: the write failed here", self._port.name, exc_info=not known)
                self._report(False, str(error) if known else f"internal {type(error).__name__}")
                failures, reached = failures + 1, False
                pause = error.pause(failures) if isinstance(error, InfluxError) else LONGEST_PAUSE
                self._last_stored.wait(pause)
            if last_round:
                return
            if reached and not self._last_stored.is_set():
                self._stored.wait()

    def _send_all(self) -> bool:
        """Return whether there was anything to send."""
        sent = False
        while oldest := self._spool.oldest(BATCH):
            number, lines = oldest
            rejected = self._writer.write(lines)
            for entry in rejected:
                self._set_aside(entry)
            self._spool.remove(number)
            self._written += lines.count(b"\n") - sum(entry.points for entry in rejected)
            self._report(True, "")
            self._show()
            sent = True
        return sent

    def _set_aside(self, rejected: Rejected) -> None:
        self._rejected += rejected.points
        file = self._rejected_file
        kind = re.split(r" dropped[= ]\d|'", rejected.why)[0]  # less the lines' own text
        if kind not in self._reasons and len(self._reasons) < _MAX_REASONS:
            self._reasons.add(kind)
            log.warning("%s: %s; such points go to %s", self._port.name, rejected.why, file)
        with suppress(OSError):  # they are counted, and a full disk is reported by the spool
            if file.exists() and file.stat().st_size > MAX_REJECTED_BYTES:
                file.replace(file.with_suffix(".old"))
            with file.open("ab") as text:
                text.write(f"# {rejected.why}\n".encode() + rejected.lines)

    def _show(self) -> None:
        self._port.gauge("spool_depth", self._spool.depth)
        self._port.gauge("written_points", self._written)
        self._port.gauge("dropped_points", self._spool.dropped)
        self._port.gauge("rejected_points", self._rejected)
