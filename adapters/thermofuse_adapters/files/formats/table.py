"""Opens a file as a table, by what it holds and not by its name."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.columns.numbers import Numbers
from thermofuse_adapters.files.formats.delimited import Delimited
from thermofuse_adapters.files.formats.parquet import Parquet
from thermofuse_adapters.files.formats.text import Text, scratch_file
from thermofuse_adapters.files.options import Hints

Table = Delimited | Parquet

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
def open_table(path: Path, hints: Hints) -> Iterator[Table]:
    """Any `UsageError` raised meanwhile gets the file's name."""
    try:
        with ExitStack() as cleanup:
            yield _open(path, hints, cleanup)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _open(path: Path, hints: Hints, cleanup: ExitStack) -> Table:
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
        return Parquet(path)
    if not start.startswith(b"PK\x03\x04"):
        return Delimited(Text(file, hints.encoding, cleanup), hints)

    from thermofuse_adapters.files.formats.workbook import sheet_as_text

    text = scratch_file(cleanup)
    sheet = sheet_as_text(file, hints.sheet, text)
    text.seek(0)
    table = Delimited(Text(text, "utf-8", cleanup), replace(hints, separator="\t"))
    table.remarks.append(f'sheet "{sheet}"')
    return table


def comments(cells: pl.DataFrame) -> pl.Series:
    """The rows that begin with `#`."""
    if cells.dtypes[0] != pl.String:
        return pl.repeat(False, len(cells), eager=True)
    return cells.to_series().str.starts_with("#").fill_null(False)


def read_table(path: Path) -> pl.DataFrame:
    """The columns of numbers in a file that needs no time column. Other cells are null.

    A unit from a row of units is added to its column's name, in brackets.
    """
    with open_table(path, Hints()) as table:
        frames = []
        for part in table.parts():
            kept = ~comments(part.cells).to_numpy()
            if part.surplus is not None and len(lines := part.lines[part.surplus & kept]):
                raise UsageError(
                    f"line {lines[0]} has more numbers than the header has names: "
                    "name every column, and quote decimal commas"
                )
            frames.append(part.cells.filter(kept))
        cells = pl.concat(frames, how="diagonal")
        numbers = Numbers(cells, table.separator, None)
        columns = {}
        for column in cells:
            if (values := numbers.read(column)).count():
                unit = labels.unit_of(table.units.get(column.name, "")) or numbers.unit(column.name)
                columns[f"{column.name} ({unit.name})" if unit else column.name] = values
        if not columns:
            raise UsageError("has no column of numbers")
        return pl.DataFrame(columns).filter(pl.any_horizontal(pl.all().is_not_null()))
