import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from thermofuse import AlarmEvent, UsageError
from thermofuse.alarms import journal
from thermofuse.alarms.event import Entry, Kind
from thermofuse.alarms.journal import Journal
from thermofuse.alarms.query import Query

NOON = 1_767_614_400 * 10**9  # 2026-01-05T12:00Z


def entry(number, event="good", alarm=None, message="words"):
    return Entry(
        AlarmEvent(number, number, "T", None, event, "", message), Kind.QUALITY, alarm or number
    )


def ids(entries):
    return [each.event.id for each in entries]


def test_the_oldest_events_go_but_not_that_of_an_open_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MAX_EVENTS", 4)
    with closing(Journal(tmp_path)) as store:
        store.add([entry(1, "uncertain"), entry(2, "bad", alarm=1)])
        store.add([entry(number) for number in range(3, 10)])
        assert ids(store.find(Query())) == [2, 7, 8, 9]
        assert ids(store.find(Query(only_open=True))) == [2]
        assert ids(store.find(Query(limit=2))) == [8, 9]
        assert ids(store.find(Query(after=2, limit=2))) == [7, 8]


@pytest.mark.parametrize("fault", ["is damaged", "has format 2"])
def test_a_journal_that_cannot_be_read_is_set_aside_whole(fault, tmp_path, caplog):
    path = tmp_path / journal.FILE
    if fault == "is damaged":
        path.write_bytes(b"no database" * 100)
    else:
        with closing(sqlite3.connect(path)) as newer:
            newer.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    with pytest.raises(UsageError, match=r"events\.sqlite (cannot be read|has format 2)"):
        journal.read(path, Query())
    with closing(Journal(tmp_path)) as store:
        store.add([entry(1)])
    assert fault in caplog.text
    assert [aside.read_bytes() for aside in tmp_path.glob("*set-aside*")] == [before]
    assert ids(journal.read(path, Query())) == [1]


@pytest.mark.parametrize(
    "stored", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda p: p.name
)
def test_a_stored_journal_carries_on(stored, tmp_path):
    """B failed and was mended, C jumped by 3 K, and `hook` has had the first of those events."""
    shutil.copy(stored, tmp_path / journal.FILE)
    with closing(Journal(tmp_path)) as store:
        unsent = store.find(Query(after=store.enrol(["hook"])["hook"].last))
        assert [(e.event.event, e.event.sensor) for e in unsent] == [
            ("restored", "B"),
            ("excluded", "C"),
        ]
        assert store.find(Query(only_open=True)) == unsent[1:]
        assert unsent[1].deviation == pytest.approx(3, abs=0.3)


def test_a_full_disk_loses_no_event(tmp_path, caplog):
    with closing(Journal(tmp_path)) as store:
        store.add([entry(1)])
        store._store.execute("PRAGMA max_page_count = 1")
        store.add([entry(2, message="long" * 5000)])
        assert "kept in memory: database or disk is full" in caplog.text
        assert ids(store.find(Query())) == [1, 2]
    assert ids(journal.read(tmp_path / journal.FILE, Query())) == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "2026-01-05T12:00:00Z",
        "2026-01-05t12:00z",
        " 2026-01-05 12:00 ",
        "2026-01-05T13:00:00.000+01:00",
        "2026-01-05T13:00:00 01:00",
        "1767614400",
        "1767614400000",
    ],
)
def test_since_takes_a_time_as_people_and_programs_write_it(text):
    assert Query.parse(text, None, None) == Query(since=NOON)


def test_since_takes_a_span_or_an_id():
    assert Query.parse("2h", None, None).since == pytest.approx(time.time_ns() - 7200e9, abs=60e9)
    assert Query.parse("1767614400000000", None, None) == Query(after=1767614400000000)


@pytest.mark.parametrize("text", ["yesterday", "05/01/2026", "24", "9" * 30, "٣", "nan", "-1h"])
def test_since_guesses_nothing(text):
    with pytest.raises(ValueError, match="should be a time such as"):
        Query.parse(text, None, None)
