"""Who gets in, and what they can change."""

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from tests.adapters.opcua.server.serving import USERS, Subscriber, node_id, read, write
from thermofuse_adapters.opcua.endpoint_settings import MODES, POLICIES
from thermofuse_adapters.opcua.pki import certificates
from thermofuse_adapters.opcua.pki.identity import own_identity

SECURE = {"security": "Basic256Sha256", "users": USERS}


async def refusal(client):
    with pytest.raises(ua.UaStatusCodeError) as error:
        await client.connect()
    return ua.StatusCode(error.value.code).name


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("policy", [*POLICIES][1:])
async def test_each_policy_serves_a_trusted_user_across_renewals(site, policy, mode):
    async with site.running(security=policy, security_mode=mode, users=USERS):
        client = await site.secure_client(policy, mode, user="ops")
        site.trust.accept(client.certificate)
        async with client:
            subscriber = await Subscriber(client).start()
            await subscriber.watch("A")
            for value in (1.0, 2.0, 3.0):
                await client.open_secure_channel(renew=True)
                await site.send(A=value)
                await subscriber.until("A", value)
    assert subscriber.values("A") == [None, 1, 2, 3]


async def test_an_unknown_certificate_is_refused_until_it_is_accepted(site, caplog):
    async with site.running(**SECURE):
        for _ in range(2):
            client = await site.secure_client(user="ops")
            assert await refusal(client) == "BadCertificateUntrusted"
        assert (
            caplog.text.count(f"accept CONFIG {certificates.thumbprint(client.certificate)}") == 1
        )
        (rejected,) = site.trust.certificates("rejected").values()
        path = site.trust.accept(rejected)
        async with await site.secure_client(user="ops") as client:
            assert await read(client, "A.in_service") == (True, "Good")
        path.unlink()
        assert await refusal(await site.secure_client(user="ops")) == "BadCertificateUntrusted"


async def test_a_secure_server_gives_no_session_on_an_unsecured_channel(site):
    async with site.running(**SECURE):
        client = site.client()
        (endpoint,) = await client.connect_and_get_server_endpoints()
        assert endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
        assert await refusal(client) == "BadSecurityPolicyRejected"


@pytest.mark.parametrize(
    ("policy", "mode", "status"),
    [
        ("Basic256Sha256", "Sign", "BadSecurityModeRejected"),
        ("Aes128_Sha256_RsaOaep", "SignAndEncrypt", "BadSecurityPolicyRejected"),
    ],
)
async def test_only_the_configured_security_is_taken(site, policy, mode, status):
    async with site.running(**SECURE):
        identity = own_identity(site.folder / "client")
        site.trust.accept(identity.certificate)
        client = site.client()
        await client.set_security(
            POLICIES[policy],
            str(identity.certificate_path),
            str(identity.private_key_path),
            server_certificate=str(site.trust.pki_dir / "own" / "certificate.der"),
            mode=MODES[mode],
        )
        assert await refusal(client) == status


@pytest.mark.parametrize("login", [("admin", "made-up"), ("ops", "made-up"), ("made-up", "look")])
async def test_a_made_up_login_is_refused_and_not_logged(site, login, caplog):
    async with site.running(users=USERS):
        assert await refusal(site.client(*login)) == "BadUserAccessDenied"
    assert "refused a client" in caplog.text
    assert "made-up" not in caplog.text


async def test_admin_is_nobody_on_a_server_without_users(site):
    async with site.running():
        assert await refusal(site.client("admin", "made-up")) == "BadIdentityTokenRejected"


async def test_anonymous_reading_can_be_switched_off(site):
    async with site.running(users=USERS, anonymous=False):
        assert await refusal(site.client()) == "BadIdentityTokenRejected"
        async with site.client("guest") as client:
            assert await read(client, "A.in_service") == (True, "Good")


@pytest.mark.parametrize("user", [None, "guest", "ops"])
async def test_nobody_changes_an_output_or_a_node(site, user):
    async with site.running(users=USERS), site.client(user) as client:
        await site.send(A=20.0)
        nodes = ["A", "A.sigma", node_id(b"A.EURange"), node_id("heartbeat", 3), ua.NodeId(2294)]
        assert {await write(client, node, 99.0) for node in nodes} == {"BadNotWritable"}
        tag = client.get_node(node_id("A"))
        with pytest.raises(uaerrors.BadNotWritable):
            await tag.set_writable()
        with pytest.raises(uaerrors.BadServiceUnsupported):
            await client.nodes.objects.add_variable(2, "New", 1.0)
        with pytest.raises(uaerrors.BadServiceUnsupported):
            await client.delete_nodes([tag])
        assert await read(client, "A") == (20.0, "Good")


@pytest.mark.parametrize("user", [None, "guest"])
async def test_maintenance_needs_the_right_to_it(site, user):
    async with site.running(users=USERS), site.client(user) as client:
        assert await write(client, "A.in_service", False) == "BadUserAccessDenied"
        assert await read(client, "A.in_service") == (True, "Good")
        switch = client.get_node(node_id("A.in_service"))
        assert await switch.get_user_access_level() == {ua.AccessLevel.CurrentRead}


async def test_a_sensor_taken_out_of_service_stays_out_across_a_restart(site, caplog):
    async with site.running(users=USERS), site.client("ops") as client:
        subscriber = await Subscriber(client).start()
        await subscriber.watch("A.in_service")
        assert await write(client, "A.in_service", 0.0) == "BadTypeMismatch"
        assert await write(client, "Tank.in_service", False) == "BadNodeIdUnknown"
        assert await write(client, "A.in_service", False) == "Good"
        await subscriber.until("A.in_service", False)
    assert '"A" was taken out of service by ops' in caplog.text
    async with site.running(users=USERS), site.client("ops") as client:
        await site.send(A=90.0, B=20.0, C=21.0)
        assert await read(client, "A.in_service") == (False, "Good")
        assert await read(client, "A") == (None, "BadOutOfService")
        assert await read(client, "Tank") == (20.5, "Good")
        assert await read(client, "Tank.excluded_why") == ("out-of-service", "Good")
        assert await write(client, "A.in_service", True) == "Good"
        await site.send(A=20.0)
        assert await read(client, "A") == (20.0, "Good")


async def test_a_subscription_belongs_to_its_user(site):
    async with site.running(users=USERS), site.client("ops") as owner, site.client() as stranger:
        theirs, other = await Subscriber(owner).start(), Subscriber(stranger)
        deleted = await other.ask(
            "DeleteSubscriptions", ua.DeleteSubscriptionsParameters([theirs.id])
        )
        assert deleted.Results[0].name == "BadSubscriptionIdInvalid"
        asked = ua.TransferSubscriptionsParameters([theirs.id], True)
        (result,) = (await other.ask("TransferSubscriptions", asked)).Parameters.Results
        assert result.StatusCode.name == "BadUserAccessDenied"
        assert (await theirs.poll()).SubscriptionId == theirs.id


async def test_a_password_is_not_taken_in_the_clear(site):
    async with site.running(users=USERS):
        client = site.client("guest")
        client.server_policy = lambda kind: ua.UserTokenPolicy("username", kind)
        assert await refusal(client) == "BadIdentityTokenInvalid"


async def test_a_client_whose_trust_is_withdrawn_cannot_renew_its_keys(site):
    async with site.running(**SECURE):
        client = await site.secure_client()
        path = site.trust.accept(client.certificate)
        async with client:
            path.unlink()
            with pytest.raises(uaerrors.BadCertificateUntrusted):
                await client.open_secure_channel(renew=True)
