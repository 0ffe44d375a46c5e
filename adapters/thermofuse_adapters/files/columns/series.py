"""The series of a file: what they are called, and which of them a name means."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from thermofuse import Unit, UsageError
from thermofuse_adapters.files.columns import labels

MAX_SERIES = 10_000


@dataclass
class Series:
    """One column of values, in the rows that have the same identifying cells."""

    number: int
    key: tuple[str, ...]
    column: str
    short_column: str  # without its unit
    unit: Unit | None
    wanted: bool = True
    readings: int = 0
    numbers: int = 0
    name: str = ""
    sheet: str = ""
    is_quality: bool = False  # its cells are statuses of other series, as Telegraf stores them

    def spellings(self) -> list[list[str]]:
        """What a user may call it: the whole name, and then a part of it."""
        columns = [self.column, self.short_column]
        key = [part for part in self.key if part]
        whole = [_joined([*key, column]) for column in columns] + [_joined(key)]
        return [[self.name], whole, [*key, *columns, *(labels.name_and_unit(k)[0] for k in key)]]

    def answers_to(self, names: set[str]) -> bool:
        """`names` are in lower case. The final name may add a unit or a number to these."""
        return any(_plain(text) in names for texts in self.spellings() for text in texts if text)


def loosely(names: Sequence[str]) -> set[str]:
    """The forms of `names` for `Series.answers_to`."""
    stems = [re.sub(r" (\(.*\)|[0-9]+)$", "", name) for name in names]
    return {_plain(name) for name in (*names, *stems)}


def give_names(series: Sequence[Series], numeric_columns: set[str]) -> None:
    """The shortest names that tell the series apart."""

    def short(one: Series, column: str) -> str:
        plain = labels.says(one.column, "value") or one.column == "state"
        key = [part for part in one.key if part]
        return _joined(key if key and (plain or len(numeric_columns) == 1) else [*key, column])

    counts = Counter(short(one, one.short_column) for one in series)
    for one in series:
        one.name = short(one, one.short_column)
        if counts[one.name] > 1:
            one.name = short(one, one.column)
    counts = Counter(one.name for one in series)
    taken: set[str] = set()
    for one in series:
        stem = f"{one.name} ({one.unit.name})" if counts[one.name] > 1 and one.unit else one.name
        one.name, number = stem, 1
        while one.name in taken:
            one.name, number = f"{stem} {number + 1}", number + 1
        taken.add(one.name)


class Index:
    """Finds series by name: exactly if that is possible, and otherwise by a part or in any case."""

    def __init__(self, series: Sequence[Series]) -> None:
        self._names = [one.name for one in series]
        self._found: dict[tuple[int, str], dict[int, Series]] = {}
        for one in series:
            for level, texts in enumerate(one.spellings()):
                for text in texts:
                    for key in ((level, text), (level + 3, _plain(text))):
                        self._found.setdefault(key, {})[one.number] = one

    def find(self, name: str) -> list[Series]:
        keys = [(level, name if level < 3 else _plain(name)) for level in range(6)]
        return next((list(self._found[key].values()) for key in keys if key in self._found), [])

    def unknown(self, name: str) -> str:
        return UsageError.unknown("series", name, self._names)


def as_tag(name: str) -> str:
    """A tag's name cannot hold `;` or control characters. A spreadsheet's `'` is no part of it."""
    name = re.sub(r"^'(?=[-=+@])", "", name).replace(";", ",")
    return re.sub(r"[\x00-\x1f\xa0]+", " ", name).strip()[:240]


def _joined(parts: Sequence[str]) -> str:
    return as_tag(".".join(parts))


def _plain(name: str) -> str:
    return as_tag(name).casefold()
