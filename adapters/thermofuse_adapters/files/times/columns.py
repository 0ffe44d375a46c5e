"""Finds the columns that hold a table's time."""

import re
from dataclasses import dataclass
from itertools import pairwise, takewhile

import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.columns.sample import Sample
from thermofuse_adapters.files.formats.header import NoTable
from thermofuse_adapters.files.options import Hints

_DATE_AND_HOUR = r"^(19|20)\d\d(0[1-9]|1[012])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])$"
_FRACTIONS = (  # a column's name, its digits, and its cells
    ("ms|msecs?|millitm|millis|milli ?seconds?", 3, r"^\d{1,3}$"),
    ("us|μs|usecs?|micros|micro ?seconds?", 6, r"^\d{1,6}$"),
    ("s|sec", 0, r"^0[.,]\d+$"),
    (r"(frac\w*|sub)( of)?( a)? ?(s|secs?|seconds?)?", 0, r"^(0?[.,]\d+|0)$"),
)
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class TimeColumns:
    """The columns that together give a time."""

    names: tuple[str, ...]
    kind: str
    template: str = "{}"
    digits: int = 0  # of the last column, if that counts thousandths or millionths of a second

    def join(self, cells: pl.DataFrame) -> pl.Series:
        if self.template == "{}":
            return cells[self.names[0]]
        parts = [cells[name].cast(pl.String).str.strip_chars() for name in self.names]
        if self.template.startswith("{} {}"):  # a spreadsheet's date comes with its midnight
            parts[0] = parts[0].str.replace(r"[ T]00:00:00(\.0+)?$", "")
        if self.digits:
            parts[-1] = parts[-1].str.zfill(self.digits)
        elif self.template.endswith(".{}"):
            parts[-1] = parts[-1].str.replace(r"^0?[.,]", "")
        joined = pl.select(pl.format(self.template, *map(pl.lit, parts))).to_series()
        if self.template.endswith(".{}"):
            joined = joined.str.replace(r"( ?[AP]M)(\.\d+)$", "${2}${1}")
        return joined.alias(self.names[0])


def time_columns(sample: Sample, hints: Hints) -> list[TimeColumns]:
    """The table's time. There are several where each series brings its own."""
    if hints.interval is not None:
        return []
    if hints.time_column:
        names = tuple(sample.find("--time-column", name) for name in hints.time_column)
        kind = sample.kinds[names[0]] if len(names) == 1 else "moment"
        return [TimeColumns(names, kind, " ".join(["{}"] * len(names)))]
    found = _written_times(sample) or _calendar_fields(sample) or _counted_times(sample, hints)
    if not found:
        raise NoTable(
            f"has no column of times among {', '.join(name[:40] for name in sample.names[:12])}: "
            "name it with --time-column, point to the names with --header-line, "
            "or give the time between readings with --interval SECONDS"
        )
    best = max(found, key=lambda time: _merit(sample, time))
    alike = [time for time in found if _stem(time) == _stem(best) and time.kind == best.kind]
    places = [sample.names.index(time.names[0]) for time in alike] + [len(sample.names)]
    stretches = [sample.names[start + 1 : stop] for start, stop in pairwise(places)]
    if all(any(sample.kinds[name] in ("number", "empty") for name in own) for own in stretches):
        return alike
    return [best]


def _stem(time: TimeColumns) -> list[str]:
    """`TT1 Time` and `TT2 Time` are alike, but `Time` and `Time of maximum` are not."""
    return re.sub(r"( [0-9]+)+$", "", labels.words(time.names[0])).split()[-1:]


def _merit(sample: Sample, time: TimeColumns) -> tuple[bool, ...]:
    cells = sample.text[time.names[0]]
    varies = len(time.names) > 1 or cells.drop_nulls().n_unique() > 1
    zoned = bool(cells.head(20).str.contains("Z$|UTC").any()) or "utc" in time.names[0].lower()
    named = labels.says(time.names[0], "time")
    full = not cells.has_nulls() and time.kind == "clock"
    return time.names[0] == "_time", time.kind == "moment", varies, named, zoned, full


