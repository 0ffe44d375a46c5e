"""What `filter` and `replay` do: match a file's series with tags, and process them."""

import logging
import os
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import thermofuse  # its heavy names load on first use, after a bad file has been refused
from thermofuse import Config, Readings, Unit, UsageError
from thermofuse_adapters.files import pipeline
from thermofuse_adapters.files.columns.series import Series, as_tag
from thermofuse_adapters.files.filter_config import Methods, as_toml
from thermofuse_adapters.files.options import Hints, Job
from thermofuse_adapters.files.output import writers
from thermofuse_adapters.files.pipeline import Run, process
from thermofuse_adapters.files.recording import Recording, open_recording
from thermofuse_adapters.tools.findings.overview import Overview
from thermofuse_adapters.tools.findings.survey import survey

log = logging.getLogger(__name__)

_LARGE = 16 * 2**20


def filter_file(
    path: Path,
    names: Sequence[str],
    unit: str | None,
    methods: Methods,
    hints: Hints,
    job: Job,
    init: Path | None = None,
) -> None:
    _check_job(job, [path], init)
    methods.check()
    with _read(path, hints, names) as recording:
        tags = _chosen(recording, names)
        default = Unit.parse(unit or "degC")
        units = {name: series.unit or default for name, series in tags.items()}
        overview = _overview(recording, tags)
        stated = {name: series.unit or (default if unit else None) for name, series in tags.items()}
        labels = {name: _label(series) for name, series in tags.items()}
        found = survey(overview, stated, units, tags if methods.fuse else (), labels)
        others = tags.keys() - set(found.temperatures) if not methods.fuse else set()
        units |= {name: Unit("") for name in others if stated[name] is None}
        log.info("%s", recording.describe(tags, units))
        if unit and (own := [name for name in tags if units[name] != default]):
            log.warning('--unit: "%s" keeps the unit that the file gives it', own[0])
        config = methods.config(units, found)
        if init:
            with writers.whole(init) as draft:
                draft.write_text(as_toml(config, found), encoding="utf-8")
            steps = _how_to_replay(init, path, hints, job)
        elif found.groups and not methods.fuse_groups:
            steps = _how_to_fuse(path, names, unit, hints, job)
        else:
            steps = []
        run = Run(config, recording, tags, overview, found, steps)
        process(run, job, to_stdout=not (job.report or job.findings or init))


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
        overview = _overview(recording, tags)
        # A converted series holds ohms or millivolts, which show nothing of its group.
        settled = {name for tag in config.tags.values() for name in tag.members}
        settled |= {name for name, tag in config.tags.items() if tag.members or tag.conversions}
        own = {name: tag.unit for name, tag in config.tags.items()}
        _to_tags_units(overview, config, tags)
        found = survey(overview, own, own, settled)
        run = Run(config, recording, tags, overview, found)
        process(run, job, to_stdout=not (job.report or job.findings))


def _how_to_fuse(
    path: Path, names: Sequence[str], unit: str | None, hints: Hints, job: Job
) -> list[tuple[str, str]]:
    words = ["thermofuse", "filter", path.as_posix(), *hints.as_flags()]
    words += [word for name in names for word in ("--tag", name)]
    words += ["--unit", unit] if unit else []
    command = shlex.join(words + ["--hold"] * job.hold)
    return [
        ("To fuse the groups", f"{command} --fuse-groups -o fused.csv"),
        ("To write them as a config", f"{command} --init plant.toml"),
    ]


def _how_to_replay(config: Path, path: Path, hints: Hints, job: Job) -> list[tuple[str, str]]:
    words = ["thermofuse", "replay", config.as_posix(), "--input", path.as_posix()]
    command = shlex.join(words + hints.as_flags() + ["--hold"] * job.hold)
    return [("To run the config that was written", f"{command} -o fused.csv")]


def _overview(recording: Recording, tags: Mapping[str, Series]) -> Overview:
    count = sum(series.readings for series in tags.values())
    return Overview(list(tags), recording.blocks(tags, pipeline.BLOCK), count)


def _to_tags_units(overview: Overview, config: Config, tags: Mapping[str, Series]) -> None:
    for values, (name, series) in zip(overview.values, tags.items(), strict=True):
        if series.unit and not config.tags[name].conversions:
            factor, shift = series.unit.scaling_to(config.tags[name].unit)
            values[:] = values * factor + shift


def _label(series: Series) -> str:
    """All that the file calls a series: its name may lack the column's."""
    return " ".join([*series.key, series.short_column if series.column != "state" else ""])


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


def _check_job(job: Job, inputs: list[Path], init: Path | None = None) -> None:
    if init and os.path.lexists(init):
        raise UsageError(
            f"--init {init}: exists already, and is left as it is: choose another name"
        )
    if job.compare and not job.report:
        raise UsageError("--compare needs --report FILE.html, the page that shows it")
    targets = {"-o": job.output, "--report": job.report, "--findings": job.findings, "--init": init}
    for flag, target in targets.items():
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
