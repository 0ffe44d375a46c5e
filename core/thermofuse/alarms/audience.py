"""Which events a connection hears of."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase

from thermofuse.alarms.event import REMOVED, Entry, Kind
from thermofuse.config.model import Config
from thermofuse.roles.notifier import Notifier


def matches(name: str, patterns: Iterable[str]) -> bool:
    """Only `*` and `?` are special, since a tag may well be named `T[1]`."""
    return any(fnmatchcase(name, pattern.replace("[", "[[]")) for pattern in patterns)


class Audience:
    """Some tags, their members, and the links that they are read from or written to."""

    def __init__(self, config: Config, tags: Iterable[str], patterns: Sequence[str] = ()) -> None:
        self._patterns = patterns
        self._tags = {*tags, *(name for name in config.tags if matches(name, patterns))}
        self._members = {member for name in self._tags for member in config.tags[name].members}
        self._links = {link for name in self._tags for link, _ in config.tags[name].targets}
        needed = set(self._tags)
        for tag in reversed([*config.tags.values()]):
            if tag.name in needed:
                needed.update(tag.members, tag.inputs)
                self._links.add(tag.source or "")

    def hears(self, entry: Entry) -> bool:
        tag, sensor = entry.event.tag, entry.event.sensor
        if matches(tag, self._patterns):
            return True
        if entry.event.why == REMOVED and not self._patterns:
            return bool(self._tags)
        if entry.kind in (Kind.TAKEOVER, Kind.PAIR):
            return bool(self._tags)
        if entry.kind in (Kind.LINK, Kind.FLOOD):
            return tag in self._links
        if sensor is not None:
            return tag in self._tags or sensor in self._tags
        return tag in self._tags or tag in self._members


def audience_of(connection: str, config: Config) -> Audience:
    """A notifier's follows from its `tags`, and any other adapter's from its outputs."""
    choice = config.connections[connection]
    if isinstance(choice.settings, Notifier.Settings):
        return Audience(config, (), choice.settings.tags)
    return Audience(config, (tag.name for tag, _ in config.outputs_of(connection)))


def idle_patterns(config: Config) -> Iterator[tuple[str, str]]:
    """Each notifier's patterns that match nothing. A slip there would silence alarms."""
    names = [*config.tags, *config.connections]
    for connection, choice in config.connections.items():
        if isinstance(choice.settings, Notifier.Settings):
            for pattern in choice.settings.tags:
                if not any(matches(name, [pattern]) for name in names):
                    yield connection, pattern
