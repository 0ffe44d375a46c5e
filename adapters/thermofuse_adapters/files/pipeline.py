"""Feeds a recording to the graph, and its estimates to a table, the findings and a report."""

import json
import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

import thermofuse
from thermofuse import Config, Estimates, Readings, UsageError
from thermofuse_adapters.files import hold
from thermofuse_adapters.files.columns.series import Series
from thermofuse_adapters.files.options import Job, Layout
from thermofuse_adapters.files.output import writers
from thermofuse_adapters.files.output.layouts import Tables
from thermofuse_adapters.files.recording import Recording
from thermofuse_adapters.tools.findings.inspection import MAX_UNCOMPILED, Inspection, with_groups
from thermofuse_adapters.tools.findings.overview import Overview
from thermofuse_adapters.tools.findings.summary import Findings
from thermofuse_adapters.tools.findings.survey import Survey

log = logging.getLogger(__name__)

BLOCK = 150_000  # readings
_TAGS_TO_A_BLOCK = 150  # more make it larger, since each tag costs a call for each block
_WIDE_CELLS = 1_000_000  # tags times rows, in a block of a wide table that is mostly empty
_REPORT_BLOCKS = 300  # the report samples a fusion's weights after each
_PACE_READINGS = 10_000
_MAX_FUSED_UNASKED = 1_000_000  # readings; beyond, groups are checked on a sample


@dataclass(frozen=True)
class Run:
    config: Config
    recording: Recording
    tags: Mapping[str, Series]
    overview: Overview
    survey: Survey
    next_steps: list[tuple[str, str]] = field(default_factory=list)


def process(run: Run, job: Job, to_stdout: bool) -> None:
    config, recording = run.config, run.recording
    tags = {name: run.tags[name] for name in config.tags if name in run.tags}
    count, digits = sum(series.readings for series in tags.values()), recording.tally.time_digits
    size = _block_size(config, recording, count, job)
    blocks = _in_tags_units(config, tags, recording.blocks(tags, size))
    config = _with_unasked_groups(run, job)
    if job.hold:
        first, last = recording.tally.span
        pace = hold.pace_of(next(recording.blocks(tags, _PACE_READINGS)), last - first, count)
        log.info("--hold: a value that stands is repeated every %g s", pace / 1e9)
        config, blocks = hold.patient(config, pace), hold.with_repeats(blocks, pace, size)
        digits = max(digits, 3 if pace % 10**9 else 0)
    if any(tag.inputs for tag in config.tags.values()):  # an input comes before its user
        blocks = (block[np.lexsort((block.tag, block.time))] for block in blocks)

    # A fusion is most of the wait. A short run that skips it leaves nothing in the cache.
    is_small = not job.hold and count * (1 + job.smooth) <= MAX_UNCOMPILED
    thermofuse.warm_up(config, wait=not (is_small and any(t.members for t in config.tags.values())))
    graph, report = thermofuse.Graph(config), None
    inspection = Inspection(config, run.overview, run.survey)
    if job.report:
        from thermofuse_adapters.tools.report import Report

        report = Report(config, recording.path.name, recording.elapsed, job.compare)

    with ExitStack() as outputs:
        write = None
        if job.output or to_stdout:
            write = outputs.enter_context(_table(run.config, recording.elapsed, digits, job))
        for block, estimates in _estimated(graph, blocks, job):
            if write:
                write(estimates)
            inspection.add(estimates)
            if report:
                report.add(block, estimates, graph)

    def again(names: Sequence[str]) -> Iterator[Readings]:
        return recording.blocks({name: tags[name] for name in names if name in tags}, BLOCK)

    findings = replace(inspection.findings(again, recording.elapsed), next_steps=run.next_steps)
    _tell(findings, job)
    if report and job.report:
        report.write(job.report, findings)
        log.info("the report is in %s", job.report)


def _with_unasked_groups(run: Run, job: Job) -> Config:
    """Groups that were found but not asked for are fused all the same, and are not written."""
    unasked = {name: own for name, own in run.survey.groups.items() if name not in run.config.tags}
    count = sum(run.tags[member].readings for own in unasked.values() for member in own)
    if job.report or job.findings or count <= _MAX_FUSED_UNASKED:
        return with_groups(run.config, unasked)
    return run.config


def _estimated(
    graph: "thermofuse.Graph", blocks: Iterator[Readings], job: Job
) -> Iterator[tuple[Readings, Estimates]]:
    if not job.smooth:
        yield from ((block, graph.feed(block)) for block in blocks)
        return
    from thermofuse_adapters.files.smoothing import smoothed

    for block, estimates in smoothed(graph.config, blocks):
        if job.report:
            graph.feed(block)  # for the weights, which smoothing does not change
        yield block, estimates


def _tell(findings: Findings, job: Job) -> None:
    for line in [*findings.sentences(), *(": ".join(step) for step in findings.next_steps)]:
        log.info("%s", line)
    if job.findings:
        with writers.whole(job.findings) as draft:
            draft.write_text(json.dumps(findings.as_json(), indent=1) + "\n", encoding="utf-8")


def _block_size(config: Config, recording: Recording, count: int, job: Job) -> int:
    size = BLOCK * min(1 + len(config.tags) // _TAGS_TO_A_BLOCK, 4)
    if job.layout == Layout.wide:
        each_time = max(count / recording.tally.distinct_times, 1)
        size = min(size, int(_WIDE_CELLS / len(config.tags) * each_time))
    return max(min(size, count // _REPORT_BLOCKS) if job.report else size, 1)


def _in_tags_units(
    config: Config, tags: Mapping[str, Series], blocks: Iterator[Readings]
) -> Iterator[Readings]:
    """A config's ranges and settings are in its tags' units, whatever the file's."""
    scalings = np.tile([1.0, 0.0], (len(tags), 1))
    for index, (name, series) in enumerate(tags.items()):
        tag = config.tags[name]
        if series.unit and not tag.conversions and series.unit.scaling_to(tag.unit) != (1, 0):
            scalings[index] = series.unit.scaling_to(tag.unit)
            log.info('"%s" is converted from %s to %s', name, series.unit.symbol, tag.unit.symbol)
    for block in blocks:
        if scalings[:, 1].any():
            block.value = block.value * scalings[block.tag, 0] + scalings[block.tag, 1]
        yield block


@contextmanager
def _table(
    config: Config, elapsed: bool, time_digits: int, job: Job
) -> Iterator[Callable[[Estimates], None]]:
    """Writes the config's tags in a second thread, while the next block is computed."""
    if job.layout == Layout.wide and "time" in config.tags:
        raise UsageError('a tag named "time" would clash with the times: give --layout long')
    tables = Tables(config, elapsed, str if writers.is_parquet(job.output) else writers.as_text)
    lay_out = tables.wide if job.layout == Layout.wide else tables.long
    pending: deque[Future[None]] = deque()
    with writers.table_writer(job.output, time_digits) as write, ThreadPoolExecutor(1) as thread:

        def write_own(estimates: Estimates) -> None:
            if len(estimates.tags) > len(config.tags):
                estimates = estimates.where(estimates.rows["tag"] < len(config.tags))
            write(lay_out(estimates))

        def submit(estimates: Estimates) -> None:
            if len(pending) == 2:
                pending.popleft().result()
            pending.append(thread.submit(write_own, estimates))

        yield submit
        for future in pending:
            future.result()
