"""Writes results as CSV or Parquet. A file appears whole or not at all."""

import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np
import polars as pl

from thermofuse import UsageError

Write = Callable[[pl.DataFrame], None]

_HOUR = 3600 * 10**9
_ROW_GROUP_CELLS = 2**21  # a row group is held in memory, however wide it is
_PARQUET = (".parquet", ".pq")
_CSV = (".csv", ".txt", "")


def is_parquet(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in _PARQUET


def as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def texts_at(texts: pl.Series, places: np.ndarray) -> pl.Series:
    """Several times as fast as `gather`, which plans a query and converts the places itself."""
    return texts[places.astype(np.uint32)]


def check_target(flag: str, path: Path, others: list[Path]) -> None:
    """Refuse, before any work is done, a place that cannot or must not be written."""
    for other in others:
        both_exist = path.exists() and other.exists()
        if path.samefile(other) if both_exist else path.resolve() == other.resolve():
            raise UsageError(f"{flag} {path}: would replace {other}: choose another name")
    if path.is_dir():
        raise UsageError(f"{flag} {path}: is a folder: name a file")
    if not path.parent.is_dir():
        raise UsageError(f"{flag} {path}: there is no folder {path.parent}: make it first")
    if flag == "-o" and path.suffix.lower() not in _CSV + _PARQUET:
        raise UsageError(f"{flag} {path}: cannot write {path.suffix}: end it in .csv or .parquet")


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """A place to write to, which takes the name `path` only if nothing goes wrong."""
    if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
        yield path
        return
    path = path.resolve()
    # On Windows, a file from a private folder would stay unreadable to others after it has moved.
    folder = path.with_name(f".thermofuse-{uuid.uuid4().hex[:12]}")
    folder.mkdir(0o777 if sys.platform == "win32" else 0o700)
    try:
        draft = folder / path.name
        yield draft
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def table_writer(path: Path | None, time_digits: int) -> Iterator[Write]:
    """Takes a table part by part. With no path it is CSV on standard output."""
    if path is None:
        yield _csv_writer(sys.stdout.buffer, time_digits)
        sys.stdout.flush()
    elif is_parquet(path):
        with whole(path) as draft, _parquet_writer(draft) as write:
            yield write
    else:
        with whole(path) as draft, draft.open("wb") as file:
            yield _csv_writer(file, time_digits)


def _csv_writer(file: IO[bytes], time_digits: int) -> Write:
    spell = _time_speller(time_digits)
    first = True

    def write(table: pl.DataFrame) -> None:
        nonlocal first
        if table["time"].dtype == pl.Datetime:
            table = table.with_columns(time=spell(table["time"].to_physical().to_numpy()))
        try:
            table.write_csv(file, include_header=first)
        except OSError as error:  # Polars drops the error's number
            raise BrokenPipeError if "Broken pipe" in str(error) else error from None
        first = False

    return write


def _time_speller(digits: int) -> Callable[[np.ndarray], pl.Series]:
    """ISO 8601 from ready-made pieces. Formatting each time takes as long as six numbers do."""
    ends = [*[""] * (digits // 3), "Z"]  # of the seconds, and of each three digits after them
    point = "." if digits else ends[0]
    seconds = pl.Series([f"{second // 60:02}:{second % 60:02}{point}" for second in range(3600)])
    groups = [pl.Series([f"{group:03}{end}" for group in range(1000)]) for end in ends[1:]]

    def spell(times: np.ndarray) -> pl.Series:
        hours = times // _HOUR
        within = times - hours * _HOUR
        fresh = np.diff(hours, prepend=hours[:1] - 1) != 0
        starts = pl.Series(hours[fresh] * _HOUR).cast(pl.Datetime("ns")).dt.to_string("%FT%H:")
        text = texts_at(starts, np.cumsum(fresh) - 1) + texts_at(seconds, within // 10**9)
        for at, texts in enumerate(groups):
            text += texts_at(texts, within // 1000 ** (2 - at) % 1000)
        return text

    return spell


@contextmanager
def _parquet_writer(path: Path) -> Iterator[Write]:
    # Polars cannot append to Parquet, so the parts wait on disk and are then streamed into one.
    with TemporaryDirectory(dir=path.parent) as folder:
        parts: list[Path] = []

        def write(table: pl.DataFrame) -> None:
            parts.append(Path(folder, f"{len(parts)}.arrow"))
            table.write_ipc(parts[-1], compression="lz4")

        yield write
        table = pl.scan_ipc(parts, glob=False)
        rows = _ROW_GROUP_CELLS // max(len(table.collect_schema()), 16)
        table.sink_parquet(path, row_group_size=rows)
