"""How far each live input has been read."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from thermofuse_adapters.influxdb import json_files
from thermofuse_adapters.influxdb.source.address import Address

log = logging.getLogger(__name__)

VERSION = 1


@dataclass
class Cursor:
    """Points before `start` are done with. Of the later ones, those in `seen` are."""

    address: Address
    start: int
    seen: set[int] = field(default_factory=set)

    def advance(self, late_window: int) -> None:
        """Give up on points that are too far behind the newest."""
        if self.seen and (start := max(self.seen) - late_window) > self.start:
            self.start = start
            self.seen = {time for time in self.seen if time >= start}


class CursorFile:
    """Keeps the cursors, by tag, over a restart."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._failing = False

    def load(self) -> dict[str, Cursor]:
        return json_files.load(self._path, VERSION, _parse) or {}

    def save(self, cursors: Iterable[tuple[str, Cursor]]) -> None:
        """A full disk must not stop the readings."""
        body = {name: (c.address.series, c.start, list(c.seen)) for name, c in cursors}
        try:
            json_files.save(self._path, VERSION, body)
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("%s cannot be written: %s", self._path, error.strerror)
            self._failing = True


def _parse(body: Any) -> dict[str, Cursor]:
    return {
        name: Cursor(
            Address(measurement, tuple((key, value) for key, value in tags), field_name),
            int(start),
            set(map(int, seen)),
        )
        for name, ((measurement, tags, field_name), start, seen) in body.items()
    }
