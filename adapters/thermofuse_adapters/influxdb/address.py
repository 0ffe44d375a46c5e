"""Where InfluxDB keeps a tag's readings."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import urlsplit

from thermofuse import UsageError
from thermofuse_adapters.influxdb.settings import NUMBER_FIELDS, InfluxSettings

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

    def is_output(self, writer: InfluxSettings, names: Collection[str]) -> bool:
        """Whether it takes in a series that `writer` makes of the tags with these names."""
        tags = {key: value for key, value in self.tags if value}
        name = tags.pop(writer.tag_key, None)
        if self.measurement != writer.measurement or tags or self.field not in NUMBER_FIELDS:
            return False
        return bool(names) if name is None else name in names


def same_bucket(one: InfluxSettings, other: InfluxSettings) -> bool:
    """As far as the spelling shows."""

    def place(settings: InfluxSettings) -> tuple[str, str]:
        server = urlsplit(settings.url).netloc.lower().replace("localhost", "127.0.0.1")
        return server, settings.bucket.removesuffix("/autogen")

    return place(one) == place(other)


def loop_fault(tag: str) -> str:
    """What to tell a user of a tag whose address `is_output`."""
    return (
        f"{tag}: its address takes in this config's own results: name their tag in `fuse` instead"
    )


def _name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name or any(ord(letter) < 32 for letter in name):
        raise ValueError(f"{what} should be one line of text")
    return name
