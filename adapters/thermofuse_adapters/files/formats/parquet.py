"""A Parquet table, part by part."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.formats.delimited import Part
from thermofuse_adapters.files.formats.header import check_width, distinct
from thermofuse_adapters.files.read_summary import listed

_PART_CELLS = 2**20
_PROBES = 8
_PROBE_ROWS = 200


class Parquet:
    """Numbers and times keep their types. Nested and binary columns are left out."""

    separator = ""

    def __init__(self, path: Path) -> None:
        self.units: dict[str, str] = {}
        self.notes: list[list[str]] = []
        self.remarks: list[str] = []
        self.plain_numbers: set[str] = set()
        with _refusing_damage():
            self._scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
            width = len(schema := self._scan.collect_schema())
            self._height: int = self._scan.select(pl.len()).collect().item()
        check_width(width)
        if nested := [name for name, dtype in schema.items() if _is_nested(dtype)]:
            self.remarks.append(f"left out {listed(nested)} (nested or binary)")
        if not (width and self._height):
            raise UsageError("has no rows of readings")
        self._step = _PART_CELLS // width

    def parts(self) -> Iterator[Part]:
        for start in range(0, self._height, self._step):
            cells = self._rows(start, self._step)
            yield Part(cells, np.arange(len(cells)) + start + 1)

    def probe(self) -> pl.DataFrame | None:
        if self._height <= self._step + _PROBE_ROWS:
            return None
        starts = np.linspace(self._step, self._height - _PROBE_ROWS, _PROBES, dtype=int)
        return pl.concat(self._rows(start, _PROBE_ROWS) for start in starts.tolist())

    def _rows(self, start: int, count: int) -> pl.DataFrame:
        with _refusing_damage():
            cells = self._scan.slice(start, count).collect()
            columns = zip(distinct(cells.columns), cells.get_columns(), strict=True)
            return pl.DataFrame({name: _plain(column) for name, column in columns})


def _is_nested(dtype: pl.DataType) -> bool:
    return dtype.is_nested() or dtype in (pl.Binary, pl.Object)


def _plain(column: pl.Series) -> pl.Series:
    if _is_nested(column.dtype):
        return pl.repeat(None, len(column), dtype=pl.String, eager=True)
    if column.dtype == pl.Duration:
        return (column.dt.total_microseconds() / 1e6).cast(pl.String) + " s"
    if column.dtype == pl.Time:
        return column.dt.to_string("%T%.f")
    kept = column.dtype.is_numeric() or column.dtype == pl.Datetime
    return column if kept else column.cast(pl.String)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise UsageError(f"is a damaged Parquet file ({cause}): export it again") from None
