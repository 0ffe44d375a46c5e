"""A PLC, played by asyncua's server: `Plc` on the test's loop, `PlcProcess` in its own process.

Nodes are `nsu=urn:plant;s=NAME`. They are given by name, as a first value (a writable Double, or
Boolean) or as a table: `{"type": "Int16", "value": 0, "writable": False, "unit": "°F"}`.
"""

import asyncio
import logging
import pickle
import sys
from datetime import UTC, datetime, timedelta
from functools import cache

from asyncua import Server, ua
from asyncua.server.address_space import AddressSpace, NodeManagementService
from asyncua.server.standard_address_space.standard_address_space import fill_address_space

from tests.peers import free_port
from tests.peers.json_lines import JsonLines, obey

NAMESPACE = "urn:plant"
BAD = ua.StatusCodes.BadSensorFailure
UNCERTAIN = ua.StatusCodes.Uncertain
_FOLDER_SIZE = 50  # asyncua's cost for a node grows with the size of its folder


def address(name):
    return f"nsu={NAMESPACE};s={name}"


def described(node):
    table = node if isinstance(node, dict) else {"value": node}
    kind = "Boolean" if isinstance(table.get("value"), bool) else "Double"
    return {"type": kind, "value": 0, "writable": True, "unit": None} | table


@cache
def _standard_nodes():
    space = AddressSpace()
    fill_address_space(NodeManagementService(space))
    return space._nodes


class _Nodes(dict):
    """The standard nodes take a second to build, so each PLC copies just those that it touches."""

    def __missing__(self, key):
        self[key] = pickle.loads(pickle.dumps(_standard_nodes()[key]))
        return self[key]

    def __contains__(self, key):
        return super().__contains__(key) or key in _standard_nodes()

    def get(self, key, default=None):
        return self[key] if key in self else default  # noqa: SIM401


class Plc:
    """`skew` is how many seconds its source timestamps are ahead. `before` are other namespaces."""

    def __init__(self, nodes, port=None, skew=0.0, before=(), prepare=None):
        self.port = port or free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.nodes, self.skew, self.before = dict(nodes), skew, before
        self.prepare = prepare  # is given asyncua's server before it starts
        self.server = None

    async def start(self):
        self.server = Server()
        await asyncio.to_thread(_standard_nodes)
        self.server.iserver.aspace._nodes = _Nodes()
        self.server.iserver.load_standard_address_space = lambda _: asyncio.sleep(0)
        await self.server.init()
        self.server.disable_clock()  # stopping would wait a second for it
        self.server.set_endpoint(self.url)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        for namespace in self.before:
            await self.server.register_namespace(namespace)
        self.index = await self.server.register_namespace(NAMESPACE)
        self._types = {}
        for name, node in self.nodes.items():
            await self.add(name, node)
        if self.prepare:
            await self.prepare(self.server)
        await self.server.start()

    async def stop(self):
        if self.server is not None:
            await self.server.stop()
            for session in list(self._sessions()):
                await session.close_session()
            self.server = None

    async def add(self, name, node):
        node = described(node)
        if len(self._types) % _FOLDER_SIZE == 0:
            title = f"Tags{len(self._types) // _FOLDER_SIZE}"
            self._folder = await self.server.nodes.objects.add_folder(self.index, title)
        self._types[name] = kind = ua.VariantType[node["type"]]
        label = ua.QualifiedName(name, self.index)
        added = await self._folder.add_variable(self.node_id(name), label, node["value"], kind)
        await added.set_writable(node["writable"])
        if node["unit"]:
            unit = ua.EUInformation(DisplayName=ua.LocalizedText(node["unit"]))
            unit_id = self.node_id(f"{name}#unit")
            await added.add_property(unit_id, ua.QualifiedName("EngineeringUnits"), unit)
        await self.set(name, node["value"])

    async def set(self, name, value, status=0, time="now"):
        """`time` is the source timestamp: "now", None for none, or ISO 8601."""
        if time == "now":
            time = datetime.now(UTC) + timedelta(seconds=self.skew)
        elif isinstance(time, str):
            time = datetime.fromisoformat(time)
        variant = ua.Variant(value, self._types[name])
        sample = ua.DataValue(variant, ua.StatusCode(status), SourceTimestamp=time)
        await self.server.write_attribute_value(self.node_id(name), sample)

    async def set_many(self, values, status=0):
        """Set several nodes, all with one timestamp."""
        time = datetime.now(UTC) + timedelta(seconds=self.skew)
        for name, value in values.items():
            await self.set(name, value, status, time)

    def get(self, name):
        return self.server.read_attribute_value(self.node_id(name)).Value.Value

    def sessions(self):
        return len(self._sessions())

    async def delete_subscriptions(self):
        service = self.server.iserver.subscription_service
        await service.delete_subscriptions(list(service.subscriptions))

    def node_id(self, name):
        return ua.NodeId(name, self.index)

    def _sessions(self):
        return self.server.iserver._external_sessions.values()

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        await self.stop()


class PlcProcess(JsonLines):
    """The methods of `Plc`, blocking. `kill` and `start` restart it, with its first values."""

    def __init__(self, nodes, port=None, **options):
        super().__init__([sys.executable, "-m", "tests.peers.plc"])
        self.port = port or free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.nodes, self.options = dict(nodes), options

    def start(self):
        super().start()
        nodes = {name: described(node) for name, node in self.nodes.items()}
        self.call("start", nodes=nodes, port=self.port, **self.options)

    def add(self, name, node):
        self.call("add", name=name, node=described(node))

    def set(self, name, value, status=0, time="now"):
        self.call("set", name=name, value=value, status=status, time=time)

    def set_many(self, values, status=0):
        self.call("set_many", values=values, status=status)

    def get(self, name):
        return self.call("get", name=name)

    def sessions(self):
        return self.call("sessions")

    def delete_subscriptions(self):
        self.call("delete_subscriptions")


class _Remote:
    """A `Plc` that is made by its first command."""

    async def start(self, **options):
        self._plc = Plc(**options)
        await self._plc.start()

    def __getattr__(self, command):
        return getattr(self._plc, command)


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    asyncio.run(obey(_Remote()))
