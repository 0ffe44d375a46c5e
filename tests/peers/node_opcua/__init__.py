"""node-opcua, an independent OPC UA stack, as a PLC and as a SCADA client.

Each keeps its certificates in the `folder` that it is given, and trusts whoever it meets.
"""

import json
import os
import shutil
from pathlib import Path

import pytest

from tests.peers import UNPACKED
from tests.peers.json_lines import JsonLines
from tests.peers.plc import PlcProcess

SCRIPTS = Path(__file__).parent
HOME = UNPACKED / "node_opcua"


def installed():
    manifest = HOME / "node_modules" / "node-opcua" / "package.json"
    wanted = json.loads((SCRIPTS / "package.json").read_bytes())["dependencies"]["node-opcua"]
    return manifest.exists() and json.loads(manifest.read_bytes())["version"] == wanted


def require():
    """Skip the test where node-opcua is missing. Call it from a fixture."""
    if not (shutil.which("node") and installed()):
        pytest.skip("node-opcua is not installed: python -m tests.peers.node_opcua")


def _script(name):
    return ["node", str(SCRIPTS / name)], os.environ | {"NODE_PATH": str(HOME / "node_modules")}


class NodePlc(PlcProcess):
    """Like `PlcProcess`, and strict about limits and queue sizes.

    Options: `limit` (operations in one call), `secure` (offer signed and encrypted endpoints too),
    `users` (passwords by name; anonymous users are then refused), `hostname` (the advertised one).
    """

    def __init__(self, folder, nodes, port=None, **options):
        super().__init__(nodes, port, folder=str(folder), **options)
        self._command, self._env = _script("plc.js")

    def count(self, name, period):
        """Let a node count up by one every `period` seconds."""
        self.call("count", name=name, period=period)

    def trust(self, strangers):
        """Whether to accept client certificates that it has not met."""
        self.call("trust", strangers=strangers)

    def close_sessions(self):
        """Their subscriptions stay."""
        self.call("close_sessions")

    def certificate(self):
        """Its own certificate, in DER."""
        return bytes.fromhex(self.call("certificate"))


class NodeScada(JsonLines):
    """A client. Node ids may begin with `nsu=`. A refusal raises `PeerError`.

    A value is `{"value", "type", "status", "code", "time"}`: `status` is a name such as "Good", and
    `time` the source timestamp in ISO 8601.
    """

    def __init__(self, folder):
        super().__init__(*_script("scada.js"))
        self._folder = str(folder)

    def connect(self, url, policy="None", mode="None", user=None, password=None, reconnect=False):
        """`policy` and `mode` as in OPC UA: "Basic256Sha256", "SignAndEncrypt"."""
        options = {"policy": policy, "mode": mode, "user": user, "password": password}
        self.call("connect", url=url, folder=self._folder, reconnect=reconnect, **options)

    def disconnect(self):
        self.call("disconnect")

    def certificate(self):
        """Its own certificate, in DER."""
        return bytes.fromhex(self.call("certificate", folder=self._folder))

    def read(self, node, attribute="Value"):
        return self.call("read", node=node, attribute=attribute)

    def write(self, node, value, type="Double"):
        """Returns the name of the status."""
        return self.call("write", node=node, value=value, type=type)

    def browse(self, node="i=85"):
        """A node's children: their node ids by browse name."""
        return self.call("browse", node=node)

    def subscribe(self, node, deadband=None):
        """`deadband` is absolute. What arrives is in `changes(node)`."""
        self.call("subscribe", node=node, deadband=deadband)

    def subscribe_events(self, fields, least_severity=0):
        """The Server object's events arrive in `changes("events")`, each field as text."""
        self.call("subscribe_events", fields=fields, least_severity=least_severity)

    def changes(self, node):
        return [event for event in list(self.events) if event["node"] == node]
