"""The server as an independent OPC UA stack sees it."""

from asyncio import to_thread

import pytest

from tests.adapters.opcua.server.serving import USERS
from tests.peers import node_opcua, until
from tests.peers.json_lines import PeerError
from tests.peers.relay import Relay
from thermofuse import Status
from thermofuse_adapters.opcua.pki import certificates

OPS = {"user": "ops", "password": USERS["ops"]["password"]}


def address(name):
    return f"nsu=urn:thermofuse;s={name}"


@pytest.fixture(scope="module")
def process(tmp_path_factory):
    node_opcua.require()
    with node_opcua.NodeScada(tmp_path_factory.mktemp("scada")) as scada:
        yield scada


@pytest.fixture
def scada(process):
    process.events.clear()
    yield process
    process.disconnect()


def values(scada, name):
    return [change["value"] for change in scada.changes(address(name))]


@pytest.mark.parametrize(
    ("policy", "mode"),
    [
        ("None", "None"),
        ("Basic256Sha256", "SignAndEncrypt"),
        ("Aes128_Sha256_RsaOaep", "Sign"),
        ("Aes256_Sha256_RsaPss", "SignAndEncrypt"),
    ],
)
async def test_it_browses_reads_subscribes_and_maintains(site, scada, policy, mode):
    def use():
        scada.connect(site.url, policy, mode, **OPS)
        tank = scada.browse(scada.browse()["Tags"])["Tank"]
        assert scada.read(tank).items() >= {"value": 42, "type": "Double", "status": "Good"}.items()
        unit = scada.read(scada.browse(tank)["EngineeringUnits"])["value"]
        assert unit["displayName"]["text"] == "°C"
        assert scada.write(tank, 0) == "BadNotWritable"
        scada.subscribe(address("Tank"))
        assert scada.write(address("A.in_service"), False, "Boolean") == "Good"

    keys = {} if mode == "None" else {"security_mode": mode}
    site.trust.accept(certificates.parse(scada.certificate()))
    async with site.running(security=policy, users=USERS, **keys):
        await site.send(A=41.0, B=42.0, C=43.0)
        await to_thread(use)
        await until(lambda: values(scada, "Tank") == [42, 42.5])


async def test_it_is_refused_until_its_certificate_is_accepted(site, scada):
    async with site.running(security="Basic256Sha256", users=USERS):
        with pytest.raises(PeerError, match="rejected by server"):
            await to_thread(scada.connect, site.url, "Basic256Sha256", "SignAndEncrypt", **OPS)
        with pytest.raises(PeerError):
            await to_thread(scada.connect, site.url)
        (rejected,) = site.trust.certificates("rejected").values()
        site.trust.accept(rejected)
        await to_thread(scada.connect, site.url, "Basic256Sha256", "SignAndEncrypt")
        switch = address("A.in_service")
        assert await to_thread(scada.write, switch, False, "Boolean") == "BadUserAccessDenied"


async def test_its_deadband_sees_a_slow_ramp_and_each_status(site, scada):
    async with site.running():
        await to_thread(scada.connect, site.url)
        await to_thread(scada.subscribe, address("A"), 1.0)
        for step in range(20):
            await site.send(A=step / 8)
        for status in (Status.UNCERTAIN, Status.GOOD):
            await site.send(status, A=2.5)
        await until(lambda: len(values(scada, "A")) == 6)
    assert values(scada, "A") == [None, 0, 1.125, 2.25, 2.5, 2.5]
    assert [change["status"] for change in scada.changes(address("A"))][4:] == ["Uncertain", "Good"]


@pytest.mark.parametrize("security", [("None", "None"), ("Basic256Sha256", "SignAndEncrypt")])
async def test_it_loses_nothing_over_a_cut_and_comes_back_after_a_restart(site, scada, security):
    site.trust.accept(certificates.parse(scada.certificate()))
    with Relay(site.port) as relay:
        async with site.running(security=security[0]):
            await site.send(A=0.0)
            await to_thread(scada.connect, relay.url, *security, reconnect=True)
            await to_thread(scada.subscribe, address("A"))
            await until(lambda: values(scada, "A") == [0])
            relay.cut()
            for value in range(1, 10):
                await site.send(A=value)
            relay.mend()
            await until(lambda: 9 in values(scada, "A"))
            # After a cut it asks for the next message by Republish, and may get it by Publish too.
            assert values(scada, "A") in ([*range(10)], [*range(10), *range(1, 10)])
        async with site.running(security=security[0]):
            await site.send(A=50.0)
            await until(lambda: 50 in values(scada, "A"))
            await to_thread(scada.disconnect)


async def test_it_gets_the_alarms_that_its_filter_asks_for(site, scada):
    async with site.running():
        await to_thread(scada.connect, site.url)
        fields = ["EventType", "SourceNode", "SourceName", "Message", "Severity", "Time"]
        await to_thread(scada.subscribe_events, fields, least_severity=300)
        await site.send(A=20.0, B=20.0, C=20.0)
        site.source.set_in_service("A", False, "ops")
        site.source.set_in_service("A", True, "ops")
        await site.send(A=20.0)
        await site.send(Status.BAD, C=0.0)
        (event,) = await until(lambda: scada.changes("events"))
        journalled = (await site.source.events())[-1]
    assert event["Message"] == journalled.message and "C excluded" in journalled.message
    assert event["Time"][:19] == journalled.as_json()["time"][:19]
    assert [event[name] for name in fields[:3]] == ["ns=0;i=2041", "ns=2;s=Tank", "Tank"]
