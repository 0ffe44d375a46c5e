"""A share's past readings, window by window."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import count
from typing import TypeVar

from thermofuse import Config, Readings
from thermofuse_adapters.background import in_background
from thermofuse_adapters.influxdb.backfill.job import Job
from thermofuse_adapters.influxdb.backfill.plan import history_of
from thermofuse_adapters.influxdb.server import InfluxError, Refused, Server
from thermofuse_adapters.influxdb.source.address import Address
from thermofuse_adapters.influxdb.source.quality import QualityReader
from thermofuse_adapters.influxdb.source.queries import (
    DAY,
    SECOND,
    have_one_type,
    read_page,
    several_series,
)

log = logging.getLogger(__name__)

WINDOW = 50_000  # about this many readings, and at most twice as many
PATIENCE = 120.0  # seconds for which a failed request is tried again
MIN_ROWS = 500  # for each series, however many there are
_Outcome = TypeVar("_Outcome")


def patiently(request: Callable[[], _Outcome]) -> _Outcome:
    """Outlast a restart of the server."""
    deadline = time.monotonic() + PATIENCE
    for failures in count(1):
        try:
            return request()
        except InfluxError as error:
            if isinstance(error, Refused) or time.monotonic() > deadline:
                raise
            if failures == 1:
                log.warning("%s; trying again", error)
            time.sleep(error.pause(failures))
    raise AssertionError("count() has no end")


class History:
    """Iterate it for each window's readings, with the time at which the window ends."""

    def __init__(self, config: Config, servers: Mapping[str, Server], job: Job) -> None:
        self._servers, self._job = servers, job
        self._places = {n: place for n, tag in config.tags.items() if (place := history_of(tag))}
        self._addresses: dict[str, list[Address]] = defaultdict(list)
        for connection, address in self._places.values():
            self._addresses[connection].append(address)
        self._one_type = {
            connection: have_one_type(servers[connection], addresses)
            for connection, addresses in self._addresses.items()
        }
        self._rows = max(WINDOW // len(self._places), MIN_ROWS)
        self._span = DAY
        self._silent = dict(self._places)
        self._several: dict[str, str] = {}
        self._quality = QualityReader()
        self.readings = 0

    def __iter__(self) -> Iterator[tuple[Readings, int]]:
        stop = self._job.start
        coming = in_background(self._read, stop)
        while stop < self._job.stop:
            readings, stop = coming.result()
            if stop < self._job.stop:
                coming = in_background(self._read, stop)
            self.readings += len(readings)
            yield readings, stop

    def warnings(self) -> list[str]:
        """Once it has been read."""
        silent = [
            f"{name}: no point in this range for {a}" for name, (_, a) in self._silent.items()
        ]
        advice = self._quality.advice
        unclear = [f"{name}: {advice[a]}" for name, (_, a) in self._places.items() if a in advice]
        return [*self._several.values(), *unclear, *silent]

    def _read(self, start: int) -> tuple[Readings, int]:
        stop = min(start + self._span, self._job.stop)
        pages = {}
        for connection, addresses in self._addresses.items():
            server, starts = self._servers[connection], dict.fromkeys(addresses, start)
            read = partial(read_page, server, starts, stop, 2 * self._rows, self._quality)
            pages[connection] = patiently(partial(read, one_type=self._one_type[connection]))
            stop = pages[connection].stop
        # Aim under the limit: where one series meets it, the others were read too far in vain.
        most_rows = max(page.most_rows for page in pages.values())
        self._span = min(max((stop - start) * self._rows // max(most_rows, 1), SECOND), DAY)

        series = {}
        for name, (connection, address) in self._places.items():
            times, values, status = pages[connection].readings(address)
            kept = slice(times.searchsorted(stop))
            series[name] = times[kept], values[kept], status[kept]
            if len(times):
                self._silent.pop(name, None)
            if address in pages[connection].several:
                self._several[name] = several_series(name, address)
        return Readings.from_series(series), stop
