"""The simulated PLC: the plant and its controllers behind an OPC UA server."""

from datetime import UTC, datetime
from typing import Any, Self

from asyncua import ua
from asyncua.common.node import Node
from asyncua.server.server import Server
from asyncua.ua.status_codes import StatusCodes

from thermofuse_adapters.tools.demo.control import PiController, Selector, WrittenBack
from thermofuse_adapters.tools.demo.physics import Plant
from thermofuse_adapters.tools.demo.standard_nodes import BorrowingServer

NAMESPACE = "urn:plant"

_FLOAT, _BOOLEAN = ua.VariantType.Float, ua.VariantType.Boolean
_UNIT_CODES = {"°C": b"CEL", "%": b"P1"}  # of UN/CEFACT, which OPC UA uses


class Plc:
    """Loop `L` has the nodes `L.<sensor>`, `L.Valve` and `L.OnFused`, and takes writes to `L.PV`,
    `L.PV_Ok` and `L.PV_Beat`."""

    def __init__(self, plant: Plant, url: str) -> None:
        self.plant, self.url = plant, url
        self.selectors = {name: Selector() for name in plant.vessels}
        self.controllers = {
            name: PiController(vessel.layout, vessel.flow) for name, vessel in plant.vessels.items()
        }
        self._server = Server(BorrowingServer())

    async def __aenter__(self) -> Self:
        server = self._server
        await server.init()
        server.set_endpoint(self.url)
        server.set_server_name("Simulated PLC")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        server.allow_remote_admin(False)
        self._namespace = await server.register_namespace(NAMESPACE)
        await self._add_nodes()
        await self._show()
        await server.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._server.stop()

    async def scan(self) -> None:
        """Control, let a scan's time pass in the plant, and show the new readings."""
        valves = {}
        for loop in self.plant.layout.loops:
            raw = (self.plant.readings[sensor] for sensor in loop.sensors)
            measurement = self.selectors[loop.name].choose(self._written(loop.name), raw)
            valves[loop.name] = self.controllers[loop.name].step(measurement)
        self.plant.step(valves)
        await self._show()

    async def _add_nodes(self) -> None:
        for loop in self.plant.layout.loops:
            folder = await self._server.nodes.objects.add_folder(*self._names(loop.name))
            for sensor in loop.sensors:
                await self._add(folder, sensor, 0.0, _FLOAT, "°C")
            await self._add(folder, "Valve", 0.0, _FLOAT, "%")
            await self._add(folder, "OnFused", False, _BOOLEAN)
            for written in (
                await self._add(folder, "PV", 0.0, _FLOAT, "°C"),
                await self._add(folder, "PV_Ok", False, _BOOLEAN),
                await self._add(folder, "PV_Beat", 0, ua.VariantType.Int32),
            ):
                await written.set_writable()
        for room in self.plant.layout.rooms:
            folder = await self._server.nodes.objects.add_folder(*self._names(room.name))
            await self._add(folder, room.sensor, 0.0, _FLOAT, "°C")

    async def _add(
        self, folder: Node, name: str, value: float, kind: ua.VariantType, unit: str = ""
    ) -> Node:
        path = f"{folder.nodeid.Identifier!s}.{name}"
        node: Node = await folder.add_variable(*self._names(path), value, kind)
        if unit:
            information = ua.EUInformation(
                "http://www.opcfoundation.org/UA/units/un/cefact",
                ua.Int32(int.from_bytes(_UNIT_CODES[unit])),
                ua.LocalizedText(unit),
            )
            label = ua.QualifiedName("EngineeringUnits")
            await node.add_property(self._node(f"{path}.EngineeringUnits"), label, information)
        return node

    def _node(self, path: str) -> ua.NodeId:
        return ua.NodeId(ua.String(path), ua.Int16(self._namespace))

    def _names(self, path: str) -> tuple[ua.NodeId, ua.QualifiedName]:
        return self._node(path), ua.QualifiedName(path.rpartition(".")[2], self._namespace)

    def _written(self, loop: str) -> WrittenBack:
        nodes = (self._node(f"{loop}.{name}") for name in ("PV", "PV_Ok", "PV_Beat"))
        samples: list[Any] = [self._server.read_attribute_value(node) for node in nodes]
        value, ok, heartbeat = (sample.Value.Value for sample in samples)
        # Any client may write these, and a bad status leaves a node without a value.
        return WrittenBack(value or 0.0, bool(ok) and value is not None, heartbeat or 0)

    async def _show(self) -> None:
        now, readings = datetime.now(UTC), self.plant.readings
        shown: dict[str, tuple[float | None, ua.VariantType]] = {}
        for loop in self.plant.layout.loops:
            shown |= {f"{loop.name}.{name}": (readings[name], _FLOAT) for name in loop.sensors}
            shown[f"{loop.name}.Valve"] = 100 * self.controllers[loop.name].valve, _FLOAT
            shown[f"{loop.name}.OnFused"] = self.selectors[loop.name].source == "fused", _BOOLEAN
        for room in self.plant.layout.rooms:
            shown[f"{room.name}.{room.sensor}"] = readings[room.sensor], _FLOAT
        for path, (value, kind) in shown.items():
            broken = value is None
            status = StatusCodes.BadSensorFailure if broken else StatusCodes.Good
            sample = ua.DataValue(
                ua.Variant(0.0 if broken else value, kind),
                ua.StatusCode(ua.UInt32(status)),
                SourceTimestamp=now,  # type: ignore[arg-type]
                ServerTimestamp=now,  # type: ignore[arg-type]
            )
            await self._server.write_attribute_value(self._node(path), sample)
