"""Names from a header of several rows, where the row next to the readings does not hold them."""

import re
from collections import Counter
from collections.abc import Callable

from thermofuse_adapters.files.columns import labels

Row = list[str]

# The labels of a row that names the channels, the best first
_NAMING = (
    r"(tag|signal|channel|variable) ?name|name|tag|label|alias",
    r"(symbol|var|point|sensor) ?name|tag (comment|no|id)|signal|variable|sensor",
    r"ch|channel|ch (no|id)|channel (no|id|number)",
)
_INTERVAL = r"(sample|sampling|scan) (time|interval|period|rate)|interval"
_DATED = ("moment", "date", "clock")


def repeats_its_label(row: Row) -> bool:
    """`Port, 851, Port, 851` describes each pair of columns, and is no reading."""
    return (
        len(row) > 3 and row[0] == row[2] and row[0][:1].isalpha() and not re.search(r"\d", row[0])
    )


def stacked_names(
    above: list[Row], names: Row | None, kinds: list[str], kind_of: Callable[[str], str]
) -> tuple[Row, Row] | None:
    """The names and the units, or None if `names` stand. `kinds` are those of the first row."""
    width = len(kinds)
    rows = [row + [""] * (width - len(row)) for row in _less_facts(above, names) if any(row)]
    if width < 2:
        return None
    timed = names and any(labels.says(name, "time") for name in names)
    if names and timed and not re.fullmatch(_INTERVAL, labels.words(names[0])):
        own = [name for name in names if name and not labels.says(name, "time")]
        twins = len(set(own)) < len(own)
        return (_of_labelled_rows(rows, names, kinds) if twins else None) or _of_two_rows(
            rows, names, kinds, kind_of
        )
    return _of_labelled_rows(rows, names, kinds) or _of_pairs(rows, names, kinds, kind_of)


def with_groups(names: Row, above: Row) -> Row:
    """Tell equal names apart by the row above, where a merged cell names several columns."""
    counts, group, joined = Counter(names), "", []
    for name, cell in zip(names, above + [""] * len(names), strict=False):
        group = cell or group
        both = f"{group} ({name})" if name[:1] == "°" else f"{group}.{name}"
        joined.append(both if counts[name] > 1 and name and group else name)
    return joined if len(set(joined)) > len(counts) else names


def _less_facts(above: list[Row], names: Row | None) -> list[Row]:
    """Pairs such as `Name, NCP18XH` are about the file, if an empty row parts them from `names`."""
    if not names or not all(names) or len(set(names)) < len(names) or names not in above:
        return above
    at = above.index(names)
    if at == 0 or any(above[at - 1]):
        return above
    return [row for row in above[:at] if sum(map(bool, row)) > 2] + above[at:]


def _of_labelled_rows(
    rows: list[Row], names: Row | None, kinds: list[str]
) -> tuple[Row, Row] | None:
    """Each row says in its first cell what it holds: `Tag`, `Unit`, `Kind`."""
    width = len(kinds)
    first = 2 if kinds[:2] == ["date", "clock"] else 1
    while names and first < min(len(names), width) and labels.says(names[first], "time"):
        first += 1
    rows = [
        row[:width] for row in rows if row[0] and 2 * sum(map(bool, row[first:])) >= width - first
    ]
    naming = [
        row for label in _NAMING for row in rows[::-1] if re.fullmatch(label, labels.words(row[0]))
    ]
    if not naming or len(rows) < 2 or kinds[0] == "text":
        return None
    times = [at for at in range(width) if at < first or naming[0][at] == naming[0][0]]
    if names and naming[0][: len(names)] == names[:width] and len(set(names)) == len(names):
        return None
    found = [next((row[at] for row in naming if row[at]), "") for at in range(width)]
    merged = [at for at in range(first + 1, width) if not found[at]]
    for at in merged:
        found[at] = found[at - 1]
    for row in rows[::-1]:  # `Min` and `Max` of one channel
        counts = Counter(name for at, name in enumerate(found) if at not in times)
        twins = [at for at in range(width) if at not in times and counts[found[at]] > 1]
        if len({(found[at], row[at]) for at in twins}) > len({found[at] for at in twins}):
            found = [
                f"{n}.{row[at]}" if at in twins and row[at] else n for at, n in enumerate(found)
            ]
    paces = (row[0] for row in rows if re.fullmatch(_INTERVAL, labels.words(row[0])))
    unit = labels.name_and_unit(next(paces, ""))[1]
    for at in times:
        found[at] = "date" if kinds[at] == "date" else f"time ({unit.name})" if unit else "time"
    if names and labels.says(names[0], "time") and not unit:
        found[:first] = names[:first]
    units = next((list(row) for row in rows if labels.says(row[0], "unit")), [])
    for at in merged if units else ():
        units[at] = units[at] or units[at - 1]
    return found, ["" if at in times else cell for at, cell in enumerate(units)]


def _of_two_rows(
    rows: list[Row], names: Row, kinds: list[str], kind_of: Callable[[str], str]
) -> tuple[Row, Row] | None:
    """A merged cell names several columns, and the row below tells them apart: `PV`, `SP`."""
    names, below = names + [""] * (len(kinds) - len(names)), rows[-1]
    values = [at for at, kind in enumerate(kinds) if at and kind == "number"]
    if rows[-2:-1] != [names] or all(names[at] for at in values) or not names[values[0]]:
        return None
    if any(kind_of(below[at]) != "text" or labels.unit_of(below[at]) for at in values):
        return None
    groups = [next(filter(None, names[at::-1]), "") for at in range(len(names))]
    return [f"{groups[at]}.{below[at]}" if at in values else n for at, n in enumerate(names)], []


def _of_pairs(
    rows: list[Row], names: Row | None, kinds: list[str], kind_of: Callable[[str], str]
) -> tuple[Row, Row] | None:
    """Each series has its times and its values, and one name above the two."""
    pairs = [
        at for at in range(len(kinds) - 1) if kinds[at] in _DATED and kinds[at + 1] not in _DATED
    ]
    counts = [
        row
        for row in rows
        if pairs and all(kind_of(row[at + 1]) == "number" and row[at].endswith(":") for at in pairs)
    ]
    if not (len(pairs) > 1 or counts):
        return None
    if names and names[:2] not in [row[:2] for row in counts] and all(names[:2]):
        return None
    titles = [row for row in rows if all(bool(row[at]) != bool(row[at + 1]) for at in pairs)]
    units = [row for row in titles if any(labels.unit_of(row[at] or row[at + 1]) for at in pairs)]
    titles = [row for row in titles if row not in units]
    if not titles:
        return None
    # Of a tag and its description, the tag has the fewer spaces.
    title = min(titles, key=lambda row: sum(cell.count(" ") for cell in row))
    found, stated = [""] * len(kinds), [""] * len(kinds)
    for at in pairs:
        found[at : at + 2] = "time", title[at] or title[at + 1]
        stated[at + 1] = units[0][at] or units[0][at + 1] if units else ""
    return found, stated
