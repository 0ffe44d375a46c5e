"""A file's readings, understood and in time order."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from thermofuse import Readings, Unit, UsageError
from thermofuse_adapters.files.columns.quality_series import QualitySeries
from thermofuse_adapters.files.columns.series import Index, Series, give_names, loosely
from thermofuse_adapters.files.contents import Contents
from thermofuse_adapters.files.formats.table import open_sheets
from thermofuse_adapters.files.options import Hints
from thermofuse_adapters.files.read_summary import listed
from thermofuse_adapters.files.sheets import join_sheets, read_sheets
from thermofuse_adapters.files.spool import Spool
from thermofuse_adapters.files.table_reader import Reader
from thermofuse_adapters.tools.findings.phrases import counted, moment

_IN_MEMORY = 8 * 2**20


@contextmanager
def open_recording(path: Path, hints: Hints, wanted: Sequence[str]) -> Iterator["Recording"]:
    """Read the whole file, so that every refusal comes before the first result."""
    with SpooledTemporaryFile(_IN_MEMORY) as file:
        contents = Contents(Spool(file), loosely(wanted))
        with open_sheets(path, hints) as sheets:
            readers, remarks = read_sheets(sheets, hints, contents)
            recording = Recording(path, contents, readers, remarks)
        yield recording


class Recording:
    """`series` are those that hold numbers, and those that were asked for by name."""

    def __init__(
        self, path: Path, contents: Contents, readers: list[Reader], remarks: list[str]
    ) -> None:
        self.path, self._spool, self._readers = path, contents.spool, readers
        self.tally, numeric = contents.tally, contents.numeric_columns
        self._joined, said = join_sheets(contents.series, self.tally.spans)
        self._remarks = remarks + said
        self._qualities = QualitySeries(contents.series, self._joined)
        kept = (one for one in contents.series if self._joined[one.number] == one.number)
        self._all = [one for one in kept if one.numbers or not one.is_quality]
        if not self._all:
            raise UsageError("has no rows with both a time and a reading")
        # The others keep a name too, so that asking for one is told why it is no series.
        self.series = [one for one in self._all if one.numbers]
        others = [one for one in self._all if not one.numbers]
        give_names([one for one in self._all if one.numbers or not one.wanted], numeric)
        give_names([one for one in others if one.wanted], numeric)
        self._indexes = Index(self.series), Index(self._all)
        self._timelines = [each for reader in readers for each in reader.timelines.values()]
        self.elapsed = all(timeline.elapsed for timeline in self._timelines)
        if not self.elapsed and any(timeline.elapsed for timeline in self._timelines):
            raise UsageError("mixes dates with elapsed times: choose one with --time-column")

    def find(self, name: str) -> list[Series]:
        """The series that a name means. A sensor that never gave a number counts too."""
        found = self._indexes[0].find(name) or self._indexes[1].find(name)
        if not found:
            raise UsageError(self._indexes[1].unknown(name))
        if not any(one.readings for one in found):
            raise UsageError(f'"{name}" has no readings')
        return [one for one in found if one.readings]

    def blocks(self, tags: Mapping[str, Series], size: int) -> Iterator[Readings]:
        """The readings of some series, under new names, cut only between distinct times."""
        numbers = np.full(len(self._joined), -1, np.int32)
        numbers[[one.number for one in tags.values()]] = range(len(tags))
        names, numbers = tuple(tags), numbers[self._joined]
        for series, *columns in self._spool.blocks(size):
            self._qualities.apply(series, columns[0], columns[2])
            readings = Readings(names, numbers.take(series), *columns)
            if (readings.tag < 0).any():
                readings = readings[readings.tag >= 0]
            # The spool's cuts are coarse.
            count = round(len(readings) / size)
            cuts = np.searchsorted(readings.time, readings.time[size : size * count : size])
            start = 0
            for stop in [*cuts.tolist(), len(readings)]:
                if stop > start:
                    yield readings[start:stop]
                start = stop

    def describe(self, tags: Mapping[str, Series], units: Mapping[str, Unit]) -> str:
        """One line of what was understood."""
        series = list(tags.values())
        names = [f"{name} in {units[name].symbol}".removesuffix(" in ") for name in tags]
        if len({*units.values()}) == 1:
            names = list(tags)
        unit = f" in {next(iter(units.values())).symbol}" if names == list(tags) else ""
        unit = unit.removesuffix(" in ")
        readings = counted(sum(one.readings for one in series), "reading")
        if textual := sum(one.readings - one.numbers for one in series):
            readings += f" ({textual:,} of them no number)"
        unstated = sum(one.unit is None for one in series)
        first, last = (moment(time, self.elapsed) for time in self.tally.span)
        said = [
            f"{len(tags):,} series{unit} ({listed(names)})",
            f"{readings} in {counted(self.tally.rows, 'row')}",
            f"{first} to {last}",
            *(
                [f"no unit stated{'' if unstated == len(tags) else f' for {unstated}'}"]
                if unstated
                else []
            ),
            *(remark for timeline in self._timelines for remark in timeline.remarks()),
            *self._remarks,
            *(["decimal commas"] if any(each.numbers.saw_commas for each in self._readers) else []),
            *self._columns_used({one.column for one in series}),
            *self.tally.remarks(),
        ]
        return f"{self.path}: {'; '.join(dict.fromkeys(said))}"

    def _columns_used(self, used: set[str]) -> Iterator[str]:
        ignored, qualities = [], list(self._qualities.names)
        for roles in (each for reader in self._readers for each in reader.roles.values()):
            ignored += roles.ignored
            if roles.identifiers:
                yield f"named by {listed(roles.identifiers)}"
            for column in roles.values:
                if column.quality and column.quality.foreign:
                    ignored.append(column.quality.name)
                elif column.quality and column.name in used:
                    scheme = column.quality.scheme
                    qualities.append(column.quality.name + (f" as in {scheme}" if scheme else ""))
        if qualities:
            yield f"quality from {listed(qualities)}"
        ignored += self._qualities.unused
        keys = {one.key for one in self.series}
        for one in self._all:
            if one.readings and not one.numbers and one.key not in keys:
                ignored += [one.name] if one.key != ("",) or one.column not in used else []
            elif one.readings and not one.numbers and one.column not in used:
                ignored.append(one.column)
        if ignored:
            yield f"left out {listed(ignored)}"
