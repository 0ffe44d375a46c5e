"""Decides how a file counts time, and reads its time columns that way."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.columns.numbers import Numbers
from thermofuse_adapters.files.formats import preamble
from thermofuse_adapters.files.options import DateOrder, Hints
from thermofuse_adapters.files.times import spellings
from thermofuse_adapters.files.times.parsing import (
    DAY,
    HOUR,
    NO_TIME,
    SECOND,
    Times,
    possible_orders,
    read_clocks,
    read_moments,
)
from thermofuse_adapters.files.times.zones import Zone

_UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": SECOND, "min": 60 * SECOND, "h": HOUR, "d": DAY}
_UNIT_WORDS = {
    "ns": "ns|nanoseconds?",
    "us": "us|μs|micros|microseconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "s": "s|secs?|seconds?|sek|sekunden",
    "min": "mins?|minutes?|minuten",
    "h": "h|hrs?|hours?|std|stunden",
    "d": "d|days?|tage",
}
_EPOCH_SECONDS = (3e8, 3e9)  # 1979 to 2065
_SERIAL_DAYS = (29_000, 60_000)  # the same years
_SERIAL_OF_1970 = 25_569
_MAX_NANOSECONDS = 4.2e18
# Other epochs: the year that they count from, nanoseconds to a count, and the count at 1970
_EPOCHS = {
    "labview": (1904, SECOND, 2_082_844_800),
    "ntp": (1900, SECOND, 2_208_988_800),
    "filetime": (1601, 100, 116_444_736 * 10**9),
    "ticks": (1, 100, 621_355_968 * 10**9),
}
_CLOCKS = ("hh:mm", "mm:ss")


def counted_time(values: np.ndarray) -> np.ndarray | None:
    """Numbers as nanoseconds since 1970, if by their size they are epochs or serials."""
    values = np.where(np.abs(values) < _MAX_NANOSECONDS, values, np.nan)
    middle = float(np.nanmedian(values)) if np.isfinite(values).any() else 0
    for scale in (1, 1e6):  # WinCC counts millionths of a day
        if _SERIAL_DAYS[0] < middle / scale < _SERIAL_DAYS[1]:
            return np.asarray((values / scale - _SERIAL_OF_1970) * DAY)
    unit = _epoch_unit(middle)
    return None if unit is None else values * unit


def _epoch_unit(value: float) -> int | None:
    units = (1, 10**3, 10**6, SECOND)
    return next(
        (u for u in units if _EPOCH_SECONDS[0] < value * u / SECOND < _EPOCH_SECONDS[1]), None
    )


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
        self._hints, self._numbers = hints, numbers
        self._zone = Zone(hints.time_zone) if hints.time_zone else Zone.named_in(label)
        self._order = hints.date_order or DateOrder.ymd
        self._unit = SECOND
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
        elif form not in _CLOCKS and (form or kind == "number"):
            self._choose_count(cells, label, form)
        elif form or kind == "clock":
            self._read = self._read_clocks
            self._choose_clock(cells, label, start, form)
        else:
            self._read = self._read_moments
            if not hints.date_order:
                self._choose_order(cells, label, twins, whole)
        self.elapsed = self._read in (self._read_elapsed, self._read_clocks)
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

    def _choose_count(self, cells: pl.Series, label: str, form: str | None) -> None:
        values = self._numbers.read(cells).to_numpy()
        values = values[np.abs(values) < _MAX_NANOSECONDS]
        middle = float(np.median(values)) if len(values) else 0.0
        suffix = self._numbers.unit(cells.name)
        words = labels.words(re.sub(r"[()\[\]]", " ", f"{label} {suffix.name if suffix else ''}"))
        unit = next((u for u, w in _UNIT_WORDS.items() if re.search(rf"\b({w})\b", words)), None)
        form = form or _form_of(values, middle, unit, words, cells.name)
        if form == "epoch":
            self._read, self._unit = self._read_epoch, _epoch_unit(middle) or SECOND
            self._said.append("times counted from 1970")
        elif form in _EPOCHS:
            year, self._unit, self._zero = _EPOCHS[form]
            self._read = self._read_other_epoch
            doubt = form == "labview" and not self._hints.time_format
            other = ", as in LabVIEW (if from 1900, give --time-format ntp)" if doubt else ""
            self._said.append(f"times counted from the year {year}{other}")
        elif form == "serial":
            self._read, self._unit = self._read_serial, DAY // 10**6 if middle > 1e10 else DAY
            self._said.append("times as spreadsheet serials")
        elif form in _UNITS:
            self._read, self._unit = self._read_elapsed, _UNITS[form]
            self._said.append(f"elapsed time read in {form}")
        else:
            forms = ["epoch", "serial", *_EPOCHS, *_CLOCKS, *_UNITS]
            raise UsageError(f"--time-format: {UsageError.unknown('format', form, forms)}")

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
            read, other = _CLOCKS[::-1] if self._minutes_first else _CLOCKS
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

    def _read_elapsed(self, cells: pl.Series) -> Times:
        return self._from_origin(self._count(cells, 0, 1))

    def _read_serial(self, cells: pl.Series) -> Times:
        values = self._count(cells, _SERIAL_OF_1970 * DAY // self._unit, 10**6)
        return Times(values, np.zeros(len(values), bool))

    def _read_other_epoch(self, cells: pl.Series) -> Times:
        values = self._count(cells, self._zero, 10**3 if self._unit == SECOND else 10**5)
        return Times(values, np.ones(len(values), bool))

    def _read_epoch(self, cells: pl.Series) -> Times:
        values = self._count(cells, 0, 10**3)
        if self._unit == 1:  # a float cannot hold every nanosecond
            whole = cells.cast(pl.Int64, strict=False).fill_null(NO_TIME).to_numpy()
            values = np.where((whole != NO_TIME) & (values != NO_TIME), whole, values)
        return Times(values, np.ones(len(values), bool))

    def _count(self, cells: pl.Series, zero: int, grain: int) -> np.ndarray:
        counts = self._numbers.read(cells).to_numpy() - zero
        sound = np.abs(counts) < _MAX_NANOSECONDS / self._unit
        grains = np.round(np.where(sound, counts, 0) * (self._unit / grain)).astype(np.int64)
        return np.where(sound, grains * grain, NO_TIME)


def agrees(times: Times, twin: np.ndarray) -> bool:
    """Whether two columns tell the same times, though perhaps in different zones."""
    both = (times.values != NO_TIME) & np.isfinite(twin)
    apart = np.abs(times.values[both] - twin[both])
    return bool(both.any() and np.mean(apart <= 15 * HOUR) > 0.9)


def _form_of(values: np.ndarray, middle: float, unit: str | None, words: str, name: str) -> str:
    first = float(values.min()) if len(values) else 0.0
    for form in ("labview", "filetime", "ticks"):
        _, step, zero = _EPOCHS[form]
        earliest, typical = ((count - zero) * step / SECOND for count in (first, middle))
        if 9.5e8 < earliest <= typical < 2.2e9 and _UNITS.get(unit or "", step) == step:
            return form  # the years 2000 to 2039
    epoch = _epoch_unit(middle)
    if epoch and first > middle / 2 and (unit is None or _UNITS[unit] == epoch):
        return "epoch"
    if _SERIAL_DAYS[0] * 1e6 < first <= middle < _SERIAL_DAYS[1] * 1e6 and words == "time ms":
        return "serial"
    if unit not in (None, "d") or re.search("elapsed|x value", words):
        return unit or "s"
    if _SERIAL_DAYS[0] < first <= middle < _SERIAL_DAYS[1]:
        # Whole seconds or minutes make endless fractions of a day.
        thousandths = values * 1000
        odd = (np.abs(thousandths - thousandths.round()) > 1e-4).any()
        if odd or unit or re.search("dat|stamp|excel|serial", words):
            return "serial"
    elif first < 1e7:
        return unit or "s"
    raise UsageError(
        f'column "{name}": cannot tell what time {middle:.15g} is: give --time-format epoch, '
        "serial, or a unit of elapsed time such as s or ms"
    )


def _with_hours(cells: pl.Series) -> pl.Series:
    """`75:30` is `1:15:30`. A cell that has its hours keeps them."""
    parts = cells.str.extract_groups(r"^\s*([0-9]{1,6})(:[0-9]{2}(?:[.,][0-9]+)?)\s*$").struct
    minutes = parts[0].cast(pl.Int64)
    hours = (minutes // 60).cast(pl.String) + ":" + (minutes % 60).cast(pl.String)
    return (hours + parts[1]).fill_null(cells).alias(cells.name)


def _read_typed(cells: pl.Series) -> Times:
    zoned = getattr(cells.dtype, "time_zone", None) is not None
    sound = cells.dt.year().is_between(spellings.FIRST_YEAR, spellings.LAST_YEAR).fill_null(False)
    scale = _UNITS[getattr(cells.dtype, "time_unit", "ns")]
    values = cells.to_physical().fill_null(0).to_numpy() * scale
    return Times(np.where(sound.to_numpy(), values, NO_TIME), np.full(len(cells), zoned))
