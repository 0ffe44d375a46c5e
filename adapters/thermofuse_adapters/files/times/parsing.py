"""From a column of written dates and clocks to nanoseconds."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.options import DateOrder
from thermofuse_adapters.files.times.spellings import (
    CLOCK,
    CLOCK_WITHOUT_COLONS,
    SPACED_FRACTION,
    Day,
    day_of,
    read_day,
)

SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
NO_TIME = -(2**63)
UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": SECOND, "min": 60 * SECOND, "h": HOUR, "d": DAY}

_NEAR = 3650 * DAY
_PLAIN = re.compile(
    r"([0-9]{2}|[0-9]{4})([-./])[0-9]{2}\2([0-9]{2}|[0-9]{4})([ T-])[0-9]{2}:[0-9]{2}"
    r"(:[0-9]{2}(?:([.,])([0-9]{3}|[0-9]{6}|[0-9]{9}))?)?( ?(?:Z|UTC|[-+][0-9:]{2,5}))?"
)


class Times(NamedTuple):
    """Nanoseconds, `NO_TIME` where there is none. Those that name their zone are in UTC."""

    values: np.ndarray
    zoned: np.ndarray


def read_moments(cells: pl.Series, order: DateOrder, zone_given: bool) -> Times:
    """Any spelling. Cells that are spelt like the first take a path ten times as fast."""
    times = Times(np.full(len(cells), NO_TIME), np.zeros(len(cells), bool))
    rest = np.flatnonzero(cells.is_not_null().to_numpy())
    for _ in range(3):  # a zone's offset changes, and a whole second may drop its fraction
        if len(rest) < 100:
            break
        found = _read_alike(cells if len(rest) == len(cells) else cells[rest], order)
        if found is None:
            break
        times.values[rest], times.zoned[rest] = found
        rest = rest[found.values == NO_TIME]
    if len(rest):
        times.values[rest], times.zoned[rest] = _read_each(cells[rest], order, zone_given)
    return times


def read_clocks(cells: pl.Series) -> np.ndarray:
    """Times of day, or durations, with no date."""
    days, index, clock = _take_apart(cells)
    dateless = np.array([day is not None and not day.fields for day in days])[index]
    return np.where(dateless, clock, NO_TIME)


def possible_orders(columns: Iterable[pl.Series]) -> list[DateOrder]:
    """The orders that fit the dates best, one for each different reading of them."""
    spans: dict[Day, tuple[int, int, int]] = {}  # the first clock, the last, and how many
    orders = list(DateOrder)
    for cells in columns:
        days, index, clock = _take_apart(cells)
        table = pl.DataFrame({"day": index, "clock": clock}).filter(pl.col("clock") != NO_TIME)
        clocks = pl.col("clock")
        found = table.group_by("day").agg(a=clocks.min(), b=clocks.max(), n=clocks.n_unique())
        for number, first, last, count in found.iter_rows():
            if (day := days[number]) and day.fields:
                day = Day(day.fields, None, None, None)
                old = spans.get(day, (first, last, 0))
                spans[day] = min(first, old[0]), max(last, old[1]), count + old[2]
        if spans and len(orders := _fitting(spans)) == 1:
            return orders
    return [order for order in orders if _runs_through_midnight(spans, order)] or orders


def _fitting(days: Iterable[Day]) -> list[DateOrder]:
    readings: dict[tuple[int | None, ...], DateOrder] = {}
    for order in DateOrder:
        # Nobody writes 21-Sep-01 for the year 2021 unless they say so.
        if order != DateOrder.ymd or not any(day.fields[1].isalpha() for day in days):
            readings.setdefault(tuple(day.number(order) for day in days), order)
    fewest = min(numbers.count(None) for numbers in readings)
    return [order for numbers, order in readings.items() if numbers.count(None) == fewest]


def _runs_through_midnight(spans: dict[Day, tuple[int, int, int]], order: DateOrder) -> bool:
    """Whether one day's readings lead into the next day's at their usual pace."""
    days = sorted((n, span) for day, span in spans.items() if (n := day.number(order)) is not None)
    for (day, (first, last, count)), (after, (start, end, more)) in pairwise(days):
        if after == day + 1 and count + more > 2:
            pace = (last - first + end - start) / (count + more - 2)
            if DAY - last + start <= 3 * pace:
                return True
    return False


def _take_apart(cells: pl.Series) -> tuple[list[Day | None], np.ndarray, np.ndarray]:
    """The distinct days, each cell's index into them, and its time of day."""
    cells = cells.fill_null("").str.slice(0, 100).str.strip_chars()
    if (digits := cells.str.extract(SPACED_FRACTION, 2).str.len_bytes()).count():
        # "5" among "65" and "120" counts thousandths.
        padded = cells.str.extract(SPACED_FRACTION, 2).str.zfill(max(digits.drop_nulls()))
        cells = (cells.str.extract(SPACED_FRACTION, 1) + "." + padded).fill_null(cells)
    cells = cells.str.replace(CLOCK_WITHOUT_COLONS, "${1} ${2}:${3}:${4}")
    cells = cells.str.replace(r"(:[0-9]{2}):($|[^0-9])", "${1}${2}")
    parts = cells.str.extract_groups(CLOCK).struct.unnest()
    around = parts["before"].fill_null(cells) + "\n" + parts["after"].fill_null("")
    texts = around.unique()
    index = around.replace_strict(texts, np.arange(len(texts))).to_numpy()
    days = [read_day(*text.rsplit("\n", 1)) for text in texts]

    def field(cells: pl.Series) -> np.ndarray:
        return cells.cast(pl.Int64, strict=False).fill_null(0).to_numpy()

    hour, minute, second = (field(parts[name]) for name in ("hour", "minute", "second"))
    fraction = field(parts["fraction"].str.slice(0, 9).str.pad_end(9, "0"))
    half = np.array([-1 if not day or day.afternoon is None else day.afternoon for day in days])
    hour = np.where((half[index] < 0) | (hour > 12), hour, hour % 12 + 12 * half[index])
    dated = np.array([bool(day and day.fields) for day in days])[index]
    sound = (minute < 60) & (second <= 60) & (hour <= np.where(dated, 24, 10**6))
    sound &= dated | parts["hour"].is_not_null().to_numpy()
    clock = hour * HOUR + (minute * 60 + second) * SECOND + fraction
    return days, index, np.where(sound, clock, NO_TIME)


