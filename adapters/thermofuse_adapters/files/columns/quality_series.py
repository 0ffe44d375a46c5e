"""Statuses that a long table holds as a series of their own, such as Telegraf's `Quality` field."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl

from thermofuse_adapters.files.columns.quality import QualityColumn
from thermofuse_adapters.files.columns.series import Series
from thermofuse_adapters.files.options import Hints

_QUALITY = re.compile(r"(?i)(?:^|[\s._/:-])(quality|status ?code)$")
_VALUE = re.compile(r"(?i)(?:^|[\s._/:-])(value|pv)$")


def names_a_quality(series: Series) -> bool:
    return any(_QUALITY.search(part) for part in series.key)


def statuses_of(cells: pl.Series, hints: Hints) -> np.ndarray:
    return QualityColumn("Quality", [], hints.good_quality).read(cells)


class QualitySeries:
    """Gives each reading the status that was stored under its key and its time."""

    def __init__(self, series: Sequence[Series], joined: np.ndarray) -> None:
        judges = [one for one in series if one.is_quality and one.readings and not one.numbers]
        self._judge_of = np.full(len(series), -1)
        self._is_judge = np.zeros(len(series), bool)
        self._joined = joined
        by_place: dict[int, dict[tuple[str, ...], Series]] = defaultdict(dict)
        for judge in judges:
            place = next(at for at, part in enumerate(judge.key) if _QUALITY.search(part))
            by_place[place][_with(judge.key, place, _QUALITY.sub("", judge.key[place]))] = judge
        used = {}
        for place, known in by_place.items():
            for one in series:
                if one.numbers and place < len(one.key):
                    # `TT1.Quality` is about `TT1`, and a bare `Quality` about all beside it.
                    stems = (one.key[place], _VALUE.sub("", one.key[place]), "")
                    keys = (_with(one.key, place, stem) for stem in stems)
                    if own := next((known[key] for key in keys if key in known), None):
                        self._judge_of[one.number] = joined[own.number]
                        self._is_judge[joined[own.number]] = True
                        used[own.number] = own.key[place]
        self.names = list(used.values())
        self.unused = [".".join(one.key) for one in judges if one.number not in used]

    def apply(self, series: np.ndarray, times: np.ndarray, status: np.ndarray) -> None:
        """Lower `status` in place. The block holds all the rows of each of its times."""
        if not self.names:
            return
        series = self._joined[series]
        instants = np.cumsum(np.diff(times, prepend=times[0]) != 0) * len(self._joined)
        faults = np.flatnonzero(self._is_judge[series] & (status != 0))
        if len(faults):
            keys = instants[faults] + series[faults]
            order = np.argsort(keys)
            judged = np.flatnonzero(self._judge_of[series] >= 0)
            wanted = instants[judged] + self._judge_of[series[judged]]
            at = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
            said = np.where(keys[at] == wanted, status[faults[at]], 0)
            status[judged] = np.maximum(status[judged], said)


def _with(key: tuple[str, ...], place: int, part: str) -> tuple[str, ...]:
    return (*key[:place], part, *key[place + 1 :])
