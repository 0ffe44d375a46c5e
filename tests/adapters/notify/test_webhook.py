import logging
from asyncio import to_thread
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from tests.core.alarms.hosting import document, running
from tests.peers import until
from tests.peers.host import toml
from tests.peers.influxd import make_certificates
from tests.peers.receiver import Receiver
from thermofuse import UsageError, load_config
from thermofuse.cli.app import build_app

ODD = 'A"\\°</b>'


def hook(url, **keys):
    headers = {"Authorization": "Bearer s3cret"}
    return {"hook": {"type": "webhook", "url": url, "headers": headers} | keys}


async def test_an_event_is_posted_as_json_with_the_headers(tmp_path):
    tags = {ODD: {}, "B": {}, "C": {}, "Tank": {"fuse": [ODD, "B", "C"]}}
    with Receiver() as receiver:
        async with running(tmp_path, hook(receiver.url), tags) as site:
            await site.fail(ODD)
            (event,) = await until(lambda: receiver.events)
    assert abs((datetime.fromisoformat(event.pop("time")) - datetime.now(UTC)).total_seconds()) < 60
    assert 0 < event.pop("id") < 2**53  # whole in JavaScript too
    assert event.pop("message").startswith(f"Tank: {ODD} excluded: sensor")
    assert event == {"tag": "Tank", "sensor": ODD, "event": "excluded", "why": "sensor"}
    assert receiver.asked[0]["Authorization"] == "Bearer s3cret"
    assert receiver.asked[0]["Content-Type"] == "application/json"


async def test_a_private_ca_is_trusted_only_where_it_is_named(tmp_path):
    ca_file = make_certificates(tmp_path)
    with Receiver(tmp_path / "server.pem") as receiver:
        connections = hook(receiver.url) | {"own": hook(receiver.url, ca_file=ca_file.name)["hook"]}
        async with running(tmp_path, connections) as site:
            await site.fail("A")
            await until(lambda: len(site.host.health().links) == 2)
            assert site.host.health().links == {"hook": False, "own": True}
            assert "certificate is not trusted" in site.host.health().details["hook"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [("closed", "refused"), ("redirect", "HTTP 307"), ("hangs", "in time"), ("plain", "TLS")],
)
async def test_a_failure_is_named_without_the_secrets(fault, words, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    with Receiver() as receiver:
        url = receiver.url.replace("http", "https") if fault == "plain" else receiver.url
        receiver.status = 307
        if fault == "closed":
            receiver.kill()
        if fault == "hangs":
            receiver.answering.clear()
        async with running(tmp_path, hook(url, timeout=0.2 if fault == "hangs" else 30)) as site:
            await site.fail("A")
            detail = await until(lambda: site.host.health().details.get("hook"))
            assert "s3cret" not in detail + caplog.text + repr(site.host.config.connections)
    assert words in detail


@pytest.mark.parametrize(
    "keys",
    [{"url": "ftp://s3cret"}, {"url": "http://[s3cret"}, {"headers": {"A": "s3cret\r\nB: c"}}],
)
def test_a_bad_setting_is_named_and_not_repeated(keys):
    with pytest.raises(UsageError, match=f"connections.hook.{next(iter(keys))}: should") as error:
        load_config(document(hook(**{"url": "http://127.0.0.1/"} | keys)))
    assert "s3cret" not in str(error.value)


async def test_check_connect_sends_nothing_and_a_test_message_is_one_post(tmp_path):
    def check(flag):
        return CliRunner().invoke(build_app(), ["check", str(tmp_path / "plant.toml"), flag])

    with Receiver() as receiver:
        (tmp_path / "plant.toml").write_text(toml(document(hook(receiver.url))))
        assert (await to_thread(check, "--connect")).exit_code == 0 and not receiver.asked
        assert "hook: a test message was sent" in (await to_thread(check, "--test-message")).stdout
        assert [event["event"] for event in receiver.events] == ["test"]
    for flag in ("--connect", "--test-message"):
        done = await to_thread(check, flag)
        assert done.exit_code == 1 and "hook: the receiver cannot be reached" in done.stderr
    assert not (tmp_path / "state").exists()
