"""Reads a table's columns of values, and keeps the list of the series that they hold."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from thermofuse import Status, UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.columns.numbers import Numbers
from thermofuse_adapters.files.columns.quality_series import names_a_quality, statuses_of
from thermofuse_adapters.files.columns.roles import ValueColumn
from thermofuse_adapters.files.columns.series import MAX_SERIES, Series
from thermofuse_adapters.files.contents import Contents
from thermofuse_adapters.files.formats import preamble
from thermofuse_adapters.files.formats.table import Table
from thermofuse_adapters.files.options import Hints
from thermofuse_adapters.files.spool import Columns

_APART = "\x1f"  # between the parts of a key


class ValueReader:
    """Of one table. `headers` are the rows of names that it has shown so far."""

    def __init__(
        self,
        table: Table,
        sheet: str,
        headers: Iterable[Sequence[str]],
        numbers: Numbers,
        hints: Hints,
        contents: Contents,
    ) -> None:
        self._units, self._sheet, self._headers = table.units, sheet, headers
        self._numbers, self._hints, self._contents = numbers, hints, contents
        self._unit, self._codes = preamble.unit_of(table.notes), preamble.codes_of(table.notes)
        self._known: dict[tuple[str, str], Series] = {}

    def read(
        self, cells: pl.DataFrame, keys: pl.Series | None, column: ValueColumn, beside: int
    ) -> Columns | None:
        """Each row's series, value and status, and whether it is a reading."""
        own, index = self._series_of(cells, keys, column)
        if not any(one.wanted for one in own):
            if keys is not None and self._numbers.read(cells[column.name].head(200)).count():
                self._contents.numeric_columns.add(column.name)
            return None
        values = self._numbers.read(cells[column.name]).to_numpy()
        if self._codes:
            values = np.where(np.isin(values, self._codes), np.nan, values)
        sound = np.isfinite(values)
        # In a long file the row itself is the reading.
        present = sound if sound.all() else filled(cells[column.name]).to_numpy()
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
            one.unit = one.unit or self._numbers.unit(column.name)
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
            if any(labels.is_lettered(column.name, header) for header in self._headers):
                short, own_unit = column.name, None
            in_names = (labels.name_and_unit(part)[1] for part in parts if "°" in part)
            unit = unit or labels.stated_unit(self._units.get(column.name, ""))
            unit = unit or own_unit or next(filter(None, in_names), None)
            one = self._known[identity] = Series(
                len(every), tuple(parts), column.name, short, unit or self._unit, sheet=self._sheet
            )
            every.append(one)
            one.is_quality = names_a_quality(one)
            if (wanted := self._contents.wanted) and not one.is_quality:
                one.wanted = one.answers_to(wanted)
                key_in_sheet = (self._sheet, *parts)
                if not one.wanted and replace(one, key=key_in_sheet).answers_to(wanted):
                    one.wanted, one.key = True, key_in_sheet
        return self._known[identity]


def _count(index: np.ndarray, mask: np.ndarray, length: int) -> list[int]:
    if length == 1:
        return [int(np.count_nonzero(mask))]
    return [int(count) for count in np.bincount(index[mask], minlength=length)]


def keys_of(cells: pl.DataFrame, identifiers: list[str]) -> pl.Series | None:
    """What names each row's series, in a long table."""
    keys = None
    for name in identifiers:
        part = cells[name].cast(pl.String).fill_null("")
        keys = part if keys is None else keys + _APART + part
    return keys


def filled(cells: pl.Series) -> pl.Series:
    if cells.dtype != pl.String:
        return cells.is_not_null()
    return (cells.str.strip_chars().str.len_bytes() > 0).fill_null(False)
