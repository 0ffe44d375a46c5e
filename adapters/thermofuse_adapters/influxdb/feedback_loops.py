"""Finds the addresses that would feed a config its own results."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from urllib.parse import urlsplit

from thermofuse import Config
from thermofuse_adapters.influxdb.settings import NUMBER_FIELDS, InfluxSettings
from thermofuse_adapters.influxdb.source.address import Address

_FAULT = "its address takes in this config's own results: name their tag in `fuse` instead"


def targets_of(config: Config) -> dict[str, set[str]]:
    """The tags that go to each InfluxDB connection."""
    targets = defaultdict(set)
    for tag in config.tags.values():
        for name, _ in tag.targets:
            if _settings(config, name):
                targets[name].add(tag.name)
    return dict(targets)


def find_loops(config: Config) -> Iterator[tuple[str, str]]:
    """Each tag whose `address` or `history` is such a one, and what to tell the user."""
    writers = [(_settings(config, name), tags) for name, tags in targets_of(config).items()]
    for tag in config.tags.values():
        for connection, address in filter(None, ((tag.source, tag.address), tag.history)):
            if (reader := _settings(config, connection)) and isinstance(address, Address):
                for writer, names in writers:
                    if writer and _is_output(address, writer, names) and _same(writer, reader):
                        yield tag.name, _FAULT


def _settings(config: Config, connection: str | None) -> InfluxSettings | None:
    """None also for a connection that has errors of its own."""
    choice = config.connections.get(connection or "")
    return choice.settings if choice and isinstance(choice.settings, InfluxSettings) else None


def _is_output(address: Address, writer: InfluxSettings, names: Collection[str]) -> bool:
    """Whether it takes in a series that `writer` makes of the tags with these names."""
    tags = {key: value for key, value in address.tags if value}
    name = tags.pop(writer.tag_key, None)
    if address.measurement != writer.measurement or tags or address.field not in NUMBER_FIELDS:
        return False
    return name is None or name in names


def _same(one: InfluxSettings, other: InfluxSettings) -> bool:
    """Whether both are one bucket, as far as the spelling shows."""

    def place(settings: InfluxSettings) -> tuple[str, str]:
        server = urlsplit(settings.url).netloc.lower().replace("localhost", "127.0.0.1")
        return server, settings.bucket.removesuffix("/autogen")

    return place(one) == place(other)
