"""The host's identity, its trust list, and the command that manages them."""

import os
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from typer.testing import CliRunner

from thermofuse import UsageError
from thermofuse_adapters.opcua.pki.certificates import der, thumbprint
from thermofuse_adapters.opcua.pki.command import app
from thermofuse_adapters.opcua.pki.identity import own_identity
from thermofuse_adapters.opcua.pki.trust_list import MAX_REJECTED, CertificateRefused, TrustList

KEY, OTHER_KEY = (rsa.generate_private_key(65537, 2048) for _ in range(2))
NOW, DAY = datetime.now(UTC), timedelta(days=1)
PEM = serialization.Encoding.PEM


def named(name):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])


def made(name="scada", issuer=None, key=KEY, signer=None, until=NOW + DAY):
    return x509.CertificateBuilder(
        named(issuer or name),
        named(name),
        key.public_key(),
        x509.random_serial_number(),
        NOW - 9 * DAY,
        until,
    ).sign(signer or key, hashes.SHA256())


def verdict(trust, certificate):
    try:
        trust.check(certificate if isinstance(certificate, bytes) else der(certificate))
    except CertificateRefused as error:
        return ua.StatusCode(error.status).name
    return "Good"


@pytest.fixture
def trust(tmp_path):
    return TrustList(tmp_path / "state" / "pki")


@pytest.fixture
def command(tmp_path):
    config = tmp_path / "plant.toml"
    config.write_text(
        '[connections.scada]\ntype = "opcua-server"\nurl = "opc.tcp://192.0.2.7:4841"\n'
        'users.ops.password = "${NOT_IN_THIS_SHELL}"\n[tags.T]\n'
    )

    def run(name, *rest):
        return CliRunner().invoke(app, [name, str(config), *rest], catch_exceptions=False).output

    return run


def test_shards_that_race_end_up_with_one_identity(tmp_path):
    with ThreadPoolExecutor(3) as pool:
        identities = list(pool.map(own_identity, [tmp_path] * 3))
    assert {each.certificate for each in identities} == {own_identity(tmp_path).certificate}
    assert [path.name for path in tmp_path.iterdir()] == ["own"]
    assert os.name == "nt" or identities[0].private_key_path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("damage", ["junk", "missing", "other"])
def test_a_damaged_identity_is_reported_and_not_replaced(tmp_path, damage):
    identity = own_identity(tmp_path)
    key = identity.private_key_path.read_bytes()
    identity.certificate_path.write_bytes(der(made()) if damage == "other" else b"junk")
    if damage == "missing":
        identity.certificate_path.unlink()
    with pytest.raises(UsageError, match="put a matching pair there"):
        own_identity(tmp_path)
    assert identity.private_key_path.read_bytes() == key


def test_trust_is_in_one_certificate_and_not_in_its_name_or_what_it_signs(trust):
    known = made()
    trust.accept(known)
    assert verdict(trust, known) == verdict(trust, der(known) + der(made("chain"))) == "Good"
    assert verdict(trust, made()) == "BadCertificateUntrusted"
    assert verdict(trust, made("child", "scada", OTHER_KEY, KEY)) == "BadCertificateUntrusted"


def test_a_trusted_certificate_must_still_be_sound(trust):
    expired, weak = made(until=NOW - DAY), made(key=rsa.generate_private_key(65537, 1024))
    trust.accept(expired)
    trust.accept(weak)
    assert verdict(trust, expired) == "BadCertificateTimeInvalid"
    assert verdict(trust, weak) == "BadCertificatePolicyCheckFailed"
    assert verdict(trust, b"") == verdict(trust, der(expired)[:-1]) == "BadCertificateInvalid"


def test_an_authority_vouches_for_what_it_signed_and_has_not_revoked(trust):
    folder = trust.pki_dir / "authorities"
    folder.mkdir(parents=True)
    (folder / "plant.pem").write_bytes(made("plant").public_bytes(PEM))
    kept, gone = (made(name, "plant", OTHER_KEY, KEY) for name in ("kept", "gone"))
    entry = x509.RevokedCertificateBuilder(gone.serial_number, NOW).build()
    revoked = x509.CertificateRevocationListBuilder(named("plant"), NOW, NOW + DAY, [], [entry])
    (folder / "plant.crl").write_bytes(revoked.sign(KEY, hashes.SHA256()).public_bytes(PEM))
    assert verdict(trust, kept) == "Good"
    assert verdict(trust, gone) == "BadCertificateRevoked"
    assert verdict(trust, made("other", "plant", OTHER_KEY)) == "BadCertificateUntrusted"
    (folder / "plant.crl").write_text("damaged")
    assert verdict(trust, gone) == "BadCertificateRevocationUnknown"


def test_only_the_latest_rejected_certificates_are_kept(trust):
    for _ in range(MAX_REJECTED + 5):
        verdict(trust, latest := made())
    rejected = trust.certificates("rejected").values()
    assert len(rejected) == MAX_REJECTED
    assert latest in rejected


def test_a_rejected_certificate_is_listed_shown_and_accepted(trust, command):
    assert "no certificate yet" in command("list")
    verdict(trust, stranger := made("sca\x1b[2Jda"))
    assert command("list").startswith(f"rejected     {thumbprint(stranger)}")
    assert "CN=sca?[2Jda" in command("show", thumbprint(stranger)[:8].upper())
    assert "now trusted" in command("accept", thumbprint(stranger))
    assert verdict(trust, stranger) == "Good"
    assert [line.split()[0] for line in command("list").splitlines()] == ["trusted"]


def test_a_file_can_be_accepted_and_an_expired_one_gets_a_warning(command, tmp_path):
    (tmp_path / "old.pem").write_bytes(made(until=NOW - DAY).public_bytes(PEM))
    assert "will still be refused" in command("accept", str(tmp_path / "old.pem"))


def test_showing_the_own_certificate_makes_one_that_names_the_server(command):
    assert "192.0.2.7" in command("show")


def test_what_is_no_certificate_is_not_accepted(trust, command, tmp_path):
    verdict(trust, stranger := made())
    with pytest.raises(UsageError, match="first 8 or more digits"):
        command("accept", thumbprint(stranger)[:3])
    with pytest.raises(UsageError, match="not a certificate"):
        command("accept", str(tmp_path / "plant.toml"))
    assert not trust.certificates("trusted")
