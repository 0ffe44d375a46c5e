"""Reads many series together with InfluxQL, which every version speaks."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from urllib.parse import urlencode

import numpy as np

from thermofuse import Status
from thermofuse_adapters.influxdb.dialect import Dialect
from thermofuse_adapters.influxdb.server import Server, TooWide
from thermofuse_adapters.influxdb.source.address import Address
from thermofuse_adapters.influxdb.source.quality import QualityReader
from thermofuse_adapters.influxdb.source.responses import Series, parse_answer

SECOND = 10**9
DAY = 86_400 * SECOND  # the longest span that is asked for while reading
MAX_ADDRESSES = 100  # in one query
_NEAR = 60 * SECOND  # addresses whose starts are this near share a query
_MIN_SPAN = 60 * SECOND
_SHARD_GRID = 900 * SECOND  # shards last an hour or more, and begin at round times

Points = tuple[np.ndarray, np.ndarray]
"""Times, rising, and values. A value that is not a number, or whose quality is bad, is NaN."""


@dataclass
class Page:
    """Every point before `stop`, by address. An address with none is left out."""

    stop: int
    points: dict[Address, Points] = field(default_factory=dict)
    most_rows: int = 0  # of any one series
    several: set[Address] = field(default_factory=set)  # those that match more than one series
    uncertain: dict[Address, list[np.ndarray]] = field(default_factory=dict)  # times

    def readings(self, address: Address) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """An address's times, values and statuses."""
        times, values = self.points.get(address, (np.empty(0, np.int64), np.empty(0)))
        status = np.full(len(times), Status.GOOD)
        if address in self.uncertain:
            status[np.isin(times, np.concatenate(self.uncertain[address]))] = Status.UNCERTAIN
        status[np.isnan(values)] = Status.BAD
        return times, values, status


