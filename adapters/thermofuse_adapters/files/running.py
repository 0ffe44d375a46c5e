"""Takes a file's readings through the graph."""

from pathlib import Path

import polars as pl

from thermofuse import Config, Graph, Readings, Unit, load_config
from thermofuse_adapters.files import writing
from thermofuse_adapters.files.layouts import Tables
from thermofuse_adapters.files.methods import Methods
from thermofuse_adapters.files.options import Hints, Job


def filter_file(
    path: Path, tags: list[str], unit: str | None, methods: Methods, hints: Hints, job: Job
) -> None:
    table = pl.read_csv(path, infer_schema=False)
    names = tags or table.columns[1:]
    _run(methods.config(dict.fromkeys(names, Unit.parse(unit or "degC"))), path, table, job)


def replay_file(config: Path, path: Path, hints: Hints, job: Job) -> None:
    _run(load_config(config, offline=True), path, pl.read_csv(path, infer_schema=False), job)


def _run(config: Config, path: Path, table: pl.DataFrame, job: Job) -> None:
    if job.output:
        writing.check_target("-o", job.output, [path])
    seconds = table[:, 0].cast(pl.Float64, strict=False)
    elapsed = not seconds.has_nulls()
    if elapsed:
        times = (seconds * 1e9).round().cast(pl.Int64)
    else:
        times = table[:, 0].str.to_datetime(time_unit="ns", time_zone="UTC").cast(pl.Int64)
    series = {}
    for name in (name for name, tag in config.tags.items() if not tag.members):
        there = table[name].is_not_null()
        values = table[name].filter(there).cast(pl.Float64, strict=False)
        series[name] = (times.filter(there).to_numpy(), values.to_numpy())
    tables = Tables(config, elapsed, str if writing.is_parquet(job.output) else writing.as_text)
    with writing.table_writer(job.output, 3) as write:
        write(getattr(tables, job.layout)(Graph(config).feed(Readings.from_series(series))))
