"""From the JSON answer of a query to columns.

CSV would be simpler, but 1.6 leaves errors out of it, so that a failure would look like no data.
"""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from thermofuse_adapters.influxdb.server import InfluxError, Refused, Server, TooWide, is_too_wide

_VALUES = b'"values":[['  # within a string its quotes would be escaped
_LARGE = 20_000  # bytes from which Polars beats the json module
_LASTING = ("not found", "authoriz", "error parsing", "limit ex")


class Series(NamedTuple):
    """A run of rows of one series."""

    tags: dict[str, str]
    time: np.ndarray
    fields: Sequence[Sequence[Any] | pl.Series]

    @property
    def key(self) -> frozenset[tuple[str, str]]:
        """The same for every run of the series."""
        return frozenset(self.tags.items())

    def values(self, field: int) -> tuple[np.ndarray, np.ndarray | None]:
        """A field as numbers, and which rows have it unless all do."""
        column = self.fields[field]
        return _from_column(column) if isinstance(column, pl.Series) else _from_list(column)

    def cells(self, field: int) -> Sequence[Any] | None:
        """A field as it is stored. None if no row has it."""
        column = self.fields[field] if field < len(self.fields) else ()
        if isinstance(column, pl.Series):
            return column.to_list() if column.count() else None
        return column if column.count(None) < len(column) else None

    def merged(self, count: int) -> "Series":
        """Its first `count` fields. Further columns are the same fields in other types."""
        fields = list(self.fields[:count])
        for number, other in enumerate(self.fields[count:]):
            # Columns that Polars has read hold numbers only.
            if not isinstance(other, pl.Series) and other.count(None) < len(other):
                pairs = zip(fields[number % count], other, strict=True)
                fields[number % count] = [one if one is not None else two for one, two in pairs]
        return self._replace(fields=fields)


def parse_answer(answer: bytes, server: Server) -> list[Series]:
    """A chunked answer has a JSON document on each line. Raise `InfluxError`."""
    found: list[Series] = []
    complete = not answer
    try:
        for line in filter(bytes.strip, answer.split(b"\n")):
            document, table = _split(line)
            for result in [document] if "error" in document else document["results"] or [{}]:
                if said := result.get("error"):
                    kind = Refused if any(word in said for word in _LASTING) else InfluxError
                    kind = TooWide if is_too_wide(said) else kind
                    raise kind(f"{server.settings.url}: {server.explain(said)}")
                found.extend(_series(result, table))
                complete = not result.get("partial")
    except (ValueError, TypeError, AttributeError, LookupError):
        raise InfluxError(
            f"{server.settings.url} did not answer a query as InfluxDB does"
        ) from None
    if not complete:
        raise InfluxError(f"{server.settings.url} cut its answer to a query short")
    return found


def parse_field_keys(answer: bytes) -> list[str]:
    """A field's name once for each type that it has. Empty if the answer is of another kind."""
    try:
        results = (json.loads(line)["results"][0] for line in answer.splitlines())
        return [name for each in results for name, _ in each["series"][0]["values"]]
    except (ValueError, TypeError, LookupError):
        return []


def _split(line: bytes) -> tuple[Any, pl.DataFrame | None]:
    """One long list of plain numbers is cut out of the document, and read as CSV."""
    start, stop = line.find(_VALUES) + len(_VALUES), line.rfind(b"]]")
    if start < len(_VALUES) or stop - start < _LARGE or line.find(b'"', start, stop) >= 0:
        return json.loads(line), None
    fields = line.count(b",", start, line.index(b"]", start))
    schema = {"time": pl.Int64} | {str(number): pl.Float64 for number in range(fields)}
    rows = line[start:stop].replace(b"],[", b"\n")
    try:
        table = pl.read_csv(rows, has_header=False, schema=schema, null_values="null")
    except pl.exceptions.PolarsError:  # true and false
        return json.loads(line), None
    return json.loads(line[:start] + line[stop:]), table


def _series(result: Any, table: pl.DataFrame | None) -> Iterator[Series]:
    for series in result.get("series") or ():
        if not series.get("values"):
            continue
        if table is None:
            time, *fields = zip(*series["values"], strict=True)
            yield Series(series.get("tags") or {}, np.array(time, np.int64), fields)
        else:
            columns = table.get_columns()[1:]
            yield Series(series.get("tags") or {}, table["time"].to_numpy(), columns)


def _from_column(column: pl.Series) -> tuple[np.ndarray, np.ndarray | None]:
    return column.to_numpy(), column.is_not_null().to_numpy() if column.has_nulls() else None


def _from_list(values: Sequence[Any]) -> tuple[np.ndarray, np.ndarray | None]:
    present = np.array([value is not None for value in values]) if None in values else None
    try:
        return np.array(values, np.float64), present
    except ValueError:
        return np.array([_number(value) for value in values]), present


def _number(value: Any) -> float:
    """Text such as `I/O Timeout` is a bad reading."""
    try:
        return float(value)
    except (ValueError, TypeError):
        return math.nan