def read_page(
    server: Server,
    starts: Mapping[Address, int],
    stop: int,
    limit: int,
    quality: QualityReader | None = None,
    slack: Mapping[Address, int] | None = None,
) -> Page:
    """Read from each address's start until `stop`, or until a series has given `limit` rows, or
    as far as the server reads at once.

    Without `quality`, only the values are read. `slack` is how long before its start an address
    may be read in vain, in order to share a query.
    """
    first = min(starts.values())
    while True:
        if server.longest_span:
            stop = min(stop, first + server.longest_span)
        try:
            return _read(server, starts, stop, limit, quality, slack or {})
        except TooWide:
            if stop - first <= _MIN_SPAN:
                raise
            server.longest_span = min((stop - first) // 2, DAY)


def _read(
    server: Server,
    starts: Mapping[Address, int],
    stop: int,
    limit: int,
    quality: QualityReader | None,
    slack: Mapping[Address, int],
) -> Page:
    page, dialect = Page(stop), server.dialect()
    found: dict[Address, dict[object, list[Points]]] = defaultdict(lambda: defaultdict(list))
    owners: set[tuple[Address, object]] = set()  # the series that are known to be an address's
    for batch in _batches(starts, slack):
        fields = sorted({address.field for address in batch})
        fields += sorted(
            {a.quality_field for a in batch if quality and a.quality_field} - {*fields}
        )
        start = min(starts[address] for address in batch)
        if start >= page.stop:
            continue
        rows: dict[object, int] = defaultdict(int)
        matcher = _Matcher(batch)
        for columns in query(server, *_select(dialect, batch, fields, start, page.stop, limit)):
            series = columns.merged(len(fields))
            key = tuple(sorted(series.tags.items()))
            rows[key] += len(series.time)
            page.most_rows = max(page.most_rows, rows[key])
            if rows[key] >= limit:
                page.stop = min(page.stop, int(series.time[-1]) + 1)
            for address in matcher.addresses(series.tags):
                values, kept = series.values(fields.index(address.field))
                has_values = kept is None or kept.any()
                if has_values or _names_alone(address, series.tags):
                    owners.add((address, key))
                if quality and address.quality_field:
                    if cells := series.cells(fields.index(address.quality_field)):
                        status = quality.statuses(address, series.time, cells)
                        values = np.where(status == Status.BAD, np.nan, values)
                        # With a bad status Telegraf may store no value at all.
                        kept = (True if kept is None else kept) | (status == Status.BAD)
                        doubted = series.time[kept & (status == Status.UNCERTAIN)]
                        page.uncertain.setdefault(address, []).append(doubted)
                    elif has_values:
                        quality.miss(address)
                chosen = slice(None) if kept is None else kept
                found[address][key].append((series.time[chosen], values[chosen]))
    for address, all_series in found.items():
        by_series = {key: parts for key, parts in all_series.items() if (address, key) in owners}
        if not by_series:
            continue
        keys = [key for key, parts in by_series.items() if any(len(time) for time, _ in parts)]
        if len(keys) > 1:
            page.several.add(address)
        time, value = _joined([part for parts in by_series.values() for part in parts], len(keys))
        first, last = time.searchsorted((starts[address], page.stop))
        if last > first:
            page.points[address] = time[first:last], value[first:last]
    return page


def query(server: Server, statement: str, values: Mapping[str, str]) -> list[Series]:
    form = {"q": statement} | ({"params": json.dumps(values)} if values else {})
    _, answer = server.post(
        "/query",
        server.dialect().database(server.settings.bucket) | {"epoch": "ns", "chunked": "true"},
        urlencode(form).encode(),
        # With a charset, the client passes the body on as it is.
        "application/x-www-form-urlencoded; charset=utf-8",
    )
    return parse_answer(answer, server)


def several_series(tag: str, address: Address) -> str:
    """What to tell a user of an address that is in `Page.several`."""
    return f"{tag}: {address} matches several series, which are read as one: add `tags` to pick one"


def _names_alone(address: Address, tags: Mapping[str, str]) -> bool:
    """Whether it can match no other sensor's series. Telegraf puts the node's id into `id`."""
    named = dict(address.tags)
    return "id" in named or all(key in named for key, value in tags.items() if value)


def _batches(
    starts: Mapping[Address, int], slack: Mapping[Address, int]
) -> Iterator[list[Address]]:
    """A query has one measurement and one span of time."""
    ordered = sorted(starts, key=lambda address: (address.measurement, starts[address]))
    for _, addresses in groupby(ordered, lambda address: address.measurement):
        batch: list[Address] = []
        for address in addresses:
            earliest = starts[address] - max(slack.get(address, 0), _NEAR)
            if batch and (len(batch) == MAX_ADDRESSES or starts[batch[0]] < earliest):
                yield batch
                batch = []
            batch.append(address)
        yield batch


def _select(
    dialect: Dialect,
    batch: Sequence[Address],
    fields: Sequence[str],
    start: int,
    stop: int,
    limit: int,
) -> tuple[str, dict[str, str]]:
    """Users' names are quoted, and their values are bound or quoted."""
    values: dict[str, str] = {}

    def equals(key: str, value: str) -> str:
        if not dialect.binds_values:
            return f"{_quoted(key)}::tag = " + _quoted(value, "'")
        values[name := f"v{len(values)}"] = value
        return f"{_quoted(key)}::tag = ${name}"

    where = f"time >= {start} AND time < {stop}"
    if all(choices := dict.fromkeys(address.tags for address in batch)):
        each = (" AND ".join(equals(*tag) for tag in tags) for tags in choices)
        where += f" AND (({') OR ('.join(each)}))"
    types = ["field"]
    if dialect.types_vary and start // _SHARD_GRID != (stop - 1) // _SHARD_GRID:
        types += "string", "boolean"  # or numbers in one shard would hide these in the next
    columns = ", ".join(f"{_quoted(name)}::{kind}" for kind in types for name in fields)
    source = _quoted(batch[0].measurement)
    return f"SELECT {columns} FROM {source} WHERE {where} GROUP BY * LIMIT {limit}", values


def _quoted(text: str, quote: str = '"') -> str:
    escaped = text.replace("\\", "\\\\").replace(quote, f"\\{quote}").replace("\n", "\\n")
    return quote + escaped + quote


class _Matcher:
    """Finds the addresses that a series belongs to."""

    def __init__(self, addresses: Iterable[Address]) -> None:
        self._by_tags: dict[tuple[tuple[str, str], ...], list[Address]] = defaultdict(list)
        for address in addresses:
            self._by_tags[address.tags].append(address)
        self._key_sets = {tuple(key for key, _ in tags) for tags in self._by_tags}

    def addresses(self, tags: Mapping[str, str]) -> Iterator[Address]:
        for keys in self._key_sets:
            yield from self._by_tags.get(tuple((key, tags.get(key) or "") for key in keys), ())


def _joined(parts: Sequence[Points], series: int) -> Points:
    if len(parts) == 1:
        return parts[0]
    time, value = (np.concatenate(column) for column in zip(*parts, strict=True))
    if series <= 1:
        return time, value
    # Where series differ at one time, nothing shows which is the sensor: that reading is bad.
    order = np.argsort(time)
    time, firsts = np.unique(time[order], return_index=True)
    low, high = (bound.reduceat(value[order], firsts) for bound in (np.minimum, np.maximum))
    return time, np.where(low == high, low, np.nan)
