"""Apprise, with a real SMTP server on loopback."""

import email
import email.policy
import logging
import sys
from contextlib import asynccontextmanager

import pytest
from aiosmtpd.controller import Controller

from tests.core.alarms.hosting import document, running
from tests.peers import free_port, until
from thermofuse import UsageError, load_config

MARKUP = "<img src=x>°"


@asynccontextmanager
async def mail_server(port):
    mails = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    server = Controller(Handler(), "127.0.0.1", port, server_hostname="localhost", ready_timeout=60)
    server.start()
    try:
        yield mails
    finally:
        server.stop()


def mail(*ports):
    urls = [f"mailto://127.0.0.1:{n}?from=host@example.com&to=s3cret@example.com" for n in ports]
    return {"mail": {"type": "notify", "urls": urls}}


async def test_a_mail_arrives_and_a_name_stays_text(tmp_path):
    tags = {MARKUP: {}, "B": {}, "C": {}, "Tank": {"fuse": [MARKUP, "B", "C"]}}
    async with (
        mail_server(port := free_port()) as mails,
        running(tmp_path, mail(port), tags) as site,
    ):
        await site.fail(MARKUP)
        (message,) = await until(lambda: mails)
    assert message["To"] == "s3cret@example.com"
    assert message["Subject"].startswith(f"Tank: {MARKUP} excluded: sensor")
    assert f"UTC  Tank: {MARKUP} excluded" in message.get_body(["plain"]).get_content()
    assert all(
        "<img" not in part.get_content()
        for part in message.walk()
        if part.get_content_type() == "text/html"
    )


async def test_one_service_s_outage_neither_holds_up_nor_repeats_another_s_mail(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.handler.addFilter(lambda record: record.name != "mail.log")  # the servers' own
    live, dead = free_port(), free_port()
    async with mail_server(live) as mails, running(tmp_path, mail(live, dead)) as site:
        await site.fail("A")
        await until(lambda: mails)
        await site.fail()
        await until(lambda: len(mails) == 2)
        assert site.host.health().details["mail"].startswith("URL 2 (E-Mail) took no message")
        async with mail_server(dead) as late:
            await until(lambda: site.host.health().links["mail"])
    assert len(mails) == 2
    assert [message["Subject"].endswith("(and 1 more)") for message in late] == [True]
    assert "s3cret" not in caplog.text


def test_an_unknown_url_is_refused_and_not_repeated(caplog):
    with pytest.raises(UsageError, match=r"mail\.urls: URL 1 is none that Apprise") as error:
        load_config(document({"mail": {"type": "notify", "urls": "pigeon://s3cret"}}))
    assert "s3cret" not in str(error.value) + caplog.text


def test_without_the_extra_the_config_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(UsageError, match=r"\[notify\]"):
        load_config(document(mail(25)))
