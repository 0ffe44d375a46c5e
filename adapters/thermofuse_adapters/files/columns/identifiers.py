"""Finds the columns that name a row's series, and so tells a long table from a wide one."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.columns.sample import Sample
from thermofuse_adapters.files.times.parsing import NO_TIME

_TIME = "\0"  # no column has this name
_FEW_ROWS = 20
_SCANNED_ROWS = 200
_AN_ID = re.compile(r"(\b|tag|sensor|device|channel|point|var)id$|\btag index$")


class _Columns(NamedTuple):
    """Those that have no role yet."""

    names: Sequence[str]
    numeric: int  # how many hold numbers
    has_value: bool  # one is called `Value`, or the like
    timed: bool  # the table has times beside them


def find_identifiers(sample: Sample, free: Sequence[str], times: np.ndarray | None) -> list[str]:
    """A column is one by its own name, or by how it sorts out the rows."""
    clock = pl.Series(_TIME, np.arange(len(sample.cells)) if times is None else times)
    rows = pl.DataFrame([clock, *(sample.text[name] for name in free)]).filter(clock != NO_TIME)
    numeric = sum(sample.kinds[name] == "number" for name in free)
    has_value = any(labels.says(name, "value") for name in free)
    columns = _Columns(free, numeric, has_value, times is not None)
    found: list[str] = []
    for name in sorted(free, key=lambda name: not labels.says(name, "series")):
        if _names_series(sample, rows, name, found, columns):
            found.append(name)
    return [name for name in free if name in found]


def _names_series(
    sample: Sample, rows: pl.DataFrame, name: str, found: list[str], columns: _Columns
) -> bool:
    """`rows` are the sample's times and free columns, and `found` the identifiers so far."""
    cells, named = rows[name], labels.says(name, "series")
    if cells.count() < (0.5 if named else 0.9) * len(rows) or labels.says(name, "value"):
        return False
    if not named and labels.says(name, "remark"):
        return False
    numeric, has_value = sample.kinds[name] == "number", columns.has_value
    if numeric and not found and _is_scanned(sample, name, columns.names):
        return True
    if not named and numeric and not has_value:
        return False
    words, distinct = labels.words(name), cells.n_unique()
    plain = named and all(labels.says(word, "series") for word in words.split())
    whole = sample.whole_numbers(name) is not None
    worded = named and has_value and not whole and cells.str.contains(r"^[^\W\d]").any()
    if sample.kinds[name] == "text" or worded:
        # "Sensor name" names a series, but "Door sensor" and "Recipe name" may be states.
        row_id = words.endswith("id") and distinct == len(rows) >= _FEW_ROWS
        by_name = named and (plain or has_value) and not row_id
        own = by_name or _parts_times(rows, found, name, 0.6)
        return own or (not found and _takes_turns(rows, name))
    repeats = distinct <= max(len(rows) / 2, 1) or (named and distinct < 0.95 * len(rows))
    if not (whole and columns.numeric > 1 and repeats):
        return False
    sure = bool(_AN_ID.search(words)) or (plain and has_value)
    own = _parts_times(rows, found, name, 0.05) or (sure and (has_value or not columns.timed))
    return own or ((sure or (named and has_value)) and _takes_turns(rows, name))


def _is_scanned(sample: Sample, name: str, free: Sequence[str]) -> bool:
    """Whether its numbers go round in a fixed order, and the values jump with them."""
    ids = sample.text[name].head(_SCANNED_ROWS)
    count = ids.n_unique()
    if not 1 < count <= len(ids) / 3 or (ids == ids.shift(count)).sum() < 0.9 * (len(ids) - count):
        return False
    if sample.whole_numbers(name) is None or labels.says(name, "quality"):
        return False
    if (ids != ids.shift()).sum() < 0.9 * (len(ids) - 1):
        return False
    for other in free:
        values = sample.text[other].head(len(ids)).str.replace(",", ".")
        values = values.cast(pl.Float64, strict=False)
        if other != name and values.n_unique() > 2 * count:
            steps = [values.diff(n).abs().median() for n in (1, count)]
            if all(isinstance(step, float) for step in steps) and steps[0] > 5 * steps[1]:  # type: ignore[operator]
                return True
    return False


def _parts_times(rows: pl.DataFrame, found: list[str], name: str, most_left: float) -> bool:
    """Whether many rows share a time, and this column tells them apart."""
    doubled = len(rows) - rows.n_unique([_TIME, *found]) if len(rows) else 0
    if doubled < max(len(rows) / 5, 1):
        return False
    return len(rows) - rows.n_unique([_TIME, *found, name]) <= most_left * doubled


def _takes_turns(rows: pl.DataFrame, name: str) -> bool:
    """Whether its few values alternate, or time starts again where it changes."""
    if rows[name].n_unique() > len(rows) / 2 or len(rows) < 2:
        return False
    changes = (rows[name] != rows[name].shift()).fill_null(False).to_numpy()[1:]
    steps = np.sign(np.diff(rows[_TIME].to_numpy()))
    against = steps * np.sign(steps.sum()) < 0
    restarts = changes.any() and (changes & against).sum() >= max(changes.sum(), against.sum()) / 2
    return bool(changes.mean() > 0.4 or restarts)