def _written_times(sample: Sample) -> list[TimeColumns]:
    found = []
    names, kinds = sample.names, sample.kinds
    clocks = [name for name in names if kinds[name] == "clock"]
    for place, name in enumerate(names):
        midnights = kinds[name] == "moment" and bool(
            sample.text[name].str.contains(r"[ T]00:00:00(\.0+)?$").mean() > 0.9  # type: ignore[operator]
        )
        if clocks and (kinds[name] == "date" or midnights):
            clock = min(clocks, key=lambda other: abs(names.index(other) - place - 0.1))
            found.append(_with_fraction(sample, TimeColumns((name, clock), "moment", "{} {}")))
        elif kinds[name] in ("moment", "date"):
            found.append(_with_fraction(sample, TimeColumns((name,), kinds[name])))
    if any(time.kind == "date" for time in found) and _counted_times(sample, Hints()):
        raise UsageError(
            f'column "{found[0].names[0]}" has dates, and another numbers for the time: choose '
            "with --time-column, and say how to read it with --time-format"
        )
    return found or [_with_fraction(sample, TimeColumns((name,), "clock")) for name in clocks]


def _with_fraction(sample: Sample, time: TimeColumns) -> TimeColumns:
    """Whole seconds may be followed by a column of their parts."""
    seconds = sample.text[time.names[-1]]
    if not seconds.str.contains(r":\d\d:\d\d( ?[AP]M)?$|^\d{10}$").any():
        return time
    following = sample.names[sample.names.index(time.names[-1]) + 1 :][:1]
    for words, digits, cell in _FRACTIONS:
        for name in sample.names if "frac" in words else following:  # a far `ms` is no time
            named = re.fullmatch(words, labels.words(name)) and sample.text[name].count()
            if named and sample.text[name].str.contains(cell).all():
                return TimeColumns((*time.names, name), time.kind, time.template + ".{}", digits)
    return time


def _calendar_fields(sample: Sample) -> list[TimeColumns]:
    named = {labels.words(name): name for name in sample.names}
    named = {"minute": named.get("min", ""), "second": named.get("sec", "")} | named
    fields = [named.get(word, "") for word in _CALENDAR]
    names = tuple(takewhile(bool, fields))
    templates = {3: "{}-{}-{}", 4: "{}-{}-{} {}:00", 5: "{}-{}-{} {}:{}", 6: "{}-{}-{} {}:{}:{}"}
    return [TimeColumns(names, "moment", templates[len(names)])] if len(names) >= 3 else []


def _counted_times(sample: Sample, hints: Hints) -> list[TimeColumns]:
    """Numbers are a time if their name says so, or if they are epochs that move one way."""
    found = []
    for name in sample.names:
        if sample.kinds[name] != "number" and not hints.time_format:
            continue
        timely = labels.says(name, "time") or labels.says(name, "about time")
        if not timely and name != sample.names[0]:
            continue
        values = sample.text[name].str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls()
        steps = values.diff().drop_nulls()
        steady = len(steps) > 0 and max((steps >= 0).sum(), (steps <= 0).sum()) > 0.9 * len(steps)
        epochs = steady and bool(values.is_between(1e9, 2.2e18).all()) and values.n_unique() > 1
        # "T" is more often a temperature.
        named = labels.says(name, "time") and not re.match(r"T\b(?!.*\b(m?s|min|h)\b)", name)
        named &= labels.words(name) != "t" or steady or not len(steps)
        if named or epochs or (steady and labels.says(name, "about time")):
            # As an epoch, 2024013123 would lie in the 2030s.
            hours = sample.text[name].drop_nulls().str.contains(_DATE_AND_HOUR).all()
            dated = hours and not hints.time_format
            time = TimeColumns((name,), *(("moment", "{}00") if dated else ("number",)))
            found.append(_with_fraction(sample, time) if epochs and not dated else time)
    return found
