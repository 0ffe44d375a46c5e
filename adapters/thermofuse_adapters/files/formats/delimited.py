"""A text table, part by part."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.formats.header import (
    SPACES,
    Header,
    NoTable,
    distinct,
    find_header,
    kind_of,
    split,
)
from thermofuse_adapters.files.formats.text import Text
from thermofuse_adapters.files.options import Hints

_HEAD_LINES = 600
_HEAD_BYTES = 2**18
_MIN_HEAD_LINES = 30
_NARROW = 16  # columns
_MAX_PART_CELLS = 2**22  # short rows under a long header are filled up


@dataclass(frozen=True)
class Part:
    """Rows that share a header. A cell is text, or has the type that a Parquet file gave it."""

    cells: pl.DataFrame
    lines: np.ndarray  # each row's number in the file, from 1
    surplus: np.ndarray | None = None  # the rows that have numbers beyond the last name

    def check_surplus(self, hints: Hints, allowed: float = 0) -> None:
        """Refuse rows that do not fit their header: which number is whose would be a guess."""
        if self.surplus is None:
            return
        lines = self.lines[self.surplus & ~comments(self.cells).to_numpy()]
        if len(lines) > allowed * len(self.lines):
            advice = hints.advice("give --header-line or --separator")
            raise UsageError(
                f"line {lines[0]} has more numbers than the header has names: "
                f"name every column, quote decimal commas, or {advice}"
            )


def comments(cells: pl.DataFrame) -> pl.Series:
    """The rows that begin with `#`."""
    if cells.dtypes[0] != pl.String:
        return pl.repeat(False, len(cells), eager=True)
    return cells.to_series().str.starts_with("#").fill_null(False)


class Delimited:
    """A later header begins a new table, as in InfluxDB's exports and in files that were joined."""

    def __init__(self, text: Text, hints: Hints, header: Header | None = None) -> None:
        self._text = text
        self._header = header = header or find_header(_head(text, hints), hints)
        self.separator, self.units, self.notes = header.separator, header.units, header.notes
        self.remarks = list(text.remarks)
        self.plain_numbers: set[str] = set()  # columns to read as floats, until that fails
        self._annotated = any(row[0] == "#datatype" for row in header.notes if row)
        ends = re.escape(header.separator)
        self._marker = re.compile(rf'{re.escape(header.marker)}(?=[" \r]*[{ends}\n])'.encode())

    def continue_from(self, former: "Delimited") -> None:
        """Take the names of the table before, if this one has none and is no wider."""
        own, theirs = self._header, former._header
        if own.line is None and not own.notes and len(own.names) <= len(theirs.names):
            self._header, self.units = replace(own, names=theirs.names), former.units

    def parts(self) -> Iterator[Part]:
        header = self._header
        names, line, skip = header.names, 1, header.body
        above = header.notes[header.line - 1] if header.line else []
        last_line = b""
        for chunk in self._chunks():
            if skip:
                *skipped, chunk = chunk.split(b"\n", skip)
                line, skip = line + len(skipped), skip - len(skipped)
            start = 0
            for begin, end, later in [*self._later_headers(chunk), (len(chunk), len(chunk), [])]:
                if later == names and not self._annotated:
                    continue  # a header that is merely repeated is skipped like any other text
                if begin > start:
                    part = self._parse(chunk[start:begin], names, line, above)
                    line += len(part.lines)
                    last_line = chunk[chunk.rfind(b"\n", 0, begin - 1) + 1 : begin]
                    yield part
                if later:
                    names, line, start = later, line + 1, end
                    above = split([last_line.decode().strip()], self.separator)[0]

    def probe(self) -> pl.DataFrame | None:
        """Rows from all over a long file, so that guesses do not rest on its start alone."""
        lines = b"" if self._annotated else self._text.probes()
        return self._parse(lines, self._header.names, 0, []).cells if lines else None

    def _chunks(self) -> Iterator[bytes]:
        most = max(_MAX_PART_CELLS // len(self._header.names), self._header.body + 1)
        for chunk in self._text.chunks():
            if len(self._header.names) <= _NARROW or chunk.count(b"\n") <= most:
                yield chunk
                continue
            ends = np.flatnonzero(np.frombuffer(chunk, np.uint8) == ord("\n"))[most - 1 : -1 : most]
            for start, stop in pairwise([0, *(ends + 1).tolist(), len(chunk)]):
                yield chunk[start:stop]

    def _later_headers(self, chunk: bytes) -> Iterator[tuple[int, int, list[str]]]:
        marker, end = self._header.marker, 0
        if not all(byte in chunk for byte in marker.encode()):  # ten times as fast as a search
            return
        while marker and (found := self._marker.search(chunk, end)):
            begin, end = (
                chunk.rfind(b"\n", 0, found.start()) + 1,
                chunk.index(b"\n", found.end()) + 1,
            )
            row = split([chunk[begin : end - 1].decode()], self.separator)[0]
            if marker in row and len(row) > 1 and {*map(kind_of, row)} <= {"text", "empty"}:
                same = row == self._header.notes[self._header.line or 0]
                yield begin, end, self._header.names if same else distinct(row)

    def _parse(self, data: bytes, names: list[str], line: int, above: list[str]) -> Part:
        count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        cells = self._quickly(data, names, count) if self.plain_numbers else None
        if cells is None:
            self.plain_numbers = set()
            cells = self._quickly(data, names, count)
        if cells is None:
            rows = split(data.decode().split("\n")[:-1], self.separator)
            columns = [
                [row[at] if at < len(row) else None for row in rows] for at in range(len(names) + 1)
            ]
            cells = pl.DataFrame([pl.Series(str(at), c, pl.String) for at, c in enumerate(columns)])
        beyond, surplus = cells[:, -1], None
        if beyond.count():
            surplus = beyond.str.contains(r"^\s*[-+]?[0-9][0-9.,]*\s*$").fill_null(False).to_numpy()
        cells = pl.DataFrame(dict(zip(names, cells.get_columns(), strict=False)))
        if above[:1] == ["#default"]:
            defaults = dict(zip(names[1:], above[1:], strict=False))
            filled = pl.any_horizontal(pl.nth(range(1, len(names))).is_not_null())
            cells = cells.with_columns(
                pl.when(filled).then(pl.col(name).replace("", None).fill_null(text))
                for name, text in defaults.items()
                if text
            )
        return Part(cells, np.arange(line, line + count), surplus)

    def _quickly(self, data: bytes, names: list[str], count: int) -> pl.DataFrame | None:
        """Polars' reading, unless quotes or spacing could make it differ from a line's own."""
        if self.separator == SPACES or (b'"' in data and f'{self.separator} "'.encode() in data):
            return None
        types = [pl.Float64 if name in self.plain_numbers else pl.String for name in [*names, ""]]
        try:
            cells = pl.read_csv(
                data,
                has_header=False,
                separator=self.separator,
                schema={str(at): dtype for at, dtype in enumerate(types)},
                truncate_ragged_lines=True,
                missing_columns="insert",
                extra_columns="ignore",
            )
        except pl.exceptions.PolarsError:
            return None
        return cells if len(cells) == count else None


def _head(text: Text, hints: Hints) -> list[str]:
    chunk = next(text.chunks(), b"")
    if not chunk.strip():
        raise NoTable("is empty")
    count = max(min(chunk.count(b"\n", 0, _HEAD_BYTES), _HEAD_LINES), _MIN_HEAD_LINES)
    count += hints.header_line or 0
    return [line.decode() for line in chunk.split(b"\n", count)[:-1]]
