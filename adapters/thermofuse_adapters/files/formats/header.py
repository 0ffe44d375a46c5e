"""Finds, in a text's first lines, its separator, its column names and where its rows begin."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from statistics import median

from thermofuse import UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.formats.stacked_header import (
    Row,
    repeats_its_label,
    stacked_names,
    with_groups,
)
from thermofuse_adapters.files.options import Hints
from thermofuse_adapters.files.times import spellings

MAX_COLUMNS = 10_000
SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",")
_JUDGED = 40  # rows, from the end of the head, where a title cannot be
_HEADER_ROWS = 12
_MAX_CELL_LINES = 8
_SERIAL = re.compile(r"[345][0-9]{4}[.,][0-9]{5,}")  # a spreadsheet's date, with no format
_NUMBER = re.compile(r"[-+−]? *([0-9][0-9.,'’\xa0\u202f]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")


class NoTable(UsageError):
    """There is no table of readings here, as on a workbook's sheet of notes."""


@dataclass(frozen=True)
class Header:
    separator: str
    names: list[str]  # distinct, and none empty
    units: dict[str, str]  # from a row of units
    notes: list[Row]  # the lines above the rows
    line: int | None  # that holds the names, from 0
    body: int  # the first row's line, from 0
    marker: str  # a name by which a later header is known


def split(lines: list[str], separator: str) -> list[Row]:
    """A row for each line. A quoted cell may run on, and then its further lines are empty rows."""
    rows: list[Row] = []
    while (at := len(rows)) < len(lines):
        line, count = lines[at], 1
        if line.count('"') % 2 and re.search(rf'(^|{re.escape(separator)}) *"[^"]*$', line):
            following = enumerate(lines[at + 1 : at + _MAX_CELL_LINES], 2)
            count, last = next(((n, text) for n, text in following if '"' in text), (1, ""))
            # A quote that is never closed must not swallow the rows that follow.
            closes = re.match(rf'([^"]|"")*"({re.escape(separator)}|\s*$)', last)
            if not closes or any(_has_date(text, separator) for text in lines[at + 1 : at + count]):
                count = 1
        rows += [_cells(" ".join(lines[at : at + count]), separator), *[[]] * (count - 1)]
    return rows


def _has_date(line: str, separator: str) -> bool:
    return kind_of(line.partition(separator)[0].strip('" ')) in ("moment", "date")


