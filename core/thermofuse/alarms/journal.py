"""The file `events.sqlite`: the latest events, and how far each receiver has had them."""

from __future__ import annotations

import json
import logging
import sqlite3
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from thermofuse.alarms.event import AlarmEvent, Entry, Kind
from thermofuse.alarms.query import Query
from thermofuse.errors import UsageError

log = logging.getLogger(__name__)

FILE = "events.sqlite"
VERSION = 1
MAX_EVENTS = 100_000  # then the oldest go, but never the latest of an open alarm
RETRY_AFTER = 60.0  # seconds, when the disk has refused

_SCHEMA = f"""
BEGIN;
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, tag TEXT NOT NULL, sensor TEXT,
    event TEXT NOT NULL, why TEXT NOT NULL, message TEXT NOT NULL,
    kind TEXT NOT NULL, alarm INTEGER NOT NULL, lasted REAL, deviation REAL,
    open INTEGER NOT NULL  -- 1 on the latest event of an alarm that has not ended
);
CREATE INDEX events_by_alarm ON events (alarm);
CREATE INDEX events_by_tag ON events (tag);
CREATE INDEX events_by_sensor ON events (sensor);
CREATE TABLE receivers (name TEXT PRIMARY KEY, last INTEGER NOT NULL, withheld TEXT NOT NULL);
PRAGMA user_version = {VERSION};
COMMIT;
"""
_COLUMNS = "id, time, tag, sensor, event, why, message, kind, alarm, lasted, deviation"
_DAMAGED = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")
_T = TypeVar("_T")


class Cursor(NamedTuple):
    """A receiver's place in the journal."""

    last: int  # the id of the last event that it has had, or is not to have
    withheld: frozenset[int] = frozenset()  # alarms too short to tell, whose ends are yet to pass


