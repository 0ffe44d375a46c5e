"""One share's backfill: reading, computing and writing, all three at once.

A filter's state cannot be saved exactly, so a resumed share is computed from the start again.
Only the writing, which is most of the work, is skipped.
"""

import threading
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from functools import partial
from pathlib import Path

import numpy as np

from thermofuse import Config, Estimates, Graph, load_config
from thermofuse_adapters.background import in_background
from thermofuse_adapters.influxdb.backfill.history import History, patiently
from thermofuse_adapters.influxdb.backfill.job import Progress, Report, Share
from thermofuse_adapters.influxdb.backfill.plan import settings_of, sources_of
from thermofuse_adapters.influxdb.backfill.smoothing import smoothed
from thermofuse_adapters.influxdb.feedback_loops import targets_of
from thermofuse_adapters.influxdb.server import Server
from thermofuse_adapters.influxdb.sink.line_protocol import LineFormat
from thermofuse_adapters.influxdb.sink.writer import Rejected, Writer

WRITES_AT_ONCE = 3
_LOADING = threading.Lock()  # a Dask worker's threads would import `plugin_dirs` together


def work(share: Share, report: Report) -> Progress:
    """Report each time that all results up to some time are written, and return the totals."""
    with _LOADING:
        config = load_config(share.document, folder=Path(share.folder))
    connections = {*sources_of(config), *targets_of(config)}
    servers = {name: Server(settings_of(config, name)) for name in connections}
    try:
        history = History(config, servers, share.job)
        output = _Output(config, servers, share, report)
        for estimates, stop in _estimates(config, history, share):
            if stop > share.done_until:
                output.write(estimates.where(estimates.rows["time"] >= share.done_until))
            output.mark(max(stop, share.done_until), history.readings)
        output.mark(share.job.stop, history.readings)
        totals = output.finish()
        return totals._replace(warnings=(*history.warnings(), *totals.warnings))
    finally:
        for server in servers.values():
            server.close()


def _estimates(config: Config, history: History, share: Share) -> Iterator[tuple[Estimates, int]]:
    if share.job.smooth:
        return smoothed(config, history, share.job.start, share.done_until)
    graph = Graph(config)
    return ((graph.feed(readings), stop) for readings, stop in history)


class _Output:
    """Keeps a few writes under way, and reports a mark once all before it have ended."""

    def __init__(
        self, config: Config, servers: Mapping[str, Server], share: Share, report: Report
    ) -> None:
        self._dry_run, self._report = share.job.dry_run, report
        self._targets = [
            (
                np.array([tag in names for tag in config.tags]),
                LineFormat(servers[name].settings),
                Writer(servers[name]),
            )
            for name, names in targets_of(config).items()
        ]
        self._queue: deque[Future[list[Rejected]] | tuple[int, int, int]] = deque()
        self._writes = self._points = 0
        self._totals = Progress(share.number, share.done_until)

    def write(self, estimates: Estimates) -> None:
        for wanted, line_format, writer in self._targets:
            for lines, points in line_format.batches(
                [estimates.where(wanted[estimates.rows["tag"]])]
            ):
                self._points += points
                if not self._dry_run:
                    self._settle(WRITES_AT_ONCE - 1)
                    self._queue.append(in_background(patiently, partial(writer.write, lines)))
                    self._writes += 1

    def mark(self, until: int, readings: int) -> None:
        self._queue.append((until, readings, self._points))
        self._settle(WRITES_AT_ONCE)

    def finish(self) -> Progress:
        self._settle(0)
        return self._totals

    def _settle(self, most_writes: int) -> None:
        while self._queue:
            entry, totals = self._queue[0], self._totals
            if isinstance(entry, tuple):
                until, readings, points = entry
                self._totals = totals._replace(done_until=until, readings=readings, points=points)
                self._report(self._totals)
            elif entry.done() or self._writes > most_writes:
                self._writes -= 1
                if rejected := entry.result():
                    count = totals.rejected + sum(each.points for each in rejected)
                    warnings = totals.warnings or (rejected[0].why,)
                    self._totals = totals._replace(rejected=count, warnings=warnings)
            else:
                return
            self._queue.popleft()
