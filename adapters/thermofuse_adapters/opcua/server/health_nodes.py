"""The host's health, in a namespace of its own, where no tag's name can collide with it."""

from __future__ import annotations

from typing import Any

from asyncua import ua
from asyncua.ua import VariantType
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from thermofuse import Port
from thermofuse_adapters.opcua.server.nodes import Node
from thermofuse_adapters.opcua.server.points import Point, Sample, absent, current

NAMESPACE, INDEX = "urn:thermofuse:health", 3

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
        folder, figures = self.folder, self._figures()
        if not isinstance(name, str) or name not in figures:
            return folder if name == folder.id.Identifier else None
        _, kind, description = figures[name]
        return Node(
            ua.NodeId(name, INDEX),
            ua.QualifiedName(name, INDEX),
            description,
            folder,
            type_definition=ObjectIds.BaseDataVariableType,
            point=self._points.setdefault(name, Point(lambda: self._read(name), kind)),
        )

    def refresh(self) -> None:
        for point in self._points.values():
            point.refresh()

    def _read(self, name: str) -> Sample:
        figure = self._figures().get(name)
        return absent(StatusCodes.BadNodeIdUnknown) if figure is None else current(figure[0])

    def _figures(self) -> dict[str, tuple[Any, VariantType, str]]:
        health = self._port.health()
        # 32 bits, which wrap: many SCADA drivers have no wider integer.
        figures: dict[str, tuple[Any, VariantType, str]] = {
            name: (getattr(health, name) % 2**32, VariantType.UInt32, description)
            for name, description in _COUNTS.items()
        }
        for connection, gauges in health.gauges.items():
            for name, value in gauges.items():
                figures[f"{connection}.{name}"] = float(value), VariantType.Double, ""
        for connection, is_up in health.links.items():
            detail = health.details.get(connection, "")
            figures[f"{connection}.link"] = is_up, VariantType.Boolean, "Whether the link is up"
            figures[f"{connection}.detail"] = detail, VariantType.String, "Why the link is down"
        return figures
