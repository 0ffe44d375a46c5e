"""What `filter` and `replay` do: match a file's series with tags, and play them."""

import logging
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import thermofuse  # its heavy names load on first use, after a bad file has been refused
from thermofuse import Readings, Unit, UsageError
from thermofuse_adapters.files.columns.series import Series, as_tag
from thermofuse_adapters.files.filter_config import Methods
from thermofuse_adapters.files.options import Hints, Job
from thermofuse_adapters.files.output import writers
from thermofuse_adapters.files.pipeline import play
from thermofuse_adapters.files.recording import Recording, open_recording

log = logging.getLogger(__name__)

_LARGE = 16 * 2**20


def filter_file(
    path: Path, names: Sequence[str], unit: str | None, methods: Methods, hints: Hints, job: Job
) -> None:
    _check_job(job, [path])
    methods.check()
    with _read(path, hints, names) as recording:
        tags = _chosen(recording, names)
        default = Unit.parse(unit or "degC")
        units = {name: series.unit or default for name, series in tags.items()}
        log.info("%s", recording.describe(tags, units))
        if unit and (own := [name for name in tags if units[name] != default]):
            log.warning('--unit: "%s" keeps the unit that the file gives it', own[0])
        play(methods.config(units), recording, tags, job)


def replay_file(config_path: Path, path: Path, hints: Hints, job: Job) -> None:
    _check_job(job, [path, config_path])
    config = thermofuse.load_config(config_path, offline=True)
    names = [name for name, tag in config.tags.items() if not tag.members]
    with _read(path, hints, names) as recording:
        tags, missing = _matched(recording, names)
        if not tags:
            raise UsageError(f"{path}: {missing[0]}: name the series as the tags of {config_path}")
        units = {name: series.unit or config.tags[name].unit for name, series in tags.items()}
        log.info("%s", recording.describe(tags, units))
        for problem in missing:
            log.warning("%s: %s, so that tag has no readings", path, problem)
        play(config, recording, tags, job)


@contextmanager
def _read(path: Path, hints: Hints, names: Sequence[str]) -> Iterator[Recording]:
    """numba takes over a second to start. While a large file is read, the other core does that."""
    with ExitStack() as kept:
        with ThreadPoolExecutor(1) as thread, ExitStack() as restored:
            if path.is_file() and path.stat().st_size > _LARGE:
                restored.callback(sys.setswitchinterval, sys.getswitchinterval())
                sys.setswitchinterval(1e-4)  # or the reader waits 5 ms after each call to Polars
                thread.submit(_start_numba)
            recording = kept.enter_context(open_recording(path, hints, names))
        yield recording


def _start_numba() -> None:
    config = thermofuse.load_config({"tags": {"T": {"estimator": "none"}}}, offline=True)
    thermofuse.Graph(config).feed(Readings(["T"], 0, [0], [0.0]))


def _check_job(job: Job, inputs: list[Path]) -> None:
    if job.compare and not job.report:
        raise UsageError("--compare needs --report FILE.html, the page that shows it")
    for flag, target in (("-o", job.output), ("--report", job.report)):
        if target is not None:
            writers.check_target(flag, target, inputs)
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
