"""Which sensors are out of service. Unlike filter state, this never grows too old."""

import json
import logging
from datetime import UTC, datetime
from pathlib import Path

from thermofuse.live import state_files

log = logging.getLogger(__name__)


class ServiceList:
    """The sensors that are out of service, with who took them out and when."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "out-of-service.json"
        self._out: dict[str, dict[str, str]] = {}

    def load(self) -> None:
        self._out = state_files.read(self._path) or {}
        for tag, entry in self._out.items():
            log.warning('"%s" is out of service: by %s, %s', tag, entry["user"], entry["time"])

    def in_service(self, tag: str) -> bool:
        return tag not in self._out

    def change(self, tag: str, in_service: bool, user: str) -> bool:
        """Return whether anything changed."""
        if in_service == self.in_service(tag):
            return False
        if in_service:
            del self._out[tag]
        else:
            self._out[tag] = {"user": user, "time": datetime.now(UTC).isoformat(timespec="seconds")}
        action = "put back in service" if in_service else "taken out of service"
        log.warning('"%s" was %s by %s', tag, action, user)
        try:
            state_files.write(self._path, json.dumps(self._out).encode())
        except OSError as error:
            log.error("%s cannot be written, so a restart will undo that: %s", self._path, error)
        return True
