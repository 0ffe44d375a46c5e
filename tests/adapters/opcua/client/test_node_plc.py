"""Against node-opcua, which enforces limits and queue sizes and shares no code with asyncua."""

import asyncio
import socket
from itertools import pairwise

import pytest

from tests.adapters.opcua.client.hosting import back_to, hosting, said
from tests.peers import node_opcua, until
from tests.peers.relay import Relay
from tests.running import SECOND
from thermofuse import Reason
from thermofuse_adapters.opcua.client.connection import handshake
from thermofuse_adapters.opcua.pki import certificates
from thermofuse_adapters.opcua.pki.trust_list import TrustList

ENCRYPTED = {"security": "Basic256Sha256"}
both_ways = pytest.mark.parametrize("security", [{}, ENCRYPTED], ids=["unsecured", "encrypted"])


def trust(folder, plc):
    trusted = TrustList(folder / "state" / "pki")
    trusted.accept(certificates.parse(plc.certificate()))


def is_unbroken(values):
    return values == [values[0] + step for step in range(len(values))]


async def counts_on(record, by):
    goal = len(record.readings["Count"]) + by
    await until(lambda: len(record.readings["Count"]) >= goal)


@pytest.mark.parametrize(
    "options", [{}, ENCRYPTED, {"poll": True}], ids=["unsecured", "encrypted", "polled"]
)
async def test_300_tags_flow_and_are_written_back_at_100_a_call(tmp_path, node_plc, options):
    trust(tmp_path, node_plc)
    node_plc.set_many({f"PV{i}": 0.0 for i in range(300)})
    tags = {f"T{i}": {"to": back_to(f"PV{i}"), "fault_codes": False} for i in range(300)}
    async with hosting(tmp_path, node_plc.url, tags, **options) as record:
        await until(lambda: all(node_plc.get(f"PV{i}") == 20 + i for i in reversed(range(300))))
        assert node_plc.sessions() == 1
    assert [record.values(name) for name in tags] == [[20 + i] for i in range(300)]
    assert node_plc.sessions() == 0


@pytest.mark.parametrize(
    ("policy", "mode"),
    [
        ("Basic256Sha256", "Sign"),
        ("Aes128_Sha256_RsaOaep", "SignAndEncrypt"),
        ("Aes128_Sha256_RsaOaep", "Sign"),
        ("Aes256_Sha256_RsaPss", "SignAndEncrypt"),
        ("Aes256_Sha256_RsaPss", "Sign"),
    ],
)
async def test_every_policy_reads_and_writes(tmp_path, node_plc, policy, mode):
    trust(tmp_path, node_plc)
    tags = {"T0": {"to": back_to("PV0", "Ok", "Beat")}}
    async with hosting(tmp_path, node_plc.url, tags, security=policy, security_mode=mode):
        await until(lambda: node_plc.get("Ok"))
    assert (node_plc.get("PV0"), node_plc.get("Ok")) == (20, False)


@pytest.mark.parametrize(
    ("fault", "security"), [("cut", {}), ("cut", ENCRYPTED), ("swallow", {})], ids=str
)
async def test_a_cut_of_two_seconds_loses_no_sample(tmp_path, node_plc, fault, security):
    trust(tmp_path, node_plc)
    options = {"interval": 0, "queue_size": 1000, "timeout": 1.5, **security}
    with Relay(node_plc.port) as relay:
        async with hosting(tmp_path, relay.url, ["Count"], **options) as record:
            await counts_on(record, 5)
            getattr(relay, fault)()
            await asyncio.sleep(2)
            await record.link_is_down()
            relay.mend()
            await counts_on(record, 45)
            assert node_plc.sessions() == 1
    assert is_unbroken(record.values("Count"))
    times = [time for time, _, _ in record.readings["Count"]]
    assert all(time % 1000 == 0 for time in times[1:]), "they keep the PLC's times"
    assert min(b - a for a, b in pairwise(times[1:])) > SECOND // 1000


async def test_a_subscription_that_outlives_its_session_is_transferred(tmp_path, node_plc):
    trust(tmp_path, node_plc)
    options = {"interval": 0, "queue_size": 1000, **ENCRYPTED}
    with Relay(node_plc.port) as relay:
        async with hosting(tmp_path, relay.url, ["Count"], **options) as record:
            await counts_on(record, 3)
            relay.cut()
            node_plc.close_sessions()
            count = node_plc.get("Count")
            await until(lambda: node_plc.get("Count") > count + 5)
            relay.mend()
            await counts_on(record, 10)
    assert is_unbroken(record.values("Count"))


async def test_a_queue_that_overflows_is_counted(tmp_path, node_plc):
    with Relay(node_plc.port) as relay:
        async with hosting(tmp_path, relay.url, ["Count"], interval=0, queue_size=3) as record:
            await counts_on(record, 1)
            relay.cut()
            count = node_plc.get("Count")
            await until(lambda: node_plc.get("Count") > count + 10)
            relay.mend()
            await until(lambda: record.gauge("overflows"))
    assert not is_unbroken(record.values("Count"))


