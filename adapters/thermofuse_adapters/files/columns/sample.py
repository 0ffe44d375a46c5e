"""The rows on which the guesses about a table rest."""

import re
from collections import Counter

import polars as pl

from thermofuse import UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.formats.header import kind_of
from thermofuse_adapters.files.times import spellings

_JUDGED = 60


class Sample:
    """Some rows of a table, as trimmed text, and the kind of cell that each column holds."""

    def __init__(self, cells: pl.DataFrame) -> None:
        self.cells = cells
        self.names = cells.columns
        self.text = {c.name: c.cast(pl.String).str.strip_chars().replace("", None) for c in cells}
        self.kinds = {name: self._kind(name) for name in self.names}

    def _kind(self, name: str) -> str:
        cells = self.text[name].drop_nulls()
        judged = cells.gather_every(len(cells) // _JUDGED + 1).to_list()
        if labels.says(name, "about time") and any(re.match(r"[0-9]{8}", cell) for cell in judged):
            kinds = Counter(map(_compact_kind, judged))
        else:
            kinds = Counter(map(kind_of, judged))
        kinds["text"] //= 4  # a failed sensor, a comment or a footer does not make a column text
        if kinds["moment"]:  # midnight is often written as a bare date
            kinds["moment"] += kinds.pop("date", 0)
        return max(kinds, key=lambda kind: (kinds[kind], kind != "text")) if judged else "empty"

    def find(self, flag: str, name: str) -> str:
        loose = [n for n in self.names if name.casefold() in _spellings(n)]
        if name in self.names or loose:
            return name if name in self.names else loose[0]
        raise UsageError(f"{flag}: {UsageError.unknown('column', name, self.names)}")

    def whole_numbers(self, name: str) -> pl.Series | None:
        values = self.text[name].cast(pl.Float64, strict=False).drop_nulls()
        whole = len(values) >= 0.8 * self.text[name].count() and (values % 1 == 0).all()
        return values if self.kinds[name] == "number" and whole else None


def _compact_kind(cell: str) -> str:
    """Under a name such as `Date`, 20240131 is no number."""
    return (len(cell) in (8, 12, 14) and spellings.kind_of(cell)) or kind_of(cell)


def _spellings(label: str) -> tuple[str, str]:
    return label.casefold(), labels.words(label)
