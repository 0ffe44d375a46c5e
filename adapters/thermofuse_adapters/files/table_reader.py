"""Reads a table once, from top to bottom, into a spool."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from thermofuse import Status, UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.columns.numbers import Numbers
from thermofuse_adapters.files.columns.roles import Roles, ValueColumn, assign_roles
from thermofuse_adapters.files.columns.sample import Sample
from thermofuse_adapters.files.columns.series import MAX_SERIES, Series, loosely
from thermofuse_adapters.files.formats.delimited import Part
from thermofuse_adapters.files.formats.table import Table, comments
from thermofuse_adapters.files.options import Hints
from thermofuse_adapters.files.read_summary import Tally
from thermofuse_adapters.files.spool import Columns, Spool
from thermofuse_adapters.files.times.columns import TimeColumns, time_columns
from thermofuse_adapters.files.times.parsing import NO_TIME, SECOND
from thermofuse_adapters.files.times.time_axis import Timeline, agrees, counted_time
from thermofuse_adapters.files.times.zones import place_by_order

_SAMPLE_CELLS = 100_000
_SAMPLE_ROWS = 2000
_MAX_HEADERS = 100
_APART = "\x1f"


class Reader:
    """`wanted` names the series to keep, or is empty for all."""

    def __init__(self, table: Table, hints: Hints, wanted: Sequence[str], spool: Spool) -> None:
        if hints.interval is not None and not (
            math.isfinite(hints.interval) and 1e-6 <= hints.interval <= 1e7
        ):
            raise UsageError("--interval: should be a number of seconds, from 1e-6 to 1e7")
        self._table, self._hints, self._spool = table, hints, spool
        self._wanted = loosely(wanted)
        self.series: dict[tuple[str, str], Series] = {}
        self.numeric_columns: set[str] = set()
        self.roles: dict[tuple[str, ...], Roles] = {}
        self.timelines: dict[TimeColumns, Timeline] = {}
        self.tally = Tally()
        self._rows_so_far: Counter[str] = Counter()
        self._repeated_hour: list[Columns] = []

    def read(self) -> None:
        # One part is taken in on a second thread while the next is cut into cells.
        with ThreadPoolExecutor(1) as thread:
            taking = thread.submit(lambda: None)
            for part in self._table.parts():
                taking.result()
                _check_surplus(part)
                taking = thread.submit(self._take, part, self._roles_of(part))
            taking.result()
        if self.tally.newest_first:
            self._spool.reverse()
            self._repeated_hour.reverse()
        if self._repeated_hour:
            series, early, values, status, late = map(
                np.concatenate, zip(*self._repeated_hour, strict=True)
            )
            self._spool.add((series, place_by_order(series, early, late), values, status))
            self.tally.repeated_hour = len(series)

    def _roles_of(self, part: Part) -> Roles:
        header = tuple(part.cells.columns)
        if header not in self.roles:
            if len(self.roles) == _MAX_HEADERS:
                raise UsageError(f"has over {_MAX_HEADERS} different headers, the limit")
            self.roles[header] = self._study(part)
            self._table.plain_numbers = self._plain_numbers(part, self.roles[header])
        return self.roles[header]

    def _plain_numbers(self, part: Part, roles: Roles) -> set[str]:
        """The columns that need not pass through text, which saves a fifth of the reading."""
        if len(self.roles) > 1:
            return set()
        columns = (part.cells[column.name] for column in roles.values)
        return {cells.name for cells in columns if self.numbers.is_plain(cells)}

    def _study(self, part: Part) -> Roles:
        cells = part.cells
        count = max(min(_SAMPLE_CELLS // cells.width, _SAMPLE_ROWS), 20)
        starts = np.linspace(count, len(cells) - count // 20, 10, dtype=int).tolist()
        if len(cells) > 2 * count:
            cells = pl.concat([cells[:count], *(cells[at : at + count // 20] for at in starts)])
        if not self.roles and (probe := self._table.probe()) is not None:
            cells = pl.concat([cells, probe])
        sample = Sample(cells if comments(cells).all() else cells.filter(~comments(cells)))
        clocks = time_columns(sample, self._hints)
        counts = [name for name in sample.names if sample.kinds[name] == "number"]
        if not self.roles:
            self.numbers = Numbers(
                sample.cells.select(sample.cells[name] for name in counts),
                self._table.separator,
                self._hints.decimal,
            )
        others = [name for name in counts if not any(name in time.names for time in clocks)]
        counted = {name: self._as_time(sample, name) for name in others}
        twins = {name: times for name, times in counted.items() if times is not None}
        times = None
        for time in reversed(clocks):
            if time not in self.timelines:
                self.timelines[time] = self._timeline(sample, time, list(twins.values()))
            times = self.timelines[time].peek(time.join(sample.cells))
        agreeing = [name for name, twin in twins.items() if times and agrees(times, twin)]
        return assign_roles(sample, clocks, times and times.values, agreeing, self._hints)

    def _as_time(self, sample: Sample, name: str) -> np.ndarray | None:
        values = sample.text[name].str.replace(",", ".").cast(pl.Float64, strict=False)
        return counted_time(values.to_numpy())

    def _timeline(self, sample: Sample, time: TimeColumns, twins: list[np.ndarray]) -> Timeline:
        def whole() -> Iterator[pl.Series]:
            for part in self._table.parts():
                if set(time.names) <= set(part.cells.columns):
                    yield time.join(part.cells).cast(pl.String)

        label = " ".join(f"{name} {self._table.units.get(name, '')}" for name in time.names)
        cells, notes = time.join(sample.cells), self._table.notes
        return Timeline(cells, time.kind, label, notes, twins, whole, self.numbers, self._hints)

    def _take(self, part: Part, roles: Roles) -> None:
        cells = part.cells
        left_out = np.zeros(len(cells), bool)
        if cells.columns[0] not in roles.identifiers:
            left_out |= comments(cells).to_numpy()
        if part.surplus is not None:
            self.tally.skip("with more cells than the header", part, part.surplus & ~left_out)
            left_out |= part.surplus
        keys = _keys(cells, roles.identifiers)
        if keys is not None:
            # WinCC notes its starts and stops as if they were tags.
            notices = keys.str.starts_with("$RT_").to_numpy()
            self.tally.skip("of notices such as $RT_OFF$", part, notices)
            left_out |= notices
        clocks = dict.fromkeys(column.time for column in roles.values)
        for time in clocks:
            if time is None:
                early = late = self._count_rows(cells, keys, left_out)
            else:
                early, late = self.timelines[time].read(time.join(cells), part.lines)
                if len(clocks) == 1:
                    self.tally.skip_timeless(part, time.join(cells), (early == NO_TIME) & ~left_out)
            kept = ~left_out & (early != NO_TIME)
            columns = [column for column in roles.values if column.time == time]
            if kept.all():
                self._keep(cells, keys, columns, early, late)
            elif kept.any():
                own = None if keys is None else keys.filter(kept)
                self._keep(cells.filter(kept), own, columns, early[kept], late[kept])

    def _count_rows(
        self, cells: pl.DataFrame, keys: pl.Series | None, left_out: np.ndarray
    ) -> np.ndarray:
        """With `--interval`, each series' rows follow one another."""
        filled = pl.DataFrame([_filled(column) for column in cells]).max_horizontal().to_numpy()
        rows = np.flatnonzero(filled & ~left_out)
        times = np.full(len(cells), NO_TIME)
        names = np.full(len(rows), "") if keys is None else keys.to_numpy()[rows]
        for key, own in pl.DataFrame({"key": names, "row": rows}).group_by("key").agg("row").rows():
            counts = self._rows_so_far[key] + np.arange(len(own))
            times[own] = np.round(counts * (self._hints.interval or 0) * SECOND)
            self._rows_so_far[key] += len(own)
        return times

    def _keep(
        self,
        cells: pl.DataFrame,
        keys: pl.Series | None,
        columns: list[ValueColumn],
        early: np.ndarray,
        late: np.ndarray,
    ) -> None:
        found = [
            own for column in columns if (own := self._column(cells, keys, column, len(columns)))
        ]
        if not found:
            return
        self.tally.note_times(
            columns[0].time, early, None if keys is None else found[0][0], early != late
        )
        # Row by row, so that a file in time order needs no sorting.
        series, values, status, present = (np.stack(c, 1).ravel() for c in zip(*found, strict=True))
        readings: Columns = (series, np.repeat(early, len(found)), values, status)
        sound = present & np.isfinite(values)
        self.tally.note_span(
            early if sound.all() else readings[1][sound if sound.any() else present]
        )
        if (twice := early != late).any():
            twice = np.repeat(twice, len(found)) & present
            self._repeated_hour.append(
                self._picked((*readings, np.repeat(late, len(found))), twice)
            )
            present &= ~twice
        self._spool.add(self._picked(readings, present))

    def _picked(self, readings: Columns, mask: np.ndarray) -> Columns:
        if not mask.all():
            readings = tuple(column[mask] for column in readings)
        return tuple(column[::-1] for column in readings) if self.tally.newest_first else readings

    def _column(
        self, cells: pl.DataFrame, keys: pl.Series | None, column: ValueColumn, beside: int
    ) -> Columns | None:
        """Each row's series, value and status, and whether it is a reading."""
        own, index = self._series_of(cells, keys, column)
        if not any(one.wanted for one in own):
            if keys is not None and self.numbers.read(cells[column.name].head(200)).count():
                self.numeric_columns.add(column.name)
            return None
        values = self.numbers.read(cells[column.name]).to_numpy()
        sound = np.isfinite(values)
        # In a long file the row itself is the reading.
        present = sound if sound.all() else _filled(cells[column.name]).to_numpy()
        present = present | (keys is not None and beside == 1)
        if not all(one.wanted for one in own):
            present &= np.array([one.wanted for one in own])[index]
        status = np.where(sound, np.uint8(Status.GOOD), np.uint8(Status.BAD))
        if column.quality and sound.any():
            status[sound & present] = column.quality.read(
                cells[column.quality.name].filter(sound & present)
            )
        if sound.any():
            self.numeric_columns.add(column.name)
        counts = [_count(index, mask, len(own)) for mask in (present, sound & present)]
        for one, readings, numbers in zip(own, *counts, strict=True):
            one.readings, one.numbers = one.readings + readings, one.numbers + numbers
            one.unit = one.unit or self.numbers.unit(column.name)
        return np.array([one.number for one in own], np.int32).take(index), values, status, present

    def _series_of(
        self, cells: pl.DataFrame, keys: pl.Series | None, column: ValueColumn
    ) -> tuple[list[Series], np.ndarray]:
        """The series that a column holds, and each row's index into them."""
        if column.unit:
            units = cells[column.unit].str.strip_chars().replace("", None)
            both = pl.DataFrame({"key": "" if keys is None else keys, "unit": units})
            unit = pl.col("unit").forward_fill().backward_fill().over("key").fill_null("")
            keys = both.select(pl.col("key") + _APART + unit).to_series()
        if keys is None:
            return [self._series(column, "")], np.zeros(len(cells), np.intp)
        distinct = keys.unique(maintain_order=True)
        own = [self._series(column, key) for key in distinct]
        return own, keys.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.intp)

    def _series(self, column: ValueColumn, key: str) -> Series:
        parts = [part.strip() for part in key.replace("\xa0", " ").split(_APART)]
        written = parts.pop() if column.unit else ""
        unit = labels.stated_unit(written)
        identity = (_APART.join([*parts, unit.name if unit else ""]), column.name)
        if identity not in self.series:
            if len(self.series) == MAX_SERIES:
                raise UsageError(
                    f"has more than {MAX_SERIES:,} series, the limit: split it, or check which "
                    "columns name them with --name-column"
                )
            short, own_unit = labels.name_and_unit(column.name)
            if any(labels.is_lettered(column.name, header) for header in self.roles):
                short, own_unit = column.name, None
            in_names = (labels.name_and_unit(part)[1] for part in parts if "°" in part)
            unit = unit or labels.stated_unit(self._table.units.get(column.name, ""))
            unit = unit or own_unit or next(filter(None, in_names), None)
            one = self.series[identity] = Series(
                len(self.series), tuple(parts), column.name, short, unit
            )
            one.wanted = not self._wanted or one.answers_to(self._wanted)
        return self.series[identity]


def _check_surplus(part: Part) -> None:
    """Refuse a table whose rows do not fit its header: which number is whose would be a guess."""
    if part.surplus is not None and part.surplus.sum() > len(part.lines) / 5:
        raise UsageError(
            f"line {part.lines[part.surplus][0]} has more numbers than the header has names: "
            "name every column, quote decimal commas, or give --header-line or --separator"
        )


def _count(index: np.ndarray, mask: np.ndarray, length: int) -> list[int]:
    if length == 1:
        return [int(np.count_nonzero(mask))]
    return [int(count) for count in np.bincount(index[mask], minlength=length)]


def _keys(cells: pl.DataFrame, identifiers: list[str]) -> pl.Series | None:
    keys = None
    for name in identifiers:
        part = cells[name].cast(pl.String).fill_null("")
        keys = part if keys is None else keys + _APART + part
    return keys


def _filled(cells: pl.Series) -> pl.Series:
    if cells.dtype != pl.String:
        return cells.is_not_null()
    return (cells.str.strip_chars().str.len_bytes() > 0).fill_null(False)
