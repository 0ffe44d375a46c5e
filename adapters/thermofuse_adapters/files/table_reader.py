"""Reads a table once, from top to bottom, into a spool."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import polars as pl

from thermofuse import Status, UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.columns.numbers import Numbers
from thermofuse_adapters.files.columns.quality_series import names_a_quality, statuses_of
from thermofuse_adapters.files.columns.roles import Roles, ValueColumn, assign_roles
from thermofuse_adapters.files.columns.sample import Sample
from thermofuse_adapters.files.columns.series import MAX_SERIES, Series
from thermofuse_adapters.files.formats import preamble
from thermofuse_adapters.files.formats.delimited import Part, comments
from thermofuse_adapters.files.formats.header import NoTable
from thermofuse_adapters.files.formats.table import Table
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
_ANNOTATIONS = ["#group", "#datatype", "#default"]
_MAX_SURPLUS = 0.2  # of the rows, which may have more cells than the header
_APART = "\x1f"


@dataclass
class Contents:
    """What the readers of a file's sheets gather. `wanted` is empty to keep every series."""

    spool: Spool
    wanted: set[str]
    series: list[Series] = field(default_factory=list)
    numeric_columns: set[str] = field(default_factory=set)
    tally: Tally = field(default_factory=Tally)
    repeated_hour: list[Columns] = field(default_factory=list)

    def finish(self) -> None:
        if self.tally.newest_first:
            self.spool.reverse()
            self.repeated_hour.reverse()
        if self.repeated_hour:
            series, early, values, status, late = map(
                np.concatenate, zip(*self.repeated_hour, strict=True)
            )
            self.spool.add((series, place_by_order(series, early, late), values, status))
            self.tally.repeated_hour = len(series)
        self.tally.check()


class Reader:
    """Of one table. Making it studies the table's start, and adds nothing to `contents` yet."""

    def __init__(self, table: Table, sheet: str, hints: Hints, contents: Contents) -> None:
        self._table, self._hints, self._contents = table, hints, contents
        self.sheet, self.remarks, self.tally = sheet, table.remarks, contents.tally
        self.roles: dict[tuple[str, ...], Roles] = {}
        self.timelines: dict[TimeColumns, Timeline] = {}
        self._known: dict[tuple[str, str], Series] = {}
        self._rows_so_far: Counter[str] = Counter()
        self._unit = preamble.unit_of(table.notes)
        self._codes = preamble.codes_of(table.notes)
        parts = table.parts()
        if (first := next(parts, None)) is None:
            raise NoTable("has no rows of readings")
        first.check_surplus(hints, _MAX_SURPLUS)
        self._roles_of(first)
        self._parts = chain(iter([first]), parts)

    def read(self) -> None:
        self.tally.sheet = self.sheet
        # One part is taken in on a second thread while the next is cut into cells.
        with ThreadPoolExecutor(1) as thread:
            taking = thread.submit(lambda: None)
            for part in self._parts:
                taking.result()
                part.check_surplus(self._hints, _MAX_SURPLUS)
                taking = thread.submit(self._take, part, self._roles_of(part))
            taking.result()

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
                self._hints,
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
            if left_out.any():
                notes = cells.to_series().is_in(_ANNOTATIONS).fill_null(False).to_numpy()
                self.tally.skip("of comment", part, left_out & ~notes)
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
                own_names = [*time.names, *(c.name for c in roles.values if c.time == time)]
                own_part = part if len(clocks) == 1 else Part(cells[own_names], part.lines)
                self.tally.skip_timeless(own_part, time.join(cells), (early == NO_TIME) & ~left_out)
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
            (self.sheet, columns[0].time),
            early,
            None if keys is None else found[0][0],
            early != late,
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
            self._contents.repeated_hour.append(
                self._picked((*readings, np.repeat(late, len(found))), twice)
            )
            present &= ~twice
        self._contents.spool.add(self._picked(readings, present))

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
                self._contents.numeric_columns.add(column.name)
            return None
        values = self.numbers.read(cells[column.name]).to_numpy()
        if self._codes:
            values = np.where(np.isin(values, self._codes), np.nan, values)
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
        if any(one.is_quality for one in own):
            worded = np.array([one.is_quality for one in own])[index] & present & ~sound
            status[worded] = statuses_of(cells[column.name].filter(worded), self._hints)
        if sound.any():
            self._contents.numeric_columns.add(column.name)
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
        if identity not in self._known:
            if len(every := self._contents.series) == MAX_SERIES:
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
            one = self._known[identity] = Series(
                len(every), tuple(parts), column.name, short, unit or self._unit, sheet=self.sheet
            )
            every.append(one)
            one.is_quality = names_a_quality(one)
            if (wanted := self._contents.wanted) and not one.is_quality:
                one.wanted = one.answers_to(wanted)
                key_in_sheet = (self.sheet, *parts)
                if not one.wanted and replace(one, key=key_in_sheet).answers_to(wanted):
                    one.wanted, one.key = True, key_in_sheet
        return self._known[identity]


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
