"""Decides which columns name a series, and which hold its values, quality and unit."""

import re
from bisect import bisect
from dataclasses import dataclass

import numpy as np

from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.columns.identifiers import find_identifiers
from thermofuse_adapters.files.columns.quality import QualityColumn, judged
from thermofuse_adapters.files.columns.sample import Sample
from thermofuse_adapters.files.options import Hints
from thermofuse_adapters.files.times.columns import TimeColumns
from thermofuse_adapters.statuses import is_ua_text

_FLUX_BOOKKEEPING = ("column1", "table", "_start", "_stop")
_ASPECT = re.compile(
    r" ?\b(qualit|status|validity|reliability|dataintegrity|is good|value|units?\b).*"
    r"|(^| )(q|qc|qual|flags?|state|health|condition|column [0-9]+)$"
)
_ANY_READING = ("", "opc", "tag", "data", "opc ua", "opc da", "sensor", "signal", "reading")
_OWN_SUFFIXES = (".sigma", ".rate")


@dataclass(frozen=True)
class ValueColumn:
    name: str
    time: TimeColumns | None
    quality: QualityColumn | None
    unit: str | None  # the column that holds it


@dataclass(frozen=True)
class Roles:
    identifiers: list[str]
    values: list[ValueColumn]
    ignored: list[str]


def assign_roles(
    sample: Sample,
    clocks: list[TimeColumns],
    times: np.ndarray | None,
    twins: list[str],
    hints: Hints,
) -> Roles:
    """`times` are those of the sample's rows, and `twins` the columns that tell them once more."""
    taken = {name for time in clocks for name in time.names} | set(twins)
    free = [name for name in sample.names if name not in taken]
    flux = {"result", "table"} <= set(free) or {"_field", "_value"} <= set(free)
    if flux:
        free = [name for name in free if name not in _FLUX_BOOKKEEPING]
        if "result" in free and set(sample.text["result"].drop_nulls()) <= {"_result"}:
            free.remove("result")
    identifiers = _identifiers(sample, free, flux, times, hints)
    free = [name for name in free if name not in identifiers]
    units = [name for name in free if _holds_units(sample, name)]
    qualities = _qualities(sample, free, hints)
    free = [name for name in free if name not in units and name not in qualities]
    values = [name for name in free if not _is_bookkeeping(sample, name, clocks)]
    plain = [name for name in values if labels.says(name, "value")]
    if identifiers and len(plain) == 1:
        values = plain
    columns = _value_columns(sample, clocks, values, qualities, units)
    used = {*values, *(column.quality.name for column in columns if column.quality)}
    ignored = [name for name in (*free, *qualities) if name not in used]
    ignored = [name for name in (*ignored, *twins) if sample.kinds[name] != "empty"]
    return Roles(identifiers, columns, ignored)


def _identifiers(
    sample: Sample, free: list[str], flux: bool, times: np.ndarray | None, hints: Hints
) -> list[str]:
    if hints.name_column:
        return [sample.find("--name-column", name) for name in hints.name_column if name != "none"]
    free = [name for name in free if not _holds_statuses(sample, name)]
    if flux:
        kinds = ("text", "number") if "_value" in free else ("text",)
        keys = [name for name in free if name != "_value" and sample.kinds[name] in kinds]
        return sorted(keys, key=lambda name: name == "_field")
    free = [name for name in free if not _holds_units(sample, name)]
    return find_identifiers(sample, free, times)


def _value_columns(
    sample: Sample,
    clocks: list[TimeColumns],
    values: list[str],
    qualities: dict[str, QualityColumn],
    units: list[str],
) -> list[ValueColumn]:
    """Each with the nearest time before it, its quality and its unit."""
    understood = [name for name, column in qualities.items() if column.understood]
    # A historian may give one quality in several codings.
    judges = understood if len(values) == 1 and understood else list(qualities)
    quality_of, unit_of = _companions(sample, values, judges), _companions(sample, values, units)
    starts = [sample.names.index(time.names[0]) for time in clocks]
    columns = []
    for name in values:
        nearest = max(bisect(starts, sample.names.index(name)) - 1, 0)
        quality = qualities.get(quality_of.get(name, ""))
        time = clocks[nearest] if clocks else None
        unit = unit_of.get(name)
        if unit and len(values) > 1 and labels.name_and_unit(name)[1]:
            unit = None
        columns.append(ValueColumn(name, time, quality, unit))
    return columns


