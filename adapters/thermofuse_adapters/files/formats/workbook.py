"""A sheet of an .xlsx workbook as text, so that one set of rules serves both."""

import re
import zipfile
import zlib
from typing import IO

import fastexcel

from thermofuse import UsageError

MAX_UNPACKED = 2**30
MAX_CELLS = 20_000_000
_PIECE = 2**22
_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,3})([0-9]{1,9})["'][^<>/]*>""")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


def sheet_as_text(file: IO[bytes], sheet: str | None, target: IO[bytes]) -> str:
    """Write a sheet, by default the largest, with tabs between its cells. Return its name."""
    try:
        _check_size(file)
        file.seek(0)
        book = fastexcel.read_excel(file.read())
        if sheet is not None and sheet not in book.sheet_names:
            raise UsageError(f"--sheet: {UsageError.unknown('sheet', sheet, book.sheet_names)}")
        sheets = (
            book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            for name in (book.sheet_names if sheet is None else [sheet])
        )
        largest = max(sheets, key=lambda found: found.height * found.width)
        cells = largest.to_polars()
    except (fastexcel.FastExcelError, *_DAMAGE) as error:
        cause = str(error).partition("\n")[0]
        raise UsageError(f"is a damaged workbook ({cause}): save it again, or as CSV") from None
    for column in cells.get_columns():
        # A cell with only a time of day comes with the day from which spreadsheets count.
        cells = cells.with_columns(column.str.replace(r"^1899-12-3[01] ", ""))
    if cells.width:
        cells.write_csv(target, include_header=False, separator="\t")
    return largest.name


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
