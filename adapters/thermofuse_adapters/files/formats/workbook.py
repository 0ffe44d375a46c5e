"""The sheets of an .xlsx workbook as text, so that one set of rules serves both."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile
from typing import IO

import fastexcel

from thermofuse import UsageError

MAX_UNPACKED = 2**30
MAX_CELLS = 20_000_000
MAX_SHEETS = 1000
_PIECE = 2**22
_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,3})([0-9]{1,9})["'][^<>/]*>""")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


def sheets_as_text(
    file: IO[bytes], sheet: str | None
) -> Iterator[tuple[str, int, IO[bytes] | None]]:
    """Each sheet's name, its count of cells, and a scratch file with tabs between them.

    A hidden sheet has no file, unless it is asked for. Empty sheets are passed over.
    """
    with _refusing_damage():
        _check_size(file)
        file.seek(0)
        book = fastexcel.read_excel(file.read())
    if sheet is not None and sheet not in book.sheet_names:
        raise UsageError(f"--sheet: {UsageError.unknown('sheet', sheet, book.sheet_names)}")
    if sheet is None and len(book.sheet_names) > MAX_SHEETS:
        raise UsageError(f"has over {MAX_SHEETS:,} sheets, the limit: choose one with --sheet")
    for name in book.sheet_names if sheet is None else [sheet]:
        with _refusing_damage():
            found = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            cells = found.to_polars()
        if cells.is_empty():
            continue
        if found.visible != "visible" and sheet is None:
            yield name, 0, None
            continue
        for column in cells.get_columns():
            # A cell with only a time of day comes with the day from which spreadsheets count.
            cells = cells.with_columns(column.str.replace(r"^1899-12-3[01] ", ""))
        with TemporaryFile() as text:
            cells.write_csv(text, include_header=False, separator="\t")
            yield name, cells.height * cells.width, text


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (fastexcel.FastExcelError, *_DAMAGE) as error:
        cause = str(error).partition("\n")[0]
        raise UsageError(f"is a damaged workbook ({cause}): save it again, or as CSV") from None


def _check_size(file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if not any(member.filename.endswith("workbook.xml") for member in members):
            raise UsageError("is a zip archive, but no .xlsx workbook: unpack it, or save as .xlsx")
        if sum(member.file_size for member in members) > MAX_UNPACKED:
            limit = f"{MAX_UNPACKED >> 30} GiB"
            raise UsageError(f"unpacks to more than {limit}, the limit: save it as CSV")
        for member in members:
            if "worksheets/" in member.filename:
                with archive.open(member) as xml:
                    _check_extent(xml)


def _check_extent(xml: IO[bytes]) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell can take all the memory."""
    width = height = 0
    piece = b""
    while more := xml.read(_PIECE):
        piece = piece[-200:] + more
        if cells := _CELL.findall(piece):
            letters = max({column for column, _ in cells}, key=lambda name: (len(name), name))
            width = max(width, sum((code - 64) * 26**at for at, code in enumerate(letters[::-1])))
            height = max(height, *map(int, {row for _, row in cells}))
        if width * height > MAX_CELLS:
            raise UsageError(f"has a sheet of over {MAX_CELLS:,} cells, the limit: save it as CSV")
