"""Opens a file as tables, by what it holds and not by its name."""

import logging
import shutil
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.columns.numbers import Numbers
from thermofuse_adapters.files.formats.delimited import Delimited, Part, comments
from thermofuse_adapters.files.formats.header import NoTable
from thermofuse_adapters.files.formats.logs import open_text
from thermofuse_adapters.files.formats.parquet import Parquet
from thermofuse_adapters.files.formats.text import Text
from thermofuse_adapters.files.options import Hints, NoHints

log = logging.getLogger(__name__)

Table = Delimited | Parquet


@dataclass(frozen=True)
class Sheet:
    """A workbook has several, and any other file is one with no name. Use each before the next."""

    name: str
    cells: int
    table: Table | UsageError


_PACKED = "is compressed: unpack it first"
_NO_TABLES = {
    b"\x1f\x8b": _PACKED,
    b"\xfd7zXZ": _PACKED,
    b"7z\xbc\xaf": _PACKED,
    b"\x28\xb5\x2f\xfd": _PACKED,
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password: save it as .xlsx or CSV",
    b"%PDF": "is a PDF document, not a table: export it as CSV",
}


@contextmanager
def open_sheets(path: Path, hints: Hints) -> Iterator[Iterable[Sheet]]:
    """Any `UsageError` raised meanwhile gets the file's name."""
    try:
        with ExitStack() as cleanup:
            yield _open(path, hints, cleanup)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _open(path: Path, hints: Hints, cleanup: ExitStack) -> Iterable[Sheet]:
    try:
        file = cleanup.enter_context(path.open("rb"))
    except OSError as error:
        raise UsageError(f"cannot be read: {error.strerror}") from None
    if not file.seekable():  # a pipe
        path = Path(cleanup.enter_context(TemporaryDirectory()), "piped")
        with path.open("wb") as copy:
            shutil.copyfileobj(file, copy)
        file = cleanup.enter_context(path.open("rb"))
    start = file.read(8)
    file.seek(0)
    for signature, refusal in _NO_TABLES.items():
        if start.startswith(signature):
            raise UsageError(refusal)
    if start.startswith(b"PAR1") and not start.decode("latin-1").isprintable():
        return [Sheet("", 0, Parquet(path))]
    if not start.startswith(b"PK\x03\x04"):
        return [Sheet("", 0, open_text(Text(file, hints, cleanup), hints, cleanup))]
    return cleanup.enter_context(closing(_of_workbook(file, hints)))


def _of_workbook(file: IO[bytes], hints: Hints) -> Generator[Sheet, None, None]:
    from thermofuse_adapters.files.formats.workbook import sheets_as_text

    former = None
    for name, cells, text in sheets_as_text(file, hints.sheet):
        with ExitStack() as cleanup:
            try:
                if text is None:
                    raise NoTable("is hidden")
                table = Delimited(Text.of_copy(text, cleanup), replace(hints, separator="\t"))
            except UsageError as error:
                yield Sheet(name, cells, error)
                continue
            if former:
                table.continue_from(former)
            former = table
            yield Sheet(name, cells, table)


def read_table(path: Path) -> pl.DataFrame:
    """The columns of numbers in a file that needs no time column. Other cells are null.

    A unit from a row of units is added to its column's name, in brackets. Of a workbook's sheets,
    the largest is read.
    """
    hints = NoHints()
    with open_sheets(path, hints) as sheets:
        largest: tuple[Sheet, list[Part]] | None = None
        names = []
        for sheet in sheets:
            names.append(sheet.name)
            if largest is None or sheet.cells > largest[0].cells:
                failed = isinstance(sheet.table, UsageError)
                largest = sheet, [] if failed else list(sheet.table.parts())  # type: ignore[union-attr]
        if largest is None:
            raise UsageError("is empty")
        sheet, parts = largest
        if isinstance(sheet.table, UsageError):
            raise sheet.table
        if len(names) > 1:
            log.warning('%s: only the largest sheet is read, "%s"', path, sheet.name)
        return _numbers_of(sheet.table, parts, hints)


def _numbers_of(table: Table, parts: list[Part], hints: Hints) -> pl.DataFrame:
    for part in parts:
        part.check_surplus(hints)
    cells = pl.concat([part.cells.filter(~comments(part.cells)) for part in parts], how="diagonal")
    numbers = Numbers(cells, table.separator, hints)
    columns = {}
    for column in cells:
        if (values := numbers.read(column)).count():
            unit = labels.unit_of(table.units.get(column.name, "")) or numbers.unit(column.name)
            columns[f"{column.name} ({unit.name})" if unit else column.name] = values
    if not columns:
        raise UsageError("has no column of numbers")
    return pl.DataFrame(columns).filter(pl.any_horizontal(pl.all().is_not_null()))
