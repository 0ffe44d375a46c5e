"""Which tags can be backfilled, from where to where, and in which shares."""

import logging
from collections.abc import Sequence
from pathlib import Path

from thermofuse import Config, Tag, UsageError
from thermofuse_adapters.influxdb.feedback_loops import targets_of
from thermofuse_adapters.influxdb.settings import InfluxSettings
from thermofuse_adapters.influxdb.source.address import Address

log = logging.getLogger(__name__)

MAX_TAGS = 64  # in a share of several groups; more would leave a window few points of each
_MAX_NAMED = 5
_HISTORY = 'history = { connection = "historian", address = { measurement = "...", tags = {...} } }'


def history_of(tag: Tag) -> tuple[str, Address] | None:
    """The connection and the address of a read tag's past readings."""
    connection, address = tag.history or (tag.source, tag.address)
    return (connection, address) if connection and isinstance(address, Address) else None


def sources_of(config: Config) -> dict[str, Address]:
    """The connections that hold the tags' past readings, each with one of its addresses."""
    return dict(filter(None, map(history_of, config.tags.values())))


def settings_of(config: Config, connection: str) -> InfluxSettings:
    settings = config.connections[connection].settings
    assert isinstance(settings, InfluxSettings)
    return settings


def choose_groups(config: Config, path: Path) -> list[list[str]]:
    """The groups with a history and a target in InfluxDB. Raise `UsageError` for half a history."""
    written = set().union(*targets_of(config).values())
    if not written:
        raise UsageError(f"{path}: no tag goes to InfluxDB: name such a connection in `to`")
    chosen: list[list[str]] = []
    left_out: list[str] = []
    faults = []
    for group in (group for group in config.groups() if written.intersection(group)):
        sensors = [config.tags[name] for name in group if not config.tags[name].members]
        if any(tag.history or history_of(tag) for tag in sensors):
            chosen.append(group)
            faults += [f"{path}: tags.{_lack(tag)}" for tag in sensors if not history_of(tag)]
        else:
            left_out += group
    if faults:
        raise UsageError("\n".join(faults))
    if not chosen:
        raise UsageError(
            f"{path}: no past readings for {some(left_out)}: give each sensor {_HISTORY}"
        )
    if left_out:
        log.warning("left out, for lack of a `history`: %s", some(left_out))
    return chosen


def bundle(groups: Sequence[list[str]], workers: int) -> list[list[list[str]]]:
    """Deal the groups into shares of like size, a whole number of them for each worker."""
    rounds = -(-sum(map(len, groups)) // (MAX_TAGS * workers))
    shares: list[list[list[str]]] = [[] for _ in range(min(rounds * workers, len(groups)))]
    for number, group in enumerate(sorted(groups, key=len, reverse=True)):
        shares[number % len(shares)].append(group)
    return shares


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(names[:_MAX_NAMED]) + more


def _lack(tag: Tag) -> str:
    if tag.history:
        return f'{tag.name}.history: "{tag.history[0]}" is not an InfluxDB connection'
    return f"{tag.name}: has no past readings, as the tags joined to it do: add {_HISTORY}"
