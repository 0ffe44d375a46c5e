"""Decides how a file counts time, and reads its time columns that way."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.columns.numbers import Numbers
from thermofuse_adapters.files.formats import preamble
from thermofuse_adapters.files.options import DateOrder, Hints
from thermofuse_adapters.files.times import spellings
from thermofuse_adapters.files.times.counts import CLOCKS, Count, agrees
from thermofuse_adapters.files.times.parsing import (
    DAY,
    HOUR,
    NO_TIME,
    SECOND,
    UNITS,
    Times,
    possible_orders,
    read_clocks,
    read_moments,
)
from thermofuse_adapters.files.times.zones import Zone


class Timeline:
    """One time column, or several joined into one.

    `whole` yields the column for all the file. `twins` are numbers that may count the same time.
    """

    def __init__(
        self,
        cells: pl.Series,
        kind: str,
        label: str,
        notes: Sequence[Sequence[str]],
        twins: Iterable[np.ndarray],
        whole: Callable[[], Iterable[pl.Series]],
        numbers: Numbers,
        hints: Hints,
    ) -> None:
        self._hints, self.elapsed = hints, False
        self._zone = Zone(hints.time_zone) if hints.time_zone else Zone.named_in(label)
        self._order = hints.date_order or DateOrder.ymd
        self._origin: int | None = None
        self._origin_zoned = False
        self._last_clocks: dict[str, tuple[int, int]] = {}
        self._said: list[str] = []
        self._saw_local = False
        self._read: Callable[[pl.Series], Times]
        form, start = hints.time_format, preamble.start_of(notes)
        self._since_start = False  # a clock is a duration, and no time of day
        if cells.dtype == pl.Datetime:
            self._read = _read_typed
        elif form and "%" in form:
            self._read = self._read_pattern
        elif form not in CLOCKS and (form or kind == "number"):
            self._count = Count(cells, label, form, numbers)
            self._read, self.elapsed = self._read_count, self._count.elapsed
            self._said.append(self._count.remark)
        elif form or kind == "clock":
            self._read, self.elapsed = self._read_clocks, True
            self._choose_clock(cells, label, start, form)
        else:
            self._read = self._read_moments
            if not hints.date_order:
                self._choose_order(cells, label, twins, whole)
        if self.elapsed:
            self._find_origin(start)

    def read(self, cells: pl.Series, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The earlier and the later reading of each time, as `Zone.to_utc` gives them."""
        times = self._read(cells)
        self._saw_local = self._saw_local or bool((~times.zoned & (times.values != NO_TIME)).any())
        if self.elapsed or self._zone is None:
            return times.values, times.values
        return self._zone.to_utc(times, lines)

    def peek(self, cells: pl.Series) -> Times:
        """A sample's times as they are written. It leaves no trace."""
        times = self._read(cells)
        self._last_clocks.clear()
        return times

    @property
    def date_order(self) -> DateOrder | None:
        """The order that the dates have shown, if they needed one."""
        return self._order if f"dates {self._order}" in self._said else None

    def remarks(self) -> list[str]:
        if self.elapsed or not self._saw_local:
            return self._said
        zone = f"times in {self._zone.name}" if self._zone else "no zone, so taken as UTC"
        return [*self._said, zone]

    def _choose_order(
        self,
        cells: pl.Series,
        label: str,
        twins: Iterable[np.ndarray],
        whole: Callable[[], Iterable[pl.Series]],
    ) -> None:
        orders = possible_orders([cells])
        if len(orders) > 1:
            spelt = re.search(r"(?i)\b([dmyjt])\1+\W([dm])\2+\W[dmyjt]{2}", label)
            start = spelt and (spelt[1] + spelt[2]).lower().replace("t", "d").replace("j", "y")
            orders = [order for order in orders if start and order.startswith(start)] or orders
        for twin in twins if len(orders) > 1 else ():
            orders = [o for o in orders if agrees(read_moments(cells, o, True), twin)] or orders
        if len(orders) > 1:
            orders = possible_orders(whole())
        example = next((cell for cell in cells.drop_nulls() if spellings.kind_of(cell.strip())), "")
        if len(orders) > 1:
            choices = " or ".join(f"--date-order {order}" for order in orders)
            raise UsageError(f'nothing shows how to read the date in "{example}": give {choices}')
        self._order = orders[0]
        day, _ = spellings.day_of(example.strip())
        if day and day.fields and len(day.fields[0]) < 3 and day.fields[1].isdigit():
            self._said.append(f"dates {self._order}")

    def _choose_clock(
        self, cells: pl.Series, label: str, start: dict[str, str], form: str | None
    ) -> None:
        """`12:30` may be hours and minutes, or minutes and seconds."""
        short = cells.str.extract_groups(r"^\s*([0-9]+):([0-9]{2})([.,][0-9]+)?\s*$").struct
        units = (
            (short[0].cast(pl.Int64, strict=False) * 60 + short[1].cast(pl.Int64))
            .drop_nulls()
            .to_numpy()
        )
        self._minutes_first = form == "mm:ss"
        if not len(units):
            return
        stated = read_clocks(pl.Series([start.get("clock", "")]))[0]
        brisk = len(units) > 1 and 0 < np.median(np.abs(np.diff(units))) < 15
        # A log that starts at 08:00 and whose first row says 00:02 counts from its start.
        later = stated != NO_TIME and units[0] < min(30, stated // (60 * SECOND) - 1)
        later = later and brisk and not 23 * 60 < units.max() <= 24 * 60
        self._since_start = bool(later)
        if form:
            return
        if re.search(r"(?i)(?<![h:])mm?:ss", label.replace("min", "m")) or short[2].count():
            self._minutes_first = True
        elif not re.search(r"(?i)h:m", label):
            self._minutes_first = bool(later or (brisk and units.max() > 24 * 60))
            read, other = CLOCKS[::-1] if self._minutes_first else CLOCKS
            self._said.append(f"times read as {read} (if not, give --time-format {other})")

    def _find_origin(self, stated: dict[str, str]) -> None:
        """Lines above the table may say when it starts: `Date` and `Time`, or `Start time`."""
        of_day = self._read == self._read_clocks and not (self._since_start or self._minutes_first)
        wanted = "date" if of_day else "moment"
        if spellings.kind_of(start := stated.get(wanted, "")) == wanted:
            cells = pl.Series([start])
            orders = [self._order] if self._hints.date_order else possible_orders([cells])
            origin = read_moments(cells, orders[0], True)
            if len(orders) == 1 and origin.values[0] != NO_TIME:
                self._origin, self.elapsed = int(origin.values[0]), False
                if self._zone and wanted == "moment":  # a count does not follow summer time
                    self._origin = int(self._zone.to_utc(origin, np.ones(1, int))[0][0])
                self._origin_zoned = bool(origin.zoned[0] or (self._zone and wanted == "moment"))
                self._said.append(f"starting at {start[:40]}")

    def _from_origin(self, values: np.ndarray) -> Times:
        if self._origin is None:
            return Times(values, np.zeros(len(values), bool))
        values = np.where(values == NO_TIME, NO_TIME, values + self._origin)
        return Times(values, np.full(len(values), self._origin_zoned))

    def _read_moments(self, cells: pl.Series) -> Times:
        return read_moments(cells.cast(pl.String), self._order, self._zone is not None)

    def _read_pattern(self, cells: pl.Series) -> Times:
        pattern = (self._hints.time_format or "").replace(".%f", "%.f")
        try:
            text = cells.cast(pl.String).str.strip_chars()
            return _read_typed(text.str.to_datetime(pattern, time_unit="us", strict=False))
        except pl.exceptions.PolarsError as error:
            raise UsageError(f"--time-format: {str(error).splitlines()[0]}") from None

    def _read_clocks(self, cells: pl.Series) -> Times:
        """A clock that falls by over half a day has passed midnight, and one that leaps, too."""
        values = read_clocks(_with_hours(cells) if self._minutes_first else cells)
        rows = np.flatnonzero(values != NO_TIME)
        if len(rows):
            clocks = values[rows]
            last, days = self._last_clocks.get(cells.name, (clocks[0], 0))
            steps = np.diff(clocks, prepend=last)
            passed = (steps < -DAY // 2).astype(int) - (steps > DAY - 2 * HOUR)
            passed = days + np.cumsum(passed * (np.maximum(clocks, clocks - steps) < DAY))
            self._last_clocks[cells.name] = clocks[-1], passed[-1]
            values[rows] += passed * DAY
        return self._from_origin(values)

    def _read_count(self, cells: pl.Series) -> Times:
        times = self._count.read(cells)
        return self._from_origin(times.values) if self._count.elapsed else times


def _with_hours(cells: pl.Series) -> pl.Series:
    """`75:30` is `1:15:30`. A cell that has its hours keeps them."""
    parts = cells.str.extract_groups(r"^\s*([0-9]{1,6})(:[0-9]{2}(?:[.,][0-9]+)?)\s*$").struct
    minutes = parts[0].cast(pl.Int64)
    hours = (minutes // 60).cast(pl.String) + ":" + (minutes % 60).cast(pl.String)
    return (hours + parts[1]).fill_null(cells).alias(cells.name)


def _read_typed(cells: pl.Series) -> Times:
    zoned = getattr(cells.dtype, "time_zone", None) is not None
    sound = cells.dt.year().is_between(spellings.FIRST_YEAR, spellings.LAST_YEAR).fill_null(False)
    scale = UNITS[getattr(cells.dtype, "time_unit", "ns")]
    values = cells.to_physical().fill_null(0).to_numpy() * scale
    return Times(np.where(sound.to_numpy(), values, NO_TIME), np.full(len(cells), zoned))
