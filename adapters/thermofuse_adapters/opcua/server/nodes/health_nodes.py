"""The host's health, in a namespace of its own, where no tag's name can collide with it."""

from __future__ import annotations

from typing import Any, TypeAlias

from asyncua import ua
from asyncua.ua import VariantType
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from thermofuse import Port
from thermofuse_adapters.opcua.server.nodes.node import Node
from thermofuse_adapters.opcua.server.nodes.values import (
    REFRESH_EVERY,
    Point,
    Sample,
    absent,
    current,
)

NAMESPACE, INDEX = "urn:thermofuse:health", 3

_Figure: TypeAlias = tuple[Any, VariantType, str]  # value, type and description

_COUNTS = {
    "heartbeat": "Counts seconds, and moves only while the engine does",
    "readings": "Readings taken in since the start",
    "dropped_readings": "Readings lost to overload",
    "late_readings": "Readings older than one before them",
}


class HealthNodes:
    def __init__(self, port: Port) -> None:
        self._port = port
        self._points: dict[str, Point] = {}

    @property
    def folder(self) -> Node:
        return Node(
            ua.NodeId(1, INDEX),
            ua.QualifiedName("Health", INDEX),
            "The host's condition",
            children=lambda: filter(None, map(self.find, self._figures())),
        )

    def find(self, name: object) -> Node | None:
        folder = self.folder
        if not isinstance(name, str) or (figure := self._figure(name)) is None:
            return folder if name == folder.id.Identifier else None
        _, kind, description = figure
        return Node(
            ua.NodeId(name, INDEX),
            ua.QualifiedName(name, INDEX),
            description,
            folder,
            type_definition=ObjectIds.BaseDataVariableType,
            point=self._points.setdefault(
                name, Point(lambda: self._read(name), kind, REFRESH_EVERY)
            ),
        )

    def refresh(self) -> None:
        for name, point in [*self._points.items()]:
            point.refresh()
            if not point.watchers and name not in self._figures():
                del self._points[name]

    def _read(self, name: str) -> Sample:
        figure = self._figure(name)
        if figure is None:
            return absent(StatusCodes.BadNodeIdUnknown)
        if figure[0] is None:
            return absent(StatusCodes.BadWaitingForInitialData)
        return current(figure[0])

    def _figure(self, name: str) -> _Figure | None:
        figures = self._figures()
        # A client that comes straight back after a restart is ahead of the adapters' first gauges.
        if name not in figures and f"{name.rpartition('.')[0]}.link" in figures:
            return None, VariantType.Double, ""
        return figures.get(name)

    def _figures(self) -> dict[str, _Figure]:
        health = self._port.health()
        # 32 bits, which wrap: many SCADA drivers have no wider integer.
        figures: dict[str, _Figure] = {
            name: (getattr(health, name) % 2**32, VariantType.UInt32, description)
            for name, description in _COUNTS.items()
        }
        if health.role:
            figures["role"] = health.role, VariantType.String, "This host's role in its pair"
            figures["active"] = health.active, VariantType.Boolean, "Whether it writes back now"
        for connection, gauges in health.gauges.items():
            for name, value in gauges.items():
                figures[f"{connection}.{name}"] = float(value), VariantType.Double, ""
            is_up, detail = health.links.get(connection), health.details.get(connection, "")
            figures[f"{connection}.link"] = is_up, VariantType.Boolean, "Whether the link is up"
            figures[f"{connection}.detail"] = detail, VariantType.String, "Why the link is down"
        return figures
