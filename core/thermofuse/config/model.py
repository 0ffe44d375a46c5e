"""A checked config."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from thermofuse.accuracy import Accuracy
from thermofuse.settings import Settings
from thermofuse.units import Unit


@dataclass(frozen=True, eq=False)
class Choice:
    """A plugin class with its settings."""

    plugin: Any
    settings: Settings

    def __eq__(self, other: object) -> bool:
        # By name, because a reload makes new classes of the files in plugin_dirs.
        return isinstance(other, Choice) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self.plugin.name)

    def __repr__(self) -> str:
        return repr(self._identity())

    def _identity(self) -> tuple[str, dict[str, Any]]:
        return self.plugin.name, self.settings.model_dump()


@dataclass(frozen=True)
class Tag:
    """One tag, read or fused. Two are equal if they compute the same, wherever results go."""

    name: str
    unit: Unit
    method: Choice  # the estimator, or the fusion
    hold_for: float | None = None

    source: str | None = None  # the connection in `from`
    address: Hashable = None  # as its adapter parsed it
    conversions: tuple[Choice, ...] = ()
    range: tuple[float, float] | None = None
    fault_codes: bool = True

    members: tuple[str, ...] = ()
    min_good: int = 0

    targets: tuple[tuple[str, Any], ...] = field(default=(), compare=False)  # (connection, Target)
    history: tuple[str, Hashable] | None = field(default=None, compare=False)  # as source, address

    frozen_after: float | None = field(default=None, repr=False)  # None: learned; infinite: never
    accuracy: Accuracy | None = field(default=None, repr=False)
    response_times: tuple[float, ...] = field(default=(), repr=False)  # as `Plugin` has them

    def __repr__(self) -> str:
        """Backfill checkpoints are named by this, so a newer field shows only where it is set."""
        shown = (f for f in fields(self) if f.repr or getattr(self, f.name) != f.default)
        return f"Tag({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in shown)})"

    @property
    def inputs(self) -> list[str]:
        """The tags that its conversions and estimator name."""
        choices = (*self.conversions, self.method)
        return [name for choice in choices for name in choice.settings.input_tags().values()]


@dataclass(frozen=True)
class Standby:
    """This host's part in a standby pair."""

    role: str
    connection: str
    address: Hashable  # of the lease, as its adapter parsed it
    takeover_after: float


@dataclass(frozen=True)
class Config:
    """Connections and tags. A tag stands after every tag that it needs."""

    tags: Mapping[str, Tag]
    connections: Mapping[str, Choice]  # each an adapter; empty if loaded offline
    state_dir: Path
    save_every: float
    state_max_age: float
    folder: Path  # what paths are relative to
    document: Mapping[str, Any] = field(repr=False)  # rows included, no variable filled in
    shard: tuple[int, int] | None = None
    standby: Standby | None = None

    @property
    def host_dir(self) -> Path:
        """Where a live host keeps its spool and state: `state_dir`, or a shard's folder in it."""
        return self.state_dir / f"shard-{self.shard[0]}" if self.shard else self.state_dir

    def groups(self) -> list[list[str]]:
        """The sets of tags that need nothing from each other, each in the order of `tags`."""
        parent = {name: name for name in self.tags}  # a union-find

        def root(name: str) -> str:
            while parent[name] != name:
                parent[name] = parent[parent[name]]
                name = parent[name]
            return name

        for tag in self.tags.values():
            for other in (*tag.members, *tag.inputs):
                parent[root(other)] = root(tag.name)
        groups: dict[str, list[str]] = {}
        for name in self.tags:
            groups.setdefault(root(name), []).append(name)
        return list(groups.values())

    def only(self, tags: Collection[str]) -> Config:
        """The same config for some whole groups."""
        kept = set(tags)
        return replace(self, tags={name: tag for name, tag in self.tags.items() if name in kept})

    def sharded(self, index: int, count: int) -> Config:
        """One of `count` shares. A group's share depends on its alphabetically first name alone."""
        index %= count
        mine = (g for g in self.groups() if zlib.crc32(min(g).encode()) % count == index)
        return replace(self.only([name for group in mine for name in group]), shard=(index, count))

    def inputs_of(self, connection: str) -> list[Tag]:
        """The tags that are read from a connection."""
        return [tag for tag in self.tags.values() if tag.source == connection]

    def outputs_of(self, connection: str) -> Iterator[tuple[Tag, Any]]:
        """The tags that go to a connection, each with its target."""
        adapter = self.connections[connection].plugin
        for tag in self.tags.values():
            targets = [target for name, target in tag.targets if name == connection]
            if adapter.sees_all and not targets:
                targets = [adapter.Target()]
            yield from ((tag, target) for target in targets)


def given_to_method(tag: Tag) -> dict[str, Any]:
    """The keywords that a tag's estimator or fusion is made with, but for the conversions."""
    given: dict[str, Any] = {"members": tag.members} if tag.members else {}
    # Only where set: a plugin's own `__init__` need not know of it.
    return given | ({"response_times": tag.response_times} if tag.response_times else {})
