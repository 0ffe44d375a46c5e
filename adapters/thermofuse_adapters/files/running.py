"""Takes a file's readings through the graph, to a table and a report."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from thermofuse import Config, Estimates, Graph, Readings, Unit, UsageError, load_config
from thermofuse_adapters.files import holding, writing
from thermofuse_adapters.files.layouts import Tables
from thermofuse_adapters.files.methods import Methods
from thermofuse_adapters.files.options import Hints, Job, Layout
from thermofuse_adapters.files.recording import Recording, open_recording
from thermofuse_adapters.files.series import Series, as_tag

log = logging.getLogger(__name__)

BLOCK = 150_000  # readings
_WIDE_CELLS = 1_000_000  # tags times rows, in a block of a wide table that is mostly empty
_REPORT_BLOCKS = 300  # the report samples a fusion's weights after each
_PACE_READINGS = 10_000


def filter_file(
    path: Path, names: Sequence[str], unit: str | None, methods: Methods, hints: Hints, job: Job
) -> None:
    _check_job(job, [path])
    methods.check()
    with open_recording(path, hints, names) as recording:
        tags = _chosen(recording, names)
        default = Unit.parse(unit or "degC")
        units = {name: series.unit or default for name, series in tags.items()}
        log.info("%s", recording.describe(tags, units))
        if unit and (own := [name for name in tags if units[name] != default]):
            log.warning('--unit: "%s" keeps the unit that the file gives it', own[0])
        _run(methods.config(units), recording, tags, job)


def replay_file(config_path: Path, path: Path, hints: Hints, job: Job) -> None:
    _check_job(job, [path, config_path])
    config = load_config(config_path, offline=True)
    names = [name for name, tag in config.tags.items() if not tag.members]
    with open_recording(path, hints, names) as recording:
        tags, missing = _matched(recording, names)
        if not tags:
            raise UsageError(f"{path}: {missing[0]}: name the series as the tags of {config_path}")
        units = {name: series.unit or config.tags[name].unit for name, series in tags.items()}
        log.info("%s", recording.describe(tags, units))
        for problem in missing:
            log.warning("%s: %s, so that tag has no readings", path, problem)
        _run(config, recording, tags, job)


def _check_job(job: Job, inputs: list[Path]) -> None:
    if job.compare and not job.report:
        raise UsageError("--compare needs --report FILE.html, the page that shows it")
    for flag, target in (("-o", job.output), ("--report", job.report)):
        if target is not None:
            writing.check_target(flag, target, inputs)
            inputs = [*inputs, target]


def _chosen(recording: Recording, names: Sequence[str]) -> dict[str, Series]:
    """A series bears the name by which it was asked for, unless that means several."""
    if not (names or recording.series):
        raise UsageError(f"{recording.path}: has no numbers beside its times")
    chosen = {} if names else {series.number: (series.name, series) for series in recording.series}
    for name in names:
        try:
            found = recording.find(name)
        except UsageError as error:
            raise UsageError(f"{recording.path}: --tag: {error}") from None
        for series in found:
            typed = len(found) == 1 and name.casefold() != series.name.casefold()
            chosen.setdefault(series.number, (as_tag(name) if typed else series.name, series))
    return dict(chosen.values())


def _matched(recording: Recording, names: Sequence[str]) -> tuple[dict[str, Series], list[str]]:
    """Each tag's series, and why the others have none."""
    owners: dict[int, str] = {}
    tags, missing = {}, []
    for name in names:
        try:
            series, *others = recording.find(name)
        except UsageError as error:
            missing.append(str(error))
            continue
        if others:
            both = f'"{series.name}" or "{others[0].name}"'
            raise UsageError(f'{recording.path}: tag "{name}" could be {both}: name it in full')
        if (owner := owners.setdefault(series.number, name)) != name:
            both = f'"{owner}" and "{name}"'
            raise UsageError(f'{recording.path}: tags {both} both mean "{series.name}": rename one')
        tags[name] = series
    return tags, missing


def _run(config: Config, recording: Recording, tags: Mapping[str, Series], job: Job) -> None:
    tags = {name: tags[name] for name in config.tags if name in tags}
    count, digits = sum(series.readings for series in tags.values()), recording.tally.time_digits
    size = _block_size(config, recording, count, job)
    blocks = _in_tags_units(config, tags, recording.blocks(tags, size))
    if job.hold:
        first, last = recording.tally.span
        pace = holding.pace_of(next(recording.blocks(tags, _PACE_READINGS)), last - first, count)
        log.info("--hold: a value that stands is repeated every %g s", pace / 1e9)
        config, blocks = holding.patient(config, pace), holding.with_repeats(blocks, pace, size)
        digits = max(digits, 3 if pace % 10**9 else 0)
    if any(tag.inputs for tag in config.tags.values()):  # an input comes before its user
        blocks = (block[np.lexsort((block.tag, block.time))] for block in blocks)

    graph, report = Graph(config), None
    if job.report:
        from thermofuse_adapters.report import Report

        report = Report(config, recording.path.name, recording.elapsed, job.compare)
    if job.smooth:
        from thermofuse_adapters.files.smoothing import smoothed

        results = smoothed(config, blocks)
    else:
        results = ((block, graph.feed(block)) for block in blocks)

    with ExitStack() as outputs:
        write = None
        if job.output or not job.report:
            write = outputs.enter_context(_table(config, recording.elapsed, digits, job))
        for block, estimates in results:
            if write:
                write(estimates)
            if report:
                if job.smooth:
                    graph.feed(block)  # for the weights, which smoothing does not change
                report.add(block, estimates, graph)
    if report and job.report:
        report.write(job.report)
        log.info("the report is in %s", job.report)


def _block_size(config: Config, recording: Recording, count: int, job: Job) -> int:
    size = BLOCK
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
            block.value = _scaled(block, scalings)
        yield block


def _scaled(block: Readings, scalings: np.ndarray) -> np.ndarray:
    values: np.ndarray = block.value * scalings[block.tag, 0] + scalings[block.tag, 1]
    return values


@contextmanager
def _table(
    config: Config, elapsed: bool, time_digits: int, job: Job
) -> Iterator[Callable[[Estimates], None]]:
    """Lays out and writes each block in a second thread, while the next is computed."""
    tables = Tables(config, elapsed, str if writing.is_parquet(job.output) else writing.as_text)
    lay_out = tables.wide if job.layout == Layout.wide else tables.long
    pending: deque[Future[None]] = deque()
    with writing.table_writer(job.output, time_digits) as write, ThreadPoolExecutor(1) as thread:

        def submit(estimates: Estimates) -> None:
            if len(pending) == 2:
                pending.popleft().result()
            pending.append(thread.submit(lambda: write(lay_out(estimates))))

        yield submit
        for future in pending:
            future.result()
