"""A real host with the server under test. Readings come from the test, through a plugin."""

import asyncio
import time
from contextlib import asynccontextmanager

from asyncua import Client, ua

from tests.peers import free_port, until
from tests.peers.adapters import made_adapters
from thermofuse import Host, Status, load_config
from thermofuse_adapters.opcua import endpoint_settings
from thermofuse_adapters.opcua.pki.identity import own_identity
from thermofuse_adapters.opcua.pki.trust_list import TrustList

FEED = """
from thermofuse import Adapter, hookimpl

class Feed(Adapter):
    name = "feed"
    reads = True

@hookimpl
def register_adapters():
    return [Feed]
"""
TANK = {
    "A": {"range": [0, 100]},
    "B": {"range": [0, 100]},
    "C": {"range": [-10, 100]},
    "Tank": {"fuse": ["A", "B", "C"]},
}
USERS = {"ops": {"password": "gr\u00fcn 1", "maintenance": True}, "guest": {"password": "look"}}


def node_id(name, namespace=2):
    return ua.NodeId(name, namespace)


class Site:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.trust = TrustList(folder / "state" / "pki")
        (folder / "plugins").mkdir()
        (folder / "plugins" / "feed.py").write_text(FEED)

    def config(self, tags=TANK, **server):
        table = {
            "plugin_dirs": ["plugins"],
            "connections": {
                "feed": {"type": "feed"},
                "scada": {"type": "opcua-server", "url": self.url, **server},
            },
            "defaults": {"from": "feed", "to": "scada", "estimator": "none", "fusion": "median"},
            "tags": {
                name: keys if "fuse" in keys else {"address": name, **keys}
                for name, keys in tags.items()
            },
        }
        return load_config(table, folder=self.folder)

    @asynccontextmanager
    async def running(self, tags=TANK, **server):
        with made_adapters() as adapters:
            async with Host(self.config(tags, **server)) as self.host:
                self.source, self.server = adapters["feed"].port, adapters["scada"]
                yield self

    async def send(self, status=Status.GOOD, **values):
        """Hand over readings with one time, and return it once the engine has had its turn."""
        now = time.time_ns()
        self.source.receive([(name, now, value, status) for name, value in values.items()])
        await asyncio.sleep(0.001)
        return now

    def client(self, user=None, password=None, url=None):
        # A stalled test machine must not look like a dead server.
        client = Client(url or self.url, timeout=30, watchdog_intervall=60)
        if user is not None:
            client.set_user(user)
            client.set_password(password or USERS[user]["password"])
        return client

    async def secure_client(self, policy="Basic256Sha256", mode="SignAndEncrypt", **login):
        """Its certificate, `client.certificate`, is not trusted yet."""
        identity = own_identity(self.folder / login.pop("name", "client"))
        client = self.client(**login)
        client.application_uri, client.certificate = identity.application_uri, identity.certificate
        await client.set_security(
            endpoint_settings.POLICIES[policy],
            str(identity.certificate_path),
            str(identity.private_key_path),
            mode=endpoint_settings.MODES[mode],
        )
        return client


async def read(client, name, namespace=2):
    """The value, and the name of its status."""
    sample = await client.get_node(node_id(name, namespace)).read_data_value(False)
    return sample.Value.Value, sample.StatusCode.name


async def write(client, name, value):
    """The name of the resulting status."""
    node = name if isinstance(name, ua.NodeId) else node_id(name)
    entry = ua.WriteValue(node, ua.AttributeIds.Value, Value=ua.DataValue(value))
    (status,) = await client.uaclient.write(ua.WriteParameters([entry]))
    return status.name


class Subscriber:
    """Speaks the subscription services one request at a time, so that a test can stall."""

    def __init__(self, client):
        self.client, self.seen, self.results, self._names = client, {}, [], []

    async def ask(self, service, parameters):
        request = getattr(ua, f"{service}Request")(Parameters=parameters)
        answer = await self.client.uaclient.protocol.send_request(request, timeout=30)
        return ua.ua_binary.struct_from_binary(getattr(ua, f"{service}Response"), answer)

    async def start(self, lifetime=6000, most=0):
        asked = ua.CreateSubscriptionParameters(10, lifetime, 5, most, True)
        self.id = (await self.ask("CreateSubscription", asked)).Parameters.SubscriptionId
        return self

    async def watch(self, name, namespace=2, **parameters):
        asked = ua.MonitoringParameters(
            len(self._names), **{"DiscardOldest": True, "QueueSize": 100} | parameters
        )
        self._names.append(name)
        self.seen[name] = []
        what = ua.ReadValueId(node_id(name, namespace), ua.AttributeIds.Value)
        item = ua.MonitoredItemCreateRequest(what, ua.MonitoringMode.Reporting, asked)
        items = ua.CreateMonitoredItemsParameters(self.id, ua.TimestampsToReturn.Both, [item])
        return (await self.ask("CreateMonitoredItems", items)).Results[0]

    async def poll(self, acknowledge=()):
        done = [ua.SubscriptionAcknowledgement(self.id, number) for number in acknowledge]
        result = (await self.ask("Publish", ua.PublishParameters(done))).Parameters
        self.results.append(result)
        for data in result.NotificationMessage.NotificationData:
            for change in getattr(data, "MonitoredItems", ()):
                self.seen[self._names[change.ClientHandle]].append(change.Value)
        return result

    def values(self, name):
        return [sample.Value.Value for sample in self.seen[name]]

    def statuses(self, name):
        return [sample.StatusCode.name for sample in self.seen[name]]

    async def until(self, name, value):
        """Poll until that is the latest value."""

        async def has_arrived():
            while (await self.poll()).MoreNotifications:
                pass
            return self.values(name)[-1:] == [value]

        await until(has_arrived)
