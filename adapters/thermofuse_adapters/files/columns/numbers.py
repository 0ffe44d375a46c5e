"""From cells to numbers, whichever way they are spelt."""

import re

import polars as pl

from thermofuse import Unit, UsageError
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.options import DecimalMark, Hints

_OTHER = {".": ",", ",": "."}
_WITH_UNIT = r"^([-+]?[0-9.,]*[0-9](?:[eE][-+]?[0-9]+)?)\s*([^0-9\s.,].*)$"


def _doubtful(mark: str) -> str:
    """`1,234` may be a thousand times more than it seems."""
    return rf"^[-+]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}$"


def _grouped(mark: str) -> str:
    """`1,234.5` and `1,234,567`, for a decimal point."""
    group = f"[{_OTHER[mark]}][0-9]{{3}}"
    return rf"^[-+]?[1-9][0-9]{{0,2}}(({group})+[{mark}][0-9]*|({group}){{2,}})$"


def _shows(cells: pl.Series, mark: str) -> bool:
    """Whether some cell leaves no doubt that this is the decimal mark."""
    plain = cells.str.contains(rf"^[-+]?[0-9]*[{mark}][0-9]+([eE][-+]?[0-9]+)?$")
    return (plain & ~cells.str.contains(_doubtful(mark)) | cells.str.contains(_grouped(mark))).any()


def _tidy(cells: pl.Series) -> pl.Series:
    cells = cells.str.replace(r"""^\s*(="|')|"$|\s+#.*$""", "").str.strip_chars('" \t\r\xa0')
    cells = cells.str.normalize("NFKC") if cells.str.contains("[０-９]").any() else cells
    cells = cells.str.replace(r"^\(([0-9][0-9., ]*)\)$|^([0-9][0-9., ]*)-$", "-${1}${2}")
    cells = cells.str.replace_all("[−–]", "-").str.replace(r"^([-+]) +", "${1}")
    cells = cells.str.replace_all("[\xa0\u202f\u2009]", " ")
    return cells.str.replace_all(r"([0-9])[ '’]([0-9]{3})", "${1}${2}")


class Numbers:
    """Reads the columns of one file. What is no number becomes null."""

    def __init__(self, sample: pl.DataFrame, separator: str, hints: Hints) -> None:
        given, self._hints = hints.decimal, hints
        self._separator = separator
        self._given = given and ("," if given == DecimalMark.comma else ".")
        self._suffixes: dict[str, str] = {}
        self.saw_commas = False
        texts = [column for column in sample.head(2000) if column.dtype == pl.String]
        cells = pl.concat([pl.Series(dtype=pl.String), *texts]).drop_nulls()
        cells = _tidy(cells).str.replace(_WITH_UNIT, "${1}")
        shown = [mark for mark in _OTHER if _shows(cells, mark)]
        self._mark = self._given or (shown[0] if len(shown) == 1 else None)

    def unit(self, column: str) -> Unit | None:
        """The unit that a column's cells carry, as in `21.5 °C`."""
        return labels.unit_of(self._suffixes.get(column, ""))

    def is_plain(self, cells: pl.Series) -> bool:
        """Whether these cells are all floats, as Polars spells them."""
        if self._mark == "," or cells.dtype != pl.String:
            return False
        return 0 < cells.count() == cells.cast(pl.Float64, strict=False).count()

    def read(self, cells: pl.Series) -> pl.Series:
        if cells.dtype != pl.String:
            return cells.cast(pl.Float64) if cells.dtype.is_numeric() else _nothing(cells)
        if self._mark != ",":
            values = cells.cast(pl.Float64, strict=False)
        elif not cells.str.contains(".", literal=True).any():
            values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
            self.saw_commas = True
        else:
            values = _nothing(cells)
        if values.count() == cells.count():
            return values
        if not cells.filter(values.is_null()).str.contains(r"\d").any():
            return values
        return self._read_untidy(self._without_unit(_tidy(cells)))

    def _without_unit(self, cells: pl.Series) -> pl.Series:
        """Only the column's usual unit is taken off: `1.2 kW` must not join `900 W`."""
        if cells.name not in self._suffixes:
            suffixes = cells.str.extract(_WITH_UNIT, 2).drop_nulls()
            usual = suffixes.mode().sort()[0] if len(suffixes) else ""
            if not labels.unit_of(usual) or re.match("[eE]", usual):
                return cells
            self._suffixes[cells.name] = usual
        return cells.str.strip_suffix(self._suffixes[cells.name]).str.strip_chars()

    def _read_untidy(self, cells: pl.Series) -> pl.Series:
        for mark, other in _OTHER.items():
            grouped = cells.str.contains(_grouped(mark))
            doubtful = cells.str.contains(_doubtful(other))
            if doubtful.any() and self._groups_digits(cells, other, doubtful):
                grouped |= doubtful
            if grouped.any():
                joined = cells.str.replace_all(other, "", literal=True)
                # The extra zero keeps the next round from doubting what this one settled.
                joined = joined.str.replace(r"[.,]([0-9]+)$", ".${1}0")
                cells = joined.zip_with(grouped.fill_null(False), cells)
        values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        self.saw_commas |= cells.filter(values.is_not_null()).str.contains(",").any()
        return values

    def _groups_digits(self, cells: pl.Series, mark: str, doubtful: pl.Series) -> bool:
        """Whether `1,234` is a whole number in this column. Ask if nothing shows it."""
        if self._given:
            return mark != self._given
        other = _OTHER[mark]
        if _shows(cells, mark):
            return False
        hundreds = cells.str.contains(rf"^[-+]?[0-9]{{3}}([{other}][0-9]+)?$").any()
        if cells.str.contains(_grouped(other)).any() or (self._mark == other and hundreds):
            return True
        usual = self._mark == mark or mark == "." or (self._separator != "," and not hundreds)
        if usual and self._mark != other and not _shows(cells, other):
            return False
        raise UsageError(
            f'column "{cells.name}": "{mark}" in {cells.filter(doubtful)[0]} may mark decimals '
            f"or thousands: {self._hints.advice('give --decimal point or --decimal comma')}"
        )


def _nothing(cells: pl.Series) -> pl.Series:
    return pl.repeat(None, len(cells), dtype=pl.Float64, eager=True).alias(cells.name)
