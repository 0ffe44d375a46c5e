"""How far each group's results are written, so that an interrupted backfill can carry on."""

import hashlib
import logging
import math
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress

from thermofuse import Config
from thermofuse_adapters.influxdb import json_files
from thermofuse_adapters.influxdb.backfill.job import Job
from thermofuse_adapters.influxdb.backfill.plan import settings_of, sources_of
from thermofuse_adapters.influxdb.feedback_loops import targets_of

log = logging.getLogger(__name__)

VERSION = 1
SAVE_EVERY = 0.5


class Checkpoint:
    """Its file is named for all that decides the results, so a changed config starts afresh."""

    def __init__(self, config: Config, job: Job) -> None:
        self.path = config.state_dir / "backfill" / f"{_fingerprint(config, job)}.json"
        self._job = job
        self._saved_at = -math.inf
        self._failed = False
        saved = None
        if not job.dry_run:
            saved = json_files.load(self.path, VERSION, lambda b: {n: int(t) for n, t in b.items()})
        self._until: dict[str, int] = saved or {}  # by a group's first tag

    def done_until(self, groups: Iterable[Sequence[str]]) -> int:
        return min(self._until.get(group[0], self._job.start) for group in groups)

    def note(self, groups: Iterable[Sequence[str]], until: int) -> None:
        for group in groups:
            self._until[group[0]] = max(until, self.done_until([group]))
        if time.monotonic() - self._saved_at > SAVE_EVERY:
            self.save()

    def save(self) -> None:
        if self._job.dry_run or self._failed or not self._until:
            return
        self._saved_at = time.monotonic()
        try:
            json_files.save(self.path, VERSION, self._until)
        except OSError as error:
            self._failed = True
            log.warning("%s: %s: an interrupted run will start over", self.path, error.strerror)

    def remove(self) -> None:
        if not self._job.dry_run:
            with suppress(OSError):
                self.path.unlink()


def _fingerprint(config: Config, job: Job) -> str:
    places = {
        name: settings_of(config, name).model_dump(
            include={"url", "bucket", "measurement", "tag_key"}
        )
        for name in sorted({*sources_of(config), *targets_of(config)})
    }
    facts = (job.start, job.stop, job.smooth, places, list(config.tags.values()))
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
