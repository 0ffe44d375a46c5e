"""Ways in which servers differ. asyncua's server is made to show each."""

import asyncio
import logging

import pytest
from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.crypto import cert_gen
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary, uatcp_to_binary
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12

from tests.adapters.opcua.client.hosting import back_to, faults_of, hosting, said
from tests.peers import until
from tests.peers.plc import Plc
from thermofuse import UsageError
from thermofuse_adapters.opcua.pki.certificates import der
from thermofuse_adapters.opcua.pki.trust_list import TrustList
from thermofuse_adapters.opcua.pki.user_identity import user_identity

CODES = ua.StatusCodes
ENCRYPTED = {"security": "Basic256Sha256"}
PEM, PKCS8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8


@pytest.fixture(scope="module")
def pairs():
    def pair(name):
        key, names = (
            cert_gen.generate_private_key(),
            [x509.UniformResourceIdentifier(f"urn:{name}")],
        )
        return cert_gen.generate_self_signed_app_certificate(key, name, {}, names, []), key

    return {name: pair(name) for name in ("plc", "user")}


@pytest.fixture
def secure_plc(tmp_path, pairs):
    def make(*tokens, also_plain=False, trusted=True):
        async def secure(server):
            server.iserver.certificate, server.iserver.private_key = pairs["plc"]
            kinds = ua.SecurityPolicyType
            server.set_security_policy(
                [kinds.Basic256Sha256_SignAndEncrypt, *[kinds.NoSecurity] * also_plain]
            )
            if tokens:
                server.set_identity_tokens(list(tokens))

        for name in ("user", "plc")[: 1 + trusted]:
            TrustList(tmp_path / "state/pki").accept(pairs[name][0])
        return Plc({"A": 20.0}, prepare=secure)

    return make


def error_message(code):
    return uatcp_to_binary(ua.MessageType.Error, ua.ErrorMessage(ua.StatusCode(code)))


def refuse_channels(monkeypatch, refused, code):
    """`refused(path, is_plain)` decides. With no `code` the server just hangs up."""
    process = UaProcessor.process

    async def picky(self, header, body):
        if header.MessageType == ua.MessageType.Hello:
            self.path = struct_from_binary(ua.Hello, body.copy()).EndpointUrl.split("/", 3)[3:]
        elif header.MessageType == ua.MessageType.SecureOpen:
            policy = struct_from_binary(ua.AsymmetricAlgorithmHeader, body.copy()).SecurityPolicyURI
            if refused(self.path, policy.endswith("#None")):
                self._transport.write(error_message(code) if code else b"")
                return False
        try:
            return await process(self, header, body)
        except ValueError:  # it was encrypted for another certificate
            return not code  # and may get no answer

    monkeypatch.setattr(UaProcessor, "process", picky)


def edit_answers(monkeypatch, kind, edit):
    send = UaProcessor.send_response

    def edited(self, handle, sequence, response, *rest):
        if isinstance(response, kind):
            edit(response)
        send(self, handle, sequence, response, *rest)

    monkeypatch.setattr(UaProcessor, "send_response", edited)


async def test_discovery_at_a_path_of_its_own(tmp_path, secure_plc, monkeypatch):
    def refused(path, is_plain):
        return is_plain != (path == ["discovery"])

    refuse_channels(monkeypatch, refused, CODES.BadSecurityChecksFailed)
    async with secure_plc() as plc:
        for url in (plc.url, f"{plc.url}/discovery"):
            assert await faults_of(tmp_path, url, ["A"], **ENCRYPTED) == []
        (fault,) = await faults_of(tmp_path, plc.url, ["A"])
    assert "it offers Basic256Sha256 with SignAndEncrypt" in fault


@pytest.mark.parametrize("code", [CODES.BadSecurityPolicyRejected, None])
async def test_no_discovery_at_all(tmp_path, secure_plc, pairs, monkeypatch, code):
    refuse_channels(monkeypatch, lambda _, is_plain: is_plain, code)
    async with secure_plc(trusted=False) as plc:
        assert "set security =" in (await faults_of(tmp_path, plc.url, ["A"]))[0]
        (fault,) = await faults_of(tmp_path, plc.url, ["A"], timeout=1.5, **ENCRYPTED)
        assert "certificates accept" in fault
        TrustList(tmp_path / "state/pki").accept(pairs["plc"][0])
        assert await faults_of(tmp_path, plc.url, ["A"], timeout=1.5, **ENCRYPTED) == []


@pytest.mark.parametrize("security", [{}, ENCRYPTED], ids=["unsecured", "encrypted"])
async def test_what_create_session_leaves_out_is_taken_from_the_endpoints(
    tmp_path, secure_plc, monkeypatch, caplog, security
):
    def leave_out(response):
        response.Parameters.ServerCertificate, response.Parameters.ServerEndpoints = None, []

    edit_answers(monkeypatch, ua.CreateSessionResponse, leave_out)
    async with secure_plc(also_plain=True) as plc:
        login = {"username": "op", "password": "secret", **security}
        assert await faults_of(tmp_path, plc.url, ["A"], **login) == []
    assert said(caplog, "sent unencrypted") == 0