class Journal:
    """For one thread. While the disk refuses, the journal carries on in memory."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE
        self._retry_at: float | None = None  # None while the file is in use
        self._had_file = False
        try:
            self._store = self._open_file()
            self._had_file = True
        except (sqlite3.Error, OSError) as error:
            self._store = _prepared(sqlite3.connect(":memory:"))
            self._note_refusal(error)

    def last_id(self) -> int:
        return self._do(_last_id)

    def add(self, entries: Sequence[Entry]) -> None:
        def add(store: sqlite3.Connection) -> None:
            for entry in entries:
                store.execute(
                    "UPDATE events SET open = 0, lasted = ? WHERE alarm = ?",
                    (entry.lasted, entry.alarm),
                )
                row = (*astuple(entry.event), *entry[1:], not entry.ends)
                store.execute(f"INSERT INTO events VALUES ({', '.join('?' * len(row))})", row)
            excess = store.execute("SELECT count(*) FROM events").fetchone()[0] - MAX_EVENTS
            if excess > 0:
                oldest = "SELECT id FROM events WHERE NOT open ORDER BY id LIMIT ?"
                store.execute(f"DELETE FROM events WHERE id IN ({oldest})", (excess,))

        self._do(add)

    def find(self, query: Query) -> list[Entry]:
        return self._do(lambda store: _find(store, query))

    def enrol(self, receivers: Collection[str]) -> dict[str, Cursor]:
        """The places of these receivers, and no others. A new one begins with the next event."""

        def enrol(store: sqlite3.Connection) -> dict[str, Cursor]:
            rows = store.execute("SELECT name, last, withheld FROM receivers").fetchall()
            known = {name: Cursor(last, frozenset(json.loads(ids))) for name, last, ids in rows}
            for name in known.keys() - receivers:
                store.execute("DELETE FROM receivers WHERE name = ?", (name,))
            for name in receivers - known.keys():
                known[name] = Cursor(_last_id(store))
                _move(store, name, known[name])
            return {name: known[name] for name in receivers}

        return self._do(enrol)

    def move(self, receiver: str, cursor: Cursor) -> None:
        self._do(lambda store: _move(store, receiver, cursor))

    def close(self) -> None:
        self._return_to_file()
        self._store.close()

    def _do(self, work: Callable[[sqlite3.Connection], _T]) -> _T:
        """One transaction."""
        if self._retry_at is not None and time.monotonic() > self._retry_at:
            self._return_to_file()
        try:
            with self._store:
                return work(self._store)
        except sqlite3.DatabaseError as error:
            if self._retry_at is not None:
                raise
            self._leave_file(error)
        return self._do(work)

    def _open_file(self) -> sqlite3.Connection:
        try:
            return _prepared(sqlite3.connect(self._path))
        except _OtherFormat as error:
            self._set_aside(str(error))
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorname not in _DAMAGED:
                raise
            self._set_aside("is damaged")
        return _prepared(sqlite3.connect(self._path))

    def _set_aside(self, why: str) -> None:
        aside = self._path.with_suffix(f".set-aside-{time.time_ns() // 1000}.sqlite")
        self._path.replace(aside)
        log.warning("%s %s: set aside as %s", self._path, why, aside.name)

    def _leave_file(self, error: sqlite3.DatabaseError) -> None:
        memory = sqlite3.connect(":memory:")
        self._had_file = False
        with closing(self._store), suppress(sqlite3.Error):
            if error.sqlite_errorname not in _DAMAGED:
                _copy(self._store, memory)
                self._had_file = True
        self._store = _prepared(memory)
        self._note_refusal(error)

    def _note_refusal(self, error: Exception) -> None:
        self._retry_at = time.monotonic() + RETRY_AFTER
        log.error("%s cannot be written, so events are kept in memory: %s", self._path, error)

    def _return_to_file(self) -> None:
        if self._retry_at is None:
            return
        self._retry_at = time.monotonic() + RETRY_AFTER
        with suppress(sqlite3.Error, OSError):
            if not self._had_file and self._path.is_file() and self._path.stat().st_size:
                self._set_aside("could not be read")
            with closing(sqlite3.connect(self._path)) as file:
                _copy(self._store, file)
            memory, self._store = self._store, self._open_file()
            memory.close()
            self._retry_at, self._had_file = None, True
            log.info("%s is written again", self._path)


def read(path: Path, query: Query) -> list[Entry]:
    """Look into a journal, whether or not its host is running."""
    try:
        # Not read-only, since what a killed host left half written must be rolled back.
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True)) as store:
            return _find(store, query) if _has_tables(store) else []
    except _OtherFormat as error:
        raise UsageError(f"{path} {error}") from None
    except sqlite3.Error as error:
        raise UsageError(f"{path} cannot be read: {error}") from None


class _OtherFormat(Exception):
    pass


def _has_tables(store: sqlite3.Connection) -> bool:
    version = store.execute("PRAGMA user_version").fetchone()[0]
    if version not in (0, VERSION):
        raise _OtherFormat(f"has format {version}, and this release reads {VERSION}")
    return bool(version)


def _prepared(store: sqlite3.Connection) -> sqlite3.Connection:
    try:
        store.execute("PRAGMA synchronous = FULL")
        if not _has_tables(store):
            store.executescript(_SCHEMA)
        store.execute(f"SELECT {_COLUMNS} FROM events WHERE open").fetchall()  # is it whole?
    except BaseException:
        store.close()
        raise
    return store


def _copy(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    def give_up_if_locked(status: int, *_: int) -> None:  # or it would wait without end
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise sqlite3.OperationalError("database is locked")

    source.backup(target, progress=give_up_if_locked)


def _last_id(store: sqlite3.Connection) -> int:
    return int(store.execute("SELECT max(id) FROM events").fetchone()[0] or 0)


def _move(store: sqlite3.Connection, receiver: str, cursor: Cursor) -> None:
    row = receiver, cursor.last, json.dumps(sorted(cursor.withheld))
    store.execute("INSERT OR REPLACE INTO receivers VALUES (?, ?, ?)", row)


def _find(store: sqlite3.Connection, query: Query) -> list[Entry]:
    tests = {
        "id > :after": query.after is not None,
        "time >= :since": query.since is not None,
        "(tag = :tag OR sensor = :tag)": query.tag is not None,
        "open": query.only_open,
    }
    where = " AND ".join(test for test, applies in tests.items() if applies) or "1"
    order = "ASC" if query.has_start else "DESC"
    sql = f"SELECT {_COLUMNS} FROM events WHERE {where} ORDER BY id {order} LIMIT :limit"
    values = vars(query) | {"limit": -1 if query.limit is None else query.limit}
    rows: list[Any] = sorted(store.execute(sql, values))
    return [Entry(AlarmEvent(*row[:7]), Kind(row[7]), *row[8:]) for row in rows]
