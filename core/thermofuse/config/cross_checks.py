"""Checks that need whole tags: names, cycles, units, plugins that fit, places written twice."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from thermofuse.config.model import Standby, Tag, given_to_method
from thermofuse.config.problems import Problems
from thermofuse.config.tags import FAULTY, UNSTATED
from thermofuse.plugin_faults import raise_if_ctrl_c
from thermofuse.roles.adapter import Adapter
from thermofuse.units import CELSIUS

MAX_NAME = 256
_SUFFIXES = ("sigma", "rate", "quality", "reason", "excluded", "excluded_why", "in_service")


def check_names(tags: Mapping[str, Tag], problems: Problems) -> None:
    for name in tags:
        stem, _, suffix = name.rpartition(".")
        if not name.strip() or len(name) > MAX_NAME:
            problems.add(("tags", name[:40]), f"a name needs 1 to {MAX_NAME} characters")
        elif ";" in name:
            problems.add(("tags", name), 'a name cannot hold ";", which separates names in lists')
        elif any(ord(letter) < 32 for letter in name):
            problems.add(("tags", ascii(name)[1:-1]), "a name cannot hold control characters")
        elif suffix in _SUFFIXES and stem in tags:
            problems.add(("tags", name), f'collides with the {suffix} of "{stem}": rename one')


def in_order(tags: Mapping[str, Tag], problems: Problems) -> dict[str, Tag]:
    """The tags with their units settled, each after those it needs and otherwise as written."""
    needs = {
        name: [other for other in (*tag.members, *tag.inputs) if other in tags]
        for name, tag in tags.items()
    }
    while True:
        try:
            order = list(TopologicalSorter(needs).static_order())
            break
        except CycleError as error:
            cycle = error.args[1][::-1]
            problems.add(("tags", cycle[0]), f"a cycle: {' needs '.join(cycle)}")
            needs[cycle[0]] = []
    settled: dict[str, Tag] = {}
    depth: dict[str, tuple[int, int]] = {}
    for name in order:
        tag = tags[name]
        below = [depth[other] for other in needs[name]]
        rank = max((rank for rank, _ in below), default=0) + bool(tag.inputs)
        depth[name] = rank, 1 + max((level for _, level in below), default=0) if tag.members else 0
        settled[name] = _beside_members(
            tag, [settled[m] for m in tag.members if m in settled], problems
        )
    return {name: settled[name] for name in sorted(tags, key=depth.__getitem__)}


def _beside_members(tag: Tag, members: list[Tag], problems: Problems) -> Tag:
    if tag.unit is UNSTATED:
        tag = replace(tag, unit=members[0].unit if members else CELSIUS)
    lags = tuple(0.0 if member.members else sum(member.response_times) for member in members)
    if any(lags):
        tag = replace(tag, response_times=lags)
    for member in members:
        if member.unit != tag.unit and not (member.unit.is_temperature and tag.unit.is_temperature):
            problems.add(
                ("tags", tag.name, "fuse"),
                f'"{member.name}" is in {member.unit.name}, which does not convert to '
                f"{tag.unit.name}: give both the same `unit`",
            )
    return tag


def check_plugins(tags: Mapping[str, Tag], problems: Problems) -> None:
    """Start each different set of plugins once, so that they can refuse what does not fit."""
    tried = set()
    for tag in tags.values():
        choices = (*tag.conversions, tag.method)
        if any(choice is FAULTY for choice in choices):
            continue
        if tag.response_times and not tag.method.plugin.takes_response_time:
            mend = "`auto` or `mean`" if tag.members else "`auto` or `kalman`"
            message = f"{tag.method.plugin.name} cannot undo a `response_time`: choose {mend}"
            problems.add(("tags", tag.name, tag.method.plugin.kind), message)
        if (kind := repr((choices, tag.unit, tag.members))) in tried:
            continue
        tried.add(kind)
        before: list[Any] = []
        for choice in choices:
            try:
                given = given_to_method(tag) if choice is tag.method else {}
                before.append(choice.plugin(choice.settings, tag.unit, conversions=before, **given))
            except ValueError as error:
                key = choice.plugin.kind.replace("conversion", "convert")
                problems.add(("tags", tag.name, key), f"{choice.plugin.name}: {error}")
                break
            except BaseException as error:  # a fault in the plugin spoils only its own tag
                raise_if_ctrl_c(error)
                break


def check_writes(
    tags: Mapping[str, Tag],
    adapters: Mapping[str, type[Adapter] | None],
    urls: Mapping[str, object],
    standby: Standby | None,
    problems: Problems,
) -> None:
    """Connections with the same URL count as one, since they reach the same places."""
    taken: dict[tuple[object, Hashable], str] = {
        (urls.get(tag.source), tag.address): f'read by "{tag.name}"'
        for tag in tags.values()
        if tag.source is not None and tag.address is not None
    }
    for tag in tags.values():
        for connection, target in tag.targets:
            adapter = adapters[connection]
            for key, address in adapter.written_addresses(target).items() if adapter else ():
                if other := taken.get((urls[connection], address)):
                    message = f'is also {other} on "{connection}": give it a place of its own'
                    problems.add(("tags", tag.name, "to", key), message)
                taken.setdefault((urls[connection], address), f'written by "{tag.name}"')
    if standby is not None and (other := taken.get((urls[standby.connection], standby.address))):
        problems.add(("standby", "lease_address"), f"is also {other}: give it a place of its own")
