"""What the readers of a file's sheets gather."""

from dataclasses import dataclass, field

import numpy as np

from thermofuse_adapters.files.columns.series import Series
from thermofuse_adapters.files.read_summary import Tally
from thermofuse_adapters.files.spool import Columns, Spool
from thermofuse_adapters.files.times.zones import place_by_order


@dataclass
class Contents:
    """`wanted` is empty to keep every series."""

    spool: Spool
    wanted: set[str]
    series: list[Series] = field(default_factory=list)
    numeric_columns: set[str] = field(default_factory=set)
    tally: Tally = field(default_factory=Tally)
    repeated_hour: list[Columns] = field(default_factory=list)

    def finish(self) -> None:
        if self.tally.newest_first:
            self.spool.reverse()
            self.repeated_hour.reverse()
        if self.repeated_hour:
            series, early, values, status, late = map(
                np.concatenate, zip(*self.repeated_hour, strict=True)
            )
            self.spool.add((series, place_by_order(series, early, late), values, status))
            self.tally.repeated_hour = len(series)
        self.tally.check()
