"""Reads a table once, from top to bottom, into a spool."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import numpy as np
import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.columns.numbers import Numbers
from thermofuse_adapters.files.columns.roles import Roles, ValueColumn, assign_roles
from thermofuse_adapters.files.columns.sample import Sample
from thermofuse_adapters.files.contents import Contents
from thermofuse_adapters.files.formats.delimited import Part, comments
from thermofuse_adapters.files.formats.header import NoTable
from thermofuse_adapters.files.formats.table import Table
from thermofuse_adapters.files.options import Hints
from thermofuse_adapters.files.spool import Columns
from thermofuse_adapters.files.times.columns import TimeColumns, time_columns
from thermofuse_adapters.files.times.counts import agrees, counted_time
from thermofuse_adapters.files.times.parsing import NO_TIME, SECOND
from thermofuse_adapters.files.times.time_axis import Timeline
from thermofuse_adapters.files.value_reader import ValueReader, filled, keys_of

_SAMPLE_CELLS = 100_000
_SAMPLE_ROWS = 2000
_MAX_HEADERS = 100
_ANNOTATIONS = ["#group", "#datatype", "#default"]
_MAX_SURPLUS = 0.2  # of the rows, which may have more cells than the header


class Reader:
    """Of one table. Making it studies the table's start, and adds nothing to `contents` yet."""

    def __init__(self, table: Table, sheet: str, hints: Hints, contents: Contents) -> None:
        self._table, self._hints, self._contents = table, hints, contents
        self.sheet, self.remarks, self.tally = sheet, table.remarks, contents.tally
        self.roles: dict[tuple[str, ...], Roles] = {}
        self.timelines: dict[TimeColumns, Timeline] = {}
        self._rows_so_far: Counter[str] = Counter()
        parts = table.parts()
        if (first := next(parts, None)) is None:
            raise NoTable("has no rows of readings")
        first.check_surplus(hints, _MAX_SURPLUS)
        self._roles_of(first)
        self._values = ValueReader(table, sheet, self.roles, self.numbers, hints, contents)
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
        keys = keys_of(cells, roles.identifiers)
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
        used = pl.DataFrame([filled(column) for column in cells]).max_horizontal().to_numpy()
        rows = np.flatnonzero(used & ~left_out)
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
        read = (self._values.read(cells, keys, column, len(columns)) for column in columns)
        found = [own for own in read if own]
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