def _cells(line: str, separator: str) -> Row:
    line = line.replace("\r", "")
    if separator == SPACES:
        line = re.sub(r"(?i)(?<=[0-9]) (?=[ap]m\b)", "", line.replace("\t", " ").strip())
    if '"' not in line:
        cells = line.split(None if separator == SPACES else separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = []
    return [cell.strip() for cell in cells]


@lru_cache(2**14)
def kind_of(cell: str) -> str:
    """`empty`, `number`, `moment`, `date`, `clock` or `text`."""
    if not cell:
        return "empty"
    if re.fullmatch(r"[-+(]?\d*[.,．]?\d+[-)]?", cell):
        return "number"
    if kind := spellings.kind_of(cell):
        return kind
    number = _NUMBER.match(cell)
    if not number or re.search(r"[.,][0-9]{1,2}[.,]|[0-9]{4}[.,].*[.,]|[.,]$", number[0]):
        return "text"
    rest = cell[number.end() :]
    return "number" if not rest or labels.unit_of(rest) else "text"


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise UsageError(f"has {columns:,} columns, and the limit is {MAX_COLUMNS:,}: split it")


def find_header(lines: list[str], hints: Hints) -> Header:
    separator = _given(hints.separator) or _separator_of(lines)
    check_width(max(line.count(separator) for line in lines) + 1)
    rows = split(lines, separator)
    skipped = hints.header_line or 0
    if skipped >= len(rows):
        raise UsageError(f"--header-line: no rows follow line {skipped} near the file's start")
    anchor, used = _shape(rows[skipped:], hints)
    body = _first_row(rows, skipped, anchor, used, hints)
    line = _names_line(rows, body, anchor, used) if hints.header_line is None else skipped - 1
    if hints.header_line is None and separator != SPACES:
        kinds = ["moment" if _SERIAL.fullmatch(c) else kind_of(c) for c in rows[body]]
        while len(kinds) > max(used) + 1 and kinds[-1] == "empty":
            kinds.pop()
        usual = None if line is None else rows[line]
        if stacked := stacked_names(rows[:body], usual, kinds, kind_of):
            names = distinct(stacked[0])
            unit_of = dict(zip(names, stacked[1], strict=False))
            return Header(separator, names, unit_of, rows[:body], line or 0, body, "")
    if line is None or line < 0:
        width = max(len(row) for row in rows[body:])
        return Header(separator, distinct([""] * width), {}, rows[:body], None, body, "")
    while body - 1 > line and _mostly_numbers(rows[body - 1]):
        body -= 1  # a row whose time is damaged is skipped with a word, unlike a title
    names = _fitted(rows[line], lines[line], separator, rows[body:], max(used) + 1)
    above = [row for row in rows[:line] if row and "unit" in row[0].casefold()]
    units = next((row for row in rows[line + 1 : body] + above[::-1] if _is_units(row, anchor)), [])
    marker = names[anchor] if anchor < len(names) else ""
    if len(set(names)) < len(names) and line and len(rows[line - 1]) >= len(used):
        names = with_groups(names, rows[line - 1])
    names = distinct(names)
    unit_of = dict(zip(names, units, strict=False))
    return Header(separator, names, unit_of, rows[:body], line, body, marker)


def distinct(names: Row) -> Row:
    """Name the nameless columns by their place, and number those that share a name."""
    taken: dict[str, None] = {}
    counts: Counter[str] = Counter()
    for place, written in enumerate(names, 1):
        name = stem = " ".join(written.split()) or f"column{place}"
        if name == "*" or (name.startswith("^") and name.endswith("$")):  # patterns, to Polars
            name = stem = f"({name})"
        while name in taken:
            counts[stem] += 1
            name = f"{stem} {counts[stem] + 1}"
        taken[name] = None
    return list(taken)


def _given(separator: str | None) -> str | None:
    separator = {"tab": "\t", "\\t": "\t", "space": SPACES}.get(separator or "", separator)
    if separator is not None and not re.fullmatch(r"[\t -!#-/:-@\[-`{-~]", separator):
        raise UsageError(f'--separator: "{separator}" should be one mark, "tab" or "space"')
    return separator


def _separator_of(lines: list[str]) -> str:
    """The one that cuts the most numbers and times out of a row."""
    if declared := re.fullmatch(r'(?i)"?sep=([\t;|,])"?[\s;,]*', lines[0]):
        return declared[1]
    judged = [line[:2000] for line in lines if re.search("[0-9]", line)][-_JUDGED:]

    def score(separator: str) -> float:
        rows = [_cells(line, separator) for line in judged]
        # A separator that is left inside a row's cells outranks the comma, which may be decimal.
        counts = [len(_typed(row)) if len(row) > 1 else 0 for row in rows]
        return sum(counts) / max(len(counts), 1)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    for separator in _SEPARATORS[:-1]:  # a comma may be a decimal mark, and these cannot
        if best == "," and scores[separator] >= max(1.5, scores[best] / 2):
            return separator
    if scores[best] < 1.5 <= score(SPACES) and not any(best in line for line in lines[:1]):
        return SPACES
    return best if scores[best] else ","


def _typed(row: Row) -> list[int]:
    return [place for place, cell in enumerate(row) if kind_of(cell) not in ("empty", "text")]


def _shape(rows: list[Row], hints: Hints) -> tuple[int, set[int]]:
    """The column that shows a row to be one of the table, and the columns that rows fill."""
    judged = [row for row in rows if _typed(row) and not row[0].startswith("#")]
    judged = ([row for row in judged if not repeats_its_label(row)] or judged)[-_JUDGED:]
    if not judged and any(any(row) for row in rows[1:]):
        raise NoTable(f"has no rows of numbers: {hints.advice('check --separator and --encoding')}")
    if not judged:
        raise NoTable("has no rows of readings")
    # Titles and footers begin with a label, so their numbers start further right.
    starts = Counter(_typed(row)[0] for row in judged)
    start = min(place for place, count in starts.items() if count >= max(starts.values()) / 4)
    own = [row for row in judged if _typed(row)[0] == start]
    dated = Counter(at for row in own for at in _typed(row) if kind_of(row[at]) != "number")
    anchor = min((at for at, count in dated.items() if count > len(own) / 2), default=start)
    own = [row for row in own if anchor in _typed(row)]
    filled = Counter(place for row in own for place, cell in enumerate(row) if cell)
    width = median(len(row) for row in own)
    return anchor, {place for place in filled if place < width} | {anchor}


def _first_row(rows: list[Row], start: int, anchor: int, used: set[int], hints: Hints) -> int:
    kinds = [kind_of(row[anchor]) if len(row) > anchor else "empty" for row in rows]
    usual = Counter(kind for kind in kinds[start:] if kind not in ("empty", "text"))
    numbers = usual.most_common(1)[0][0] == "number"
    inside = [
        at
        for at in range(start, len(rows))
        if kinds[at] not in ("empty", "text")
        and (kinds[at] == "number") == numbers
        and not rows[at][0].startswith("# ")
    ]
    if hints.header_line is None:
        # A title may hold a date or a number just where the rows do. Then the header follows it.
        for before, after in pairwise(inside[:_HEADER_ROWS]):
            line = _names_line(rows, after, anchor, used)
            if line is None or line < before:
                continue
            earlier = _names_line(rows, inside[0], anchor, used)
            rank = _rank(rows[line], anchor)
            if earlier is None or rank > _rank(rows[earlier], anchor):
                unlike = _typed(rows[before]) != _typed(rows[after])
                if unlike and (rank > 0 or not _typed(rows[line])):
                    return after
    return (inside or [start])[0]


def _names_line(rows: list[Row], body: int, anchor: int, used: set[int]) -> int | None:
    """The best row of names above the table. Of equals that adjoin, the first."""
    others = used - {anchor} or used
    found = []
    for at in range(body - 1, -1, -1):
        row = rows[at]
        named = [place for place in others if place < len(row) and row[place]]
        dated = any(kind_of(cell) in ("moment", "date", "clock") for cell in row)
        numeric = anchor < len(row) and kind_of(row[anchor]) == "number"
        ruled = not re.search(r"\w", "".join(row))  # dashes, as for "no unit"
        if 2 * len(named) >= len(others) and not (dated or numeric or ruled):
            found.append(at)
        if len(found) == _HEADER_ROWS:
            break
    if not found:
        return None
    ranks = {at: (_rank(rows[at], anchor), len(rows[at]) > max(used)) for at in found}
    best = max(found, key=ranks.__getitem__)
    while ranks[best][0] > 0 and ranks.get(best - 1) == ranks[best]:
        best -= 1
    return best


def _rank(row: Row, anchor: int) -> int:
    if anchor < len(row) and labels.says(row[anchor], "time"):
        return 1 if _is_units(row, anchor) else 2
    if _is_units(row, anchor):  # or names that look like units: "reference,ohms"
        return -4 if "unit" in row[0].casefold() else -2
    if _mostly_numbers(row):  # numbered channels, or a first row with a damaged cell
        return -3
    return -1 if row[0].startswith(("#", "//")) and len(row[0]) > 1 else 0


def _mostly_numbers(row: Row) -> bool:
    return bool(row) and 2 * sum(kind_of(cell) == "number" for cell in row) >= len(row)


def _is_units(row: Row, anchor: int) -> bool:
    cells = [cell for place, cell in enumerate(row) if cell and place != anchor]
    units = [cell for cell in cells if labels.unit_of(cell)]
    # "time,A,C" names its columns.
    named = len(row) > anchor and row[anchor] and all(len(unit) == 1 for unit in units)
    if named and not (labels.unit_of(row[anchor]) or re.search("(?i)unit|^TS$", row[anchor])):
        return False
    scales = [unit for unit in map(labels.unit_of, units) if unit and unit.is_temperature]
    return bool(units) and 2 * (len(units) + len(scales)) >= len(cells)


def _fitted(names: Row, line: str, separator: str, body: list[Row], width: int) -> Row:
    """The names, one for each column."""
    names = [re.sub(r"^(#|//)\s*(?=\S)", "", names[0]), *names[1:]]
    if separator == SPACES:
        spaced = re.split(r"\s{2,}|\t", line.lstrip("# ").strip())
        names = spaced if len(spaced) == width else [name for name in names if name != "#"]
    first = [kind_of(cell) for cell in body[0]]
    if len(names) == width - 1:
        if ("date", "clock") in pairwise(first):  # one name for both
            names.insert(first.index("clock"), "time of day")
        elif [row[0] for row in body[:2] if row] in (["0", "1"], ["1", "2"]) and "moment" in first:
            names.insert(0, "")  # R does not name its row numbers
    if separator == SPACES and len(names) > width:
        raise UsageError(
            f"has {len(names)} names above {width} columns: put two spaces between the names"
        )
    return names
