"""Whatever a plugin raises or catches, the engine goes on."""

import asyncio
import sys
import time
from contextlib import suppress

import pytest

from thermofuse.graph.guard import Guard, interruptible
from thermofuse.live import watchdog
from thermofuse.quality import Reason
from thermofuse.rows import blank_rows

needs_timer = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no interval timer")


@interruptible
def update(plugin, rows, _):
    plugin()
    rows["value"], rows["sigma"] = 20.0, 0.1


def reason_after(guard):
    rows = blank_rows(1)
    rows["time"] = 1
    guard.run(update, rows, {})
    return Reason(rows["cause"][0])


@pytest.mark.parametrize("kind", [SystemExit, GeneratorExit, asyncio.CancelledError, BaseException])
def test_what_is_no_exception_spoils_one_row(kind, caplog):
    faults = [kind("odd")]

    def plugin():
        if faults:
            raise faults.pop()

    guard = Guard("T", "p", lambda: plugin)
    assert [reason_after(guard), reason_after(guard)] == [Reason.PLUGIN, Reason.NONE]
    assert f"{kind.__name__}: odd" in caplog.text


def retries_for_ever():
    while True:
        try:  # noqa: SIM105
            time.sleep(0.01)
        except BaseException:
            pass


def retries_at_two_depths():
    while True:
        try:
            retries_for_ever()
        except BaseException:
            continue


def goes_on_as_if_nothing_happened():
    with suppress(BaseException):
        time.sleep(60)


def raises_its_own_error():
    try:
        time.sleep(60)
    except BaseException as error:
        raise ValueError from error


@needs_timer
@pytest.mark.parametrize(
    "plugin",
    [retries_for_ever, retries_at_two_depths, goes_on_as_if_nothing_happened, raises_its_own_error],
)
def test_a_plugin_that_catches_the_interruption_is_still_suspended(plugin, monkeypatch, caplog):
    monkeypatch.setattr(watchdog, "LOOK_EVERY", 0.02)
    guard = Guard("T", "p", lambda: plugin)
    tracer = sys.gettrace()
    with watchdog.interrupting_hangs():
        assert reason_after(guard) == Reason.PLUGIN
    assert guard.suspended(2)
    assert "took too long" in caplog.text
    assert sys.gettrace() is tracer


@needs_timer
def test_a_plugin_that_hangs_while_its_state_is_saved_is_suspended(monkeypatch):
    monkeypatch.setattr(watchdog, "LOOK_EVERY", 0.02)
    guard = Guard("T", "p", type("Slow", (), {"save": staticmethod(retries_for_ever)}))
    with watchdog.interrupting_hangs():
        assert guard.save() is None
    assert guard.suspended(1)
