import asyncio
from uuid import UUID

import pytest
from asyncua import ua

from tests.adapters.opcua.client.hosting import back_to, config_of
from tests.peers import ROOT, free_port
from tests.peers.plc import address
from thermofuse import UsageError
from thermofuse.live.connection_check import probe
from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.client.settings import ClientSettings, WriteTarget

URL = "opc.tcp://127.0.0.1:4840"
GUID = "09087e75-8e5e-499b-954f-f2a9603db28a"


@pytest.mark.parametrize(
    ("text", "namespace", "identifier"),
    [
        ('ns=3;s="DB1"."T"[2]', 3, '"DB1"."T"[2]'),
        ("ns=6;s=::Prog:T1", 6, "::Prog:T1"),
        ("nsu=urn:plant;s=a;b=c", "urn:plant", "a;b=c"),
        ("nsu=urn:a%3Bb%2520;i=7", "urn:a;b%20", 7),
        ("i=2258", 0, 2258),
        (f"ns=1;g={GUID}", 1, UUID(GUID)),
        ("ns=1;b=AP8=", 1, b"\0\xff"),
    ],
)
def test_a_node_id_is_read_and_written_unchanged(text, namespace, identifier):
    assert Address.parse(text) == Address(namespace, identifier)
    assert str(Address.parse(text)) == text


@pytest.mark.parametrize("spelt", ["urn:my%20plant", "urn:my%2520plant"])
def test_a_namespace_with_an_escape_is_found_however_it_is_spelt(spelt):
    node = Address.parse(f"nsu={spelt};i=1").resolve(["standard", "urn:my%20plant"])
    assert node == ua.NodeId(1, 1)


@pytest.mark.parametrize(
    ("tag", "connection", "message"),
    [
        ({"address": "Tank1.TT101A"}, {}, "tags.A.address: should be a node id"),
        ({"address": 5}, {}, "tags.A.address"),
        ({"address": "ns=2;s="}, {}, "should be a node id"),
        ({"address": "ns=2;i=4294967296"}, {}, "whole number of 32 bits"),
        ({"address": "ns=70000;i=1"}, {}, "beyond 65535"),
        ({"to": ["plc"]}, {}, "address"),
        ({"to": back_to("A")}, {}, 'is also read by "A"'),
        ({"to": back_to("PV", "PV")}, {}, 'is also written by "A"'),
        ({"to": back_to("PV", scale=0)}, {}, "scale: cannot be 0"),
        ({"to": back_to("PV", accept="bad")}, {}, "accept"),
        ({}, {"url": "opc.tcp://192.0.2.1"}, "`security` must be stated"),
        ({}, {"url": "opc.tcp://me:hunter2@127.0.0.1"}, "cannot hold a user name or password"),
        ({}, {"password": "hunter2"}, "needs a `username`"),
        ({}, {"security": "Basic128Rsa15"}, "no security policy"),
        ({}, {"poll": True, "interval": 0}, "`interval` of 10 ms or more"),
        ({}, {"timeout": 0}, "between 100 ms and 5 min"),
    ],
)
def test_a_mistake_is_named(tmp_path, tag, connection, message):
    with pytest.raises(UsageError) as error:
        config_of(tmp_path, tags={"A": tag}, **{"url": URL} | connection)
    assert message in str(error.value) and "hunter2" not in str(error.value)


def test_every_setting_is_in_the_reference():
    page = (ROOT / "docs" / "opcua-client.md").read_text("utf-8")
    keys = {*ClientSettings.model_fields, *WriteTarget.model_fields}
    assert {key for key in keys if f"`{key}`" not in page} == set()


async def test_a_probe_lists_every_fault_and_writes_nothing(tmp_path, plc):
    await plc.add("Locked", {"writable": False})
    tags = {
        "A": {"to": back_to("PV", "Ok", "Beat")},
        "B": {"to": back_to("Locked")},
        "Missing": {},
        "Elsewhere": {"address": "nsu=urn:other;s=A"},
    }
    await plc.set("Ok", True)
    faults = await asyncio.to_thread(probe, config_of(tmp_path, plc.url, tags))
    assert [fault.removeprefix("connections.plc: cannot ") for fault in faults] == [
        f'read "Missing" from {address("Missing")}: the server has no such node (BadNodeIdUnknown)',
        'read "Elsewhere" from nsu=urn:other;s=A: the server has no such namespace',
        f'write "B" to {address("Locked")}: the node is read-only for this user',
    ]
    assert (plc.get("PV"), plc.get("Ok"), plc.get("Beat"), plc.sessions()) == (0, True, 0, 0)


def test_a_probe_names_a_plc_that_is_down(tmp_path):
    faults = probe(config_of(tmp_path, f"opc.tcp://127.0.0.1:{free_port()}", ["A"]))
    assert faults == ["connections.plc: cannot connect: the connection was refused"]
