"""Times that are written as numbers: epochs, spreadsheet serials and elapsed time."""

import re

import numpy as np
import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.columns.numbers import Numbers
from thermofuse_adapters.files.times.parsing import DAY, HOUR, NO_TIME, SECOND, UNITS, Times

CLOCKS = ("hh:mm", "mm:ss")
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


class Count:
    """What a column's numbers count, and from when. `form` is that of `--time-format`."""

    def __init__(self, cells: pl.Series, label: str, form: str | None, numbers: Numbers) -> None:
        values = numbers.read(cells).to_numpy()
        values = values[np.abs(values) < _MAX_NANOSECONDS]
        middle = float(np.median(values)) if len(values) else 0.0
        suffix = numbers.unit(cells.name)
        words = labels.words(re.sub(r"[()\[\]]", " ", f"{label} {suffix.name if suffix else ''}"))
        unit = next((u for u, w in _UNIT_WORDS.items() if re.search(rf"\b({w})\b", words)), None)
        guessed, form = not form, form or _form_of(values, middle, unit, words, cells.name)
        self._numbers, self._form, self.elapsed = numbers, form, form in UNITS
        # A count is `_unit` nanoseconds, and a float can be trusted to `_grain` of them.
        if form == "epoch":
            self._unit, self._zero, self._grain = _epoch_unit(middle) or SECOND, 0, 10**3
            self.remark = "times counted from 1970"
        elif form in _EPOCHS:
            year, self._unit, self._zero = _EPOCHS[form]
            self._grain = 10**3 if self._unit == SECOND else 10**5
            self.remark = f"times counted from the year {year}"
            if guessed and form == "labview":
                self.remark += ", as in LabVIEW (if from 1900, give --time-format ntp)"
        elif form == "serial":
            self._unit, self._grain = DAY // 10**6 if middle > 1e10 else DAY, 10**6
            self._zero = _SERIAL_OF_1970 * DAY // self._unit
            self.remark = "times as spreadsheet serials"
        elif form in UNITS:
            self._unit, self._zero, self._grain = UNITS[form], 0, 1
            self.remark = f"elapsed time read in {form}"
        else:
            forms = ["epoch", "serial", *_EPOCHS, *CLOCKS, *UNITS]
            raise UsageError(f"--time-format: {UsageError.unknown('format', form, forms)}")

    def read(self, cells: pl.Series) -> Times:
        counts = self._numbers.read(cells).to_numpy() - self._zero
        sound = np.abs(counts) < _MAX_NANOSECONDS / self._unit
        grains = np.round(np.where(sound, counts, 0) * (self._unit / self._grain)).astype(np.int64)
        values = np.where(sound, grains * self._grain, NO_TIME)
        if self._form == "epoch" and self._unit == 1:  # a float cannot hold every nanosecond
            whole = cells.cast(pl.Int64, strict=False).fill_null(NO_TIME).to_numpy()
            values = np.where((whole != NO_TIME) & sound, whole, values)
        return Times(values, np.full(len(values), not self.elapsed and self._form != "serial"))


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
        if 9.5e8 < earliest <= typical < 2.2e9 and UNITS.get(unit or "", step) == step:
            return form  # the years 2000 to 2039
    epoch = _epoch_unit(middle)
    if epoch and first > middle / 2 and (unit is None or UNITS[unit] == epoch):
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
