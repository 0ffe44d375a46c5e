"""Reads many series together with InfluxQL, which every version speaks."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from urllib.parse import urlencode

import numpy as np

from thermofuse import Status
from thermofuse_adapters.influxdb.dialect import Dialect
from thermofuse_adapters.influxdb.server import InfluxError, Server, TooWide
from thermofuse_adapters.influxdb.source.address import Address
from thermofuse_adapters.influxdb.source.quality import QualityReader
from thermofuse_adapters.influxdb.source.responses import Series, parse_answer, parse_field_keys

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
    uncertain: dict[Address, np.ndarray] = field(default_factory=dict)  # times

    def readings(self, address: Address) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """An address's times, values and statuses."""
        times, values = self.points.get(address, (np.empty(0, np.int64), np.empty(0)))
        status = np.full(len(times), Status.GOOD, np.uint8)
        if address in self.uncertain:
            status[np.isin(times, self.uncertain[address])] = Status.UNCERTAIN
        status[np.isnan(values)] = Status.BAD
        return times, values, status


def read_page(
    server: Server,
    starts: Mapping[Address, int],
    stop: int,
    limit: int,
    quality: QualityReader | None = None,
    slack: Mapping[Address, int] | None = None,
    one_type: bool = False,
) -> Page:
    """Read from each address's start until `stop`, or until a series has given `limit` rows, or
    as far as the server reads at once.

    Without `quality`, only the values are read. `slack` is how long before its start an address
    may be read in vain, in order to share a query. `one_type` is what `have_one_type` has said.
    """
    first = min(starts.values())
    while True:
        if server.longest_span:
            stop = min(stop, first + server.longest_span)
        try:
            return _read(server, starts, stop, limit, quality, slack or {}, one_type)
        except TooWide:
            if stop - first <= _MIN_SPAN:
                raise
            server.longest_span = min((stop - first) // 2, DAY)


def have_one_type(server: Server, addresses: Collection[Address]) -> bool:
    """Whether the server shows that none of their fields has changed its type so far.

    To ask for every type costs the server and the reader half as much again. It is never wrong,
    so a failure here is a no.
    """
    try:
        if not server.dialect().types_vary:
            return True
        types = {
            name: Counter(parse_field_keys(_ask(server, f"SHOW FIELD KEYS FROM {_quoted(name)}")))
            for name in {address.measurement for address in addresses}
        }
    except InfluxError:
        return False
    return all(
        types[a.measurement][a.field] == 1 and types[a.measurement][a.quality_field] <= 1
        for a in addresses
    )


def _read(
    server: Server,
    starts: Mapping[Address, int],
    stop: int,
    limit: int,
    quality: QualityReader | None,
    slack: Mapping[Address, int],
    one_type: bool,
) -> Page:
    page, dialect = Page(stop), server.dialect()
    found: dict[Address, _Found] = defaultdict(_Found)
    for batch in _batches(starts, slack):
        fields = sorted({address.field for address in batch})
        fields += sorted(
            {a.quality_field for a in batch if quality and a.quality_field} - {*fields}
        )
        start = min(starts[address] for address in batch)
        if start >= page.stop:
            continue
        types = ["field"]
        crosses_shards = start // _SHARD_GRID != (page.stop - 1) // _SHARD_GRID
        if dialect.types_vary and crosses_shards and not one_type:
            types += "string", "boolean"  # or numbers in one shard would hide these in the next
        columns = [f"{_quoted(name)}::{kind}" for kind in types for name in fields]
        rows: Counter[object] = Counter()
        matcher = _Matcher(batch)
        for answered in query(server, *_select(dialect, batch, columns, start, page.stop, limit)):
            series = answered.merged(len(fields))
            rows[series.key] += len(series.time)
            page.most_rows = max(page.most_rows, rows[series.key])
            if rows[series.key] >= limit:
                page.stop = min(page.stop, int(series.time[-1]) + 1)
            for address in matcher.addresses(series.tags):
                found[address].add(address, series, fields, quality)
    for address, own in found.items():
        own.put_on(page, address, starts[address])
    return page


class _Found:
    """The rows of all the series that match one address."""

    def __init__(self) -> None:
        self._parts: dict[object, list[Points]] = defaultdict(list)  # by the series' key
        self._own: set[object] = set()  # the series that are known to be the address's
        self._uncertain: list[np.ndarray] = []

    def add(
        self, address: Address, series: Series, fields: list[str], quality: QualityReader | None
    ) -> None:
        values, kept = series.values(fields.index(address.field))
        has_values = kept is None or kept.any()
        if has_values or _names_alone(address, series.tags):
            self._own.add(series.key)
        if quality and address.quality_field:
            if cells := series.cells(fields.index(address.quality_field)):
                status = quality.statuses(address, series.time, cells)
                values = np.where(status == Status.BAD, np.nan, values)
                # With a bad status Telegraf may store no value at all.
                kept = (True if kept is None else kept) | (status == Status.BAD)
                self._uncertain.append(series.time[kept & (status == Status.UNCERTAIN)])
            elif has_values:
                quality.miss(address)
        chosen = slice(None) if kept is None else kept
        self._parts[series.key].append((series.time[chosen], values[chosen]))

    def put_on(self, page: Page, address: Address, start: int) -> None:
        by_series = [parts for key, parts in self._parts.items() if key in self._own]
        if not by_series:
            return
        count = sum(any(len(time) for time, _ in parts) for parts in by_series)
        if count > 1:
            page.several.add(address)
        time, value = _joined([part for parts in by_series for part in parts], count)
        first, last = time.searchsorted((start, page.stop))
        if last > first:
            page.points[address] = time[first:last], value[first:last]
        if self._uncertain:
            page.uncertain[address] = np.concatenate(self._uncertain)


def query(server: Server, statement: str, values: Mapping[str, str]) -> list[Series]:
    return parse_answer(_ask(server, statement, values), server)


def _ask(server: Server, statement: str, values: Mapping[str, str] | None = None) -> bytes:
    form = {"q": statement} | ({"params": json.dumps(values)} if values else {})
    _, answer = server.post(
        "/query",
        server.dialect().database(server.settings.bucket) | {"epoch": "ns", "chunked": "true"},
        urlencode(form).encode(),
        # With a charset, the client passes the body on as it is.
        "application/x-www-form-urlencoded; charset=utf-8",
    )
    return answer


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
    columns: Sequence[str],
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
    selected = f"SELECT {', '.join(columns)} FROM {_quoted(batch[0].measurement)}"
    return f"{selected} WHERE {where} GROUP BY * LIMIT {limit}", values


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
