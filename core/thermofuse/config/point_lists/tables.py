"""From a point list's file to its header and rows."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from thermofuse.config.text import decode, read_bytes
from thermofuse.errors import UsageError

MAX_TITLE_ROWS = 50
_SEPARATORS = ",;\t|"
_SYNONYMS = {
    **dict.fromkeys(("range_low", "range_min"), "range.low"),
    **dict.fromkeys(("range_high", "range_max"), "range.high"),
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

Row = tuple[int, list[str]]  # counted from 1, as a spreadsheet shows it


class Table(NamedTuple):
    origin: str  # the file, and the sheet
    header: Row
    rows: list[Row]
    separator: str = ""
    is_legacy: bool = False  # not Unicode, and so read as Windows-1252


def key_of(title: str) -> tuple[str, ...]:
    """`Hold for` is `hold_for`, and `Convert.R0` the key `r0` of `convert`."""
    parts = title.strip().split(".", 2)
    path = [re.sub(r"[\s_-]+", "_", part.strip().casefold()) for part in parts[:2]]
    path[:1] = _SYNONYMS.get(path[0], path[0]).split(".")
    # The keys of an InfluxDB address's `tags` keep their case.
    return (*path, *(parts[2].split(".") if len(parts) > 2 else ()))


def read_tables(path: Path, origin: str, keys: Collection[str]) -> list[Table]:
    """Each sheet that has a header: a row with `Name` and another of `keys`. Raise `UsageError`."""
    data = read_bytes(path, origin)
    if data.startswith(_OLD_EXCEL):
        raise UsageError(f"{origin}: is an .xls file, or has a password: save it as .xlsx or CSV")
    tables = list(
        _sheets(data, origin, keys) if data[:4] == b"PK\3\4" else _csv(data, origin, keys)
    )
    if not tables:
        raise UsageError(
            f"{origin}: no row among the first {MAX_TITLE_ROWS} is a header: "
            "it needs the columns Name and Address"
        )
    return tables


def _sheets(data: bytes, origin: str, keys: Collection[str]) -> Iterator[Table]:
    from thermofuse.config.point_lists.workbook import sheets

    try:
        found = sheets(data)
    except ValueError as error:
        raise UsageError(f"{origin}: {error}") from None
    for name, rows in found:
        if (at := _header_at((cells for _, cells in rows), keys)) is not None:
            yield Table(f'{origin}: sheet "{name}"', rows[at], rows[at + 1 :])


def _csv(data: bytes, origin: str, keys: Collection[str]) -> Iterator[Table]:
    unicode = decode(data, origin)
    text = unicode or data.decode("cp1252", "replace")
    text = re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")

    def reader(separator: str, strict: bool) -> Iterator[list[str]]:
        source = io.StringIO(text if strict else text[:1_000_000])
        return csv.reader(source, delimiter=separator, skipinitialspace=True, strict=strict)

    places = {separator: _header_at(reader(separator, False), keys) for separator in _SEPARATORS}
    found = [(at, separator) for separator, at in places.items() if at is not None]
    if not found:
        return
    at, separator = min(found)
    if f'" {separator}' in text or '" \n' in text:  # columns that are lined up by hand
        text = re.sub(f'" +(?=[{separator}\n])', '"', text)
    rows: list[Row] = []
    try:
        for row in enumerate(reader(separator, True), 1):
            rows.append(row)
    except csv.Error:
        raise UsageError(
            f"{origin}: row {len(rows) + 1}: a quote is not closed where its cell ends, "
            'or the cell is far too long. Within quotes, a quote is written twice: ""'
        ) from None
    yield Table(origin, rows[at], rows[at + 1 :], separator, unicode is None)


def _header_at(rows: Iterable[list[str]], keys: Collection[str]) -> int | None:
    """A title block may have a `Name` too, so the row with the most known columns wins."""
    best, most = None, 1
    with suppress(csv.Error):
        for at, cells in enumerate(islice(rows, MAX_TITLE_ROWS)):
            known = {key_of(cell)[0] for cell in cells}.intersection(keys)
            if "name" in known and len(known) > most:
                best, most = at, len(known)
    return best
