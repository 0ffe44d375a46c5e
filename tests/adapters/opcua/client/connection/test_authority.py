import pytest
from asyncua import ua
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from thermofuse_adapters.opcua.client.connection.handshake import Handshake
from thermofuse_adapters.opcua.client.error_messages import LinkError
from thermofuse_adapters.opcua.client.settings import ClientSettings
from thermofuse_adapters.opcua.pki import certificates


def test_a_certificate_from_an_authority_must_name_the_host(tmp_path):
    root_key, key = cert_gen.generate_private_key(), cert_gen.generate_private_key()
    names, uses = [x509.DNSName("localhost")], [ExtendedKeyUsageOID.SERVER_AUTH]
    root = cert_gen.generate_self_signed_app_certificate(root_key, "root", {}, names, [])
    request = cert_gen.generate_app_certificate_signing_request(key, "plc", {}, names, uses)
    issued = certificates.der(cert_gen.sign_certificate_request(request, root, root_key))
    (tmp_path / "authorities").mkdir()
    (tmp_path / "authorities" / "root.der").write_bytes(certificates.der(root))
    mode = ua.MessageSecurityMode.SignAndEncrypt
    endpoint = ua.EndpointDescription(ServerCertificate=issued, SecurityMode=mode)

    def policy(host):
        settings = ClientSettings(url=f"opc.tcp://{host}", security="Basic256Sha256")
        return Handshake("plc", settings, tmp_path)._policy(endpoint)

    assert policy("localhost").peer_certificate == issued
    with pytest.raises(LinkError, match=r'was not issued for "127\.0\.0\.1"'):
        policy("127.0.0.1")
