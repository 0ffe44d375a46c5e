"""The tags' nodes, and the way of an estimate to them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from thermofuse import Estimates, Port, Tag
from thermofuse_adapters.opcua.server.nodes.node import Node
from thermofuse_adapters.opcua.server.nodes.served_tag import ServedTag
from thermofuse_adapters.opcua.server.transport.encoding import EPOCH, ticks_now

NAMESPACE, INDEX = "urn:thermofuse", 2

_COLUMNS = ("tag", "time", "value", "sigma", "rate", "reason", "exclusion")
_COMPONENTS = {
    "sigma": "One standard deviation of the value, in its unit",
    "rate": "The value's change per second",
    "reason": "Why the value has its status",
    "excluded": "The members that are left out, joined by ;",
    "excluded_why": "Why each of them is left out, joined by ;",
    "in_service": "False while the sensor is taken out for maintenance",
}
# These have opaque ids, since a tag may well be named "T.EURange".
_PROPERTIES = {"EURange": ObjectIds.Range, "EngineeringUnits": ObjectIds.EUInformation}


class TagNodes:
    def __init__(self, port: Port) -> None:
        self._port = port
        self._tags: dict[str, ServedTag] = {}
        self.bind(())

    def bind(self, tags: Sequence[Tag]) -> None:
        wanted = {tag.name: tag for tag in tags}
        for name, served in [*self._tags.items()]:
            if name not in wanted:
                served.retire()
                if not served.is_watched:
                    del self._tags[name]
        limits: dict[str, tuple[float, float] | None] = {}
        for name, tag in wanted.items():  # members come first
            limits[name] = tag.range or _widest(tag, wanted, limits)
            if name not in self._tags:
                self._tags[name] = ServedTag(tag, self._port)
            self._tags[name].bind(tag, limits[name])
        self.folder = Node(
            ua.NodeId(1, INDEX),
            ua.QualifiedName("Tags", INDEX),
            "Filtered and fused tags",
            children=lambda: (self._value_node(self._tags[name]) for name in sorted(wanted)),
        )

    def have_data(self) -> bool:
        return not self._tags or any(served.has_data for served in self._tags.values())

    def publish(self, estimates: Estimates) -> None:
        now, names, tags = ticks_now(), estimates.tags, self._tags
        for index, time, value, sigma, rate, reason, exclusion in self._final_rows(estimates):
            served = tags.get(names[index])
            if served is not None:
                served.estimate = value, sigma, rate, reason
                served.exclusion = estimates.exclusions[exclusion]
                served.times = time // 100 + EPOCH, now
                for point in served.points.values():
                    point.refresh()

    def _final_rows(self, estimates: Estimates) -> Iterable[tuple[Any, ...]]:
        """The rows, less each fused one that a later one of this block revises."""
        columns = [estimates.rows[column].tolist() for column in _COLUMNS]
        rows = zip(*columns, strict=True)
        if len(set(columns[0])) == len(estimates):
            return rows
        final: list[tuple[Any, ...]] = []
        following: dict[int, int] = {}  # the time of each tag's next row
        for row in reversed([*rows]):
            index, time = row[0], row[1]
            if following.get(index) != time or not self._is_fused(estimates.tags[index]):
                following[index] = time
                final.append(row)
        return final[::-1]

    def _is_fused(self, name: str) -> bool:
        return name in self._tags and bool(self._tags[name].tag.members)

    def find(self, identifier: object) -> Node | None:
        if isinstance(identifier, str):
            if (served := self._tags.get(identifier)) and served.parts:
                return self._value_node(served)
            name, _, part = identifier.rpartition(".")
            is_part = part in _COMPONENTS
        elif isinstance(identifier, bytes):
            name, _, part = identifier.decode(errors="replace").rpartition(".")
            is_part = part in _PROPERTIES
        else:
            return self.folder if identifier == self.folder.id.Identifier else None
        served = self._tags.get(name)
        if is_part and served is not None and part in served.parts:
            return self._part_node(served, part)
        return None

    def _value_node(self, served: ServedTag) -> Node:
        tag = served.tag
        return Node(
            ua.NodeId(tag.name, INDEX),
            ua.QualifiedName(tag.name, INDEX),
            f"Fused from {', '.join(tag.members)}" if tag.members else "A filtered sensor",
            self.folder,
            type_definition=ObjectIds.AnalogItemType,
            children=lambda: (self._part_node(served, part) for part in served.parts if part),
            point=served.point(""),
        )

    def _part_node(self, served: ServedTag, part: str) -> Node:
        identifier, is_property = f"{served.tag.name}.{part}", part in _PROPERTIES
        return Node(
            ua.NodeId(identifier.encode() if is_property else identifier, INDEX),
            ua.QualifiedName(part, 0 if is_property else INDEX),
            _COMPONENTS.get(part, ""),
            self._value_node(served),
            ObjectIds.HasProperty if is_property else ObjectIds.HasComponent,
            ObjectIds.PropertyType if is_property else ObjectIds.BaseDataVariableType,
            point=served.point(part),
            data_type=_PROPERTIES.get(part, 0),
            write=served.set_in_service if part == "in_service" else None,
        )


def _widest(
    tag: Tag, tags: Mapping[str, Tag], limits: Mapping[str, tuple[float, float] | None]
) -> tuple[float, float] | None:
    """A fused tag's range spans those of its members that are served too."""
    ends = []
    for member in tag.members:
        for end in limits.get(member) or ():
            factor, shift = tags[member].unit.scaling_to(tag.unit)
            ends.append(end * factor + shift)
    return (min(ends), max(ends)) if ends else None