def _holds_units(sample: Sample, name: str) -> bool:
    nameless = re.fullmatch(r"column[0-9]+|scale", labels.words(name).replace(" ", ""))
    if not (labels.says(name, "unit") or (nameless and sample.kinds[name] == "text")):
        return False
    units = [labels.named_unit(cell) for cell in sample.text[name].drop_nulls().unique()]
    if not nameless:
        return any(units)
    place = sample.names.index(name)
    return all(units) and place > 0 and sample.kinds[sample.names[place - 1]] == "number"


def _qualities(sample: Sample, free: list[str], hints: Hints) -> dict[str, QualityColumn]:
    found = {}
    named = {name for name in free if labels.says(name, "quality")}
    worded = {name for name in free if name not in named and _holds_statuses(sample, name)}
    subjects = {_subject(name) for name in free if name not in named and name not in worded}
    for name in free:
        if name in named or name in worded:
            cells = sample.text[name].drop_nulls().unique().to_list()
            column = QualityColumn(name, cells, hints.good_quality)
            # "Pump status" and "Air quality" are about something else.
            stem = _subject(name)
            own = stem in _ANY_READING or stem in subjects or any(map(is_ua_text, cells[:20]))
            if own and not stem and not (column.understood or column.foreign):
                own = not _among_values(sample, name)
            if own:
                found[name] = column
    return found


def _holds_statuses(sample: Sample, name: str) -> bool:
    """Whether its words say good or bad, whatever it is called. `True` and `False` need not."""
    if sample.kinds[name] != "text" or labels.says(name, "value"):
        return False
    cells = sample.text[name].drop_nulls().unique().head(50).to_list()
    sure = (
        is_ua_text(cell) or re.match(r"(?i)\W*(good|ok|reliable|valid)\b", cell) for cell in cells
    )
    return any(sure) and all(judged(cell) is not None for cell in cells)


def _among_values(sample: Sample, name: str) -> bool:
    """A lone `Quality` in the midst of many series is one of them, such as a GPS fix's."""
    if any(labels.says(other, "quality") for other in sample.names if other != name):
        return False
    numeric = [sample.kinds[other] == "number" for other in sample.names]
    place = sample.names.index(name)
    return sum(numeric[:place]) > 2 and any(numeric[place + 1 :])


def _subject(label: str) -> str:
    """`TT1`, `TT1 Value` and `TT1 Quality` are all about `tt 1`."""
    return _ASPECT.sub("", labels.words(label))


def _companions(sample: Sample, values: list[str], columns: list[str]) -> dict[str, str]:
    """Each value's column of quality or units: one named after it, or else the next one."""
    places = {name: place for place, name in enumerate(sample.names)}
    subjects = {_subject(name) for name in values} - {""}
    about: dict[str, list[str]] = {}
    for column in columns:
        about.setdefault(_subject(column) if _subject(column) in subjects else "", []).append(
            column
        )
    found = {}
    for value in values:
        if own := about.get(_subject(value)) or about.get(""):
            found[value] = next((name for name in own if places[name] > places[value]), own[0])
    return found


def _is_bookkeeping(sample: Sample, name: str, clocks: list[TimeColumns]) -> bool:
    if sample.kinds[name] in ("moment", "date", "clock") or labels.says(name, "bookkeeping"):
        return True
    if sample.kinds[name] == "text" and labels.says(name, "remark") and name != "state":
        return True
    if name.endswith(_OWN_SUFFIXES) and name.rpartition(".")[0] in sample.names:
        return True
    if clocks and labels.says(name, "time") and labels.words(name) != "t":
        return True
    leads = bool(clocks) and sample.names.index(name) < sample.names.index(clocks[0].names[0])
    if (leads or labels.says(name, "counter")) and (
        values := sample.whole_numbers(name)
    ) is not None:
        steps = values.diff().drop_nulls()
        if labels.says(name, "counter") and len(steps) > 1 and (steps > 0).all():
            return True
        return len(steps) > 0 and max((steps == 1).sum(), (steps == -1).sum()) >= 0.8 * len(steps)
    return False
