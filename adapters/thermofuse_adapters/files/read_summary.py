"""What was noticed while reading a file, for the line that tells the user."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np
import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.formats.delimited import Part
from thermofuse_adapters.files.times.parsing import SECOND
from thermofuse_adapters.tools.findings.phrases import counted

_MAX_LISTED = 8


class Tally:
    def __init__(self) -> None:
        self.rows = self.distinct_times = self.time_digits = self.repeated_hour = 0
        self.newest_first = False
        self.sheet = ""  # that is being read
        self.spans: dict[str, tuple[int, int]] = {}  # of each sheet
        self.span = (2**62, -(2**62))
        self._steps_back = 0
        self._last_times: dict[Hashable, int] = {}
        self._skipped: Counter[str] = Counter()
        self._first_line: dict[str, str] = {}
        self._misspelt = 0
        self._example = ""

    def skip(self, why: str, part: Part, rows: np.ndarray) -> None:
        if count := int(rows.sum()):
            self._skipped[why] += count
            sheet = f' of "{self.sheet}"' if self.sheet else ""
            self._first_line.setdefault(why, f"{part.lines[rows][0]}{sheet}")

    def skip_timeless(self, part: Part, times: pl.Series, rows: np.ndarray) -> None:
        """Empty rows are not worth a word."""
        if not rows.any():
            return
        filled = [
            column.cast(pl.String).str.contains(r"\S").fill_null(False).to_numpy()
            for column in part.cells.filter(rows)
        ]
        rows = rows.copy()
        rows[rows] = np.any(filled, axis=0)
        self.skip("with no time", part, rows)
        cells = times.filter(rows).cast(pl.String)
        misspelt = cells.str.contains(r"^\W*[0-9]|[0-9]:[0-9]").fill_null(False)
        self._misspelt += int(misspelt.sum())
        if misspelt.any() and not self._example:
            line = part.lines[rows][misspelt.to_numpy()][0]
            self._example = f'line {line}: cannot read "{cells.filter(misspelt)[0][:60]}" as a time'

    def note_times(
        self, column: Hashable, times: np.ndarray, series: np.ndarray | None, twice: np.ndarray
    ) -> None:
        """`twice` marks the times of autumn's repeated hour, which rightly step back."""
        while self.time_digits < 9 and (times % (SECOND // 10**self.time_digits)).any():
            self.time_digits += 3
        first = not self.rows
        self.rows += len(times)
        self.distinct_times += 1 + int(np.count_nonzero(np.diff(times)))
        if twice.any():
            times, series = times[~twice], None if series is None else series[~twice]
        if series is None and len(times):
            steps = np.diff(times, prepend=self._last_times.get(column, times[0]))
            self._last_times[column] = int(times[-1])
        else:
            steps = np.diff(times)
        if series is not None and (steps < 0).any():
            order = np.argsort(series, kind="stable")
            steps = np.diff(times[order])[np.diff(series[order]) == 0]
        back, forth = int(np.count_nonzero(steps < 0)), int(np.count_nonzero(steps > 0))
        if first:
            self.newest_first = back > forth
        self._steps_back += forth if self.newest_first else back

    def note_span(self, times: np.ndarray) -> None:
        if len(times):
            first, last = int(times.min()), int(times.max())
            self.span = min(self.span[0], first), max(self.span[1], last)
            own = self.spans.get(self.sheet, (first, last))
            self.spans[self.sheet] = min(own[0], first), max(own[1], last)

    def check(self) -> None:
        """Many times that cannot be read are no stray lines: the file is misunderstood."""
        if self._misspelt and (not self.rows or self._misspelt > max(3, self.rows / 10)):
            raise UsageError(
                f"{self._example}, nor {self._misspelt - 1:,} more: check --date-order, or spell "
                "them out with --time-format, such as '%d.%m.%Y %H:%M'"
            )

    def remarks(self) -> list[str]:
        said = ["newest first"] if self.newest_first else []
        if self._steps_back:
            said.append(f"sorted, as time steps back in {counted(self._steps_back, 'place')}")
        if self.repeated_hour:
            said.append(
                f"{counted(self.repeated_hour, 'reading')} of a repeated hour placed by order"
            )
        for why, count in self._skipped.items():
            line = f"{'first at ' if count > 1 else ''}line {self._first_line[why]}"
            said.append(f"skipped {counted(count, 'row')} {why} ({line})")
        return said


def listed(names: Sequence[str]) -> str:
    names = [name if len(name) <= 60 else f"{name[:57]}..." for name in dict.fromkeys(names)]
    more = f" and {len(names) - _MAX_LISTED:,} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more