async def test_ten_renewals_of_the_channel_lose_no_sample(tmp_path, node_plc, monkeypatch):
    trust(tmp_path, node_plc)
    renewals, open_channel = [], handshake.Client.open_secure_channel

    async def hurried(client, renew=False):
        await open_channel(client, renew)
        client.secure_channel_timeout = 200
        renewals.extend([renew] * renew)

    monkeypatch.setattr(handshake.Client, "open_secure_channel", hurried)
    options = {"interval": 0, "queue_size": 1000, **ENCRYPTED}
    async with hosting(tmp_path, node_plc.url, ["Count"], **options) as record:
        await until(lambda: len(renewals) >= 10)
        await counts_on(record, 3)
    assert is_unbroken(record.values("Count"))
    assert Reason.HELD not in [result.reason for result in record.results["Count"]]


async def test_a_deleted_subscription_is_made_again(tmp_path, node_plc):
    async with hosting(tmp_path, node_plc.url, ["T0"]) as record:
        await record.shows("T0", 20)
        node_plc.delete_subscriptions()
        await until(lambda: record.values("T0") == [20, 20])
        await record.shows("T0", 20)
        assert node_plc.sessions() == 1


async def test_a_server_is_refused_until_its_certificate_is_accepted(tmp_path, node_plc):
    thumbprint = certificates.thumbprint(certificates.parse(node_plc.certificate()))
    async with hosting(tmp_path, node_plc.url, ["T0"], **ENCRYPTED) as record:
        assert thumbprint in await record.link_is_down("is not trusted")
        assert (tmp_path / "state" / "pki" / "rejected" / f"{thumbprint}.der").exists()
        assert not record.values("T0") and node_plc.sessions() == 0
        trust(tmp_path, node_plc)
        await record.shows("T0", 20)


async def test_a_server_that_distrusts_the_host_is_told_apart(tmp_path, node_plc, request):
    trust(tmp_path, node_plc)
    node_plc.trust(strangers=False)
    request.addfinalizer(lambda: node_plc.trust(strangers=True))
    async with hosting(tmp_path, node_plc.url, ["T0"], **ENCRYPTED) as record:
        cause = await record.link_is_down("have it trust")
    assert cause.endswith("certificate.der")


async def test_a_server_without_the_policy_is_not_used(tmp_path, plc):
    async with hosting(tmp_path, plc.url, ["A"], **ENCRYPTED) as record:
        cause = await record.link_is_down("does not offer")
    assert cause.endswith("security Basic256Sha256 with SignAndEncrypt; it offers none")
    assert not record.values("A")


@pytest.fixture(scope="module")
def guarded_plc(tmp_path_factory):
    """It wants a user, and advertises a name that is not its own."""
    node_opcua.require()
    options = {"secure": True, "users": {"operator": "pass word"}, "hostname": "plc.invalid"}
    nodes = {"A": 20.0, "PV": 0.0}
    with node_opcua.NodePlc(tmp_path_factory.mktemp("plc"), nodes, **options) as plc:
        yield plc


@both_ways
async def test_a_user_logs_in_at_the_configured_address(
    tmp_path, guarded_plc, security, monkeypatch
):
    trust(tmp_path, guarded_plc)
    monkeypatch.setattr(socket, "getaddrinfo", None)  # an address needs no look-up
    user = {"username": "operator", "password": "pass word"}
    async with hosting(tmp_path, guarded_plc.url, ["A"], **user, **security) as record:
        await record.shows("A", 20)
    assert guarded_plc.sessions() == 0


@pytest.mark.parametrize(
    ("user", "cause"),
    [
        ({"username": "operator", "password": "made up"}, 'refuses the user "operator"'),
        ({}, "refuses anonymous users"),
    ],
)
async def test_a_refused_user_is_named_and_leaves_no_session(
    tmp_path, guarded_plc, user, cause, caplog
):
    trust(tmp_path, guarded_plc)
    async with hosting(tmp_path, guarded_plc.url, ["A"], **user, **ENCRYPTED) as record:
        await record.link_is_down(cause)
        assert guarded_plc.sessions() == 0
    assert said(caplog, "made up") == 0


async def test_a_restart_of_the_plc_is_outlived(tmp_path, guarded_plc):
    trust(tmp_path, guarded_plc)
    options = {"username": "operator", "password": "pass word", **ENCRYPTED}
    tags = {"A": {"to": back_to("PV")}}
    async with hosting(tmp_path, guarded_plc.url, tags, **options) as record:
        await record.shows("A", 20)
        guarded_plc.kill()
        await until(lambda: record.results["A"][-1].reason != Reason.NONE)
        await asyncio.to_thread(guarded_plc.start)
        await until(lambda: guarded_plc.get("PV") == 20)
        assert record.values("A") == [20, 20] and guarded_plc.sessions() == 1
