"""The host's folder: its lock, and files that are versioned, checked and replaced whole."""

import json
import logging
import os
import sqlite3
import zlib
from pathlib import Path
from typing import Any

from thermofuse.errors import UsageError

log = logging.getLogger(__name__)

VERSION = 1


def lock(folder: Path) -> sqlite3.Connection:
    """Claim a folder until the result is closed. SQLite's lock is portable, and dies with us."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        claim = sqlite3.connect(folder / "lock", timeout=0, isolation_level=None)
    except (OSError, sqlite3.Error) as error:
        raise UsageError(f"state_dir: {folder} cannot be used: {error}") from None
    try:
        claim.execute("PRAGMA journal_mode = OFF")  # so that a full disk does not stop the start
        claim.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        claim.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise UsageError(f"state_dir: {folder / 'lock'} cannot be used: {error}") from None
        raise UsageError(
            f"state_dir: another thermofuse is running on {folder}: "
            "stop it, or give this one a state_dir of its own"
        ) from None
    return claim


def write(path: Path, *body: bytes) -> None:
    """Replace a file with the pieces of a JSON value, under a version and a checksum."""
    checksum = 0
    for piece in body:
        checksum = zlib.crc32(piece, checksum)
    draft = path.with_suffix(".draft")
    with draft.open("wb") as file:
        file.write(b'{"version": %d, "crc32": %d, "body":\n' % (VERSION, checksum))
        file.writelines((*body, b"\n}\n"))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def read(path: Path) -> Any:
    """The body of such a file. None if there is none, or if it had to be set aside."""
    try:
        head, body, _ = path.read_bytes().split(b"\n", 2)
        header = json.loads(head + b"null}")
        if header["version"] != VERSION:
            set_aside(path, f"has format {header['version']}, and this release reads {VERSION}")
        elif header["crc32"] != zlib.crc32(body):
            set_aside(path, "is damaged")
        else:
            return json.loads(body)
    except FileNotFoundError:
        pass
    except (OSError, ValueError, KeyError):
        set_aside(path, "is damaged")
    return None


def set_aside(path: Path, why: str) -> None:
    aside = path.with_suffix(".set-aside.json")
    try:
        path.replace(aside)
        log.warning("%s %s: set aside as %s", path, why, aside.name)
    except OSError as error:
        log.warning("%s %s: set aside, but not renamed: %s", path, why, error.strerror)