async def test_a_user_logs_in_by_certificate(tmp_path, secure_plc, pairs):
    certificate, key = pairs["user"]
    locked = serialization.BestAvailableEncryption(b"secret")
    bundle = tmp_path / "user.pfx"
    bundle.write_bytes(pkcs12.serialize_key_and_certificates(b"u", key, certificate, None, locked))
    login = {"user_certificate": str(bundle), "password": "secret", **ENCRYPTED}
    async with secure_plc(ua.X509IdentityToken) as plc:
        (fault,) = await faults_of(tmp_path, plc.url, ["A"], **ENCRYPTED)
        assert "takes only X.509 user certificates: set `user_certificate`" in fault
        async with hosting(tmp_path, plc.url, ["A"], **login) as record:
            await record.shows("A", 20)
        plc.server.iserver.user_manager.get_user = lambda *_, **__: None
        (fault,) = await faults_of(tmp_path, plc.url, ["A"], **login)
    assert f"refuses the user's certificate: have it trust {bundle}" in fault


def test_a_users_files_are_read_as_they_are_handed_out(tmp_path, pairs):
    certificate, key = pairs["user"]
    plain, locked = serialization.NoEncryption(), serialization.BestAvailableEncryption(b"pw")
    files = {
        "user.der": der(certificate),
        "key.der": key.private_bytes(serialization.Encoding.DER, PKCS8, plain),
        "both.pem": key.private_bytes(PEM, PKCS8, locked) + certificate.public_bytes(PEM),
        "other.pem": pairs["plc"][1].private_bytes(PEM, PKCS8, plain),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)

    def load(first, second=None, password=""):
        return user_identity(tmp_path / first, second and tmp_path / second, password)[0]

    assert load("user.der", "key.der") == load("both.pem", None, "pw") == certificate
    for arguments, words in {
        ("both.pem",): "give its `password`",
        ("user.der", "other.pem"): "not the RSA key",
        ("key.der",): "holds no certificate",
        ("none.der",): "No such file",
    }.items():
        with pytest.raises(UsageError, match=words):
            load(*arguments)


@pytest.mark.parametrize(("message", "chunks"), [(0, 0), (9000, 0), (0, 1)])
async def test_requests_keep_to_what_the_server_can_receive(
    tmp_path, plc, monkeypatch, caplog, message, chunks
):
    def acknowledge(limits, _):
        limits.max_recv_buffer, limits.max_message_size = 8192, message
        limits.max_chunk_count = chunks
        return ua.Acknowledge(0, 8192, 65535, message, chunks)

    monkeypatch.setattr(TransportLimits, "create_acknowledge_and_set_limits", acknowledge)
    for name in (names := [f"{'Plant' * 40}{number}" for number in range(50)]):
        await plc.add(name, 20.0)
    async with hosting(tmp_path, plc.url, names) as record:
        await record.shows(names[-1], 20)
    assert said(caplog, "link is down") == 0


async def test_a_refusal_is_logged_once_with_what_to_do(tmp_path, caplog):
    async def refuse(reader, writer):
        attempts.append(await reader.read(4096))
        writer.write(error_message(CODES.BadTcpServerTooBusy))
        writer.close()

    attempts = []
    async with await asyncio.start_server(refuse, "127.0.0.1", 0) as server:
        url = f"opc.tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with hosting(tmp_path, url, ["A"]):
            await until(lambda: len(attempts) > 3)
    (line,) = [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]
    assert "BadTcpServerTooBusy: close another client" in line


async def test_a_revised_rate_is_logged_once(tmp_path, plc, monkeypatch, caplog):
    def revise(response):
        for result in response.Results:
            result.RevisedSamplingInterval, result.RevisedQueueSize = 2000.0, 1

    edit_answers(monkeypatch, ua.CreateMonitoredItemsResponse, revise)
    async with hosting(tmp_path, plc.url, ["A", "B"], timeout=1) as record:
        await record.shows("A", 20)
        await plc.delete_subscriptions()
        await until(lambda: len(record.values("A")) == 2)
        await record.confirmed()
    assert said(caplog, "an interval of 2 s, not 0.1 s") == said(caplog, "queue of 1, not 100") == 1


async def test_a_unit_that_differs_from_the_tags_is_named(tmp_path, plc, caplog):
    for name, unit in {"F": "°F", "Right": "deg F", "Raw": "°F", "Loop": "mA", "Out": "K"}.items():
        await plc.add(name, {"value": 12.0, "unit": unit})

    def tags():
        found = {"F": {}, "Right": {"unit": "degF"}, "Raw": {"convert": "linear"}, "Loop": {}}
        return found | {"A": {"to": back_to("Out")}}

    read, written = await faults_of(tmp_path, plc.url, tags())
    assert read.startswith('"F" is in °C') and read.endswith('is in °F: set unit = "degF"')
    assert written.endswith("scale = 1 and offset = 273.15")
    caplog.clear()
    async with hosting(tmp_path, plc.url, tags()):
        await until(lambda: said(caplog, "but the server says") == 3)
    assert said(caplog, 'is in mA: set unit = "mA", or `convert`') == 1
