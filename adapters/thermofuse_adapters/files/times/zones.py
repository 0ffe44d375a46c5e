"""From local times to UTC."""

import re
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.times import spellings
from thermofuse_adapters.files.times.parsing import DAY, NO_TIME, SECOND, Times


class Zone:
    """A zone with its changes of summer time, or a fixed offset."""

    def __init__(self, name: str) -> None:
        self.name, self._offset = name, None
        if re.fullmatch(r"(?i)(utc|gmt)?\s*[-+][0-9:]+|utc|gmt|z", name):
            self._offset = 0 if name.isalpha() else spellings.offset_in(name.upper())
        if self._offset is None:
            try:
                ZoneInfo(name)
                pl.Series([0], dtype=pl.Datetime).dt.replace_time_zone(name)
            except (KeyError, ValueError, OSError, pl.exceptions.PolarsError):
                unknown = UsageError.unknown("zone", name, available_timezones())
                raise UsageError(f"--time-zone: {unknown}: write Europe/Berlin or +01:00") from None

    @classmethod
    def named_in(cls, text: str) -> "Zone | None":
        """The zone in a header such as `Date Time, GMT+01:00`."""
        for name in re.findall(r"[A-Z][a-z]{3,}/[A-Z]\w+", text):
            if name != "Date/Time" and name in available_timezones():
                return cls(name)
        if (east := spellings.offset_in(text)) is None:
            return None
        hours, minutes = divmod(abs(east) // 60, 60)
        return cls(f"UTC{'-' if east < 0 else '+'}{hours:02}:{minutes:02}" if east else "UTC")

    def to_utc(self, times: Times, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The earlier and the later reading of each time. They differ in autumn's repeated hour."""
        local = ~times.zoned & (times.values != NO_TIME)
        if self._offset is not None:
            utc = times.values - local * (self._offset * SECOND) if self._offset else times.values
            return utc, utc
        naive = pl.Series(np.where(local, times.values, 0)).cast(pl.Datetime("ns")).dt
        early = naive.replace_time_zone(self.name, ambiguous="earliest", non_existent="null")
        late = naive.replace_time_zone(self.name, ambiguous="latest", non_existent="null")
        if early.has_nulls():
            at = early.is_null().arg_max()
            written = np.datetime64(int(times.values[at]), "ns").astype("datetime64[s]")
            raise UsageError(
                f"line {lines[at]}: clocks in {self.name} skip {written}: if the logger keeps no "
                "summer time, give its offset, such as --time-zone +01:00"
            )
        earlier, later = (np.where(local, s.cast(pl.Int64), times.values) for s in (early, late))
        return earlier, later


def place_by_order(series: np.ndarray, early: np.ndarray, late: np.ndarray) -> np.ndarray:
    """Times of the repeated hour, oldest first. Its second round begins where time steps back."""
    placed = early.copy()
    nights = pl.DataFrame({"series": series, "night": early // (30 * DAY)}).with_row_index()
    for rows in nights.group_by("series", "night").agg("index")["index"]:
        own = rows.to_numpy()
        steps = np.diff(early[own])
        # An hourly log only repeats its time.
        back = np.flatnonzero(steps < 0 if steps.any() else steps == 0)
        if len(back):
            second = own[back[0] + 1 if steps.any() else len(own) // 2 :]
            placed[second] = late[second]
    return placed
