"""Where InfluxDB keeps a tag's readings."""

from __future__ import annotations

from dataclasses import dataclass

from thermofuse import UsageError

TELEGRAF_QUALITY = "Quality"
_KEYS = ("measurement", "field", "tags", "quality_field", "good_code")
_EXAMPLE = '{ measurement = "temperature", field = "value", tags = { sensor = "TT101" } }'


@dataclass(frozen=True)
class Address:
    """One field of the series that have these tags."""

    measurement: str
    tags: tuple[tuple[str, str], ...]
    field: str
    quality_field: str = TELEGRAF_QUALITY  # empty for none
    good_code: int | None = None  # where that field holds numbers

    @classmethod
    def parse(cls, table: object) -> Address:
        if not isinstance(table, dict) or "measurement" not in table:
            raise ValueError(f"should be a table such as {_EXAMPLE}")
        for key in table.keys() - _KEYS:
            raise ValueError(UsageError.unknown("key", key, _KEYS))
        tags = table.get("tags", {})
        if not isinstance(tags, dict):
            raise ValueError('`tags` should be a table such as { sensor = "TT101" }')
        for key, value in tags.items():
            if type(value) not in (str, int):
                raise ValueError(f'the tag "{key}" should be text, in quotes')
        field = _name(table.get("field", "value"), "`field`")
        quality = table.get("quality_field", field != TELEGRAF_QUALITY and TELEGRAF_QUALITY)
        if quality == field:
            raise ValueError("`quality_field` should be another field than `field`")
        if type(good_code := table.get("good_code")) not in (int, type(None)):
            raise ValueError("`good_code` should be a whole number, such as 0 or 192")
        return cls(
            _name(table["measurement"], "`measurement`"),
            tuple(sorted((_name(key, "a key of `tags`"), str(v)) for key, v in tags.items())),
            field,
            "" if quality is False else _name(quality, "`quality_field`, unless false,"),
            good_code,
        )

    @property
    def series(self) -> tuple[str, tuple[tuple[str, str], ...], str]:
        """Where the values are, whatever is made of their quality."""
        return self.measurement, self.tags, self.field

    def __repr__(self) -> str:
        """A backfill's checkpoint is found by a hash of this, so it must stay as it is."""
        rule = self.quality_field, self.good_code
        more = "" if rule == (TELEGRAF_QUALITY, None) else f", quality={rule!r}"
        return "Address(measurement={!r}, tags={!r}, field={!r}{})".format(*self.series, more)

    def __str__(self) -> str:
        tags = "".join(f",{key}={value}" for key, value in self.tags)
        return f'field "{self.field}" of {self.measurement}{tags}'


def _name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name or any(ord(letter) < 32 for letter in name):
        raise ValueError(f"{what} should be one line of text")
    return name
