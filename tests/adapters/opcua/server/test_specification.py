"""The rules of OPC 10000 on which clients rely."""

import asyncio
import time

import pytest
from asyncua import ua

from tests.adapters.opcua.server.serving import TANK, USERS, Subscriber, node_id, read
from tests.peers import until
from thermofuse_adapters.opcua.pki.identity import own_identity

SEMANTICS_CHANGED = 0x4000


async def attribute(client, number, index_range=None, **keys):
    asked = ua.ReadValueId(number, ua.AttributeIds.Value, index_range, **keys)
    (answer,) = await client.uaclient.read(ua.ReadParameters(NodesToRead=[asked]))
    return answer.Value.Value if answer.StatusCode.is_good() else answer.StatusCode.name


async def test_an_item_is_sampled_no_faster_than_it_was_told_and_gets_the_last_value(site, client):
    subscriber, began = await Subscriber(client).start(), time.monotonic()
    granted = await subscriber.watch("A", SamplingInterval=200)
    for value in range(60):
        await site.send(A=value)
        await asyncio.sleep(0.005)
    await subscriber.until("A", 59)
    assert granted.RevisedSamplingInterval == 200
    assert len(subscriber.seen["A"]) <= (time.monotonic() - began) / 0.2 + 1


async def test_intervals_and_queues_are_revised_to_what_is_done(client):
    subscriber = await Subscriber(client).start()
    granted = await subscriber.watch("A", SamplingInterval=-1, QueueSize=0)
    assert (granted.RevisedSamplingInterval, granted.RevisedQueueSize) == (10, 1)
    assert (await subscriber.watch("readings", 3)).RevisedSamplingInterval == 1000


@pytest.mark.parametrize("queue", [1, 100])
async def test_a_new_range_or_unit_is_flagged_once_even_if_that_sample_is_dropped(
    site, client, queue
):
    subscriber = await Subscriber(client).start()
    for name in ("A", "B", "C", "Tank"):
        await subscriber.watch(name, QueueSize=queue)
    await site.send(A=1, B=1, C=1)
    await subscriber.until("Tank", 1)
    changed = {"A": {"range": [0, 200]}, "B": {"range": [0, 100], "unit": "degF"}}
    await site.host.reload(site.config(TANK | changed))
    for value in (2, 3):
        await site.send(A=value, B=value, C=value)
        await subscriber.until("C", value)
    flagged = {
        name: sum(bool(each.StatusCode.value & SEMANTICS_CHANGED) for each in samples)
        for name, samples in subscriber.seen.items()
    }
    assert flagged == {"A": 1, "B": 1, "C": 0, "Tank": 1}


async def test_service_level_follows_the_data(site, client):
    level = client.get_node(ua.ObjectIds.Server_ServiceLevel).read_value
    assert await level() == 1
    await site.send(A=1)
    assert await level() == 255
    site.source.link(False)
    assert await level() == 1


async def test_all_that_is_offered_has_a_value_and_nothing_can_be_called(client):
    waiting, names = [client.nodes.objects], set()
    while waiting:
        for child in await waiting.pop().get_children_descriptions():
            if child.NodeId.NamespaceIndex == 0:
                waiting.append(client.get_node(child.NodeId))
                names.add(child.BrowseName.Name)
                assert child.NodeClass != ua.NodeClass.Method
                if child.NodeClass == ua.NodeClass.Variable:
                    assert await attribute(client, child.NodeId) is not None, child
                    assert await waiting[-1].get_access_level() == {ua.AccessLevel.CurrentRead}
    assert {"ServerProfileArray", "MaxNodesPerRead", "EnabledFlag", "VendorServerInfo"} <= names
    assert await attribute(client, ua.NodeId(11314)) == "BadNodeIdUnknown"  # ServerUriArray


