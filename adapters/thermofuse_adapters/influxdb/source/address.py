"""Where InfluxDB keeps a tag's readings."""

from __future__ import annotations

from dataclasses import dataclass

from thermofuse import UsageError

_KEYS = ("measurement", "field", "tags")
_EXAMPLE = '{ measurement = "temperature", field = "value", tags = { sensor = "TT101" } }'


@dataclass(frozen=True, order=True)
class Address:
    """One field of the series that have these tags."""

    measurement: str
    tags: tuple[tuple[str, str], ...]
    field: str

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
        return cls(
            _name(table["measurement"], "`measurement`"),
            tuple(sorted((_name(key, "a key of `tags`"), str(v)) for key, v in tags.items())),
            _name(table.get("field", "value"), "`field`"),
        )

    def __str__(self) -> str:
        tags = "".join(f",{key}={value}" for key, value in self.tags)
        return f'field "{self.field}" of {self.measurement}{tags}'


def _name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name or any(ord(letter) < 32 for letter in name):
        raise ValueError(f"{what} should be one line of text")
    return name
