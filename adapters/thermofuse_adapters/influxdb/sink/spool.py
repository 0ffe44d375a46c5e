"""Unsent points, oldest first, in a SQLite file of bounded size."""

import logging
import sqlite3
import threading
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

log = logging.getLogger(__name__)

VERSION = 1
MAX_IN_MEMORY = 16_000_000  # packed bytes that may wait for a disk that takes nothing
_PAGE = 4096
_KEPT_PAGES = 4096  # an emptied file that is larger gives its space back
_FULL = ("SQLITE_FULL", "SQLITE_IOERR_WRITE")  # the second is a quota
_DAMAGED = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")


class _Batch(NamedTuple):
    number: int
    points: int
    packed: bytes


class Spool:
    """Safe to share among threads. No failure of the disk is raised: points are counted instead."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        self.dropped = 0
        self._path, self._most_pages = path, most_bytes // _PAGE
        self._lock = threading.Lock()
        self._file: sqlite3.Connection | None = None
        self._unsaved: deque[_Batch] = deque()  # all newer than those in the file
        self._saved_points = 0
        self._newest = 0  # the number of the last batch put
        self._sent = 0  # batches up to this number are gone, even if the disk kept them
        self._renumbered = False  # since the last call of `oldest`
        self._last_damaged = 0
        self._trouble = ""
        self._closed = False
        with self._guarded():
            self._open()

    @property
    def depth(self) -> int:
        """The number of points that wait."""
        with self._lock:
            return self._saved_points + sum(batch.points for batch in self._unsaved)

    def put(self, lines: bytes, points: int) -> None:
        packed = zlib.compress(lines, 1)
        with self._lock:
            self._newest += 1
            self._unsaved.append(_Batch(self._newest, points, packed))
            with self._guarded():
                self._save()
            while sum(len(batch.packed) for batch in self._unsaved) > MAX_IN_MEMORY:
                self._drop(self._unsaved.popleft().points)

    def oldest(self, points: int) -> tuple[int, bytes] | None:
        """About this many of the oldest lines, after the number to give to `remove`."""
        with self._lock:
            batches, self._renumbered = [], False
            with self._guarded():
                batches = _leading(self._saved(), points)
            if not batches and not self._saved_points:
                batches = _leading(iter(self._unsaved), points)
            return (batches[-1].number, b"".join(map(self._unpack, batches))) if batches else None

    def remove(self, number: int) -> None:
        """Forget the batches up to this one."""
        with self._lock:
            if self._renumbered:  # they are sent once more, which does no harm
                return
            while self._unsaved and self._unsaved[0].number <= number:
                self._unsaved.popleft()
            with self._guarded():
                self._delete(number)
                if self._file and not self._saved_points:
                    self._trouble = self._trouble if self._unsaved else ""
                    if self._file.execute("PRAGMA page_count").fetchone()[0] > _KEPT_PAGES:
                        self._file.execute("VACUUM")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._let_go()

    def _open(self) -> sqlite3.Connection:
        if self._file is not None:
            return self._file
        if self._closed:
            raise OSError("it is closed")
        self._path.parent.mkdir(parents=True, exist_ok=True)
        file = sqlite3.connect(self._path, timeout=1, isolation_level=None, check_same_thread=False)
        try:
            newest, self._saved_points = _prepare(file, self._most_pages)
        except BaseException:
            file.close()
            raise
        if newest:  # what waited in memory for the file goes behind what is in it
            self._unsaved = deque(b._replace(number=b.number + newest) for b in self._unsaved)
            self._newest, self._sent, self._renumbered = self._newest + newest, 0, True
        self._file = file
        return file

    def _save(self) -> None:
        file = self._open()
        while self._unsaved:
            try:
                file.execute("INSERT INTO batches VALUES (?, ?, ?)", self._unsaved[0])
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname not in _FULL or not self._saved_points:
                    raise
                self._make_room(len(self._unsaved[0].packed))
            else:
                self._saved_points += self._unsaved.popleft().points

    def _make_room(self, size: int) -> None:
        number = self._newest
        for batch in self._saved():
            number, size = batch.number, size - len(batch.packed)
            if size < -_PAGE:
                break
        before = self._saved_points
        try:
            self._delete(number)
        finally:
            self._drop(before - self._saved_points)

    def _saved(self) -> Iterator[_Batch]:
        if self._file is not None:
            query = "SELECT * FROM batches WHERE number > ? ORDER BY number"
            yield from map(_Batch._make, self._file.execute(query, (self._sent,)))

    def _delete(self, number: int) -> None:
        if self._file is not None:
            query = "SELECT total(points) FROM batches WHERE number > ? AND number <= ?"
            self._saved_points -= int(self._file.execute(query, (self._sent, number)).fetchone()[0])
            self._sent = max(self._sent, number)
            self._file.execute("DELETE FROM batches WHERE number <= ?", (self._sent,))

    def _unpack(self, batch: _Batch) -> bytes:
        try:
            return zlib.decompress(batch.packed)
        except (zlib.error, TypeError):
            if batch.number > self._last_damaged:  # an outage brings it up again and again
                self.dropped, self._last_damaged = self.dropped + batch.points, batch.number
            self._report("holds damaged points, which are dropped")
            return b""

    def _drop(self, points: int) -> None:
        self.dropped += points
        self._report("is full, or its disk is: the oldest points are dropped")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            if isinstance(error, _OtherVersion) or _name(error).startswith(_DAMAGED):
                self._set_aside(error)
            elif not self._closed:
                self._report(f"cannot be written ({error}): points wait in memory")

    def _set_aside(self, error: Exception) -> None:
        self._let_go()
        self.dropped += self._saved_points
        self._saved_points = 0
        aside = self._path.with_suffix(".damaged")
        self._report(f"cannot be used ({error}): set aside as {aside.name}")
        with suppress(OSError, sqlite3.Error):  # the next `put` tries again, and reports
            self._path.replace(aside)
            Path(f"{self._path}-journal").unlink(missing_ok=True)
            self._save()

    def _let_go(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _report(self, trouble: str) -> None:
        """Once, until the spool has been empty."""
        if trouble not in self._trouble:
            self._trouble += trouble
            log.warning("%s %s", self._path, trouble)


class _OtherVersion(sqlite3.DatabaseError):
    pass


def _prepare(file: sqlite3.Connection, most_pages: int) -> tuple[int, int]:
    """Return the newest batch's number, and the number of points."""
    if (version := file.execute("PRAGMA user_version").fetchone()[0]) not in (0, VERSION):
        raise _OtherVersion(f"its format is version {version}, not {VERSION}")
    # A journal that keeps its space lets rows be deleted on a full disk; WAL mode does not.
    # With such a journal, anything less than FULL lets a power cut corrupt the file.
    file.executescript(f"""
        PRAGMA page_size = {_PAGE};
        PRAGMA journal_mode = PERSIST;
        PRAGMA synchronous = FULL;
        PRAGMA fullfsync = ON;
        PRAGMA secure_delete = OFF;
        PRAGMA max_page_count = {most_pages};
        CREATE TABLE IF NOT EXISTS batches (number INTEGER PRIMARY KEY, points INT, packed BLOB);
    """)
    if not version:
        file.execute(f"PRAGMA user_version = {VERSION}")
    newest, points = file.execute("SELECT max(number), total(points) FROM batches").fetchone()
    return newest or 0, int(points)


def _leading(batches: Iterator[_Batch], points: int) -> list[_Batch]:
    taken = []
    for batch in batches:
        taken.append(batch)
        if (points := points - batch.points) <= 0:
            break
    return taken


def _name(error: Exception) -> str:
    return getattr(error, "sqlite_errorname", None) or ""