async def test_index_ranges_and_encodings(site, client):
    await site.send(A=1)
    namespaces, status = ua.NodeId(2255), ua.NodeId(2256)
    assert await attribute(client, namespaces, "2") == ["urn:thermofuse"]
    assert await attribute(client, namespaces, "2:9,0:2") == ["urn", "urn"]
    assert await attribute(client, namespaces, "9") == "BadIndexRangeNoData"
    assert await attribute(client, node_id("A"), "0") == "BadIndexRangeNoData"
    assert await attribute(client, node_id("B.reason"), "0:3") == "wait"
    for wrong in ("2:2", "-1", "a", "1,"):
        assert await attribute(client, namespaces, wrong) == "BadIndexRangeInvalid"
    xml = {"DataEncoding": ua.QualifiedName("Default XML")}
    assert await attribute(client, status, **xml) == "BadDataEncodingUnsupported"
    assert await attribute(client, node_id("A"), **xml) == "BadDataEncodingInvalid"


async def test_every_continuation_point_that_is_handed_out_works(client):
    entry = ua.BrowseDescription(node_id("A"))
    asked = ua.BrowseParameters(RequestedMaxReferencesPerNode=2, NodesToBrowse=[entry] * 120)
    for _ in range(2):  # the second frees those of the first
        results = await client.uaclient.browse(asked)
    assert {each.StatusCode.name for each in results[100:]} == {"BadNoContinuationPoints"}
    points = [each.ContinuationPoint for each in results[:100]]
    rest = await client.uaclient.browse_next(ua.BrowseNextParameters(False, points))
    assert all(each.StatusCode.is_good() and each.References for each in rest)


async def test_a_browse_that_makes_no_sense_is_refused(client):
    entries = [
        ua.BrowseDescription(node_id("A"), ua.BrowseDirection.Invalid),
        ua.BrowseDescription(node_id("A"), ReferenceTypeId=ua.NodeId(ua.ObjectIds.Server)),
        ua.BrowseDescription(node_id("A"), ResultMask=ua.BrowseResultMask.BrowseName),
    ]
    wrong_way, wrong_type, names = await client.uaclient.browse(
        ua.BrowseParameters(NodesToBrowse=entries)
    )
    assert wrong_way.StatusCode.name == "BadBrowseDirectionInvalid"
    assert wrong_type.StatusCode.name == "BadReferenceTypeIdInvalid"
    assert all(each.BrowseName.Name and not each.DisplayName.Text for each in names.References)
    with pytest.raises(ua.uaerrors.BadViewIdUnknown):
        await client.uaclient.browse(
            ua.BrowseParameters(ua.ViewDescription(node_id(1)), 0, entries)
        )


async def test_a_client_must_name_the_uri_of_its_certificate(site, caplog):
    async with site.running(security="Basic256Sha256"):
        client = await site.secure_client()
        site.trust.accept(client.certificate)
        client.application_uri = "urn:another"
        with pytest.raises(ua.uaerrors.BadCertificateUriInvalid):
            await client.connect()
    assert 'its application URI is "urn:another"' in caplog.text


async def test_a_certificate_that_lacks_the_address_is_reported(site, caplog):
    own_identity(site.trust.pki_dir)
    site.url = site.url.replace("127.0.0.1", "127.0.0.2")
    async with site.running(users=USERS):
        assert 'certificate does not name "127.0.0.2"' in caplog.text


async def test_the_server_listens_again_when_its_socket_is_closed_under_it(site, client, caplog):
    (listening,) = site.server._listener._server.sockets
    asyncio.get_running_loop().remove_reader(listening.fileno())
    listening._sock.close()  # as asyncio does on Windows
    await until(lambda: "open again" in caplog.text)
    async with site.client() as second:
        assert await read(second, "A") == await read(client, "A")


async def test_after_a_pause_of_the_process_the_engine_runs_before_a_read_is_answered(
    site, client, monkeypatch
):
    monkeypatch.setattr("thermofuse_adapters.opcua.server.adapter._CATCH_UP", 0.5)
    await site.send(A=1)
    site.server._awake_at -= 10
    asyncio.get_running_loop().call_later(0.02, site.source.link, False)
    assert (await read(client, "A"))[1] != "Good"
