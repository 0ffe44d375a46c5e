"""One run of `thermofuse backfill`, from the config to the summary."""

import logging
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from rich import progress as bars
from rich.console import Console

from thermofuse import Config, UsageError, load_config
from thermofuse_adapters.influxdb.backfill import plan
from thermofuse_adapters.influxdb.backfill.checkpoint import Checkpoint
from thermofuse_adapters.influxdb.backfill.cluster import Cluster
from thermofuse_adapters.influxdb.backfill.job import Job, Progress, Share, iso
from thermofuse_adapters.influxdb.backfill.local import LocalWorkers
from thermofuse_adapters.influxdb.feedback_loops import targets_of
from thermofuse_adapters.influxdb.server import Refused, Server
from thermofuse_adapters.influxdb.sink.writer import Writer
from thermofuse_adapters.influxdb.source.queries import read_page

log = logging.getLogger(__name__)

_MAX_WARNINGS = 20
_LINE_EVERY = 30.0  # seconds between lines of progress where there is no terminal for a bar
_NO_OVERWRITING = (
    "InfluxDB 3 may keep either version of a point that is written twice: "
    "if this range has results already, backfill into another `measurement`"
)


def run_backfill(path: Path, job: Job, count: int | None, scheduler: str | None) -> None:
    if count and scheduler:
        raise UsageError("--workers is for this machine: leave it out with --scheduler")
    began, config = time.monotonic(), load_config(path)
    groups = plan.choose_groups(config, path)
    config = config.only([name for group in groups for name in group])
    _reach_servers(config, path, job)
    checkpoint = Checkpoint(config, job)
    with closing(Cluster(scheduler) if scheduler else LocalWorkers(config, count)) as pool:
        if not pool.count:
            log.warning("the cluster has no worker yet: waiting for one")
        # A smoothed stretch is cut by its readings, so there a group must not depend on another.
        bundles = plan.bundle(groups, pool.count if pool.count and not job.smooth else len(groups))
        totals = _run(config, job, bundles, checkpoint, pool)
    _sum_up(totals, config, job, time.monotonic() - began)


def _reach_servers(config: Config, path: Path, job: Job) -> None:
    """A server that is down at the start is not waited for."""
    sources, targets = plan.sources_of(config), targets_of(config)
    for name in sorted({*sources, *targets}):
        with closing(Server(plan.settings_of(config, name))) as server:
            try:
                if name in sources:
                    read_page(server, {sources[name]: job.start}, job.start + 1, limit=1)
                if name in targets and not job.dry_run:
                    Writer(server).check()
                    if not server.dialect().overwrites:
                        log.warning("%s: %s", name, _NO_OVERWRITING)
            except Refused as refusal:
                raise UsageError(f"{path}: connections.{name}: {refusal}") from None


def _run(
    config: Config,
    job: Job,
    bundles: Sequence[list[list[str]]],
    checkpoint: Checkpoint,
    pool: Cluster | LocalWorkers,
) -> list[Progress]:
    reached = [checkpoint.done_until(groups) for groups in bundles]
    shares = [
        Share(number, job, reached[number], config.folder.as_posix(), _document(config, groups))
        for number, groups in enumerate(bundles)
        if reached[number] < job.stop
    ]
    totals, bar = [], _Bar(job, reached)
    if max(reached) > job.start:
        log.info("resuming at %.0f%%; to start afresh, delete %s", bar.percent, checkpoint.path)
    try:
        with bar:
            for progress, last in pool.run(shares):
                if not progress.rejected:  # or a resumed run would pass over the gap
                    checkpoint.note(bundles[progress.share], progress.done_until)
                bar.show(progress)
                totals += [progress] if last else []
    except BaseException:
        checkpoint.save()
        if bar.percent and not job.dry_run:
            log.warning("stopped at %.0f%%: the same command carries on", bar.percent)
        raise
    checkpoint.remove()
    return totals


def _document(config: Config, groups: Sequence[list[str]]) -> dict[str, object]:
    names = {name for group in groups for name in group}
    tags = {name: table for name, table in config.document["tags"].items() if name in names}
    return {**config.document, "tags": tags}


def _sum_up(totals: Sequence[Progress], config: Config, job: Job, seconds: float) -> None:
    warnings = list(dict.fromkeys(line for each in sorted(totals) for line in each.warnings))
    for line in warnings[:_MAX_WARNINGS]:
        log.warning("%s", line)
    if len(warnings) > _MAX_WARNINGS:
        log.warning("and %d more warnings", len(warnings) - _MAX_WARNINGS)
    readings, rejected = sum(t.readings for t in totals), sum(t.rejected for t in totals)
    points = sum(each.points for each in totals) - rejected
    tags = len(set().union(*targets_of(config).values()))
    print(
        f"{iso(job.start)} to {iso(job.stop)}: read {readings:,} readings, "
        f"{'would write' if job.dry_run else 'wrote'} {points:,} points "
        f"of {tags:,} tag{'s' * (tags != 1)} in {seconds:.1f} s"
    )
    if rejected:
        raise OSError(f"InfluxDB rejected {rejected:,} points")


class _Bar(bars.Progress):
    """Each share counts alike, by how much of the range it has written."""

    def __init__(self, job: Job, reached: Sequence[int]) -> None:
        super().__init__(
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TextColumn("{task.description}"),
            bars.TimeRemainingColumn(elapsed_when_finished=True),
            console=Console(stderr=True),
            refresh_per_second=4,
        )
        self._job, self._reached, self._read = job, list(reached), [0] * len(reached)
        self._task = self.add_task("", completed=int(self.percent))
        self._line_at = time.monotonic()

    @property
    def percent(self) -> float:
        done = sum(until - self._job.start for until in self._reached)
        return 100 * done / ((self._job.stop - self._job.start) * len(self._reached))

    def show(self, progress: Progress) -> None:
        number = progress.share  # Dask may start a share over, or deliver its news late
        self._reached[number] = max(self._reached[number], progress.done_until)
        self._read[number] = max(self._read[number], progress.readings)
        read = f"{sum(self._read):,} readings"
        self.update(self._task, completed=self.percent, description=read)
        if not sys.stderr.isatty() and time.monotonic() - self._line_at > _LINE_EVERY:
            self._line_at = time.monotonic()
            log.info("%.0f%%, %s", self.percent, read)