def _read_each(cells: pl.Series, order: DateOrder, zone_given: bool) -> Times:
    days, index, clock = _take_apart(cells)
    starts, zoned = np.full(len(days), NO_TIME), np.zeros(len(days), bool)
    for at, day in enumerate(days):
        if day and day.fields and (number := day.number(order)) is not None:
            if day.unknown_zone and not zone_given:
                raise UsageError(
                    f'the zone "{day.unknown_zone}" is unknown, or names several: give '
                    "--time-zone, such as America/Chicago"
                )
            starts[at], zoned[at] = (
                number * DAY - (day.offset or 0) * SECOND,
                day.offset is not None,
            )
    sound = (starts[index] != NO_TIME) & (clock != NO_TIME)
    return Times(np.where(sound, starts[index] + clock, NO_TIME), zoned[index])


def _read_alike(cells: pl.Series, order: DateOrder) -> Times | None:
    model = cells[0]
    plain, (day, _) = _PLAIN.fullmatch(model), day_of(model)
    if not plain or not day or (number := day.number(order)) is None:
        return None
    first, mark, third, gap, seconds, point, fraction, zone = plain.groups("")
    fields = {"d": "%d", "m": "%m", "y": "%Y" if 4 in (len(first), len(third)) else "%y"}
    pattern = mark.join(fields[letter] for letter in ("ymd" if len(first) == 4 else order))
    pattern += f"{gap}%H:%M{':%S' if seconds else ''}{f'{point}%{len(fraction)}f' if point else ''}"
    read = cells.str.to_datetime(pattern + zone, time_unit="ns", strict=False, cache=False)
    values = read.to_physical().fill_null(NO_TIME).to_numpy()
    if values[0] // DAY != number:
        return None
    # Polars is lenient with short years, so what is far off, or of another length, is read again.
    sound = (values > values[0] - _NEAR) & (values < values[0] + _NEAR)
    sound &= cells.str.len_bytes().to_numpy() == len(model)
    values = np.where(sound, values - (day.offset or 0) * SECOND, NO_TIME)
    return Times(values, np.full(len(cells), day.offset is not None))
