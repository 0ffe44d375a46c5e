"""Reads every sheet of a file, and decides whether they continue each other or lie side by side."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from thermofuse import UsageError
from thermofuse_adapters.files.columns.series import Series
from thermofuse_adapters.files.contents import Contents
from thermofuse_adapters.files.formats.header import NoTable
from thermofuse_adapters.files.formats.table import Sheet
from thermofuse_adapters.files.options import Hints
from thermofuse_adapters.files.read_summary import listed
from thermofuse_adapters.files.table_reader import Reader


def read_sheets(
    sheets: Iterable[Sheet], hints: Hints, contents: Contents
) -> tuple[list[Reader], list[str]]:
    """The readers of the sheets that hold a table, and what to tell of them all."""
    if hints.interval is not None and not (
        math.isfinite(hints.interval) and 1e-6 <= hints.interval <= 1e7
    ):
        raise UsageError("--interval: should be a number of seconds, from 1e-6 to 1e7")
    readers: list[Reader] = []
    failures: list[tuple[Sheet, UsageError]] = []
    largest = 0
    for sheet in sheets:
        try:
            reader = _reader_of(sheet, hints, contents, readers)
        except UsageError as error:
            failures.append((sheet, error))
            continue
        try:
            reader.read()
        except UsageError as error:
            raise _of_sheet(sheet, error) from None
        readers.append(reader)
        largest = max(largest, sheet.cells)
    for sheet, failure in sorted(failures, key=lambda pair: -pair[0].cells):
        if not readers or (sheet.cells >= largest and not isinstance(failure, NoTable)):
            raise _of_sheet(sheet, failure)
    if not readers:
        raise UsageError("is empty")
    contents.finish()

    remarks = [remark for reader in readers for remark in reader.remarks]
    if names := [f'"{reader.sheet}"' for reader in readers if reader.sheet]:
        remarks.append(f"sheet{'s' * (len(names) > 1)} {listed(names)}")
    causes = defaultdict(list)
    for sheet, failure in failures:
        cause = "holds no table of readings" if sheet.cells else "is hidden"
        causes[cause if isinstance(failure, NoTable) else str(failure)].append(f'"{sheet.name}"')
    remarks += [f"left out sheet {listed(names)} ({cause})" for cause, names in causes.items()]
    return readers, remarks


def _reader_of(sheet: Sheet, hints: Hints, contents: Contents, before: list[Reader]) -> Reader:
    if isinstance(sheet.table, UsageError):
        raise sheet.table
    former = [timeline for reader in before[-1:] for timeline in reader.timelines.values()]
    try:
        reader = Reader(sheet.table, sheet.name, hints, contents)
    except UsageError:  # the last sheet may have too few days to show the order of its dates
        if not (former and former[0].date_order):
            raise
        hints = replace(hints, date_order=former[0].date_order)
        reader = Reader(sheet.table, sheet.name, hints, contents)
    if former and any(own.elapsed != former[0].elapsed for own in reader.timelines.values()):
        raise UsageError("mixes dates with elapsed times: choose one sheet with --sheet")
    return reader


def _of_sheet(sheet: Sheet, error: UsageError) -> UsageError:
    return UsageError(f'sheet "{sheet.name}": {error}') if sheet.name else error


def join_sheets(
    series: Sequence[Series], spans: Mapping[str, tuple[int, int]]
) -> tuple[np.ndarray, list[str]]:
    """For each series the number of the one that it continues, or its own; and what to tell.

    Series of one name are joined if their sheets' times follow one another. Otherwise each gets its
    sheet's name, except one that outnumbers the others by far, as a log does its daily summary.
    """
    numbers = np.arange(len(series))
    namesakes = defaultdict(list)
    for one in series:
        if one.sheet in spans:
            namesakes[one.key, one.column, one.unit].append(one)
    remarks = []
    for first, *others in (own for own in namesakes.values() if len(own) > 1):
        own = [first, *others]
        ordered = sorted(spans[one.sheet] for one in own)
        if all(a[1] <= b[0] and a != b for a, b in pairwise(ordered)):
            numbers[[one.number for one in others]] = first.number
            first.readings = sum(one.readings for one in own)
            first.numbers = sum(one.numbers for one in own)
            remarks.append("joined as their times follow one another (--sheet takes one)")
            continue
        counts = sorted(one.readings for one in own)
        for one in own:
            if one.readings < 10 * counts[-2] or not one.readings:
                one.key = (one.sheet, *one.key)
    return numbers, remarks
