"""A file as a table of named columns."""

from pathlib import Path

import polars as pl


def read_table(path: Path) -> pl.DataFrame:
    """The numeric columns of a file that needs no time column, by name."""
    table = pl.read_csv(path, infer_schema=False).select(pl.all().cast(pl.Float64, strict=False))
    return table.select(column for column in table if column.count())
