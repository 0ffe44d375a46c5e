"""Writes each point once, for a server that cannot be trusted to overwrite one."""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

SETTLE = 5.0  # seconds for which a fused estimate waits for its other members


class Revisions:
    """Works on the tables of `line_protocol`, in the order in which they were estimated."""

    def __init__(self) -> None:
        self._held: pl.DataFrame | None = None
        self._last = pl.DataFrame(schema={"series": pl.String, "last": pl.Int64, "shift": pl.Int64})

    def settled(
        self, tables: Sequence[pl.DataFrame], waiting: Collection[str], now: float
    ) -> pl.DataFrame | None:
        """The rows to write now. Of each series in `waiting` the newest row is held back, until
        a later one has come or `SETTLE` has passed. A revision takes its place meanwhile."""
        if self._held is None and not waiting and len(tables) == 1:
            return tables[0]
        parts = [] if self._held is None else [self._held]
        parts += [table.with_columns(since=now) for table in tables]
        if not parts:
            return None
        point = "series", "time"
        rows = pl.concat(parts).with_columns(pl.col("since").min().over(point))
        rows = rows.unique(point, keep="last", maintain_order=True)
        waits = (
            pl.col("series").is_in(list(waiting))
            & pl.col("series").is_last_distinct()
            & (pl.col("since") > now - SETTLE)
        )
        held = rows.filter(waits)
        self._held = held if len(held) else None
        return rows.filter(~waits).drop("since")

    def moved_apart(self, rows: pl.DataFrame) -> pl.DataFrame:
        """A row that revises one that is written already goes a nanosecond after it."""
        rows = rows.join(self._last, on="series", how="left", maintain_order="left")
        again = (rows["time"] == rows["last"]).fill_null(False).to_numpy()
        shift = np.where(again, rows["shift"].fill_null(0).to_numpy() + 1, 0)
        rows = rows.with_columns(last="time", shift=pl.Series(shift, dtype=pl.Int64))
        both = pl.concat([self._last, rows.select(self._last.columns)])
        self._last = both.unique("series", keep="last")
        return rows.with_columns(pl.col("time") + pl.col("shift")).drop("last", "shift")
